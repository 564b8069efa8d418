/* Memory that an adapter may use. Registering pins it, which counts against the memlock limit each
 * time. The address that the adapter knows it by is chosen here, so no pointer reaches a peer. */
#pragma once

#include <infiniband/verbs.h>

#include "common/base/error.h"
#include "node/queue/ring.h"

enum rdma_access {
    ACCESS_SEND = 0,
    ACCESS_REMOTE_WRITE = IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_WRITE,
};

/* ERROR_INVALID, with the remedy, unless this process may pin that much. */
bool rdma_check_memlock(uint64_t size, struct error *error);

/* Registers the first of the ring's two mappings, starting at `address`. */
struct ibv_mr *rdma_register_ring(struct ibv_pd *domain, struct ring ring, uint64_t address,
                                  enum rdma_access access, struct error *error);

/* The adapter is done with the memory when this returns. Sets *region to NULL, which it may be. */
void rdma_deregister(struct ibv_mr **region);

/* Fresh pages, registered starting at address 0. A zeroed struct is an area that is not there. */
struct rdma_area {
    uint8_t *bytes;
    size_t size;
    struct ibv_mr *region;
};

bool rdma_area_create(struct rdma_area *area, struct ibv_pd *domain, size_t size,
                      enum rdma_access access, struct error *error);
void rdma_area_destroy(struct rdma_area *area);
