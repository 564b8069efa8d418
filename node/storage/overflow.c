#include "node/storage/overflow.h"

_Static_assert(STORE_VALUE_SIZE_MAX <= PAYLOAD_LINKS * OVERFLOW_LIST_LINKS * OVERFLOW_DATA_BYTES,
               "one level of list pages reaches all of the largest value");

static enum access copy_from_page(struct cache *cache, uint32_t page, enum overflow_kind kind,
                                  const struct glimpse *leaf, size_t at, uint8_t *to, size_t size)
{
    if (page == NO_PAGE) {
        memset(to, 0, size);
        return ACCESS_OK;
    }
    for (;;) {
        struct glimpse glimpse;
        enum access access = cache_glimpse(cache, page, leaf, &glimpse);
        if (access != ACCESS_OK)
            return access;
        RACY_READS_BEGIN();
        bool is_of_kind = glimpse.frame->bytes[0] == kind;
        memcpy(to, glimpse.frame->bytes + at, size);
        RACY_READS_END();
        if (glimpse_holds(glimpse))
            return is_of_kind ? ACCESS_OK : cache_report_damage(cache, page);
    }
}

static enum access find_data_page(struct cache *cache, const struct payload *payload,
                                  const struct glimpse *leaf, size_t number, uint32_t *page)
{
    if (!overflow_uses_lists(payload->item.size)) {
        *page = payload->links[number];
        return ACCESS_OK;
    }
    uint8_t link[sizeof *page] = {0};
    enum access access =
        copy_from_page(cache, payload->links[number / OVERFLOW_LIST_LINKS], OVERFLOW_LIST, leaf,
                       overflow_link_at(number), link, sizeof link);
    *page = load_u32(link);
    return access;
}

enum access overflow_read(struct cache *cache, const struct payload *payload,
                          const struct glimpse *leaf, size_t offset, uint8_t *to, size_t size)
{
    enum access access = ACCESS_OK;
    for (size_t done = 0; done < size && access == ACCESS_OK;) {
        size_t within = (offset + done) % OVERFLOW_DATA_BYTES;
        size_t step = min_u64(size - done, OVERFLOW_DATA_BYTES - within);
        uint32_t page;
        access = find_data_page(cache, payload, leaf, (offset + done) / OVERFLOW_DATA_BYTES, &page);
        if (access == ACCESS_OK)
            access = copy_from_page(cache, page, OVERFLOW_DATA, leaf,
                                    OVERFLOW_HEADER_BYTES + within, to + done, step);
        done += step;
    }
    return access;
}

static struct frame *add_page(struct cache *cache, enum overflow_kind kind, uint32_t *link)
{
    struct frame *frame = cache_add_page(cache);
    frame->bytes[0] = (uint8_t)kind;
    *link = frame_page(frame);
    return frame;
}

static struct frame *latch_page(struct cache *cache, enum overflow_kind kind, uint32_t page)
{
    struct frame *frame = cache_latch(cache, page);
    if (!frame || frame->bytes[0] == kind)
        return frame;
    frame_unlatch_unchanged(frame);
    cache_report_damage(cache, page);
    return NULL;
}

static struct frame *latch_or_add(struct cache *cache, const struct frame *leaf,
                                  enum overflow_kind kind, uint32_t *link)
{
    if (!cache_link_avoids(cache, *link, leaf))
        return NULL;
    return *link == NO_PAGE ? add_page(cache, kind, link) : latch_page(cache, kind, *link);
}

static void move_links_to_list(struct cache *cache, struct payload *payload)
{
    uint32_t page;
    struct frame *list = add_page(cache, OVERFLOW_LIST, &page);
    for (size_t i = 0; i < PAYLOAD_LINKS; i++) {
        store_u32(list->bytes + overflow_link_at(i), payload->links[i]);
        payload->links[i] = NO_PAGE;
    }
    payload->links[0] = page;
    frame_unlatch(list);
}

static struct frame *latch_data_page(struct cache *cache, const struct frame *leaf,
                                     struct payload *payload, size_t number)
{
    if (!overflow_uses_lists(payload->item.size))
        return latch_or_add(cache, leaf, OVERFLOW_DATA, &payload->links[number]);
    struct frame *list =
        latch_or_add(cache, leaf, OVERFLOW_LIST, &payload->links[number / OVERFLOW_LIST_LINKS]);
    if (!list)
        return NULL;
    uint32_t link = load_u32(list->bytes + overflow_link_at(number));
    bool is_new = link == NO_PAGE;
    struct frame *data = cache_link_avoids(cache, link, list)
                             ? latch_or_add(cache, leaf, OVERFLOW_DATA, &link)
                             : NULL;
    if (is_new)
        store_u32(cache_change(cache, list) + overflow_link_at(number), link);
    frame_touch(list);
    frame_unlatch(list);
    return data;
}

bool overflow_write(struct cache *cache, const struct frame *leaf, struct payload *payload,
                    size_t offset, struct slice bytes)
{
    size_t size = max_u64(payload->item.size, offset + bytes.size);
    if (overflow_uses_lists(size) && !overflow_uses_lists(payload->item.size))
        move_links_to_list(cache, payload);
    payload->item.size = size;
    for (size_t done = 0; done < bytes.size;) {
        size_t within = (offset + done) % OVERFLOW_DATA_BYTES;
        size_t step = min_u64(bytes.size - done, OVERFLOW_DATA_BYTES - within);
        struct frame *data =
            latch_data_page(cache, leaf, payload, (offset + done) / OVERFLOW_DATA_BYTES);
        if (!data)
            return false;
        memcpy(cache_change(cache, data) + OVERFLOW_HEADER_BYTES + within, bytes.data + done, step);
        frame_unlatch(data);
        if (failure_happened(cache->parts.failure))
            return false;
        done += step;
    }
    return true;
}

static bool remove_list(struct cache *cache, uint32_t page)
{
    struct frame *list = latch_page(cache, OVERFLOW_LIST, page);
    if (!list)
        return false;
    for (size_t number = 0; number < OVERFLOW_LIST_LINKS; number++) {
        uint32_t link = load_u32(list->bytes + overflow_link_at(number));
        if (link != NO_PAGE && cache_link_avoids(cache, link, list))
            cache_remove_page(cache, link);
    }
    cache_remove_latched(cache, list);
    return true;
}

bool overflow_remove(struct cache *cache, const struct payload *payload)
{
    for (size_t i = 0; i < PAYLOAD_LINKS; i++) {
        if (payload->links[i] == NO_PAGE)
            continue;
        if (!overflow_uses_lists(payload->item.size))
            cache_remove_page(cache, payload->links[i]);
        else if (!remove_list(cache, payload->links[i]))
            return false;
    }
    return true;
}
