/* Range cursors. A cursor holds the part of its range that it has not yielded, and one page of it
 * fetched ahead. So a page can be dropped at any time, and fetched again. */
#include <stdio.h>
#include <stdlib.h>

#include "client/lib/handle.h"

/* Pages start small, since a transaction locks what it fetches, and double. */
#define PAGE_PAIRS_MIN 16
#define PAGE_PAIRS_MAX 4096

struct bound {
    uint8_t bytes[KEY_SIZE_MAX];
    size_t size;
};

struct catena_cursor {
    catena *db;
    catena_txn *txn; /* NULL outside a transaction */
    uint64_t txn_number;
    uint64_t write_count; /* the transaction's writes that the page allows for */
    bool reverse;
    struct bound start;
    struct bound end;
    size_t pairs_left; /* of the limit; 0 once the range is exhausted */
    size_t page_pairs;
    struct buffer page_bytes;
    struct reply page;
    bool page_is_last;
};

static struct slice bound_slice(const struct bound *bound)
{
    return slice_of(bound->bytes, bound->size);
}

static void bound_set(struct bound *bound, struct slice key)
{
    slice_copy(bound->bytes, key);
    bound->size = key.size;
}

/* Moves to the lowest possible key above it. False if there is none. */
static bool bound_step_up(struct bound *bound)
{
    if (bound->size < KEY_SIZE_MAX) {
        bound->bytes[bound->size++] = 0;
        return true;
    }
    while (bound->size && bound->bytes[bound->size - 1] == UINT8_MAX)
        bound->size--;
    if (bound->size)
        bound->bytes[bound->size - 1]++;
    return bound->size > 0;
}

static bool range_holds(const catena_cursor *cursor, struct slice key)
{
    return slice_compare(key, bound_slice(&cursor->start)) >= 0 &&
           (cursor->end.size == 0 || slice_compare(key, bound_slice(&cursor->end)) < 0);
}

static catena_status open_cursor(catena *db, catena_slice start, catena_slice end, size_t limit,
                                 unsigned flags, catena_cursor **opened)
{
    catena_status status = client_check_key(start, &db->error);
    if (status == CATENA_OK)
        status = client_check_key(end, &db->error);
    if (status != CATENA_OK)
        return status;
    if (flags & ~CATENA_REVERSE)
        return REFUSE(&db->error, CATENA_INVALID, "unknown cursor flags %#x", flags);
    catena_cursor *cursor = calloc(1, sizeof *cursor);
    if (!cursor)
        return OUT_OF_MEMORY(&db->error);
    cursor->db = db;
    cursor->reverse = flags & CATENA_REVERSE;
    bound_set(&cursor->start, slice_from_user(start));
    bound_set(&cursor->end, slice_from_user(end));
    cursor->pairs_left = limit ? limit : SIZE_MAX;
    cursor->page_pairs = limit ? min_u64(limit, PAGE_PAIRS_MAX) : PAGE_PAIRS_MIN;
    *opened = cursor;
    return CATENA_OK;
}

catena_status catena_cursor_open(catena_txn *txn, catena_slice start, catena_slice end,
                                 size_t limit, unsigned flags, catena_cursor **cursor)
{
    *cursor = NULL;
    catena_status status = client_txn_check(txn);
    if (status == CATENA_OK)
        status = open_cursor(txn->db, start, end, limit, flags, cursor);
    if (status == CATENA_OK) {
        (*cursor)->txn = txn;
        (*cursor)->txn_number = txn->number;
        (*cursor)->write_count = txn->write_count;
    }
    return status;
}

catena_status catena_db_cursor_open(catena *db, catena_slice start, catena_slice end, size_t limit,
                                    unsigned flags, catena_cursor **cursor)
{
    *cursor = NULL;
    catena_status status = client_check_turn(db);
    return status == CATENA_OK ? open_cursor(db, start, end, limit, flags, cursor) : status;
}

void catena_cursor_close(catena_cursor *cursor)
{
    if (cursor)
        buffer_free(&cursor->page_bytes);
    free(cursor);
}

static catena_status keep_page(catena_cursor *cursor, struct reply reply)
{
    struct reply more, page;
    if (!reply_next_of(&reply, REPLY_INTEGER, &more) ||
        !reply_next_of(&reply, REPLY_ARRAY, &page) || (more.integer && page.count == 0))
        return client_status_of(&reply, &cursor->db->error);
    cursor->page_bytes.size = 0;
    if (!buffer_try_reserve(&cursor->page_bytes, page.elements.size))
        return OUT_OF_MEMORY(&cursor->db->error);
    buffer_append(&cursor->page_bytes, page.elements);
    cursor->page = page;
    cursor->page.elements = buffer_slice(&cursor->page_bytes);
    cursor->page_is_last = !more.integer;
    cursor->page_pairs = min_u64(2 * cursor->page_pairs, PAGE_PAIRS_MAX);
    return CATENA_OK;
}

static catena_status fetch_page(catena_cursor *cursor)
{
    char pairs[24];
    snprintf(pairs, sizeof pairs, "%zu", (size_t)min_u64(cursor->page_pairs, cursor->pairs_left));
    struct slice command[] = {slice_of_text("RANGEPAGE"), bound_slice(&cursor->start),
                              bound_slice(&cursor->end), slice_of_text(pairs),
                              slice_of_text("REV")};
    size_t count = COUNT_OF(command) - !cursor->reverse;
    struct reply reply;
    catena_status status = cursor->txn ? client_txn_read(cursor->txn, command, count, &reply)
                                       : client_read(cursor->db, command, count, &reply);
    return status == CATENA_OK ? keep_page(cursor, reply) : status;
}

/* Drops the page if the transaction may have written into it. The usual write during a scan, of the
 * key just yielded, is known not to have. */
static catena_status follow_transaction(catena_cursor *cursor)
{
    catena_txn *txn = cursor->txn;
    if (cursor->txn_number != txn->number)
        return REFUSE(&cursor->db->error, CATENA_INVALID, "the cursor's transaction has ended");
    uint64_t new_writes = txn->write_count - cursor->write_count;
    struct slice last_written = slice_of(txn->last_written_key, txn->last_written_key_size);
    if (new_writes > 1 || (new_writes == 1 && range_holds(cursor, last_written))) {
        cursor->page.count = 0;
        cursor->page_is_last = false;
        cursor->page_pairs = PAGE_PAIRS_MIN;
    }
    cursor->write_count = txn->write_count;
    return client_txn_check(txn);
}

static void pass_key(catena_cursor *cursor, struct slice key)
{
    cursor->pairs_left--;
    bound_set(cursor->reverse ? &cursor->end : &cursor->start, key);

    /* Nothing lies below the empty key, and as an end it would mean no bound. */
    if (cursor->reverse ? key.size == 0 : !bound_step_up(&cursor->start))
        cursor->pairs_left = 0;
}

static catena_status take_pair(catena_cursor *cursor, struct slice *key, struct slice *value)
{
    struct reply rest = cursor->page, key_reply, value_reply;
    if (!reply_next_of(&rest, REPLY_BULK, &key_reply) || key_reply.text.size > KEY_SIZE_MAX ||
        !reply_next_of(&rest, REPLY_BULK, &value_reply))
        return client_status_of(&rest, &cursor->db->error);
    *key = key_reply.text;
    *value = value_reply.text;
    if (cursor->txn && (!client_arena_keep(&cursor->txn->values, key) ||
                        !client_arena_keep(&cursor->txn->values, value)))
        return OUT_OF_MEMORY(&cursor->db->error);
    cursor->page = rest;
    pass_key(cursor, *key);
    return CATENA_OK;
}

catena_status catena_cursor_next(catena_cursor *cursor, catena_slice *key, catena_slice *value)
{
    catena_status status = cursor->txn ? follow_transaction(cursor) : CATENA_OK;
    if (status == CATENA_OK && cursor->pairs_left && !cursor->page.count && !cursor->page_is_last)
        status = fetch_page(cursor);
    if (status != CATENA_OK)
        return status;
    if (!cursor->pairs_left || !cursor->page.count)
        return CATENA_NOT_FOUND;

    struct slice found_key = {0}, found_value = {0};
    status = take_pair(cursor, &found_key, &found_value);
    if (status == CATENA_OK && key)
        *key = slice_for_user(found_key);
    if (status == CATENA_OK && value)
        *value = slice_for_user(found_value);
    return status;
}
