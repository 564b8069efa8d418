/* Reading a key's deadline, in a transaction or outside one. */
#include "client/lib/handle.h"

enum {
    SAYS_MISSING = -2,
    SAYS_NO_DEADLINE = -1,
};

/* `txn` may be NULL. */
static catena_status read_deadline(catena *db, catena_txn *txn, catena_slice key,
                                   uint64_t *deadline_ms)
{
    struct slice command[] = {slice_of_text("PEXPIRETIME"), slice_from_user(key)};
    struct reply reply = {0};
    *deadline_ms = CATENA_NO_DEADLINE;
    catena_status status = txn ? client_txn_check(txn) : CATENA_OK;
    if (status == CATENA_OK)
        status = client_check_key(key, &db->error);
    if (status == CATENA_OK)
        status = txn ? client_txn_read(txn, command, COUNT_OF(command), &reply)
                     : client_read(db, command, COUNT_OF(command), &reply);
    if (status != CATENA_OK)
        return status;

    if (reply.type != REPLY_INTEGER || reply.integer < SAYS_MISSING)
        return client_status_of(&reply, &db->error);
    if (reply.integer == SAYS_MISSING)
        return CATENA_NOT_FOUND;
    if (reply.integer != SAYS_NO_DEADLINE)
        *deadline_ms = (uint64_t)reply.integer;
    return CATENA_OK;
}

catena_status catena_get_deadline(catena_txn *txn, catena_slice key, uint64_t *deadline_ms)
{
    return read_deadline(txn->db, txn, key, deadline_ms);
}

catena_status catena_db_get_deadline(catena *db, catena_slice key, uint64_t *deadline_ms)
{
    return read_deadline(db, NULL, key, deadline_ms);
}
