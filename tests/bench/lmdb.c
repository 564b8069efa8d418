/* The `read` and `write` workloads of `catena bench` on LMDB, with the same keys, generator and
 * clock. Each operation is a transaction. Readers renew one transaction, as LMDB's manual advises,
 * and copy the value out, as catena_db_get does. */
#include <limits.h>
#include <lmdb.h>

#include "client/cli/bench/picker.h"
#include "client/cli/bench/trial.h"
#include "client/cli/output.h"
#include "common/base/bytes.h"
#include "common/settings/program.h"

#define VALUE_SIZE 100
#define MAP_SIZE_PER_KEY 512
#define MAP_SIZE_SPARE (64 * MIB)
#define FIELD(field, type) SETTING_FIELD(#field, type, struct peer, field)

struct peer {
    char data_dir[PATH_MAX];
    uint64_t keys;
    uint64_t threads;
    uint64_t duration_ms;
    bool read;
    bool sync;

    MDB_env *environment;
    MDB_dbi table;
};

static const struct setting rows[] = {
    {FIELD(data_dir, SETTING_TEXT), .placeholder = "DIR", .help = "a directory that exists"},
    {FIELD(keys, SETTING_NUMBER), .initial = "1000000", .minimum = 1, .maximum = BENCH_KEYS_MAX,
     .help = "how many records; they are loaded if they are missing"},
    {FIELD(threads, SETTING_NUMBER), .initial = "1", .minimum = 1, .maximum = 64,
     .help = "how many clients"},
    {FIELD(duration_ms, SETTING_DURATION), .initial = "2s", .minimum = 1,
     .maximum = DURATION_MAX_MS, .help = "how long to run"},
    {FIELD(read, SETTING_SWITCH), .help = "read, instead of writing"},
    {FIELD(sync, SETTING_SWITCH), .help = "use LMDB's defaults, instead of NOSYNC and WRITEMAP"},
};

static const struct program program = {
    .name = "lmdb",
    .summary = "Measures LMDB as `catena bench` measures Catena, and prints JSON.",
    .table = &(const struct settings_table){rows, COUNT_OF(rows), sizeof(struct peer)},
};

static bool succeeded(int status, struct error *error)
{
    return status == MDB_SUCCESS || FAIL(error, ERROR_IO, "%s", mdb_strerror(status));
}

static int put(struct peer *peer, MDB_txn *txn, uint64_t record, uint8_t *value, unsigned flags)
{
    struct bench_key key = bench_key_of(record);
    return mdb_put(txn, peer->table, &(MDB_val){BENCH_KEY_SIZE, key.bytes},
                   &(MDB_val){VALUE_SIZE, value}, flags);
}

static int finish(MDB_txn *txn, int status)
{
    if (status == MDB_SUCCESS)
        return mdb_txn_commit(txn);
    mdb_txn_abort(txn);
    return status;
}

/* Looking for records that are there already maps their pages, which warms a new process. */
static int load(struct peer *peer)
{
    uint8_t value[VALUE_SIZE] = {0};
    MDB_txn *txn;
    int status = mdb_txn_begin(peer->environment, NULL, 0, &txn);
    if (status != MDB_SUCCESS)
        return status;
    status = mdb_dbi_open(txn, NULL, 0, &peer->table);
    for (uint64_t record = 0; record < peer->keys && status == MDB_SUCCESS; record++) {
        if ((status = put(peer, txn, record, value, MDB_NOOVERWRITE)) == MDB_KEYEXIST)
            status = MDB_SUCCESS;
    }
    return finish(txn, status);
}

static int write_one(struct peer *peer, uint64_t record, uint8_t *value)
{
    MDB_txn *txn;
    int status = mdb_txn_begin(peer->environment, NULL, 0, &txn);
    store_u64(value, load_u64(value) + 1);
    return status == MDB_SUCCESS ? finish(txn, put(peer, txn, record, value, 0)) : status;
}

static int read_one(struct peer *peer, MDB_txn **txn, uint64_t record, uint8_t *value)
{
    struct bench_key key = bench_key_of(record);
    MDB_val found;
    int status =
        *txn ? mdb_txn_renew(*txn) : mdb_txn_begin(peer->environment, NULL, MDB_RDONLY, txn);
    if (status != MDB_SUCCESS)
        return status;
    status = mdb_get(*txn, peer->table, &(MDB_val){BENCH_KEY_SIZE, key.bytes}, &found);
    if (status == MDB_SUCCESS)
        memcpy(value, found.mv_data, min_u64(found.mv_size, VALUE_SIZE));
    mdb_txn_reset(*txn);
    return status;
}

static bool work(void *context, size_t thread, struct gauge *gauge, struct error *error)
{
    struct peer *peer = context;
    struct picker picker = picker_new(peer->keys, DISTRIBUTION_UNIFORM, gauge_now_ns() + thread);
    uint8_t value[VALUE_SIZE] = {0};
    MDB_txn *reader = NULL;
    int status = MDB_SUCCESS;
    while (status == MDB_SUCCESS && gauge_is_running(gauge)) {
        uint64_t begun_ns = gauge_begin(gauge);
        uint64_t record = picker_record(&picker);
        status =
            peer->read ? read_one(peer, &reader, record, value) : write_one(peer, record, value);
        gauge_end(gauge, begun_ns, 1);
    }
    mdb_txn_abort(reader);
    return succeeded(status, error);
}

/* It syncs before and after, so that no run pays for the dirty pages of another. */
static bool run(struct peer *peer, struct trial_result *result, struct error *error)
{
    struct trial trial = {peer->threads, peer->duration_ms, peer->sync ? 1 : TRIAL_SPARSE_STRIDE,
                          work, peer};
    unsigned flags = peer->sync ? 0 : MDB_NOSYNC | MDB_WRITEMAP;
    size_t map_size = round_up(peer->keys * MAP_SIZE_PER_KEY + MAP_SIZE_SPARE, MIB);
    return succeeded(mdb_env_create(&peer->environment), error) &&
           succeeded(mdb_env_set_mapsize(peer->environment, map_size), error) &&
           succeeded(mdb_env_open(peer->environment, peer->data_dir, flags, 0600), error) &&
           succeeded(load(peer), error) && succeeded(mdb_env_sync(peer->environment, 1), error) &&
           trial_run(&trial, result, error) && succeeded(mdb_env_sync(peer->environment, 1), error);
}

int main(int argc, char **argv)
{
    struct peer peer;
    struct trial_result result = {0};
    enum exit_status status;
    struct error error;
    if (!program_configure(&program, argv + (argc > 0), &peer, &status))
        return (int)status;
    bool measured = (*peer.data_dir || FAIL(&error, ERROR_INVALID, "give a --data-dir")) &&
                    run(&peer, &result, &error);
    if (measured)
        output_json(trial_to_json(&result));
    else
        program_complain(program.name, &error);
    mdb_env_close(peer.environment);
    buffer_free(&result.rates);
    return measured ? EXIT_DONE : EXIT_FAILED;
}
