#include "node/txn/clear.h"

#define PAGE_WORK_SIZE (16 * KIB)

struct clear_progress {
    const struct health *health;
    size_t steps;
};

static void count_page(void *context)
{
    struct clear_progress *progress = context;
    health_step(progress->health, &progress->steps, PAGE_WORK_SIZE);
}

bool clear_apply(struct core *core, struct store_worker *store, uint8_t tree, uint64_t lsn)
{
    /* A reader of one key looks only at its stripe. This sends it to the lock table. */
    struct stripes *stripes = core->stripes;
    for (size_t i = 0; i < COUNT_OF(stripes->stripes); i++)
        stripe_add_lock(&stripes->stripes[i]);

    struct clear_progress progress = {.health = &core->health};
    bool cleared = store_clear(store, tree, count_page, &progress) == STORE_OK &&
                   (tree != TREE_USER ||
                    store_clear(store, TREE_DEADLINES, count_page, &progress) == STORE_OK);
    if (!cleared)
        health_fail_store(&core->health, core->store);
    backup_clear(core->backup, &core->health);
    watchlist_note_clear(core->watchlist, tree);
    stripes_mark_all(stripes, lsn);

    for (size_t i = 0; i < COUNT_OF(stripes->stripes); i++)
        stripe_remove_lock(&stripes->stripes[i]);
    return cleared;
}
