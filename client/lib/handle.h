/* A handle: the parts of the library, wired together, and the calls that only pass through to one
 * of them. At any moment the route to the head belongs either to the session's pending commits or
 * to one other call. One thread at a time.
 *
 *   transaction, cursor, batch   the public calls
 *   session, exchange            exactly-once commits, kept in a pipeline and then a ledger
 *   route, survey                finding and following the head
 *   channel, io                  one connection
 *   shortcut, home               a node in the same process
 *   region                       memory regions, on a clone of the handle */
#pragma once

#include "client/lib/batch.h"
#include "client/lib/session.h"
#include "client/lib/transaction.h"

struct catena {
    struct client_io *io;
    struct client_io own_io;
    struct tls_context *tls; /* lent to the io */
    struct client_options options;
    struct survey survey;
    struct route head;
    struct route reader; /* unused while reads go to the head */
    struct client_session session;
    struct catena_txn txn;
    struct catena_batch single_write;
    struct buffer single_value;
    struct region_hub *regions; /* NULL until one is used */
    struct error error;
};

/* When a call that starts now must give up. */
uint64_t client_deadline_ns(catena *db);

/* CATENA_INVALID inside a callback or a transaction. */
catena_status client_check_turn(catena *db);

/* The same, and then waits for the pending commits. */
catena_status client_take_turn(catena *db);

/* For reads outside a transaction. */
static inline struct route *client_read_route(catena *db)
{
    return db->options.read_from == DESTINATION_HEAD ? &db->head : &db->reader;
}

/* Runs a read outside a transaction, through failovers. The reply is no error, and is valid until
 * the next call. */
catena_status client_read(catena *db, const struct slice *arguments, size_t count,
                          struct reply *reply);
