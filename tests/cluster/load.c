#include "tests/cluster/load.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"

#define WRITER_COUNT 3
#define ADVANCE_COMMITS 100
#define TEXT_SIZE 48

/* One writer waits for each commit, and the others pipeline this many. */
#define PIPELINE_DEPTH 8

struct writer {
    struct load *load;
    unsigned number;
    pthread_t thread;
    catena *db;
    _Atomic uint64_t acknowledged;
    _Atomic catena_status status;
};

struct load {
    struct cluster *cluster;
    atomic_bool stopping;
    struct writer writers[WRITER_COUNT];
};

static catena_slice key_of(const struct writer *writer, uint64_t serial, char text[TEXT_SIZE])
{
    snprintf(text, TEXT_SIZE, "load/%u/%012" PRIu64, writer->number, serial);
    return catena_text(text);
}

static catena_slice counter_of(const struct writer *writer, char text[TEXT_SIZE])
{
    snprintf(text, TEXT_SIZE, "count/%u", writer->number);
    return catena_text(text);
}

static void *write_commits(void *context)
{
    struct writer *writer = context;
    uint64_t depth = writer->number == 0 ? 1 : PIPELINE_DEPTH;
    catena_batch *batch = NULL;
    catena_status status = catena_batch_new(&batch);
    while (status == CATENA_OK && !writer->load->stopping) {
        for (uint64_t i = 0; status == CATENA_OK && i < depth; i++) {
            char text[TEXT_SIZE];
            catena_slice key = key_of(writer, writer->acknowledged + i, text);
            catena_batch_clear(batch);
            catena_batch_put(batch, key, key);
            catena_batch_increment(batch, counter_of(writer, text), 1);
            status = catena_batch_submit(writer->db, batch, NULL, NULL, NULL);
        }
        if (status == CATENA_OK && (status = catena_drain(writer->db)) == CATENA_OK)
            writer->acknowledged += depth;
    }
    catena_batch_free(batch);
    writer->status = status;
    return NULL;
}

struct load *load_start(struct cluster *cluster)
{
    struct load *load = allocate(sizeof *load);
    load->cluster = cluster;
    for (unsigned i = 0; i < WRITER_COUNT; i++) {
        struct writer *writer = &load->writers[i];
        writer->load = load;
        writer->number = i;
        writer->db =
            cluster_connect(cluster, cluster_text(cluster, "timeout_ms=%d", CLUSTER_PATIENCE_MS));
        assert_int_equal(pthread_create(&writer->thread, NULL, write_commits, writer), 0);
    }
    load_advance(load);
    return load;
}

static void check_status(const struct writer *writer)
{
    if (writer->status != CATENA_OK)
        fail_msg("a commit failed: %s: %s", catena_strerror(writer->status),
                 catena_last_error(writer->db));
}

void load_advance(struct load *load)
{
    for (unsigned i = 0; i < WRITER_COUNT; i++) {
        struct writer *writer = &load->writers[i];
        uint64_t goal = writer->acknowledged + ADVANCE_COMMITS;
        AWAIT(writer->acknowledged >= goal || writer->status != CATENA_OK);
        check_status(writer);
    }
}

void load_stop(struct load *load)
{
    if (atomic_exchange(&load->stopping, true))
        return;
    for (unsigned i = 0; i < WRITER_COUNT; i++) {
        pthread_join(load->writers[i].thread, NULL);
        check_status(&load->writers[i]);
    }
}

static void assert_same(catena_slice found, catena_slice expected)
{
    if (!slice_equal(slice_of(found.data, found.size), slice_of(expected.data, expected.size)))
        fail_msg("found %.*s instead of %.*s", (int)found.size, (const char *)found.data,
                 (int)expected.size, (const char *)expected.data);
}

static void check_writer(const struct writer *writer, catena *db)
{
    char first[TEXT_SIZE];
    char text[TEXT_SIZE];
    catena_slice key;
    catena_slice value;
    catena_cursor *cursor;
    assert_int_equal(catena_db_cursor_open(db, key_of(writer, 0, first),
                                           key_of(writer, 999999999999, text), 0, 0, &cursor),
                     CATENA_OK);
    for (uint64_t serial = 0; serial < writer->acknowledged; serial++) {
        assert_int_equal(catena_cursor_next(cursor, &key, &value), CATENA_OK);
        assert_same(key, key_of(writer, serial, text));
        assert_same(value, key);
    }
    assert_int_equal(catena_cursor_next(cursor, NULL, NULL), CATENA_NOT_FOUND);
    catena_cursor_close(cursor);

    assert_int_equal(catena_db_get(db, counter_of(writer, text), &value), CATENA_OK);
    snprintf(text, sizeof text, "%" PRIu64, (uint64_t)writer->acknowledged);
    assert_same(value, catena_text(text));
}

static void check_address(struct load *load, const char *address)
{
    catena *db =
        cluster_connect(load->cluster, cluster_text(load->cluster, "read_from=%s", address));
    for (unsigned i = 0; i < WRITER_COUNT; i++)
        check_writer(&load->writers[i], db);
}

void load_finish(struct load *load)
{
    load_stop(load);
    const json_t *members = json_object_get(cluster_status(load->cluster), "members");
    assert_true(json_array_size(members) > 0);
    for (size_t i = 0; i < json_array_size(members); i++)
        check_address(load,
                      json_string_value(json_object_get(json_array_get(members, i), "address")));
    CATENA(load->cluster, "verify");
    free(load);
}
