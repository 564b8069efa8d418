/* An intrusive, circular, doubly linked list. A head and an unlinked entry point at themselves. */
#pragma once

#include <stdbool.h>

#include "common/base/numbers.h"

struct list {
    struct list *previous;
    struct list *next;
};

static inline void list_init(struct list *list)
{
    list->previous = list->next = list;
}

/* Of an entry: true if it is on no list. */
static inline bool list_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *head, struct list *entry)
{
    entry->previous = head->previous;
    entry->next = head;
    head->previous->next = entry;
    head->previous = entry;
}

/* Harmless on an unlinked entry. */
static inline void list_remove(struct list *entry)
{
    entry->previous->next = entry->next;
    entry->next->previous = entry->previous;
    list_init(entry);
}

/* The body may remove `at`, but no other entry. */
#define LIST_EACH(at, head)                                                          \
    for (struct list * (at) = (head)->next, *at##_next = (at)->next; (at) != (head); \
         (at) = at##_next, at##_next = (at)->next)
