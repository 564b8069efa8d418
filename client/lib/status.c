#include "client/lib/status.h"

#include "common/base/product.h"

const char *catena_version(void)
{
    return PRODUCT_VERSION;
}

catena_slice catena_text(const char *text)
{
    return slice_for_user(slice_of_text(text));
}

const char *catena_strerror(catena_status status)
{
    static const char *const texts[] = {
        [CATENA_OK] = "success",
        [CATENA_NOT_FOUND] = "not found",
        [CATENA_CONFLICT] = "the transaction met a conflict and was rolled back",
        [CATENA_UNKNOWN_OUTCOME] = "the commit may or may not have taken effect",
        [CATENA_INVALID] = "invalid request",
        [CATENA_LIMIT] = "a key, value or transaction is over its size limit",
        [CATENA_NO_MEMORY] = "out of memory",
        [CATENA_UNAVAILABLE] = "the cluster is unavailable",
        [CATENA_NO_REPLICAS] = "the chain has too few members to take writes",
        [CATENA_NO_SPACE] = "a member's disk is full",
        [CATENA_IDLE] = "the transaction was idle for too long and was rolled back",
        [CATENA_LOST] = "earlier commits were lost",
        [CATENA_FENCED] = "another handle took over the session or the region",
        [CATENA_EXPIRED] = "the session expired",
        [CATENA_ABORTED] = "the transaction did not commit",
        [CATENA_PROTOCOL] = "a node sent an unexpected reply",
        [CATENA_DENIED] = "the password is missing or wrong, or does not allow this",
        [CATENA_ADDRESS_TAKEN] = "the region's address is taken in this process",
        [CATENA_OTHER_CLUSTER] = "the nodes belong to another cluster",
    };
    return (size_t)status < COUNT_OF(texts) ? texts[status] : "unknown status";
}

catena_status client_status_of(const struct reply *reply, struct error *error)
{
    static const struct {
        const char *word;
        catena_status status;
    } errors[] = {
        {"CONFLICT", CATENA_CONFLICT}, {"IDLE", CATENA_IDLE},
        {"READONLY", CATENA_CONFLICT}, {"TRYAGAIN", CATENA_CONFLICT},
        {"SEQUENCE", CATENA_CONFLICT}, {"NOREPLICAS", CATENA_NO_REPLICAS},
        {"NOSPACE", CATENA_NO_SPACE},  {"LIMIT", CATENA_LIMIT},
        {"FENCED", CATENA_FENCED},     {"EXPIRED", CATENA_EXPIRED},
        {"NOAUTH", CATENA_DENIED},     {"NOPERM", CATENA_DENIED},
    };
    if (reply->type != REPLY_ERROR)
        return REFUSE(error, CATENA_PROTOCOL, "a node sent a reply of an unexpected form");
    error_format(error, ERROR_INVALID, "%.*s", (int)min_u64(reply->text.size, sizeof error->text),
                 (const char *)reply->text.data);
    for (size_t i = 0; i < COUNT_OF(errors); i++)
        if (reply_is_error(reply, errors[i].word))
            return errors[i].status;
    return CATENA_INVALID;
}

bool client_needs_password(const struct reply *reply, struct error *error)
{
    if (!reply_is_error(reply, "NOAUTH"))
        return false;
    error_format(error, ERROR_DENIED, "the node needs a password, and none was given");
    return true;
}

bool client_should_move(const struct reply *reply)
{
    return reply_is_error(reply, "READONLY") || reply_is_error(reply, "TRYAGAIN") ||
           reply_is_error(reply, "SEQUENCE");
}
