#include "node/txn/table.h"

#include <stdlib.h>

#include "common/base/memory.h"

enum {
    BUCKETS_MIN = 16,
    BUCKETS_KEPT_MAX = 4096, /* by a table that has become empty */
};

static void link_entry(struct table *table, struct table_entry *entry)
{
    struct table_entry **bucket = &table->buckets[entry->hash & (table->bucket_count - 1)];
    entry->next = *bucket;
    entry->referrer = bucket;
    if (entry->next)
        entry->next->referrer = &entry->next;
    *bucket = entry;
}

static void grow(struct table *table)
{
    struct table old = *table;
    table->bucket_count = old.bucket_count ? 2 * old.bucket_count : BUCKETS_MIN;
    table->buckets = allocate(table->bucket_count * sizeof(struct table_entry *));
    for (size_t i = 0; i < old.bucket_count; i++) {
        for (struct table_entry *entry = old.buckets[i], *next; entry; entry = next) {
            next = entry->next;
            link_entry(table, entry);
        }
    }
    free(old.buckets);
}

void table_insert(struct table *table, struct table_entry *entry, uint64_t hash)
{
    if (table->count == table->bucket_count)
        grow(table);
    entry->hash = hash;
    link_entry(table, entry);
    table->count++;
}

void table_remove(struct table *table, struct table_entry *entry)
{
    *entry->referrer = entry->next;
    if (entry->next)
        entry->next->referrer = entry->referrer;
    if (--table->count == 0 && table->bucket_count > BUCKETS_KEPT_MAX)
        table_free(table);
}

static struct table_entry *skip_to(struct table_entry *entry, uint64_t hash)
{
    while (entry && entry->hash != hash)
        entry = entry->next;
    return entry;
}

struct table_entry *table_first(const struct table *table, uint64_t hash)
{
    return table->count ? skip_to(table->buckets[hash & (table->bucket_count - 1)], hash) : NULL;
}

struct table_entry *table_next(const struct table_entry *entry)
{
    return skip_to(entry->next, entry->hash);
}

void table_free(struct table *table)
{
    free(table->buckets);
    *table = (struct table){0};
}
