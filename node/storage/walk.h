/* Reads every item of a checkpoint straight from the file, in order, and checks all that can be
 * checked: checksums, the layout and order of each page, the ranges that its parents give it, one
 * owner for each page, and the counts. It uses no cache. One thread at a time. */
#pragma once

#include "node/storage/manifest.h"
#include "node/storage/meter.h"

struct walk;

/* The manifest is loaded, and lasts as long as the walk. */
struct walk *walk_new(struct page_file *file, const struct manifest *manifest);

/* NULL is allowed. */
void walk_free(struct walk *walk);

/* Visits the items of the next few pages. `visit` may be NULL. */
bool walk_step(struct walk *walk, store_visit_fn *visit, void *context, bool *done,
               struct error *error);

/* A whole walk at once. */
bool walk_all(struct page_file *file, const struct manifest *manifest, store_visit_fn *visit,
              void *context, const struct meter *meter, struct error *error);
