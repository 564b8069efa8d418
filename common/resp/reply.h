/* The client's side of RESP2 and RESP3: encodes commands and parses replies. Parsing never reads
 * outside the bytes given, allocates or recurses; a reply borrows those bytes. Any thread. */
#pragma once

#include "common/base/buffer.h"

enum reply_type {
    REPLY_STATUS,
    REPLY_ERROR,
    REPLY_INTEGER,
    REPLY_BULK, /* also a verbatim string, without its format */
    REPLY_NIL,
    REPLY_BOOLEAN,
    REPLY_DOUBLE,
    REPLY_BIG_NUMBER,
    REPLY_ARRAY,
    REPLY_MAP,
    REPLY_SET,
    REPLY_PUSH,
};

struct reply {
    enum reply_type type;
    int64_t integer;       /* of an integer or a boolean */
    struct slice text;     /* of a status, error, bulk string, double or big number */
    size_t count;          /* elements not yet taken; a map has two for each entry */
    struct slice elements; /* their bytes */
};

/* How far an incomplete reply has been checked, so that no part is checked twice. Starts zeroed. */
struct reply_parser {
    size_t checked_size;
    uint64_t values_missing;
};

enum reply_progress {
    REPLY_COMPLETE,
    REPLY_INCOMPLETE, /* call again with the same bytes and more; they may have moved */
    REPLY_MALFORMED,
};

/* Parses the reply at the start of `bytes`. If it is complete, *size is its length, and the parser
 * is ready for the next. */
enum reply_progress reply_parse(struct reply_parser *parser, struct slice bytes,
                                struct reply *reply, size_t *size);

/* Takes the first element off an array, map, set or push. False if there is none. */
bool reply_next(struct reply *aggregate, struct reply *element);

/* The same; also false if the element has another type. */
bool reply_next_of(struct reply *aggregate, enum reply_type type, struct reply *element);

/* True for an error whose first word is `word`. */
bool reply_is_error(const struct reply *reply, const char *word);

/* Appends a whole command. False, with nothing appended, if memory ran out. */
bool resp_encode_command(struct buffer *to, const struct slice *arguments, size_t count);

/* The same in pieces, into room that the caller has reserved. A header, a number, and an argument
 * apart from its bytes, each take at most RESP_PIECE_SIZE_MAX. */
#define RESP_PIECE_SIZE_MAX ((size_t)32)
void resp_encode_header(struct buffer *to, size_t argument_count);
void resp_encode_argument(struct buffer *to, struct slice argument);
void resp_encode_number(struct buffer *to, int64_t number);
