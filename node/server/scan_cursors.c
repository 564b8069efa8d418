#include "node/server/scan_cursors.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/list.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "node/txn/table.h"

#define NUMBER_BITS 53

struct shelf {
    struct list by_age;
    size_t memory_size;
};

struct scan_cursor {
    struct table_entry entry; /* whose hash is the number */
    struct list link;
    struct shelf *shelf;
    size_t key_size;
    uint8_t key[];
};

struct scan_cursors {
    pthread_mutex_t mutex;
    uint64_t random;
    struct table table;
    struct shelf unused;
    struct shelf used;
};

static void take_off_shelf(struct scan_cursor *cursor)
{
    cursor->shelf->memory_size -= sizeof *cursor + cursor->key_size;
    list_remove(&cursor->link);
}

static void trim(struct scan_cursors *cursors, struct shelf *shelf, size_t size_max)
{
    LIST_EACH (at, &shelf->by_age) {
        if (shelf->memory_size <= size_max)
            break;
        struct scan_cursor *oldest = CONTAINER_OF(at, struct scan_cursor, link);
        take_off_shelf(oldest);
        table_remove(&cursors->table, &oldest->entry);
        free(oldest);
    }
}

static void shelve(struct scan_cursors *cursors, struct shelf *shelf, struct scan_cursor *cursor)
{
    size_t size = sizeof *cursor + cursor->key_size;
    trim(cursors, shelf, SCAN_CURSORS_SIZE_MAX - size);
    cursor->shelf = shelf;
    shelf->memory_size += size;
    list_append(&shelf->by_age, &cursor->link);
}

struct scan_cursors *scan_cursors_new(uint64_t seed)
{
    struct scan_cursors *cursors = allocate(sizeof *cursors);
    pthread_mutex_init(&cursors->mutex, NULL);
    cursors->random = seed;
    list_init(&cursors->unused.by_age);
    list_init(&cursors->used.by_age);
    return cursors;
}

void scan_cursors_free(struct scan_cursors *cursors)
{
    trim(cursors, &cursors->unused, 0);
    trim(cursors, &cursors->used, 0);
    table_free(&cursors->table);
    pthread_mutex_destroy(&cursors->mutex);
    free(cursors);
}

uint64_t scan_cursors_add(struct scan_cursors *cursors, struct slice key)
{
    struct scan_cursor *cursor = allocate(sizeof *cursor + key.size);
    cursor->key_size = key.size;
    slice_copy(cursor->key, key);

    pthread_mutex_lock(&cursors->mutex);
    uint64_t number = 0;
    while (number == 0 || table_first(&cursors->table, number))
        number = random_next(&cursors->random) >> (64 - NUMBER_BITS);
    shelve(cursors, &cursors->unused, cursor);
    table_insert(&cursors->table, &cursor->entry, number);
    pthread_mutex_unlock(&cursors->mutex);
    return number;
}

bool scan_cursors_use(struct scan_cursors *cursors, uint64_t number, struct buffer *key)
{
    pthread_mutex_lock(&cursors->mutex);
    struct table_entry *entry = table_first(&cursors->table, number);
    if (entry) {
        struct scan_cursor *cursor = CONTAINER_OF(entry, struct scan_cursor, entry);
        buffer_append(key, slice_of(cursor->key, cursor->key_size));
        take_off_shelf(cursor);
        shelve(cursors, &cursors->used, cursor);
    }
    pthread_mutex_unlock(&cursors->mutex);
    return entry != NULL;
}
