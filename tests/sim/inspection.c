#include "tests/sim/inspection.h"

#include <inttypes.h>
#include <stdlib.h>

#include "client/cli/drill/audit.h"
#include "common/base/checksum.h"
#include "node/check.h"
#include "tests/sim/probe.h"
#include "tests/sim/registers.h"
#include "tests/sim/trace.h"

#define HEALING_LIMIT_MS 30000
#define TRIES_MAX 10
#define VERIFY_POLLS_MAX 500

void recover_by_hand(struct cluster *cluster)
{
    const struct view *view = cluster_view(cluster);
    uint64_t old_id = view->last_active.id;
    trace_event("operator", "operator-recover", "after view %" PRIu64, old_id);
    for (size_t try = 0; try < TRIES_MAX; try++) {
        probe_order(cluster, &cluster->hosts[try % cluster->host_count], "CHAIN RECOVER");
        if (SIM_RUN_UNTIL(cluster->world, view->last_active.id > old_id, 3000))
            return;
    }
    cluster_fail(cluster, "recovery does not bring the chain back");
}

/* A last member that finds damage stops, and tells the operator to rebuild it. */
static void empty_damaged_disks(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->host_count; i++) {
        struct host *host = &cluster->hosts[i];
        if (host->last_error.kind == ERROR_DAMAGED) {
            host_replace_disk(host, NULL);
            host_start(host);
        }
    }
}

void inspect_healing(struct cluster *cluster)
{
    uint64_t patience_ms = cluster->settings.coordinator.recovery_wait_ms + 3000;
    for (uint64_t waited_ms = 0; !cluster_await_whole(cluster, patience_ms);) {
        if ((waited_ms += patience_ms) > HEALING_LIMIT_MS)
            cluster_fail(cluster, "the chain does not heal, though the faults are over");
        if (umpire_allows_recover(&cluster->umpire)) {
            empty_damaged_disks(cluster);
            recover_by_hand(cluster);
        }
    }
}

/* A read may be what uncovers a flipped bit, and a late write to ZooKeeper may change the view. */
static void insist(struct cluster *cluster, bool (*try)(struct cluster *), const char *complaint)
{
    for (size_t tries = 0; !try(cluster); tries++) {
        if (tries == TRIES_MAX)
            cluster_fail(cluster, complaint);
        sim_world_run_for(cluster->world, 100);
        inspect_healing(cluster);
    }
}

static bool read_everything(struct cluster *cluster, const struct host *host, struct probe *probe)
{
    probe_open(probe, &cluster->console, host);
    return probe_ask(probe, "DURABILITY durable") && probe_ask(probe, "RANGE  ") &&
           probe->reply.type == REPLY_ARRAY;
}

static uint64_t parse_counter(struct slice digits)
{
    uint64_t total = 0;
    for (size_t i = 0; i < digits.size; i++)
        total = 10 * total + (uint8_t)(digits.data[i] - '0');
    return total;
}

static void audit_against(struct cluster *cluster, struct attempt *final, struct reply *pairs)
{
    uint64_t total = 0;
    for (struct reply key, value; reply_next(pairs, &key) && reply_next(pairs, &value);) {
        if (slice_equal(key.text, slice_of_text(COUNTER_KEY))) {
            total = parse_counter(value.text);
        } else if (key.text.size > 0 && key.text.data[0] == 'k') {
            struct key_access access = register_parse(key.text, value.text);
            REQUIRE(final->access_count == 0 ||
                        final->accesses[final->access_count - 1].key < access.key,
                    "register %" PRIx64 " is stored twice", access.key);
            attempt_read(final, access.key, access.seen);
        }
    }
    attempt_end(final, OUTCOME_COMMITTED, cluster_now_ns(cluster));

    struct audit_counts counts;
    struct error error;
    REQUIRE(audit_transcript(&cluster->transcript, final, total, &counts, &error), "%s",
            error.text);
    tally_add(trace_tally(), "audit-writes-acknowledged", counts.acknowledged);
    tally_add(trace_tally(), "audit-writes-lost-with-excuse", counts.lost);
    tally_add(trace_tally(), "audit-transactions-ordered", counts.ordered);
}

static bool try_audit(struct cluster *cluster)
{
    struct attempt *final =
        transcript_begin(&cluster->transcript, 0, LEVEL_DURABLE, cluster_now_ns(cluster));
    struct probe probe;
    bool read = read_everything(cluster, cluster_member(cluster, 0), &probe);
    if (read)
        audit_against(cluster, final, &probe.reply);
    probe_close(&probe);
    return read;
}

void inspect_transcript(struct cluster *cluster)
{
    insist(cluster, try_audit, "the head cannot be read");
}

enum verdict {
    VERDICT_NONE,
    VERDICT_EQUAL,
    VERDICT_DIFFERENT,
};

static bool await_prepared(struct cluster *cluster, struct probe *probe)
{
    for (size_t polls = 0; polls < VERIFY_POLLS_MAX; polls++) {
        if (!probe_ask(probe, "VERIFY PREPARE") || probe->reply.type != REPLY_INTEGER)
            return false;
        if (probe->reply.integer == 1)
            return true;
        sim_world_run_for(cluster->world, 5);
    }
    return false;
}

/* `result` stands for the LSN, the count of keys and the digest. */
static bool await_result(struct cluster *cluster, struct probe *probe, uint64_t token,
                         uint64_t *result)
{
    for (size_t polls = 0; polls < VERIFY_POLLS_MAX; polls++) {
        struct reply state;
        if (!probe_ask(probe, "VERIFY RESULT %" PRIu64, token) ||
            !reply_next(&probe->reply, &state) || slice_equal(state.text, slice_of_text("missed")))
            return false;
        *result = checksum(probe->reply.elements, 0);
        if (slice_equal(state.text, slice_of_text("done")))
            return true;
        sim_world_run_for(cluster->world, 10);
    }
    return false;
}

static enum verdict verify(struct cluster *cluster)
{
    size_t count = cluster->host_count;
    struct probe probes[HOSTS_MAX];
    uint64_t token = sim_world_random(cluster->world, 1, INT32_MAX);
    bool working = true;
    for (size_t i = 0; i < count; i++) {
        probe_open(&probes[i], &cluster->console, &cluster->hosts[i]);
        working = working && await_prepared(cluster, &probes[i]);
    }
    struct probe *head = &probes[cluster_member(cluster, 0)->index];
    working = working && probe_ask(head, "VERIFY MARK %" PRIu64, token) && probe_says(head, "OK");

    uint64_t results[HOSTS_MAX] = {0};
    bool equal = true;
    for (size_t i = 0; i < count; i++) {
        working = working && await_result(cluster, &probes[i], token, &results[i]);
        equal = equal && results[i] == results[0];
        probe_close(&probes[i]);
    }
    return !working ? VERDICT_NONE : equal ? VERDICT_EQUAL : VERDICT_DIFFERENT;
}

bool replicas_verify(struct cluster *cluster)
{
    for (size_t tries = 0; tries < TRIES_MAX; tries++) {
        enum verdict verdict = verify(cluster);
        if (verdict != VERDICT_NONE)
            return verdict == VERDICT_EQUAL;
        inspect_healing(cluster);
    }
    cluster_fail(cluster, "verification does not finish");
}

static bool try_comparison(struct cluster *cluster)
{
    uint64_t first_digest = 0;
    for (size_t i = 0; i < cluster->host_count; i++) {
        struct probe probe;
        bool read = read_everything(cluster, &cluster->hosts[i], &probe);
        uint64_t digest = read ? checksum(probe.reply.elements, 0) : 0;
        probe_close(&probe);
        if (!read)
            return false;
        if (i == 0)
            first_digest = digest;
        REQUIRE(digest == first_digest, "n1 and n%zu hold different contents", i + 1);
    }
    trace_mix(first_digest);
    return true;
}

void inspect_replicas(struct cluster *cluster)
{
    insist(cluster, try_comparison, "a member cannot be read");
    REQUIRE(replicas_verify(cluster), "verification finds that the members differ");
}

void inspect_disks(struct cluster *cluster)
{
    for (size_t i = 0; i < COORDINATOR_COUNT; i++)
        cluster_kill_coordinator(cluster, i);
    for (size_t i = 0; i < cluster->host_count; i++)
        host_stop(&cluster->hosts[i], false);
    for (size_t i = 0; i < cluster->host_count; i++) {
        struct host *host = &cluster->hosts[i];
        if (!SIM_RUN_UNTIL(cluster->world, !host->node, HEALING_LIMIT_MS))
            cluster_fail(cluster, "a node does not stop");
        struct node_check check;
        struct error error;
        bool flipped = cluster->umpire.flipped & 1U << i;
        REQUIRE(node_check(sim_disk_seam(host->disk), NULL, NULL, &check, &error) ||
                    (flipped && error.kind == ERROR_DAMAGED),
                "the disk of %s fails its check: %s", host->settings.name, error.text);
        sim_disk_kill(host->disk);
    }
}
