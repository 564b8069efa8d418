/* Splits a client's bytes into requests: arrays of bulk strings, or inline commands with Redis's
 * quoting. Arguments point into the input, which is never changed, so a request can be parsed
 * again. However a request is split up on its way, the work is linear in its size.
 *
 * One thread at a time. */
#pragma once

#include "common/base/product.h"
#include "common/base/slice.h"

#define RESP_INLINE_SIZE_MAX (64 * KIB)
#define RESP_ARGUMENTS_MAX (4 * MIB)

/* The largest transaction, and room for its framing. */
#define RESP_REQUEST_SIZE_MAX (TRANSACTION_SIZE_MAX + 16 * MIB)

/* How far an unfinished request has been looked at. Zeroed between requests. */
struct resp_parser {
    size_t checked_size;
    uint64_t arguments_left;
    uint64_t skip_size;
    bool skipping; /* the rest of a request that was too large */
};

/* The arguments of any number of requests. A zeroed struct is empty. */
struct resp_arguments {
    struct slice *items;
    size_t count;
    size_t capacity;
    struct resp_unquoted *unquoted; /* copies of the inline commands that had quotes */
};

enum resp_parsed {
    RESP_PARSED_REQUEST,   /* at least one argument was appended */
    RESP_PARSED_PARTIAL,   /* call again with the same bytes and more */
    RESP_PARSED_NOTHING,   /* an empty request, or more of one that was too large */
    RESP_PARSED_TOO_LARGE, /* said once, as soon as a length is announced; the rest is skipped */
    RESP_PARSED_MALFORMED, /* the next request cannot be found */
};

struct resp_request {
    size_t size;         /* of the bytes that the caller drops before the next call */
    const char *problem; /* static; for a request that is too large or malformed */
};

/* Looks at the start of `input`, which is not empty. */
enum resp_parsed resp_parse_request(struct resp_parser *parser, struct slice input,
                                    struct resp_arguments *arguments, struct resp_request *request);

/* Keeps enough memory for ordinary requests. */
void resp_arguments_clear(struct resp_arguments *arguments);
void resp_arguments_free(struct resp_arguments *arguments);

/* Decimal, as strict as Redis: no space, plus sign or leading zero. */
bool resp_to_integer(struct slice text, int64_t *value);
bool resp_to_unsigned(struct slice text, uint64_t *value);
