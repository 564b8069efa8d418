/* Two nodes with real transports, each on a loop of its own, so that a test can stall one. They run
 * on one thread. Each checks that the records it gets are whole and in order. */
#pragma once

#include "node/transport/choice.h"
#include "tests/unit/system/testing.h"

#define RECORD_MESSAGE_SIZE_MIN 20

enum moment {
    AT_NO_MOMENT,
    AT_OPENED,
    AT_MESSAGE,
    AT_DRAINED,
};

/* A place in the stream of records. */
struct position {
    uint64_t count;
    uint64_t lsn;
};

struct side {
    struct loop *loop;
    struct transport *transport;
    struct ring ring;
    char address[ADDRESS_SIZE];

    struct link *link; /* the newest; NULL once it is closed */
    bool opened;
    size_t drained_count;
    char end_reason[256];
    enum moment closes_at;

    struct ticket ticket; /* for the peer's ring */
    struct position sent;
    struct position received;
    size_t empty_count; /* of messages, which stand outside the stream */
};

extern struct side left, right;

/* 127.0.0.1, or for RDMA the value of CATENA_RDMA_HOST, which must be set. */
const char *host_for(enum transport_choice choice);

/* Makes everything but does not listen. */
void side_create(struct side *side, enum transport_choice choice, const char *host,
                 size_t ring_size);
bool side_listen(struct side *side, struct error *error);
void side_start(struct side *side, enum transport_choice choice, const char *host,
                size_t ring_size);
void side_dial(struct side *side, const char *address);
void side_close(struct side *side);
void side_destroy(struct side *side);

/* Sends the next record: a message that describes its span, and the span. */
void side_send(struct side *side, size_t message_size, size_t span_size, bool stable);

/* True if the ring holds the log's bytes for that range. */
bool side_holds(const struct side *side, uint64_t lsn, size_t size);

void turn_both(void);

/* Left dials right, and both ends open. */
void connect_pair(void);

/* Both ends get all that was sent, and the link stays up. */
void await_delivery(void);

void grant_to(struct side *sender, struct side *receiver);

/* A cmocka teardown. */
int destroy_pair(void **state);

/* What this process has registered with RDMA devices. */
uint64_t pinned_size(void);
