#include "node/storage/export_parser.h"

#include "common/base/bytes.h"
#include "node/storage/export_format.h"

void export_parser_destroy(struct export_parser *parser)
{
    buffer_free(&parser->note);
    buffer_free(&parser->part);
    buffer_free(&parser->index);
}

static bool has_everything(const struct export_parser *parser)
{
    return parser->stage == EXPORT_STAGE_PAGES && parser->page_count == parser->header.page_count;
}

static uint64_t part_size(const struct export_parser *parser)
{
    switch (parser->stage) {
    case EXPORT_STAGE_HEADER:
        return EXPORT_HEADER_BYTES;
    case EXPORT_STAGE_NOTE:
        return parser->header.note_size;
    case EXPORT_STAGE_INDEX:
        return parser->header.page_limit * EXPORT_INDEX_ENTRY_BYTES;
    default:
        return EXPORT_PAGE_BYTES;
    }
}

static bool take_page(struct export_parser *parser, struct error *error)
{
    uint32_t page = load_u32(parser->part.data);
    const uint8_t *bytes = parser->part.data + sizeof page;
    uint64_t found = page_checksum(bytes, page_identity(0, page));
    if (page <= parser->last_page || page >= parser->header.page_limit ||
        found != load_u64(parser->index.data + page * EXPORT_INDEX_ENTRY_BYTES))
        return FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint has page %u out of place",
                    page);
    parser->last_page = page;
    parser->page_count++;
    return parser->take_page(parser->context, page, bytes, found, error);
}

/* The header is read before its checksum, which a newer format may keep elsewhere. */
static bool take_part(struct export_parser *parser, struct error *error)
{
    struct slice part = buffer_slice(&parser->part);
    if (parser->stage == EXPORT_STAGE_HEADER && !export_read_header(part, &parser->header, error))
        return false;
    if (!export_check_seal(part, &parser->chain, error))
        return false;
    if (parser->stage == EXPORT_STAGE_PAGES)
        return take_page(parser, error);
    if (parser->stage != EXPORT_STAGE_HEADER) {
        parser->part.size -= EXPORT_SEAL_BYTES;
        *(parser->stage == EXPORT_STAGE_NOTE ? &parser->note : &parser->index) = parser->part;
        parser->part = (struct buffer){0};
    }
    parser->stage++;
    return true;
}

bool export_parser_feed(struct export_parser *parser, struct slice bytes, struct error *error)
{
    struct reader reader = reader_of(bytes);
    while (reader.rest.size) {
        if (has_everything(parser))
            return FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint goes on past its end");
        uint64_t missing = part_size(parser) + EXPORT_SEAL_BYTES - parser->part.size;
        struct slice piece = read_bytes(&reader, min_u64(missing, reader.rest.size));
        if (!buffer_try_reserve(&parser->part, piece.size))
            return FAIL(error, ERROR_NO_SPACE, "no memory is left for the copy of a checkpoint");
        buffer_append(&parser->part, piece);
        if (piece.size < missing)
            break;
        if (!take_part(parser, error))
            return false;
        parser->part.size = 0;
    }
    return true;
}

bool export_parser_finish(const struct export_parser *parser, struct error *error)
{
    return has_everything(parser) ||
           FAIL(error, ERROR_DAMAGED, "the copy of a checkpoint is cut short");
}
