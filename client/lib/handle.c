#include "client/lib/handle.h"

#include <stdio.h>
#include <stdlib.h>

#include "client/lib/home.h"
#include "client/lib/region.h"
#include "client/lib/shortcut.h"
#include "client/lib/sockets.h"
#include "common/tls/context.h"

uint64_t client_deadline_ns(catena *db)
{
    return db->io->now_ns(db->io) + db->session.timeout_ns;
}

catena_status client_check_turn(catena *db)
{
    if (db->session.exchange.in_callback)
        return REFUSE(&db->error, CATENA_INVALID, "a callback must not use its handle");
    if (db->txn.open)
        return REFUSE(&db->error, CATENA_INVALID,
                      "the handle has an open transaction; end it, or use another handle");
    return CATENA_OK;
}

catena_status client_take_turn(catena *db)
{
    catena_status status = client_check_turn(db);
    if (status == CATENA_OK)
        client_session_drain(&db->session);
    return status;
}

static catena_status start(catena *db)
{
    db->txn.db = db;
    survey_init(&db->survey, db->io, &db->options);
    route_init(&db->head, &db->survey, DESTINATION_HEAD, &db->options);
    route_init(&db->reader, &db->survey, db->options.read_from, &db->options);
    client_session_init(&db->session, &db->head, &db->options, &db->error);

    if (*db->options.tls_ca_file) {
        db->io->tls = db->tls = tls_context_for_client(db->options.tls_ca_file, &db->error);
        if (!db->tls)
            return CATENA_INVALID;
    }

    /* A chain may not form until the caller has gone on to open its other members. */
    bool named = db->session.exchange.named;
    if (db->io->home && !named)
        return CATENA_OK;

    /* A handle that reads elsewhere may never need the head. */
    struct route *route =
        named || db->options.read_from == DESTINATION_HEAD ? &db->head : &db->reader;
    uint64_t deadline_ns = client_deadline_ns(db);
    catena_status status = route_connect(route, deadline_ns, &db->error);
    if (status == CATENA_OK && named)
        status = client_session_attach(&db->session, deadline_ns);
    survey_stop(&db->survey);
    return status;
}

catena_status client_start(struct client_io *io, const struct client_options *options,
                           catena **connected, char *cause, size_t cause_size)
{
    *connected = NULL;
    catena *db = calloc(1, sizeof *db);
    if (!db) {
        if (io && io->home)
            io->home->release(io);
        snprintf(cause, cause_size, "%s", catena_strerror(CATENA_NO_MEMORY));
        return CATENA_NO_MEMORY;
    }
    db->own_io = client_sockets();
    db->io = io ? io : &db->own_io;
    db->options = *options;
    catena_status status = start(db);
    if (status == CATENA_OK) {
        *connected = db;
    } else {
        snprintf(cause, cause_size, "%s", db->error.text);
        catena_close(db);
    }
    return status;
}

static catena_status refuse_handle(catena_status status, const struct error *error, catena **db,
                                   char *cause, size_t cause_size)
{
    *db = NULL;
    snprintf(cause, cause_size, "%s", error->text);
    return status;
}

static catena_status connect_over(struct client_io *io, const char *addresses, const char *text,
                                  catena **db, char *cause, size_t cause_size)
{
    struct client_options options;
    struct error error;
    if (!client_options_parse(&options, addresses, text, &error))
        return refuse_handle(CATENA_INVALID, &error, db, cause, cause_size);
    return client_start(io, &options, db, cause, cause_size);
}

catena_status client_connect(struct client_io *io, const char *addresses, const char *options,
                             catena **db)
{
    return connect_over(io, addresses, options, db, NULL, 0);
}

catena_status catena_connect(const char *addresses, const char *options, catena **db)
{
    return connect_over(NULL, addresses, options, db, NULL, 0);
}

catena_status catena_connect_with_cause(const char *addresses, const char *options, catena **db,
                                        char *cause, size_t cause_size)
{
    return connect_over(NULL, addresses, options, db, cause, cause_size);
}

catena_status catena_clone_with_cause(const catena *db, const char *options, catena **clone,
                                      char *cause, size_t cause_size)
{
    struct client_options amended = db->options;
    struct error error;
    memset(amended.session, 0, sizeof amended.session);
    amended.cluster_id = db->survey.cluster_id;
    if (!client_options_amend(&amended, options, &error))
        return refuse_handle(CATENA_INVALID, &error, clone, cause, cause_size);
    struct client_io *io = db->io == &db->own_io ? NULL : db->io;
    if (io && io->home && !(io = io->home->clone(io, &error)))
        return refuse_handle(CATENA_UNAVAILABLE, &error, clone, cause, cause_size);
    return client_start(io, &amended, clone, cause, cause_size);
}

catena_status catena_clone(const catena *db, const char *options, catena **clone)
{
    return catena_clone_with_cause(db, options, clone, NULL, 0);
}

void catena_close(catena *db)
{
    if (!db)
        return;
    catena_abort(&db->txn);
    region_close_all(db);
    client_session_close(&db->session);
    route_free(&db->head);
    route_free(&db->reader);
    survey_stop(&db->survey);
    tls_context_free(db->tls);
    client_arena_free(&db->txn.values);
    buffer_free(&db->single_write.arguments);
    buffer_free(&db->single_value);
    if (db->io->home)
        db->io->home->release(db->io);
    free(db);
}

const char *catena_last_error(const catena *db)
{
    return db->error.text;
}

catena_status catena_set_level(catena *db, catena_level level)
{
    if (!client_level_name(level))
        return REFUSE(&db->error, CATENA_INVALID, "there is no level %d", (int)level);
    catena_status status = client_take_turn(db);
    if (status == CATENA_OK) {
        route_set_level(&db->head, level);
        route_set_level(&db->reader, level);
        region_follow_level(db, level);
    }
    return status;
}

catena_status client_read(catena *db, const struct slice *arguments, size_t count,
                          struct reply *reply)
{
    catena_status status = client_take_turn(db);
    if (status != CATENA_OK)
        return status;
    struct route *route = client_read_route(db);
    uint64_t deadline_ns = client_deadline_ns(db);
    do {
        status = route == &db->head ? client_session_connect(&db->session, deadline_ns)
                                    : route_connect(route, deadline_ns, &db->error);
        if (status == CATENA_OK)
            status = route_call(route, arguments, count, deadline_ns, reply, &db->error);
    } while (status == CATENA_CONFLICT && db->io->now_ns(db->io) < deadline_ns);
    return status == CATENA_CONFLICT ? route_time_out(route, &db->error) : status;
}

catena_status catena_db_get(catena *db, catena_slice key, catena_slice *value)
{
    struct slice command[] = {slice_of_text("GET"), slice_from_user(key)};
    struct reply reply = {0};
    *value = (catena_slice){0};
    catena_status status = client_check_key(key, &db->error);
    if (status == CATENA_OK)
        status = client_check_turn(db);
    bool found;
    if (status == CATENA_OK && client_shortcut_get(db, slice_from_user(key), &found)) {
        if (found)
            *value = slice_for_user(buffer_slice(&db->single_value));
        return found ? CATENA_OK : CATENA_NOT_FOUND;
    }
    if (status == CATENA_OK)
        status = client_read(db, command, COUNT_OF(command), &reply);
    if (status != CATENA_OK)
        return status;
    if (reply.type == REPLY_NIL)
        return CATENA_NOT_FOUND;
    if (reply.type != REPLY_BULK)
        return client_status_of(&reply, &db->error);

    buffer_reset(&db->single_value, max_u64(KEPT_SIZE_MAX, reply.text.size));
    if (!buffer_try_reserve(&db->single_value, reply.text.size))
        return OUT_OF_MEMORY(&db->error);
    buffer_append(&db->single_value, reply.text);
    *value = slice_for_user(buffer_slice(&db->single_value));
    return CATENA_OK;
}

catena_status catena_persist(catena *db)
{
    catena_status status = client_take_turn(db);
    return status == CATENA_OK ? client_session_persist(&db->session) : status;
}

catena_status catena_poll(catena *db, uint32_t wait_ms)
{
    catena_status status = client_check_turn(db);
    return status == CATENA_OK ? client_session_poll(&db->session, wait_ms * NS_PER_MS) : status;
}

catena_status catena_drain(catena *db)
{
    struct setback *first_failure = &db->session.exchange.first_failure;
    catena_status status = client_take_turn(db);
    if (status != CATENA_OK || first_failure->status == CATENA_OK)
        return status;
    db->error = first_failure->cause;
    status = first_failure->status;
    first_failure->status = CATENA_OK;
    return status;
}

size_t catena_pending(const catena *db)
{
    return db->session.exchange.pipeline.count;
}

uint64_t catena_last_serial(const catena *db)
{
    return ledger_last_serial(&db->session.exchange.ledger);
}

catena_status catena_settle(catena *db, uint64_t serial, int64_t *number)
{
    catena_status status = client_take_turn(db);
    return status == CATENA_OK ? client_session_settle(&db->session, serial, number) : status;
}

void catena_commit_points(const catena *db, uint64_t *replicated, uint64_t *durable)
{
    if (replicated)
        *replicated = db->session.exchange.ledger.replicated.serial;
    if (durable)
        *durable = db->session.exchange.ledger.durable.serial;
}

void catena_on_commit_point(catena *db, catena_commit_point_fn *moved, void *context)
{
    db->session.exchange.on_point = moved;
    db->session.exchange.point_context = context;
}

catena_status catena_take_loss(catena *db, uint64_t *first, uint64_t *last)
{
    struct exchange *exchange = &db->session.exchange;
    struct loss loss;
    catena_status status = client_check_turn(db);
    if (status != CATENA_OK)
        return status;
    if (!ledger_oldest_loss(&exchange->ledger, &loss))
        return CATENA_NOT_FOUND;
    ledger_drop_oldest_loss(&exchange->ledger);
    if (exchange->notice.status == CATENA_LOST && client_exchange_loss(exchange) == CATENA_OK)
        exchange->notice.status = CATENA_OK;
    *first = loss.first_serial;
    *last = loss.last_serial;
    return CATENA_OK;
}
