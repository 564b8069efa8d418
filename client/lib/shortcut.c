#include "client/lib/shortcut.h"

#include "client/lib/home.h"

static bool is_clear(const catena *db, const struct route *route)
{
    return db->io->home && db->session.exchange.pipeline.count == 0 && route->ready &&
           route->channel.replies_due == 0;
}

bool client_shortcut_get(catena *db, struct slice key, bool *found)
{
    const struct exchange *exchange = &db->session.exchange;
    struct route *route = client_read_route(db);
    bool must_resume = route == &db->head && !client_exchange_attached(exchange) &&
                       (exchange->named || !ledger_is_final(&exchange->ledger));
    if (!is_clear(db, route) || must_resume ||
        !db->io->home->get(route->channel.socket, key, &db->single_value, found))
        return false;
    route_served(route);
    return true;
}

/* Only a resume can tell. The commit is queued as a transaction of the connection that has ended,
 * so that it is never sent; if it did not take effect, that makes it a conflict. */
static catena_status find_outcome(catena *db)
{
    uint64_t generation = db->head.generation;
    route_drop(&db->head, "this process's node failed during a commit");
    db->session.exchange.in_doubt = 1;
    return client_session_commit(&db->session, (struct operations){0}, generation, NULL);
}

bool client_shortcut_put(catena *db, const struct client_write *write, catena_status *status)
{
    struct exchange *exchange = &db->session.exchange;
    /* With the pipeline's ring in place, find_outcome cannot run out of memory. */
    if (db->head.level != CATENA_BUFFERED || !is_clear(db, &db->head) ||
        !client_exchange_attached(exchange) || exchange->notice.status != CATENA_OK ||
        !exchange->pipeline.ring || client_write_check(write, 0, &db->error) != CATENA_OK)
        return false;

    struct direct_put put = {
        .key = slice_from_user(write->key),
        .value = slice_from_user(write->bytes),
        .serial = exchange->next_serial,
        .previous_serial = exchange->ledger.stored_serial,
    };
    enum direct_result result = db->io->home->put(db->head.channel.socket, &put);
    if (result == DIRECT_DECLINED)
        return false;
    if (result == DIRECT_UNKNOWN) {
        *status = find_outcome(db);
        return *status != CATENA_CONFLICT;
    }
    exchange->next_serial++;
    ledger_commit(&exchange->ledger, put.serial, put.lsn, CATENA_BUFFERED);
    ledger_advance(&exchange->ledger, put.replicated_lsn, put.durable_lsn);
    client_exchange_tell_points(exchange);
    *status = CATENA_OK;
    return true;
}
