/* The body of a log record: what kind of event it is, and that kind's fields. The record header's
 * format number versions it. docs/transactions.md gives the encoding. No state; any thread. */
#pragma once

#include "common/base/bytes.h"

enum body_kind {
    BODY_COMMIT = 1,
    BODY_SESSION_COMMIT = 2,
    BODY_SESSION_ATTACH = 3,
    BODY_SESSION_END = 4,
    BODY_VERIFY_MARK = 5,
};

struct body {
    enum body_kind kind;
    uint64_t session_id; /* 0 in the attach that makes a session */
    union {
        struct {
            uint64_t serial;
            uint64_t confirmed_serial;
            int64_t outcome;
        } commit; /* of a session */
        struct {
            uint64_t owner;
            uint64_t attempt;
        } attach;
        uint64_t verify_token;
    };
    struct slice tail; /* a commit's effects, or the name of the session that an attach makes */
};

size_t body_size(const struct body *body);

/* Fills body_size bytes. */
void body_encode(const struct body *body, uint8_t *to);

/* False if the bytes are malformed. The tail borrows from them; effects in it are not checked. */
bool body_decode(struct slice bytes, struct body *body);
