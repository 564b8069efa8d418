/* Writes a whole new page file under another name, and then puts it in the place of the store's in
 * one step. One thread at a time. After an error it can only be freed. */
#pragma once

#include "node/storage/store.h"

#define BUILDER_CREATE_NAME "pages.new"
#define BUILDER_IMPORT_NAME "pages.import"

struct builder;

struct builder *builder_new(struct disk *disk, const char *name, struct error *error);

/* Removes the file unless it was installed. NULL is allowed. */
void builder_free(struct builder *builder);

/* Each page comes once. */
bool builder_add_page(struct builder *builder, uint32_t page, const uint8_t *bytes,
                      struct error *error);

/* Makes the file a durable checkpoint, with `items` in each tree. */
bool builder_finish(struct builder *builder, const uint64_t *items, struct slice note,
                    struct error *error);

bool builder_install(struct builder *builder, struct error *error);
