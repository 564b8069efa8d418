/* The sending half of an RDMA link. A message is one batch: plain writes for its span, then a write
 * with immediate data. A queue pair keeps their order, so the span is there when the message is.
 *
 * It never sends more than the peer has receives and room for; the rest waits in a backlog.
 * Everything runs on the loop's thread, and a failure goes to link_life_fail. */
#pragma once

#include "node/transport/link_life.h"
#include "node/transport/rdma.h"
#include "node/transport/rdma_memory.h"
#include "node/transport/rdma_wire.h"

#define STAGING_SIZE (2 * LINK_LOG_SIZE_MAX)

/* Work request IDs. The rest of a send's ID is the count of messages that its completion ends. */
#define REQUEST_RECEIVE ((uint64_t)1 << 63)
#define REQUEST_CREDIT_UPDATE ((uint64_t)1 << 62)

/* What the senders of one transport share. Each registration of the ring pins it again, so only
 * one sender at a time has it; in a chain, only the link to the successor sends much. */
struct rdma_senders {
    struct rdma_counters counters;
    struct rdma_sender *ring_holder;
    struct ibv_mr *ring_region;
    uint64_t ring_used_ns;
    uint64_t ring_used_count; /* the holder's messages, up to the last that read from the ring */
};

struct rdma_sender *rdma_sender_new(struct link_life *life, struct rdma_senders *senders,
                                    struct ibv_qp *pair, uint32_t inbox_key, struct error *error);

/* Comes after the queue pair is destroyed. NULL is allowed. */
void rdma_sender_free(struct rdma_sender *sender);

void rdma_sender_send(struct rdma_sender *sender, struct slice message,
                      const struct log_span *span);

bool rdma_sender_has_backlog(const struct rdma_sender *sender);

/* A send request completed. */
void rdma_sender_complete(struct rdma_sender *sender, uint64_t request_id);

/* The peer sent this credit. */
void rdma_sender_take_credit(struct rdma_sender *sender, uint32_t credit);

/* This end is done with one more of the peer's messages, which ended at `inbox_position`. */
void rdma_sender_owe_credit(struct rdma_sender *sender, uint64_t inbox_position);

/* After any of those three: sends what now fits, and the credit if it is due. */
void rdma_sender_resume(struct rdma_sender *sender);
