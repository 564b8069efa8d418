/* A handle's interactive transaction. It lives on one connection to the head, and fails with it.
 *
 * BEGIN and writes are only queued, and their replies are skipped: a node repeats the error of any
 * of them to every later command, so the next read or the commit shows it. A handle's own thread
 * only. */
#pragma once

#include "client/lib/arena.h"
#include "client/lib/exchange.h"

struct catena_txn {
    catena *db;
    uint64_t number; /* rises at each begin */
    bool open;
    bool begun; /* BEGIN has been queued */
    bool in_run;
    uint64_t generation;  /* of its connection */
    uint64_t answered_ns; /* when the node last heard of it */
    struct setback failure;
    struct setback write_refusal; /* if the session could not be attached */
    bool has_read;
    bool frozen; /* the chain takes no writes, so reads run one by one within one view */
    int64_t frozen_view;
    struct client_arena values;
    size_t written_size;
    uint64_t write_count;
    uint8_t last_written_key[KEY_SIZE_MAX];
    size_t last_written_key_size;

    /* A first put is held back if it could take the shortcut, in case the commit comes next. */
    bool holds_put;
    struct slice held_value;
};

/* CATENA_OK if the transaction is open and has not failed. */
catena_status client_txn_check(catena_txn *txn);

/* Sends a read behind the queued writes. The reply is no error, and is valid until the next call.
 */
catena_status client_txn_read(catena_txn *txn, const struct slice *arguments, size_t count,
                              struct reply *reply);
