#include "tests/unit/embed/mapped.h"

struct mapped mapped_open(catena *db, const char *name, size_t size)
{
    struct mapped mapped = {.db = db, .name = name, .size = size};
    void *base;
    if (catena_region_open(db, name, size, &mapped.region, &base) != CATENA_OK)
        fail_msg("%s", catena_last_error(db));
    assert_non_null(base);
    mapped.bytes = base;
    return mapped;
}

void mapped_persist(struct mapped *mapped, unsigned flags)
{
    if (catena_region_persist(mapped->region, flags, NULL) == CATENA_OK)
        return;
    char cause[400];
    catena_region_last_error(mapped->region, cause, sizeof cause);
    fail_msg("%s", cause);
}

void mapped_reopen(struct mapped *mapped)
{
    uint8_t *former = mapped->bytes;
    assert_ok(catena_region_close(mapped->region));
    *mapped = mapped_open(mapped->db, mapped->name, mapped->size);
    assert_ptr_equal(mapped->bytes, former);
}
