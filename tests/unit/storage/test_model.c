/* Random operations on a store and on a plain array, which must always agree. */
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "tests/unit/storage/rig.h"

#define KEYS 700
#define TREES 2
#define STEPS 6000
#define PINS 2

struct entry {
    bool present;
    struct item_info info;
    struct buffer value;
};

struct contents {
    struct entry entries[TREES][KEYS];
    struct buffer note;
};

struct trial {
    uint64_t random;
    struct rig rig;
    struct buffer keys[KEYS]; /* distinct, in order */
    size_t key_count;
    struct contents now;
    struct contents cut;
    struct contents published;
    bool cutting;
    bool draining; /* deletes outnumber puts */
    struct snapshot *pins[PINS];
    uint64_t pinned_digests[PINS];
    struct buffer scratch;
};

static size_t below(struct trial *trial, size_t bound)
{
    return random_below(&trial->random, bound);
}

static void contents_clear(struct contents *contents)
{
    for (size_t tree = 0; tree < TREES; tree++)
        for (size_t i = 0; i < KEYS; i++)
            buffer_free(&contents->entries[tree][i].value);
    buffer_free(&contents->note);
}

static struct buffer copy_of(const struct buffer *buffer)
{
    struct buffer copy = {0};
    if (buffer->size)
        buffer_append(&copy, buffer_slice(buffer));
    return copy;
}

static void contents_copy(struct contents *to, const struct contents *from)
{
    contents_clear(to);
    *to = *from;
    for (size_t tree = 0; tree < TREES; tree++)
        for (size_t i = 0; i < KEYS; i++)
            to->entries[tree][i].value = copy_of(&from->entries[tree][i].value);
    to->note = copy_of(&from->note);
}

static struct store_key key_of(const struct trial *trial, size_t tree, size_t index)
{
    return (struct store_key){(uint8_t)(tree * (STORE_TREES - 1)),
                              buffer_slice(&trial->keys[index])};
}

static void digest_entry(const struct trial *trial, const struct contents *contents, size_t tree,
                         size_t index, bool keys_only, uint64_t *digest)
{
    const struct entry *entry = &contents->entries[tree][index];
    struct item item = {entry->info, entry->value.size};
    add_to_digest(digest, key_of(trial, tree, index), &item,
                  slice_of(entry->value.data, keys_only ? 0 : item.size));
}

static uint64_t contents_digest(const struct trial *trial, const struct contents *contents)
{
    uint64_t digest = 0;
    for (size_t tree = 0; tree < TREES; tree++)
        for (size_t i = 0; i < trial->key_count; i++)
            if (contents->entries[tree][i].present)
                digest_entry(trial, contents, tree, i, false, &digest);
    return digest;
}

static int compare_keys(const void *a, const void *b)
{
    return slice_compare(buffer_slice(a), buffer_slice(b));
}

/* Long shared prefixes make long separators and deep trees, and a small alphabet with a zero in it
 * makes keys that are prefixes of each other or differ only in their padding. */
static void make_keys(struct trial *trial)
{
    static const uint8_t alphabet[] = {0, 1, 'k', 0xff};
    static const size_t prefixes[] = {0, 0, 5, 47, 60, STORE_KEY_SIZE_MAX - 8};
    bool all_long = below(trial, 3) == 0;
    for (size_t i = 1; i < KEYS; i++) {
        size_t prefix =
            prefixes[all_long ? COUNT_OF(prefixes) - 1 : below(trial, COUNT_OF(prefixes))];
        memset(buffer_extend(&trial->keys[i], prefix), 'k', prefix);
        for (size_t size = 2 + below(trial, 7); size > 0; size--)
            *buffer_extend(&trial->keys[i], 1) = alphabet[below(trial, sizeof alphabet)];
    }
    qsort(trial->keys, KEYS, sizeof *trial->keys, compare_keys);
    trial->key_count = 1;
    for (size_t i = 1; i < KEYS; i++) {
        struct buffer key = trial->keys[i];
        if (compare_keys(&key, &trial->keys[trial->key_count - 1]) != 0)
            trial->keys[trial->key_count++] = key;
        else
            buffer_free(&key);
    }
}

static size_t random_size(struct trial *trial)
{
    static const size_t bounds[] = {1, 20, 20, 200, 200, 200, 200, 900, 900, 4200, 9000, 45000};
    return below(trial, bounds[below(trial, COUNT_OF(bounds))]);
}

static struct slice random_bytes(struct trial *trial, size_t size)
{
    trial->scratch.size = 0;
    fill_randomly(buffer_extend(&trial->scratch, size), size, random_next(&trial->random));
    return buffer_slice(&trial->scratch);
}

static struct item_info random_info(struct trial *trial)
{
    uint8_t type = (uint8_t)below(trial, 2);
    return (struct item_info){type, below(trial, 3) ? 0 : random_next(&trial->random)};
}

static void put(struct trial *trial, struct store_key key, struct entry *entry)
{
    struct slice value =
        random_bytes(trial, below(trial, 4) ? random_size(trial) : entry->value.size);
    entry->present = true;
    entry->info = random_info(trial);
    entry->value.size = 0;
    buffer_append(&entry->value, value);
    assert_int_equal(store_put(trial->rig.worker, key, entry->info, value), STORE_OK);
}

static void patch(struct trial *trial, struct store_key key, struct entry *entry)
{
    size_t offset = random_size(trial);
    struct slice bytes = random_bytes(trial, random_size(trial));
    size_t growth = excess(offset + bytes.size, entry->value.size);
    memset(buffer_extend(&entry->value, growth), 0, growth);
    slice_copy(entry->value.data + offset, bytes);
    entry->present = true;
    assert_int_equal(store_patch(trial->rig.worker, key, offset, bytes), STORE_OK);
}

static void set_info(struct trial *trial, struct store_key key, struct entry *entry)
{
    struct item_info info = random_info(trial);
    assert_int_equal(store_set_info(trial->rig.worker, key, info),
                     entry->present ? STORE_OK : STORE_MISSING);
    if (entry->present)
        entry->info = info;
}

static void erase(struct trial *trial, struct store_key key, struct entry *entry)
{
    assert_int_equal(store_delete(trial->rig.worker, key),
                     entry->present ? STORE_OK : STORE_MISSING);
    buffer_free(&entry->value);
    *entry = (struct entry){0};
}

static void get(struct trial *trial, struct store_key key, const struct entry *entry)
{
    size_t offset = below(trial, 2) ? 0 : random_size(trial);
    size_t limit = below(trial, 2) ? SIZE_MAX : random_size(trial);
    struct item item;
    random_bytes(trial, 1);
    enum store_result result =
        store_get(trial->rig.worker, key, &item, offset, limit, &trial->scratch);
    assert_int_equal(result, entry->present ? STORE_OK : STORE_MISSING);
    size_t size = min_u64(limit, excess(entry->value.size, offset));
    assert_int_equal(trial->scratch.size, 1 + size);
    if (!entry->present)
        return;
    assert_int_equal(item.size, entry->value.size);
    assert_int_equal(item.info.type, entry->info.type);
    assert_int_equal(item.info.expires_ms, entry->info.expires_ms);
    assert_true(!size || memcmp(trial->scratch.data + 1, entry->value.data + offset, size) == 0);
}

struct limited_digest {
    uint64_t digest;
    size_t left;
};

static bool add_until_limit(void *context, struct store_key key, const struct item *item,
                            struct slice value)
{
    struct limited_digest *seen = context;
    add_to_digest(&seen->digest, key, item, value);
    return --seen->left > 0;
}

static void scan(struct trial *trial, size_t tree, size_t first)
{
    size_t end = below(trial, trial->key_count);
    struct store_key start = key_of(trial, tree, first);
    struct store_range range = {.tree = start.tree, .start = start.bytes};
    range.end = key_of(trial, tree, end).bytes;
    range.bounded = below(trial, 3);
    range.reverse = below(trial, 2);
    range.keys_only = below(trial, 2);
    struct limited_digest seen = {.left = 1 + below(trial, 80)};
    struct limited_digest expected = seen;
    assert_int_equal(store_scan(trial->rig.worker, &range, add_until_limit, &seen), STORE_OK);

    for (end = range.bounded ? end : trial->key_count; first < end && expected.left;) {
        size_t index = range.reverse ? --end : first++;
        if (trial->now.entries[tree][index].present) {
            digest_entry(trial, &trial->now, tree, index, range.keys_only, &expected.digest);
            expected.left--;
        }
    }
    assert_int_equal(seen.left, expected.left);
    assert_int_equal(seen.digest, expected.digest);
}

static void use_an_item(struct trial *trial)
{
    size_t tree = below(trial, 4) == 0;
    size_t index = below(trial, trial->key_count);
    struct store_key key = key_of(trial, tree, index);
    struct entry *entry = &trial->now.entries[tree][index];
    if (below(trial, 4) == 0)
        store_prefetch(trial->rig.worker, &key, 1);
    size_t choice = below(trial, 20);
    if (choice < 2 || (trial->draining && choice < 13))
        erase(trial, key, entry);
    else if (choice < 10)
        put(trial, key, entry);
    else if (choice < 13)
        patch(trial, key, entry);
    else if (choice < 14)
        set_info(trial, key, entry);
    else if (choice < 19)
        get(trial, key, entry);
    else
        scan(trial, tree, index);
}

static void advance_checkpoint(struct trial *trial)
{
    struct rig *rig = &trial->rig;
    bool done = false;
    if (!trial->cutting) {
        rig_cut(rig);
        contents_copy(&trial->cut, &trial->now);
        trial->cut.note.size = 0;
        buffer_append(&trial->cut.note, random_bytes(trial, random_size(trial)));
        trial->cutting = true;
    } else if (below(trial, 12) == 0) {
        store_abandon_cut(rig->store);
        trial->cutting = false;
    } else if (store_flush(rig->store, &done, &rig->error) && done) {
        assert_true(store_publish(rig->store, buffer_slice(&trial->cut.note), &rig->error));
        contents_copy(&trial->published, &trial->cut);
        trial->cutting = false;
    }
}

static void unpin(struct trial *trial, size_t slot)
{
    if (trial->pins[slot])
        assert_int_equal(digest_of_snapshot(trial->pins[slot]), trial->pinned_digests[slot]);
    snapshot_free(trial->pins[slot]);
    trial->pins[slot] = NULL;
}

static void repin(struct trial *trial, size_t slot)
{
    unpin(trial, slot);
    trial->pins[slot] = snapshot_pin(trial->rig.store);
    trial->pinned_digests[slot] = contents_digest(trial, &trial->published);
    assert_true(
        slice_equal(snapshot_note(trial->pins[slot]), buffer_slice(&trial->published.note)));
}

static void compare_everything(struct trial *trial)
{
    assert_int_equal(rig_digest(&trial->rig), contents_digest(trial, &trial->now));
    assert_true(slice_equal(store_note(trial->rig.store), buffer_slice(&trial->published.note)));
    for (size_t tree = 0; tree < TREES; tree++) {
        size_t count = 0;
        for (size_t i = 0; i < trial->key_count; i++)
            count += trial->now.entries[tree][i].present;
        assert_int_equal(store_count(trial->rig.store, key_of(trial, tree, 0).tree), count);
    }
}

static void go_back_to_published(struct trial *trial)
{
    struct rig *rig = &trial->rig;
    compare_everything(trial);
    for (size_t slot = 0; slot < PINS; slot++)
        unpin(trial, slot);
    size_t way = below(trial, 3);
    if (way == 0) {
        rig_revert(rig);
    } else if (way == 1) {
        rig_close(rig);
        sim_disk_power_cut(rig->disk, (enum power_cut)below(trial, 3));
        rig_check(rig);
        assert_true(rig_open(rig));
    } else {
        struct buffer export = rig_export(rig);
        assert_true(rig_import(rig, buffer_slice(&export)));
        buffer_free(&export);
    }
    contents_copy(&trial->now, &trial->published);
    trial->cutting = false;
    compare_everything(trial);
}

/* With everything deleted, no page and no block may be left over. */
static void finish_empty(struct trial *trial)
{
    struct rig *rig = &trial->rig;
    compare_everything(trial);
    for (size_t slot = 0; slot < PINS; slot++)
        unpin(trial, slot);
    for (size_t tree = 0; tree < TREES; tree++)
        for (size_t i = 0; i < trial->key_count; i++)
            erase(trial, key_of(trial, tree, i), &trial->now.entries[tree][i]);
    if (trial->cutting)
        store_abandon_cut(rig->store);
    assert_true(rig_checkpoint(rig, ""));
    struct store_statistics statistics = rig_statistics(rig);
    assert_int_equal(statistics.live_pages, STORE_TREES);
    assert_int_equal(statistics.free_pages, rig_check(rig).free_pages);
}

static void run_trial(uint64_t seed, uint64_t cache_size)
{
    struct trial *trial = allocate(sizeof *trial);
    trial->random = seed;
    trial->rig = rig_create(cache_size);
    make_keys(trial);
    for (size_t step = 0; step < STEPS; step++) {
        trial->draining = step / (STEPS / 5) == 3;
        size_t choice = below(trial, 1500);
        if (choice == 0)
            go_back_to_published(trial);
        else if (choice < 4)
            repin(trial, below(trial, PINS));
        else if (choice < (trial->cutting ? 120 : 10))
            advance_checkpoint(trial);
        else
            use_an_item(trial);
    }
    assert_in_range(rig_statistics(&trial->rig).cached_pages, 1, cache_size / (8 * KIB));
    finish_empty(trial);

    rig_destroy(&trial->rig);
    for (size_t i = 0; i < trial->key_count; i++)
        buffer_free(&trial->keys[i]);
    contents_clear(&trial->now);
    contents_clear(&trial->cut);
    contents_clear(&trial->published);
    buffer_free(&trial->scratch);
    free(trial);
}

/* SEEDS in the environment asks for a longer run. */
static void run_trials(uint64_t first_seed, uint64_t cache_size)
{
    const char *seeds = getenv("SEEDS");
    for (uint64_t i = 0; i < (seeds ? strtoull(seeds, NULL, 10) : 4); i++)
        run_trial(first_seed + i, cache_size);
}

static void agrees_with_the_model_in_the_smallest_cache(void **state)
{
    (void)state;
    run_trials(1, STORE_CACHE_SIZE_MIN);
}

static void agrees_with_the_model_in_a_roomy_cache(void **state)
{
    (void)state;
    run_trials(1000001, 16 * MIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(agrees_with_the_model_in_the_smallest_cache),
        cmocka_unit_test(agrees_with_the_model_in_a_roomy_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
