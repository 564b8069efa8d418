/* An intrusive hash table. It knows only hashes: the caller compares the keys of the entries that
 * it finds, and several may have one key. A zeroed struct is empty. One thread at a time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct table_entry {
    struct table_entry *next;
    struct table_entry **referrer;
    uint64_t hash;
};

struct table {
    struct table_entry **buckets;
    size_t bucket_count; /* 0 or a power of two */
    size_t count;
};

void table_insert(struct table *table, struct table_entry *entry, uint64_t hash);
void table_remove(struct table *table, struct table_entry *entry);

/* The entries that have this hash, one after another; NULL at the end. */
struct table_entry *table_first(const struct table *table, uint64_t hash);
struct table_entry *table_next(const struct table_entry *entry);

/* The entries are the caller's. */
void table_free(struct table *table);
