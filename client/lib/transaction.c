#include "client/lib/transaction.h"

#include "client/lib/backoff.h"
#include "client/lib/shortcut.h"

/* Queued writes are sent once they reach this size or age. The age keeps a transaction that only
 * writes from looking idle. */
#define QUEUED_SIZE_MAX (256 * KIB)
#define QUEUED_AGE_MAX_NS (TRANSACTION_IDLE_MS * NS_PER_MS / 10)

#define HELD_VALUE_SIZE_MAX (4 * KIB)

#define RERUN_PAUSE_MIN_NS (NS_PER_MS / 10)
#define RERUN_PAUSE_MAX_NS (20 * NS_PER_MS)

static catena_status begin(catena *db, uint64_t deadline_ns)
{
    catena_txn *txn = &db->txn;
    catena_status status = client_session_attach(&db->session, deadline_ns);
    if (status == CATENA_UNAVAILABLE)
        return status;

    /* A chain that takes no writes, and so no session, still serves reads. */
    txn->write_refusal.status = status;
    if (status != CATENA_OK) {
        txn->write_refusal.cause = db->error;
        status = route_connect(&db->head, deadline_ns, &db->error);
        if (status != CATENA_OK)
            return status;
    }
    txn->number++;
    txn->open = true;
    txn->begun = txn->in_run = txn->has_read = txn->frozen = txn->holds_put = false;
    txn->generation = db->head.generation;
    txn->failure.status = CATENA_OK;
    txn->written_size = txn->write_count = 0;
    return CATENA_OK;
}

catena_status catena_begin(catena *db, catena_txn **txn)
{
    *txn = NULL;
    catena_status status = client_take_turn(db);
    if (status == CATENA_OK)
        status = begin(db, client_deadline_ns(db));
    if (status == CATENA_OK)
        *txn = &db->txn;
    return status;
}

/* The handle's error has the cause. */
static catena_status fail(catena_txn *txn, catena_status status)
{
    txn->failure = (struct setback){status, txn->db->error};
    return status;
}

catena_status client_txn_check(catena_txn *txn)
{
    if (!txn->open)
        return REFUSE(&txn->db->error, CATENA_INVALID, "the transaction has ended");
    if (txn->failure.status != CATENA_OK)
        txn->db->error = txn->failure.cause;
    return txn->failure.status;
}

static struct client_write held_put(const catena_txn *txn)
{
    catena_slice key = {txn->last_written_key, txn->last_written_key_size};
    return (struct client_write){WRITE_PUT, key, .bytes = slice_for_user(txn->held_value)};
}

static bool encode_write(catena_txn *txn, const struct client_write *write)
{
    struct buffer *output = channel_queue_room(&txn->db->head.channel, client_write_room(write));
    if (output) {
        resp_encode_header(output, client_write_argument_count(write));
        client_write_encode(write, output);
    }
    return output != NULL;
}

/* Also queues the put that is held back. */
static bool queue_begin(catena_txn *txn)
{
    struct slice command = slice_of_text("BEGIN");
    if (!txn->begun) {
        txn->begun = channel_queue(&txn->db->head.channel, &command, 1);
        txn->answered_ns = route_now_ns(&txn->db->head);
    }
    if (txn->begun && txn->holds_put) {
        struct client_write put = held_put(txn);
        txn->holds_put = !encode_write(txn, &put);
    }
    return txn->begun && !txn->holds_put;
}

static bool hold_put(catena_txn *txn, const struct client_write *write)
{
    if (!txn->db->io->home || txn->db->head.level != CATENA_BUFFERED || write->kind != WRITE_PUT ||
        txn->has_read || txn->write_count || write->bytes.size > HELD_VALUE_SIZE_MAX)
        return false;
    txn->held_value = slice_from_user(write->bytes);
    txn->holds_put = client_arena_keep(&txn->values, &txn->held_value);
    return txn->holds_put;
}

static catena_status send_writes(catena_txn *txn)
{
    catena *db = txn->db;
    struct reply reply;
    catena_status status = route_await(&db->head, client_deadline_ns(db), &reply, &db->error);
    txn->answered_ns = db->head.heard_ns;
    return status == CATENA_OK ? status : fail(txn, status);
}

static catena_status call(catena_txn *txn, const struct slice *arguments, size_t count,
                          struct reply *reply)
{
    catena *db = txn->db;
    return route_call(&db->head, arguments, count, client_deadline_ns(db), reply, &db->error);
}

static catena_status ask_view(catena_txn *txn, int64_t *view)
{
    struct slice command = slice_of_text("MEMBERS");
    struct reply reply, element;
    catena_status status = call(txn, &command, 1, &reply);
    if (status != CATENA_OK)
        return status;
    if (!reply_next_of(&reply, REPLY_INTEGER, &element))
        return client_status_of(&reply, &txn->db->error);
    *view = element.integer;
    return CATENA_OK;
}

static catena_status view_changed(catena_txn *txn)
{
    return REFUSE(&txn->db->error, CATENA_CONFLICT, "the chain changed during the transaction");
}

/* A chain below min_replicas refuses BEGIN. But nothing commits while its view lasts, so reads need
 * no locks to be consistent. A refusal between two sightings of one view shows that it is such a
 * view. */
static catena_status freeze(catena_txn *txn)
{
    struct slice begin_command = slice_of_text("BEGIN");
    struct slice abort_command = slice_of_text("ABORT");
    struct reply reply;
    txn->write_refusal = (struct setback){CATENA_NO_REPLICAS, txn->db->error};
    catena_status status = call(txn, &abort_command, 1, &reply);
    if (status == CATENA_OK)
        status = ask_view(txn, &txn->frozen_view);
    if (status != CATENA_OK)
        return status;
    status = call(txn, &begin_command, 1, &reply);
    if (status != CATENA_NO_REPLICAS)
        return status == CATENA_OK ? view_changed(txn) : status;
    status = call(txn, &abort_command, 1, &reply);
    txn->frozen = status == CATENA_OK;
    txn->begun = !txn->frozen;
    return status;
}

static catena_status read_frozen(catena_txn *txn, const struct slice *arguments, size_t count,
                                 struct reply *reply)
{
    catena_status status = call(txn, arguments, count, reply);
    if (status != CATENA_OK)
        return status;
    if (!client_arena_keep(&txn->values, &reply->text) ||
        !client_arena_keep(&txn->values, &reply->elements))
        return OUT_OF_MEMORY(&txn->db->error);
    int64_t view = 0;
    status = ask_view(txn, &view);
    return status == CATENA_OK && view != txn->frozen_view ? view_changed(txn) : status;
}

catena_status client_txn_read(catena_txn *txn, const struct slice *arguments, size_t count,
                              struct reply *reply)
{
    catena_status status = CATENA_OK;
    if (!txn->frozen) {
        if (!queue_begin(txn))
            return OUT_OF_MEMORY(&txn->db->error);
        status = call(txn, arguments, count, reply);
        if (status == CATENA_NO_REPLICAS && !txn->has_read && txn->write_count == 0)
            status = freeze(txn);
    }
    if (txn->frozen)
        status = read_frozen(txn, arguments, count, reply);
    txn->has_read = true;
    txn->answered_ns = txn->db->head.heard_ns;
    return status == CATENA_OK ? status : fail(txn, status);
}

catena_status catena_get(catena_txn *txn, catena_slice key, catena_slice *value)
{
    struct error *error = &txn->db->error;
    struct slice command[] = {slice_of_text("GET"), slice_from_user(key)};
    struct reply reply;
    *value = (catena_slice){0};
    catena_status status = client_txn_check(txn);
    if (status == CATENA_OK)
        status = client_check_key(key, error);
    if (status == CATENA_OK)
        status = client_txn_read(txn, command, COUNT_OF(command), &reply);
    if (status != CATENA_OK)
        return status;

    if (reply.type == REPLY_NIL)
        return CATENA_NOT_FOUND;
    if (reply.type != REPLY_BULK)
        return fail(txn, client_status_of(&reply, error));
    if (!client_arena_keep(&txn->values, &reply.text))
        return OUT_OF_MEMORY(error);
    *value = slice_for_user(reply.text);
    return CATENA_OK;
}

static catena_status queue_write(catena_txn *txn, const struct client_write *write)
{
    catena *db = txn->db;
    catena_status status = client_txn_check(txn);
    if (status == CATENA_OK)
        status = client_write_check(write, txn->written_size, &db->error);
    if (status != CATENA_OK)
        return status;
    if (txn->write_refusal.status != CATENA_OK) {
        txn->failure = txn->write_refusal;
        return client_txn_check(txn);
    }
    if (!hold_put(txn, write) && !(queue_begin(txn) && encode_write(txn, write)))
        return OUT_OF_MEMORY(&db->error);
    txn->written_size += client_write_size(write);
    txn->write_count++;
    slice_copy(txn->last_written_key, slice_from_user(write->key));
    txn->last_written_key_size = write->key.size;

    if (txn->holds_put)
        return CATENA_OK;
    if (channel_unsent_size(&db->head.channel) >= QUEUED_SIZE_MAX ||
        route_now_ns(&db->head) - txn->answered_ns >= QUEUED_AGE_MAX_NS)
        return send_writes(txn);
    return CATENA_OK;
}

catena_status catena_put(catena_txn *txn, catena_slice key, catena_slice value)
{
    return queue_write(txn, &(struct client_write){WRITE_PUT, key, .bytes = value});
}

catena_status catena_patch(catena_txn *txn, catena_slice key, size_t offset, catena_slice bytes)
{
    return queue_write(txn, &(struct client_write){WRITE_PATCH, key, bytes, .offset = offset});
}

catena_status catena_delete(catena_txn *txn, catena_slice key)
{
    return queue_write(txn, &(struct client_write){WRITE_DELETE, .key = key});
}

catena_status catena_expire_after(catena_txn *txn, catena_slice key, uint64_t lifetime_ms)
{
    return queue_write(txn, &(struct client_write){WRITE_LIFETIME, key, .time_ms = lifetime_ms});
}

catena_status catena_expire_at(catena_txn *txn, catena_slice key, uint64_t deadline_ms)
{
    struct client_write write = client_write_deadline(key, deadline_ms);
    return queue_write(txn, &write);
}

/* Ends the transaction on the node with a command that needs no session. If that cannot be sent,
 * closing the connection ends it too. */
static catena_status send_ending(catena_txn *txn, const char *word, struct error *error)
{
    catena *db = txn->db;
    if (!txn->begun || txn->generation != db->head.generation)
        return CATENA_OK;
    struct slice command = slice_of_text(word);
    struct reply reply;
    catena_status status =
        route_call(&db->head, &command, 1, client_deadline_ns(db), &reply, error);
    if (status == CATENA_NO_MEMORY)
        route_drop(&db->head, error->text);
    return status;
}

static void close_transaction(catena_txn *txn)
{
    txn->open = false;
    client_arena_clear(&txn->values);
}

/* It waits for the node, so that the locks are free once it returns. */
static void roll_back(catena_txn *txn)
{
    struct error ignored;
    send_ending(txn, "ABORT", &ignored);
    close_transaction(txn);
}

/* True if that has ended the transaction. If not, *status says whether it can go on. */
static bool commit_held_put(catena_txn *txn, catena_status *status)
{
    struct client_write put = held_put(txn);
    if (client_shortcut_put(txn->db, &put, status) || *status == CATENA_CONFLICT)
        return true;
    if (!queue_begin(txn))
        *status = OUT_OF_MEMORY(&txn->db->error);
    return false;
}

static catena_status commit(catena_txn *txn)
{
    catena *db = txn->db;
    catena_status status = client_txn_check(txn);
    if (status == CATENA_OK && txn->write_count)
        status = client_session_admit(&db->session);
    if (status == CATENA_OK && txn->holds_put && commit_held_put(txn, &status)) {
        close_transaction(txn);
        return status;
    }
    if (status != CATENA_OK) {
        roll_back(txn);
        return status;
    }
    close_transaction(txn);
    if (txn->write_count == 0)
        return send_ending(txn, "COMMIT", &db->error);
    channel_skip_replies(&db->head.channel);
    return client_session_commit(&db->session, (struct operations){0}, txn->generation, NULL);
}

static catena_status check_ending(catena_txn *txn)
{
    if (!txn->open)
        return client_txn_check(txn);
    if (txn->in_run)
        return fail(txn, REFUSE(&txn->db->error, CATENA_INVALID,
                                "the body of catena_run must not end its transaction"));
    return CATENA_OK;
}

catena_status catena_commit(catena_txn *txn)
{
    catena_status status = check_ending(txn);
    return status == CATENA_OK ? commit(txn) : status;
}

void catena_abort(catena_txn *txn)
{
    if (txn && txn->open && check_ending(txn) == CATENA_OK)
        roll_back(txn);
}

static bool is_retryable(catena_status status)
{
    return status == CATENA_CONFLICT || status == CATENA_IDLE;
}

static catena_status run_once(catena_txn *txn, catena_status (*body)(catena_txn *, void *),
                              void *context)
{
    txn->in_run = true;
    catena_status status = body(txn, context);
    if (status == CATENA_OK)
        return commit(txn);

    /* What a body makes of a failed read says nothing about the data. */
    if (txn->failure.status != CATENA_OK)
        status = client_txn_check(txn);
    roll_back(txn);
    return status;
}

static void pause_until(catena *db, uint64_t until_ns)
{
    while (db->io->now_ns(db->io) < until_ns)
        db->io->wait(db->io, NULL, 0, until_ns);
}

catena_status catena_run(catena *db, catena_status (*body)(catena_txn *, void *), void *context)
{
    catena_status status = client_take_turn(db);
    if (status != CATENA_OK)
        return status;
    uint64_t deadline_ns = client_deadline_ns(db);
    for (uint64_t bound_ns = 0;;) {
        status = begin(db, deadline_ns);
        if (status == CATENA_OK)
            status = run_once(&db->txn, body, context);
        if (!is_retryable(status))
            return status;
        uint64_t rerun_ns = db->io->now_ns(db->io) +
                            backoff_ns(db->io, &bound_ns, RERUN_PAUSE_MIN_NS, RERUN_PAUSE_MAX_NS);
        if (rerun_ns >= deadline_ns)
            return status;
        pause_until(db, rerun_ns);
    }
}
