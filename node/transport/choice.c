#include "node/transport/choice.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "node/transport/rdma.h"
#include "node/transport/tcp.h"

struct dual_transport {
    struct transport transport;
    struct runtime *runtime;
    struct transport *tcp;
    struct transport *rdma;
    bool rdma_started;
    const struct transport_events *events;
    void *context;
};

/* The chain holds this, while the link inside may be swapped for another. It is that link's owner.
 */
struct dual_link {
    struct link link;
    struct link_ops ops; /* its own, to carry the name of the link inside */
    struct link *inner;
    bool may_fall_back;
    char address[ADDRESS_SIZE]; /* empty if the peer dialled */
    char rdma_failure[256];
};

static struct dual_transport *dual_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct dual_transport, transport);
}

static struct dual_link *link_of(struct link *link)
{
    return CONTAINER_OF(link, struct dual_link, link);
}

static void send_message(struct link *link, struct slice message, const struct log_span *span)
{
    link_send(link_of(link)->inner, message, span);
}

static bool has_room(struct link *link)
{
    return link_has_room(link_of(link)->inner);
}

static bool grant(struct link *link, struct ticket *ticket, struct error *error)
{
    return link_grant(link_of(link)->inner, ticket, error);
}

static void revoke_grant(struct link *link)
{
    link_revoke(link_of(link)->inner);
}

static void close_link(struct link *link)
{
    link_close(link_of(link)->inner);
    free(link_of(link));
}

static void adopt(struct dual_link *link, struct link *inner)
{
    link->inner = inner;
    link->ops.name = inner->ops->name;
    inner->owner = link;
}

static struct dual_link *wrap(struct link *inner)
{
    struct dual_link *link = allocate(sizeof *link);
    link->link.ops = &link->ops;
    link->ops = (struct link_ops){.send = send_message,
                                  .has_room = has_room,
                                  .grant = grant,
                                  .revoke = revoke_grant,
                                  .close = close_link};
    adopt(link, inner);
    return link;
}

static void on_opened(void *context, struct link *inner)
{
    struct dual_transport *dual = context;
    struct dual_link *link = inner->owner ? inner->owner : wrap(inner);
    link->may_fall_back = false;
    if (link->address[0] && dual->rdma_started)
        runtime_log(dual->runtime, SEVERITY_INFO, "link-transport", "the link to %s uses %s%s%s",
                    link->address, link->ops.name, link->rdma_failure[0] ? ", since " : "",
                    link->rdma_failure);
    dual->events->opened(dual->context, &link->link);
}

static struct link *outer_of(struct link *inner)
{
    return &((struct dual_link *)inner->owner)->link;
}

static void on_message(void *context, struct link *inner, struct slice message)
{
    struct dual_transport *dual = context;
    dual->events->message(dual->context, outer_of(inner), message);
}

static void on_drained(void *context, struct link *inner)
{
    struct dual_transport *dual = context;
    dual->events->drained(dual->context, outer_of(inner));
}

static void on_ended(void *context, struct link *inner, const char *reason)
{
    struct dual_transport *dual = context;
    struct dual_link *link = inner->owner;
    if (!link->may_fall_back) {
        dual->events->ended(dual->context, &link->link, reason);
        return;
    }
    link->may_fall_back = false;
    snprintf(link->rdma_failure, sizeof link->rdma_failure, "%s", reason);
    link_close(inner);
    adopt(link, dual->tcp->connect(dual->tcp, link->address));
}

static const struct transport_events inner_events = {
    .opened = on_opened,
    .message = on_message,
    .drained = on_drained,
    .ended = on_ended,
};

static bool start(struct transport *transport, const char *address, struct ring ring,
                  const struct transport_events *events, void *context, struct error *error)
{
    struct dual_transport *dual = dual_of(transport);
    dual->events = events;
    dual->context = context;
    /* RDMA listens first, so that no peer finds only TCP there and settles for it. */
    struct error why_not;
    dual->rdma_started =
        dual->rdma->start(dual->rdma, address, ring, &inner_events, dual, &why_not);
    if (!dual->tcp->start(dual->tcp, address, ring, &inner_events, dual, error)) {
        transport->stop(transport);
        return false;
    }
    if (dual->rdma_started)
        runtime_log(dual->runtime, SEVERITY_INFO, "transport",
                    "links use rdma where the peer has it, and tcp elsewhere");
    else
        runtime_log(dual->runtime, SEVERITY_INFO, "transport", "links use tcp: %s", why_not.text);
    return true;
}

static struct link *dial(struct transport *transport, const char *address)
{
    struct dual_transport *dual = dual_of(transport);
    struct transport *first = dual->rdma_started ? dual->rdma : dual->tcp;
    struct dual_link *link = wrap(first->connect(first, address));
    link->may_fall_back = dual->rdma_started;
    snprintf(link->address, sizeof link->address, "%s", address);
    return &link->link;
}

static void stop(struct transport *transport)
{
    struct dual_transport *dual = dual_of(transport);
    dual->tcp->stop(dual->tcp);
    dual->rdma->stop(dual->rdma);
    dual->rdma_started = false;
}

static void free_transport(struct transport *transport)
{
    struct dual_transport *dual = dual_of(transport);
    dual->tcp->free(dual->tcp);
    dual->rdma->free(dual->rdma);
    free(dual);
}

static struct transport *new_rdma(struct loop *loop, bool has_tls, struct error *error)
{
    struct transport *rdma = rdma_transport_new(loop, error);
    if (rdma && has_tls)
        runtime_log(loop_runtime(loop), SEVERITY_WARNING, "rdma-unencrypted",
                    "TLS does not cover RDMA links; to encrypt every link, set transport = tcp");
    return rdma;
}

struct transport *transport_new(enum transport_choice choice, struct loop *loop,
                                struct network *tls, struct error *error)
{
    if (choice == TRANSPORT_RDMA)
        return new_rdma(loop, tls != NULL, error);
    struct runtime *runtime = loop_runtime(loop);
    struct transport *tcp = tcp_transport_new(runtime, tls ? tls : loop_network(loop));
    if (choice == TRANSPORT_TCP)
        return tcp;

    struct error why_not;
    struct transport *rdma = new_rdma(loop, tls != NULL, &why_not);
    if (!rdma) {
        runtime_log(runtime, SEVERITY_INFO, "transport",
                    "links use tcp: this host has no usable RDMA device");
        return tcp;
    }
    struct dual_transport *dual = allocate(sizeof *dual);
    dual->transport =
        (struct transport){.start = start, .connect = dial, .stop = stop, .free = free_transport};
    dual->runtime = runtime;
    dual->tcp = tcp;
    dual->rdma = rdma;
    return &dual->transport;
}
