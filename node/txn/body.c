#include "node/txn/body.h"

#include "common/base/product.h"

#define FIELDS_MAX 4

/* Between the kind and the tail come only 64-bit fields. */
static size_t list_fields(const struct body *body, uint64_t fields[FIELDS_MAX])
{
    fields[0] = body->session_id;
    switch (body->kind) {
    case BODY_COMMIT:
        break;
    case BODY_SESSION_COMMIT:
        fields[1] = body->commit.serial;
        fields[2] = body->commit.confirmed_serial;
        fields[3] = (uint64_t)body->commit.outcome;
        return 4;
    case BODY_SESSION_ATTACH:
        fields[1] = body->attach.owner;
        fields[2] = body->attach.attempt;
        return 3;
    case BODY_SESSION_END:
        return 1;
    case BODY_VERIFY_MARK:
        fields[0] = body->verify_token;
        return 1;
    }
    return 0;
}

size_t body_size(const struct body *body)
{
    uint64_t fields[FIELDS_MAX];
    return 1 + list_fields(body, fields) * sizeof(uint64_t) + body->tail.size;
}

void body_encode(const struct body *body, uint8_t *to)
{
    uint64_t fields[FIELDS_MAX];
    size_t count = list_fields(body, fields);
    *to++ = (uint8_t)body->kind;
    for (size_t i = 0; i < count; i++, to += sizeof(uint64_t))
        store_u64(to, fields[i]);
    slice_copy(to, body->tail);
}

bool body_decode(struct slice bytes, struct body *body)
{
    struct reader reader = reader_of(bytes);
    *body = (struct body){.kind = read_u8(&reader)};
    size_t tail_size_max = 0;
    switch (body->kind) {
    case BODY_COMMIT:
        tail_size_max = SIZE_MAX;
        break;
    case BODY_SESSION_COMMIT:
        body->session_id = read_u64(&reader);
        body->commit.serial = read_u64(&reader);
        body->commit.confirmed_serial = read_u64(&reader);
        body->commit.outcome = (int64_t)read_u64(&reader);
        tail_size_max = SIZE_MAX;
        break;
    case BODY_SESSION_ATTACH:
        body->session_id = read_u64(&reader);
        body->attach.owner = read_u64(&reader);
        body->attach.attempt = read_u64(&reader);
        tail_size_max = body->session_id ? 0 : SESSION_NAME_MAX;
        break;
    case BODY_SESSION_END:
        body->session_id = read_u64(&reader);
        break;
    case BODY_VERIFY_MARK:
        body->verify_token = read_u64(&reader);
        break;
    default:
        return false;
    }
    body->tail = reader.rest;
    return !reader.failed && body->tail.size <= tail_size_max;
}
