/* Cuts an export into its parts, and checks each. Its memory follows the bytes that have arrived,
 * never a size that they claim. One thread at a time. */
#pragma once

#include "node/storage/root.h"

enum export_stage {
    EXPORT_STAGE_HEADER,
    EXPORT_STAGE_NOTE,
    EXPORT_STAGE_INDEX,
    EXPORT_STAGE_PAGES,
};

/* The caller sets the first two fields, and zeroes the rest. */
struct export_parser {
    bool (*take_page)(void *context, uint32_t page, const uint8_t *bytes, uint64_t checksum,
                      struct error *error);
    void *context;

    /* Each is valid once its stage has passed. */
    struct root header;
    struct buffer note;

    enum export_stage stage;
    struct buffer part;
    struct buffer index;
    uint64_t chain;
    uint32_t page_count;
    uint32_t last_page;
};

/* After an error the parser can only be destroyed. */
bool export_parser_feed(struct export_parser *parser, struct slice bytes, struct error *error);

/* Fails unless the export was whole. */
bool export_parser_finish(const struct export_parser *parser, struct error *error);

void export_parser_destroy(struct export_parser *parser);
