#include "tests/sim/scenario.h"

#include <stdio.h>

#include "tests/sim/transaction.h"

#define SCENARIO_SEED 1

struct cluster *scenario_start(const struct cluster_settings *settings)
{
    struct cluster *cluster = cluster_new(SCENARIO_SEED, settings);
    scenario_heal(cluster);
    return cluster;
}

struct cluster *scenario_chain(void)
{
    struct cluster_settings settings = cluster_defaults(POSITIONS);
    return scenario_start(&settings);
}

struct cluster_settings standalone_settings(void)
{
    struct cluster_settings settings = cluster_defaults(1);
    settings.standalone = true;
    return settings;
}

void scenario_heal(struct cluster *cluster)
{
    if (!cluster_await_whole(cluster, 40000))
        cluster_fail(cluster, "the chain does not heal");
}

void scenario_end(struct cluster *cluster)
{
    scenario_heal(cluster);
    inspect_replicas(cluster);
    inspect_disks(cluster);
    cluster_free(cluster);
}

uint64_t scenario_now_ms(const struct cluster *cluster)
{
    return cluster_now_ns(cluster) / NS_PER_MS;
}

catena *scenario_connect(struct cluster *cluster, const char *options)
{
    catena *db;
    assert_int_equal(
        client_connect(&cluster->console.io, (const char *)cluster->addresses.data, options, &db),
        CATENA_OK);
    return db;
}

void put_text(catena *db, const char *key, const char *value)
{
    assert_int_equal(catena_db_put(db, catena_text(key), catena_text(value)), CATENA_OK);
}

static void make_filler(size_t number, size_t size, struct buffer *key, struct buffer *value)
{
    buffer_format(key, "filler%zu", number);
    register_fill(value, number, number, VALUE_HEADER_SIZE, size - VALUE_HEADER_SIZE);
}

catena_status put_filler(catena *db, size_t number, size_t size)
{
    struct buffer key = {0}, value = {0};
    make_filler(number, size, &key, &value);
    catena_status status =
        catena_db_put(db, to_catena(buffer_slice(&key)), to_catena(buffer_slice(&value)));
    buffer_free(&key);
    buffer_free(&value);
    return status;
}

void expect_filler(catena *db, size_t number, size_t size)
{
    struct buffer key = {0}, value = {0};
    make_filler(number, size, &key, &value);
    catena_slice found;
    assert_int_equal(catena_db_get(db, to_catena(buffer_slice(&key)), &found), CATENA_OK);
    assert_true(slice_equal(from_catena(found), buffer_slice(&value)));
    buffer_free(&key);
    buffer_free(&value);
}

void expect_everywhere(struct cluster *cluster, const char *key, const char *value)
{
    for (size_t i = 0; i < cluster->host_count; i++) {
        struct probe probe;
        probe_open(&probe, &cluster->console, &cluster->hosts[i]);
        assert_true(probe_ask(&probe, "GET %s", key));
        if (value ? !probe_says(&probe, value) : probe.reply.type != REPLY_NIL)
            fail_msg("n%zu has \"%.*s\" for %s, not %s", i + 1, (int)probe.reply.text.size,
                     (const char *)probe.reply.text.data, key, value ? value : "nothing");
        probe_close(&probe);
    }
}

void expect_chain(const struct cluster *cluster, const char *members)
{
    struct buffer text = {0};
    view_describe(cluster_view(cluster), &text);
    assert_string_equal(text.data, members);
    buffer_free(&text);
}
