#include "node/transport/rdma_memory.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "common/base/invariant.h"
#include "common/base/numbers.h"

#define MEMLOCK_REMEDY "raise it with `ulimit -l` or LimitMEMLOCK, or set transport = tcp"

bool rdma_check_memlock(uint64_t size, struct error *error)
{
    /* The kernel applies the same rule as for a registration, privileges included, but has no
     * pages to find for a mapping that cannot be touched. */
    void *probe = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
    if (probe != MAP_FAILED) {
        munmap(probe, size);
        return true;
    }
    struct rlimit limit = {0};
    getrlimit(RLIMIT_MEMLOCK, &limit);
    return FAIL(error, ERROR_INVALID,
                "RDMA needs to lock %ju KiB of memory, but the memlock limit is %ju KiB; %s",
                (uintmax_t)(size / KIB), (uintmax_t)(limit.rlim_cur / KIB), MEMLOCK_REMEDY);
}

static struct ibv_mr *register_memory(struct ibv_pd *domain, void *bytes, size_t size,
                                      uint64_t address, enum rdma_access access,
                                      struct error *error)
{
    struct ibv_mr *region = ibv_reg_mr_iova2(domain, bytes, size, address, access);
    if (!region && errno == ENOMEM)
        error_format(error, ERROR_NO_SPACE,
                     "cannot lock %ju KiB more for RDMA within the memlock limit; %s",
                     (uintmax_t)(size / KIB), MEMLOCK_REMEDY);
    else if (!region)
        error_format_system(error, errno, "cannot register memory with the RDMA device");
    return region;
}

struct ibv_mr *rdma_register_ring(struct ibv_pd *domain, struct ring ring, uint64_t address,
                                  enum rdma_access access, struct error *error)
{
    return register_memory(domain, ring.base, ring.size, address, access, error);
}

void rdma_deregister(struct ibv_mr **region)
{
    if (!*region)
        return;
    /* EIO means that the device is gone, and its access with it. */
    int failure = ibv_dereg_mr(*region);
    bool adapter_lost_access = failure == 0 || failure == EIO;
    INVARIANT(adapter_lost_access);
    *region = NULL;
}

bool rdma_area_create(struct rdma_area *area, struct ibv_pd *domain, size_t size,
                      enum rdma_access access, struct error *error)
{
    /* Shared, or a read-only registration could pin the zero page in place of the real ones. */
    void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (bytes == MAP_FAILED)
        return FAIL_SYSTEM(error, errno, "cannot map %zu bytes for an RDMA link", size);
    *area = (struct rdma_area){bytes, size, register_memory(domain, bytes, size, 0, access, error)};
    if (!area->region)
        rdma_area_destroy(area);
    return area->region != NULL;
}

void rdma_area_destroy(struct rdma_area *area)
{
    rdma_deregister(&area->region);
    if (area->bytes)
        munmap(area->bytes, area->size);
    *area = (struct rdma_area){0};
}
