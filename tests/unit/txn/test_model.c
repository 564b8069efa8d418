/* Seeded, interleaved transactions against a reference that is just an array of values.
 *
 * Every read must return the transaction's own write or the committed value, and whatever it read,
 * gaps included, must be unchanged when it commits. That makes commit order a serial order. Waiters
 * run again only after a wake, so a lost one leaves them stuck at the end. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "node/txn/effects.h"
#include "tests/unit/txn/rig.h"

enum {
    KEYS_PER_TREE = 24,
    KEYS = 2 * KEYS_PER_TREE,
    CLIENTS = 6,
    STEPS = 3000,
    LARGE_SIZE = 60000,
};

struct cell {
    bool present;
    struct item_info info;
    struct buffer value;
    uint64_t lsn; /* of the commit that last wrote it */
};

struct client {
    struct txn *txn;
    unsigned flags;
    bool open;
    bool waiting;
    unsigned seen_wakes;
    uint64_t script; /* the seed of a one-shot's operations */
    bool read[KEYS];
    uint64_t read_lsn[KEYS];
    bool wrote[KEYS];
    struct cell own[KEYS];
};

struct model {
    uint64_t random;
    struct rig *leader;
    struct rig *follower;
    uint8_t names[KEYS_PER_TREE][KEY_SIZE_MAX];
    uint8_t noise[2 * LARGE_SIZE];
    struct cell cells[KEYS];
    struct client clients[CLIENTS];
    struct buffer value;
    unsigned commits, conflicts, waits, checkpoints;
};

/* In index order. A tree's first key is empty, and every eighth is as long as can be. */
static struct store_key key_at(struct model *model, size_t index)
{
    size_t rank = index % KEYS_PER_TREE;
    size_t size = rank == 0 ? 0 : rank % 8 == 7 ? KEY_SIZE_MAX : 1 + rank % 2;
    model->names[rank][0] = (uint8_t)(rank / 2);
    return (struct store_key){index < KEYS_PER_TREE ? 0 : 3, slice_of(model->names[rank], size)};
}

static void copy_cell(struct cell *to, const struct cell *from)
{
    to->present = from->present;
    to->info = from->info;
    to->value.size = 0;
    buffer_append(&to->value, buffer_slice(&from->value));
}

static const struct cell *read_cell(struct model *model, struct client *client, size_t index)
{
    if (client->wrote[index])
        return &client->own[index];
    assert_true(txn_observed_lsn(client->txn) >= model->cells[index].lsn);
    if (!client->read[index])
        client->read_lsn[index] = model->cells[index].lsn;
    client->read[index] = true;
    return &model->cells[index];
}

static void assert_item(const struct cell *cell, const struct item *item)
{
    assert_true(cell->present);
    assert_int_equal(item->size, cell->value.size);
    assert_int_equal(item->info.type, cell->info.type);
    assert_int_equal(item->info.expires_ms, cell->info.expires_ms);
}

/* --- Operations. Each returns TXN_OK, or how the transaction was refused. --- */

static enum txn_result do_get(struct model *model, struct client *client, size_t index)
{
    struct item item;
    model->value.size = 0;
    enum txn_result result =
        txn_get(client->txn, key_at(model, index), &item, 0, SIZE_MAX, &model->value);
    if (result == TXN_MISSING) {
        assert_false(read_cell(model, client, index)->present);
        return TXN_OK;
    }
    if (result == TXN_OK) {
        const struct cell *cell = read_cell(model, client, index);
        assert_item(cell, &item);
        assert_true(slice_equal(buffer_slice(&model->value), buffer_slice(&cell->value)));
    }
    return result;
}

static struct effect random_effect(struct model *model, size_t index, uint64_t *random)
{
    static const enum effect_kind kinds[] = {EFFECT_PUT,   EFFECT_PUT,    EFFECT_PUT,
                                             EFFECT_PATCH, EFFECT_DELETE, EFFECT_SET_INFO};
    static const size_t sizes[] = {1, 20, 20, 300, 5000, LARGE_SIZE};
    struct effect effect = {.key = key_at(model, index)};
    effect.kind = kinds[random_below(random, COUNT_OF(kinds))];
    effect.info.type = (uint8_t)random_below(random, 2);
    effect.info.expires_ms = random_below(random, 3) << 50;
    effect.offset = random_below(random, sizes[random_below(random, COUNT_OF(sizes))]);
    effect.bytes.data = model->noise + random_below(random, LARGE_SIZE);
    effect.bytes.size = random_below(random, sizes[random_below(random, COUNT_OF(sizes))]);
    return effect;
}

static void change_cell(struct cell *cell, const struct effect *effect)
{
    if (effect->kind == EFFECT_PUT || effect->kind == EFFECT_SET_INFO)
        cell->info = effect->info;
    if (effect->kind == EFFECT_PUT || effect->kind == EFFECT_DELETE)
        cell->value.size = 0;
    if (effect->kind == EFFECT_PUT)
        buffer_append(&cell->value, effect->bytes);
    if (effect->kind == EFFECT_PATCH) {
        size_t growth = excess(effect->offset + effect->bytes.size, cell->value.size);
        memset(buffer_extend(&cell->value, growth), 0, growth);
        slice_copy(cell->value.data + effect->offset, effect->bytes);
    }
    cell->present = effect->kind != EFFECT_DELETE;
    if (!cell->present)
        cell->info = (struct item_info){0};
}

static enum txn_result send_effect(struct txn *txn, const struct effect *effect)
{
    if (effect->kind == EFFECT_PUT)
        return txn_put(txn, effect->key, effect->info, effect->bytes);
    if (effect->kind == EFFECT_PATCH)
        return txn_patch(txn, effect->key, effect->offset, effect->bytes);
    if (effect->kind == EFFECT_DELETE)
        return txn_delete(txn, effect->key);
    return txn_set_info(txn, effect->key, effect->info);
}

static enum txn_result do_write(struct model *model, struct client *client, size_t index,
                                uint64_t *random)
{
    struct effect effect = random_effect(model, index, random);
    enum txn_result result = send_effect(client->txn, &effect);
    if (result != TXN_OK && result != TXN_MISSING)
        return result;
    if (effect.kind == EFFECT_DELETE || effect.kind == EFFECT_SET_INFO)
        assert_int_equal(read_cell(model, client, index)->present, result == TXN_OK);
    if (result == TXN_MISSING)
        return TXN_OK;
    if (!client->wrote[index])
        copy_cell(&client->own[index], &model->cells[index]);
    client->wrote[index] = true;
    change_cell(&client->own[index], &effect);
    return TXN_OK;
}

struct listing {
    size_t room;
    struct buffer *bytes;
};

static bool list_item(void *context, struct store_key key, const struct item *item,
                      struct slice value)
{
    struct listing *listing = context;
    effect_encode(&(struct effect){.key = key, .info = item->info, .bytes = value}, listing->bytes);
    return --listing->room > 0;
}

static enum txn_result do_scan(struct model *model, struct client *client, size_t first,
                               size_t count, size_t limit, bool reverse)
{
    struct store_key start = key_at(model, first);
    struct store_range range = {.tree = start.tree, .start = start.bytes, .reverse = reverse};
    size_t available = KEYS_PER_TREE - first % KEYS_PER_TREE;
    range.bounded = count < available;
    count = min_u64(count, available);
    if (range.bounded)
        range.end = key_at(model, first + count).bytes;
    model->value.size = 0;
    enum txn_result result =
        txn_scan(client->txn, &range, list_item, &(struct listing){limit, &model->value});
    if (result != TXN_OK)
        return result;

    struct buffer bytes = {0};
    struct listing expected = {limit, &bytes};
    for (size_t i = 0; i < count && expected.room; i++) {
        size_t index = reverse ? first + count - 1 - i : first + i;
        const struct cell *cell = read_cell(model, client, index);
        if (cell->present)
            list_item(&expected, key_at(model, index), &(struct item){.info = cell->info},
                      buffer_slice(&cell->value));
    }
    assert_true(slice_equal(buffer_slice(&model->value), buffer_slice(&bytes)));
    buffer_free(&bytes);
    return TXN_OK;
}

static enum txn_result do_anything(struct model *model, struct client *client, uint64_t *random)
{
    size_t index = random_below(random, KEYS);
    uint64_t choice = random_below(random, 8);
    if (choice < 2)
        return do_get(model, client, index);
    if (choice < 7)
        return do_write(model, client, index, random);
    size_t count = random_below(random, 12);
    size_t limit = 1 + random_below(random, 6);
    return do_scan(model, client, index, count, limit, random_below(random, 2));
}

/* --- Transactions --- */

static void begin(struct client *client, unsigned flags)
{
    client->flags = flags;
    memset(client->read, 0, sizeof client->read);
    memset(client->wrote, 0, sizeof client->wrote);
    assert_int_equal(txn_begin(client->txn, flags), TXN_OK);
}

static void commit(struct model *model, struct client *client)
{
    assert_int_equal(txn_commit(client->txn, NULL), TXN_OK);
    for (size_t i = 0; i < KEYS; i++) {
        if (client->read[i])
            assert_int_equal(client->read_lsn[i], model->cells[i].lsn);
        if (client->wrote[i]) {
            assert_int_equal(txn_observed_lsn(client->txn), rig_drain(model->leader));
            copy_cell(&model->cells[i], &client->own[i]);
            model->cells[i].lsn = txn_observed_lsn(client->txn);
        }
    }
    model->commits++;
}

static enum txn_result run_script(struct model *model, struct client *client)
{
    uint64_t random = client->script;
    size_t index = random_below(&random, KEYS);
    size_t count = 1 + random_below(&random, 4);
    enum txn_result result = TXN_OK;
    if (client->flags & TXN_ONE_KEY) {
        if (count != 1)
            result = do_get(model, client, index);
        return result == TXN_OK && count != 2 ? do_write(model, client, index, &random) : result;
    }
    for (size_t i = 0; i < count && result == TXN_OK; i++)
        result = client->flags & TXN_WRITES_LAST
                     ? do_write(model, client, (index + 5 * i) % KEYS, &random)
                     : do_anything(model, client, &random);
    return result;
}

static void run_one_shot(struct model *model, struct client *client, unsigned flags)
{
    begin(client, flags);
    client->seen_wakes = model->leader->wakes;
    enum txn_result result = run_script(model, client);
    client->waiting = result == TXN_WAIT;
    model->waits += client->waiting;
    if (client->waiting)
        return;
    assert_int_equal(result, TXN_OK);
    commit(model, client);
}

static bool retry_if_woken(struct model *model, struct client *client)
{
    if (!client->waiting || client->seen_wakes == model->leader->wakes)
        return false;
    run_one_shot(model, client, client->flags);
    return true;
}

static void continue_interactive(struct model *model, struct client *client)
{
    uint64_t choice = random_below(&model->random, 10);
    client->open = false;
    if (choice < 2) {
        commit(model, client);
    } else if (choice == 2) {
        txn_abort(client->txn);
    } else {
        enum txn_result result = do_anything(model, client, &model->random);
        client->open = result != TXN_CONFLICT;
        model->conflicts += !client->open;
        assert_true(result == TXN_OK || result == TXN_CONFLICT);
    }
}

static void step_client(struct model *model, struct client *client)
{
    static const unsigned shapes[] = {0, TXN_WILL_WRITE, TXN_WRITES_LAST, ONE_KEY_READ,
                                      ONE_KEY_WRITE};
    if (client->open) {
        continue_interactive(model, client);
    } else if (client->waiting) {
        retry_if_woken(model, client);
    } else if (random_below(&model->random, 3) == 0) {
        begin(client, TXN_INTERACTIVE);
        client->open = true;
    } else {
        client->script = random_next(&model->random);
        run_one_shot(model, client, shapes[random_below(&model->random, COUNT_OF(shapes))]);
    }
}

/* --- The chain --- */

static void assert_rig_matches(struct model *model, struct rig *rig)
{
    struct client reader = {.txn = rig->own};
    uint64_t lsns[KEYS];
    /* Nobody need wait for what a checkpoint holds. */
    for (size_t i = 0; i < KEYS; i++) {
        lsns[i] = model->cells[i].lsn;
        model->cells[i].lsn = lsns[i] > engine_checkpoint_lsn(rig->engine) ? lsns[i] : 0;
    }
    begin(&reader, 0);
    for (size_t first = 0; first < KEYS; first += KEYS_PER_TREE)
        assert_int_equal(do_scan(model, &reader, first, KEYS, SIZE_MAX, false), TXN_OK);
    txn_abort(reader.txn);
    for (size_t i = 0; i < KEYS; i++)
        model->cells[i].lsn = lsns[i];
}

static void connect_clients(struct model *model)
{
    rig_lead(model->leader);
    for (struct client *client = model->clients; client < model->clients + CLIENTS; client++) {
        client->txn = rig_begin(model->leader, 0);
        client->open = client->waiting = false;
    }
}

/* The leader loses power and recovers as a follower, and the other takes over. */
static void fail_over(struct model *model)
{
    struct rig *fallen = model->leader;
    rig_feed(model->follower, fallen);
    assert_rig_matches(model, model->follower);
    model->checkpoints += (unsigned)rig_statistics(fallen).checkpoints;
    rig_crash(fallen);
    assert_true(rig_replay(fallen, fallen->queue.size));
    assert_rig_matches(model, fallen);

    model->leader = model->follower;
    model->follower = fallen;
    for (size_t i = 0; i < KEYS; i++)
        if (model->cells[i].lsn <= engine_checkpoint_lsn(model->leader->engine))
            model->cells[i].lsn = 0;
    connect_clients(model);
}

static void turn_chain(struct model *model)
{
    rig_feed(model->follower, model->leader);
    uint64_t lsn = model->leader->queue.size;
    struct rig *members[] = {model->leader, model->follower};
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        rig_settle(members[i], lsn, lsn);
        rig_run(members[i], random_below(&model->random, 3));
    }
}

static void let_waiters_finish(struct model *model)
{
    for (struct client *client = model->clients; client < model->clients + CLIENTS; client++) {
        if (client->open)
            commit(model, client);
        client->open = false;
    }
    for (bool ran = true; ran;) {
        turn_chain(model);
        ran = false;
        for (size_t i = CLIENTS; i-- > 0;)
            ran |= retry_if_woken(model, &model->clients[i]);
    }
    for (size_t i = 0; i < CLIENTS; i++)
        assert_false(model->clients[i].waiting);
    assert_rig_matches(model, model->leader);
}

static void model_free(struct model *model)
{
    rig_free(model->leader);
    rig_free(model->follower);
    for (size_t i = 0; i < KEYS; i++) {
        buffer_free(&model->cells[i].value);
        for (size_t j = 0; j < CLIENTS; j++)
            buffer_free(&model->clients[j].own[i].value);
    }
    buffer_free(&model->value);
    free(model);
}

static void run_model(double backup_ratio, enum admission admission, uint64_t seed)
{
    struct engine_settings settings = rig_settings();
    settings.cache_size = STORE_CACHE_SIZE_MIN;
    settings.checkpoint_log_size = 100 * KIB;
    settings.backup_ratio = backup_ratio;
    settings.admission = admission;
    struct model *model = allocate(sizeof *model);
    model->random = seed;
    for (size_t i = 0; i < sizeof model->noise; i++)
        model->noise[i] = (uint8_t)random_next(&model->random);
    model->leader = rig_new(settings, seed, NULL);
    model->follower = rig_new(settings, ~seed, NULL);
    connect_clients(model);

    for (int step = 1; step <= STEPS; step++) {
        step_client(model, &model->clients[random_below(&model->random, CLIENTS)]);
        if (random_below(&model->random, 6) == 0)
            turn_chain(model);
        if (step % 500 == 250)
            let_waiters_finish(model);
        if (step % 500 == 0)
            fail_over(model);
    }
    assert_true(model->commits > 200 && model->conflicts > 20 && model->waits > 20);
    assert_true(model->checkpoints > 3);
    model_free(model);
}

/* CATENA_MODEL_SEEDS asks for a longer run. */
static void run_each_backup_mode(enum admission admission)
{
    const char *wanted = getenv("CATENA_MODEL_SEEDS");
    uint64_t seeds = wanted ? strtoull(wanted, NULL, 10) : 6;
    static const double ratios[] = {0, 0.5, 1};
    for (uint64_t seed = 0; seed < seeds; seed++)
        run_model(ratios[seed % COUNT_OF(ratios)], admission, 2 * seed + admission);
}

TEST(early_admission_is_serializable_through_failovers)
{
    run_each_backup_mode(ADMISSION_EARLY);
}

TEST(strict_admission_is_serializable_through_failovers)
{
    run_each_backup_mode(ADMISSION_STRICT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(early_admission_is_serializable_through_failovers),
        cmocka_unit_test(strict_admission_is_serializable_through_failovers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
