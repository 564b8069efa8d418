/* Lookups and scans, as store_get and store_scan describe them. Any worker. */
#pragma once

#include "node/storage/tree_path.h"

enum store_result tree_get(struct tree_worker *worker, struct store_key key, struct item *item,
                           size_t offset, size_t limit, struct buffer *value);

/* `scratch` holds each large value during its visit. */
enum store_result tree_scan(struct tree_worker *worker, const struct store_range *range,
                            struct buffer *scratch, store_visit_fn *visit, void *context);
