/* The `transport` setting. `auto` listens on RDMA and TCP where it can, dials RDMA first, and falls
 * back to TCP link by link. Once a link has opened, link->ops->name says which it is.
 *
 * Everything runs on the loop's thread. */
#pragma once

#include "common/system/loop.h"
#include "node/transport/transport.h"

enum transport_choice {
    TRANSPORT_AUTO,
    TRANSPORT_TCP,
    TRANSPORT_RDMA,
};

/* TCP links use `tls`, unless that is NULL. Fails only for TRANSPORT_RDMA, on a host with no
 * device. Free it with transport->free, before the loop. */
struct transport *transport_new(enum transport_choice choice, struct loop *loop,
                                struct network *tls, struct error *error);
