#include "node/server/region_store.h"

#include <stdlib.h>

#define RECORD_FORMAT 1
#define RECORD_SIZE 33
#define EXTENT_SIZE 9
#define SWEPT_CHUNKS_MAX 4096
#define READ_SIZE MIB

/* The first byte of a key. A name follows, or an address, big-endian so that it sorts. */
enum key_kind {
    KEY_CHUNK = 'c',
    KEY_EXTENT = 'e',
    KEY_NAME = 'n',
};

struct key_room {
    uint8_t bytes[1 + REGION_NAME_SIZE_MAX];
};

struct extent {
    uint64_t address;
    uint64_t size;
};

static struct store_key name_key(struct key_room *room, struct slice name)
{
    INVARIANT(name.size <= REGION_NAME_SIZE_MAX);
    room->bytes[0] = KEY_NAME;
    slice_copy(room->bytes + 1, name);
    return (struct store_key){TREE_REGIONS, slice_of(room->bytes, 1 + name.size)};
}

static struct store_key address_key(struct key_room *room, enum key_kind kind, uint64_t address)
{
    room->bytes[0] = (uint8_t)kind;
    store_u64(room->bytes + 1, __builtin_bswap64(address));
    return (struct store_key){TREE_REGIONS, slice_of(room->bytes, 1 + sizeof address)};
}

static uint64_t address_in(struct store_key key)
{
    struct reader reader = reader_of(key.bytes);
    read_u8(&reader);
    return __builtin_bswap64(read_u64(&reader));
}

static bool refuse_format(struct call *call)
{
    return call_fail(call,
                     "ERR a region is stored in a format that this node does not know; upgrade it");
}

static bool scan(struct call *call, struct slice start, struct slice end, bool keys_only,
                 store_visit_fn *visit, void *context)
{
    struct store_range range = {TREE_REGIONS, start, end, .bounded = true, .keys_only = keys_only};
    return call_check(call, txn_scan(call->txn, &range, visit, context));
}

static bool scan_kind(struct call *call, enum key_kind kind, store_visit_fn *visit, void *context)
{
    uint8_t bounds[] = {(uint8_t)kind, (uint8_t)(kind + 1)};
    return scan(call, slice_of(bounds, 1), slice_of(bounds + 1, 1), false, visit, context);
}

static bool scan_chunks(struct call *call, uint64_t start, uint64_t end, bool keys_only,
                        store_visit_fn *visit, void *context)
{
    struct key_room rooms[2];
    return scan(call, address_key(&rooms[0], KEY_CHUNK, start).bytes,
                address_key(&rooms[1], KEY_CHUNK, end).bytes, keys_only, visit, context);
}

/* --- Names --- */

static bool decode_record(struct slice value, struct region_record *record)
{
    struct reader reader = reader_of(value);
    uint8_t format = read_u8(&reader);
    record->address = read_u64(&reader);
    record->size = read_u64(&reader);
    record->owner = read_u64(&reader);
    record->epoch = read_u64(&reader);
    return format == RECORD_FORMAT && reader_done(&reader);
}

bool region_store_get(struct call *call, struct slice name, struct region_record *record)
{
    struct key_room room;
    struct item item;
    struct buffer value = {0};
    *record = (struct region_record){0};
    enum txn_result result =
        txn_get(call->txn, name_key(&room, name), &item, 0, RECORD_SIZE + 1, &value);
    bool ok = result == TXN_MISSING ||
              (call_check(call, result) &&
               (decode_record(buffer_slice(&value), record) || refuse_format(call)));
    buffer_free(&value);
    return ok;
}

static bool put(struct call *call, struct store_key key, const uint8_t *value, size_t size)
{
    return call_check(call, txn_put(call->txn, key, (struct item_info){0}, slice_of(value, size)));
}

bool region_store_put(struct call *call, struct slice name, const struct region_record *record)
{
    struct key_room room;
    uint8_t value[RECORD_SIZE] = {RECORD_FORMAT};
    store_u64(value + 1, record->address);
    store_u64(value + 9, record->size);
    store_u64(value + 17, record->owner);
    store_u64(value + 25, record->epoch);
    return put(call, name_key(&room, name), value, sizeof value);
}

bool region_store_unlink(struct call *call, struct slice name)
{
    struct key_room room;
    return call_check(call, txn_delete(call->txn, name_key(&room, name)));
}

struct listing {
    region_visit_fn *visit;
    void *context;
    bool unreadable;
};

static bool list_record(void *context, struct store_key key, const struct item *item,
                        struct slice value)
{
    (void)item;
    struct listing *listing = context;
    struct region_record record;
    listing->unreadable = !decode_record(value, &record);
    if (!listing->unreadable)
        listing->visit(listing->context, slice_of(key.bytes.data + 1, key.bytes.size - 1), &record);
    return !listing->unreadable;
}

bool region_store_list(struct call *call, region_visit_fn *visit, void *context)
{
    struct listing listing = {visit, context, false};
    return scan_kind(call, KEY_NAME, list_record, &listing) &&
           (!listing.unreadable || refuse_format(call));
}

/* --- Extents --- */

/* All of them, by rising address. */
struct extents {
    struct extent *all;
    size_t count;
    bool unreadable;
};

static bool gather_extent(void *context, struct store_key key, const struct item *item,
                          struct slice value)
{
    (void)item;
    struct extents *extents = context;
    struct reader reader = reader_of(value);
    uint8_t format = read_u8(&reader);
    struct extent extent = {address_in(key), read_u64(&reader)};
    extents->unreadable =
        format != RECORD_FORMAT || !reader_done(&reader) || extents->count == REGIONS_MAX;
    if (!extents->unreadable)
        extents->all[extents->count++] = extent;
    return !extents->unreadable;
}

/* The caller frees `all`, whatever the result. */
static bool read_extents(struct call *call, struct extents *extents)
{
    *extents = (struct extents){.all = malloc(REGIONS_MAX * sizeof *extents->all)};
    INVARIANT(extents->all);
    return scan_kind(call, KEY_EXTENT, gather_extent, extents) &&
           (!extents->unreadable || refuse_format(call));
}

/* A gap follows each region, so that a write past its end faults. */
static uint64_t span_of(uint64_t size)
{
    return round_up(size, REGION_ALIGNMENT) + REGION_ALIGNMENT;
}

static uint64_t first_fit(const struct extents *extents, uint64_t low, uint64_t high, uint64_t size)
{
    uint64_t address = round_up(max_u64(low, 1), REGION_ALIGNMENT);
    for (size_t i = 0; i < extents->count && extents->all[i].address < address + span_of(size); i++)
        address = max_u64(address, extents->all[i].address + span_of(extents->all[i].size));
    return address + span_of(size) <= high ? address : 0;
}

bool region_store_create(struct call *call, struct slice name, uint64_t low, uint64_t high,
                         struct region_record *record)
{
    struct extents extents;
    bool ok = read_extents(call, &extents) &&
              (extents.count < REGIONS_MAX ||
               call_fail(call, "LIMIT there are %d regions already; delete one", REGIONS_MAX));
    record->address = ok ? first_fit(&extents, low, high, record->size) : 0;
    free(extents.all);
    if (!record->address)
        return ok;

    struct key_room room;
    uint8_t value[EXTENT_SIZE] = {RECORD_FORMAT};
    store_u64(value + 1, record->size);
    return put(call, address_key(&room, KEY_EXTENT, record->address), value, sizeof value) &&
           region_store_put(call, name, record);
}

/* --- Sweeping --- */

static int compare_extents(const void *a, const void *b)
{
    uint64_t left = ((const struct extent *)a)->address;
    uint64_t right = ((const struct extent *)b)->address;
    return (left > right) - (left < right);
}

static void strike_out_named(void *context, struct slice name, const struct region_record *record)
{
    (void)name;
    struct extents *extents = context;
    struct extent *extent = bsearch(&(struct extent){.address = record->address}, extents->all,
                                    extents->count, sizeof *extent, compare_extents);
    if (extent)
        extent->size = 0;
}

/* Its size is 0 if every extent has a name. */
static bool find_nameless(struct call *call, struct extent *nameless)
{
    struct extents extents;
    bool ok = read_extents(call, &extents) && region_store_list(call, strike_out_named, &extents);
    *nameless = (struct extent){0};
    for (size_t i = 0; ok && i < extents.count && nameless->size == 0; i++)
        *nameless = extents.all[i];
    free(extents.all);
    return ok;
}

struct doomed_chunks {
    uint64_t addresses[SWEPT_CHUNKS_MAX];
    size_t count;
};

static bool doom_chunk(void *context, struct store_key key, const struct item *item,
                       struct slice value)
{
    (void)item, (void)value;
    struct doomed_chunks *doomed = context;
    doomed->addresses[doomed->count++] = address_in(key);
    return doomed->count < SWEPT_CHUNKS_MAX;
}

static bool delete_at(struct call *call, enum key_kind kind, uint64_t address)
{
    struct key_room room;
    return call_check(call, txn_delete(call->txn, address_key(&room, kind, address)));
}

bool region_store_sweep(struct call *call, bool *found)
{
    struct extent extent;
    if (!find_nameless(call, &extent))
        return false;
    *found = extent.size > 0;
    if (!*found)
        return true;

    struct doomed_chunks doomed = {0};
    if (!scan_chunks(call, extent.address, extent.address + extent.size, true, doom_chunk, &doomed))
        return false;
    for (size_t i = 0; i < doomed.count; i++)
        if (!delete_at(call, KEY_CHUNK, doomed.addresses[i]))
            return false;
    return doomed.count == SWEPT_CHUNKS_MAX || delete_at(call, KEY_EXTENT, extent.address);
}

/* --- Chunks --- */

bool region_store_patch(struct call *call, struct region_run run)
{
    struct key_room room;
    size_t offset = run.address % REGION_CHUNK_SIZE;
    struct store_key key = address_key(&room, KEY_CHUNK, run.address - offset);
    return call_check(call, txn_patch(call->txn, key, offset, run.bytes));
}

struct reading {
    struct buffer *runs;
    size_t scanned_size;
    uint64_t next;
};

static bool read_chunk(void *context, struct store_key key, const struct item *item,
                       struct slice value)
{
    (void)item;
    struct reading *reading = context;
    if (reading->scanned_size >= READ_SIZE) {
        reading->next = address_in(key);
        return false;
    }
    reading->scanned_size += REGION_CHUNK_COST_MIN + value.size;
    while (value.size && value.data[value.size - 1] == 0)
        value.size--;
    if (value.size)
        region_run_append(reading->runs, (struct region_run){address_in(key), value});
    return true;
}

bool region_store_read(struct call *call, uint64_t start, uint64_t end, struct buffer *runs,
                       uint64_t *next)
{
    struct reading reading = {.runs = runs};
    bool ok = start >= end || scan_chunks(call, start, end, false, read_chunk, &reading);
    *next = reading.next;
    return ok;
}
