#include "node/txn/effects.h"

#include "node/txn/deadlines.h"

enum {
    TAG_KIND_MASK = 0x03,
    TAG_TREE_SHIFT = 2,
    TAG_TREE_MASK = 0x07,
    TAG_HAS_TYPE = 0x20,
    TAG_HAS_EXPIRY = 0x40,
    TAG_CLEARS = 0x80, /* turns a delete into a clear */
};

_Static_assert(STORE_TREES == TAG_TREE_MASK + 1, "a tag names exactly the store's trees");
_Static_assert(STORE_KEY_SIZE_MAX <= UINT16_MAX && VALUE_SIZE_MAX <= UINT32_MAX, "sizes fit");

static bool has_bytes(enum effect_kind kind)
{
    return kind == EFFECT_PUT || kind == EFFECT_PATCH;
}

size_t effect_size(const struct effect *effect)
{
    return 1 + 2 + effect->key.bytes.size + (effect->info.type ? 1 : 0) +
           (effect->info.expires_ms ? 8 : 0) + (effect->kind == EFFECT_PATCH ? 4 : 0) +
           (has_bytes(effect->kind) ? 4 + effect->bytes.size : 0);
}

void effect_encode(const struct effect *effect, struct buffer *out)
{
    unsigned kind = effect->kind == EFFECT_CLEAR ? EFFECT_DELETE | TAG_CLEARS : effect->kind;
    append_u8(out, (uint8_t)(kind | (unsigned)effect->key.tree << TAG_TREE_SHIFT |
                             (effect->info.type ? TAG_HAS_TYPE : 0) |
                             (effect->info.expires_ms ? TAG_HAS_EXPIRY : 0)));
    append_u16(out, (uint16_t)effect->key.bytes.size);
    buffer_append(out, effect->key.bytes);
    if (effect->info.type)
        append_u8(out, effect->info.type);
    if (effect->info.expires_ms)
        append_u64(out, effect->info.expires_ms);
    if (effect->kind == EFFECT_PATCH)
        append_u32(out, (uint32_t)effect->offset);
    if (has_bytes(effect->kind)) {
        append_u32(out, (uint32_t)effect->bytes.size);
        buffer_append(out, effect->bytes);
    }
}

bool effect_decode(struct reader *reader, struct effect *effect)
{
    uint8_t tag = read_u8(reader);
    effect->kind = tag & TAG_KIND_MASK;
    effect->key.tree = tag >> TAG_TREE_SHIFT & TAG_TREE_MASK;
    effect->key.bytes = read_bytes(reader, read_u16(reader));
    effect->info.type = tag & TAG_HAS_TYPE ? read_u8(reader) : 0;
    effect->info.expires_ms = tag & TAG_HAS_EXPIRY ? read_u64(reader) : 0;
    effect->offset = effect->kind == EFFECT_PATCH ? read_u32(reader) : 0;
    effect->bytes = read_bytes(reader, has_bytes(effect->kind) ? read_u32(reader) : 0);

    if (tag & TAG_CLEARS) {
        if (effect->kind != EFFECT_DELETE || effect->key.bytes.size)
            return false;
        effect->kind = EFFECT_CLEAR;
    }
    bool takes_info = effect->kind == EFFECT_PUT || effect->kind == EFFECT_SET_INFO;
    unsigned forbidden = takes_info ? 0 : TAG_HAS_TYPE | TAG_HAS_EXPIRY;
    size_t key_size_max = effect->key.tree == TREE_USER ? KEY_SIZE_MAX : STORE_KEY_SIZE_MAX;
    return !reader->failed && !(tag & forbidden) && effect->key.bytes.size <= key_size_max &&
           effect_value_fits(effect);
}

static enum store_result change(const struct effect *effect, struct store_worker *worker)
{
    if (effect->kind == EFFECT_PUT)
        return store_put(worker, effect->key, effect->info, effect->bytes);
    if (effect->kind == EFFECT_DELETE)
        return store_delete(worker, effect->key);
    if (effect->kind == EFFECT_PATCH)
        return store_patch(worker, effect->key, effect->offset, effect->bytes);
    INVARIANT(effect->kind == EFFECT_SET_INFO);
    return store_set_info(worker, effect->key, effect->info);
}

bool effect_apply(const struct effect *effect, struct store_worker *worker)
{
    enum store_result result = change(effect, worker);
    if (result != STORE_OK || effect->kind == EFFECT_PATCH || effect->key.tree != TREE_USER)
        return result != STORE_FAILED;
    uint64_t former_ms = store_former_info(worker).expires_ms;
    return former_ms == effect->info.expires_ms ||
           deadlines_move(worker, effect->key.bytes, former_ms, effect->info.expires_ms);
}
