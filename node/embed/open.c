/* catena_open, which is all that libcatena-node adds to libcatena.
 *
 *   switchboard    a handle's connections, to this process's node or to others
 *   guest, seat    a local connection, and the executor that it runs on
 *   lobby          what the guests share
 *   resident       the node and its thread */
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "node/embed/switchboard.h"

static struct client_io *start_node(const struct open_options *options, struct error *error)
{
    struct resident *resident = resident_start(options, error);
    if (!resident)
        return NULL;
    struct client_io *io = switchboard_new(resident, error);
    resident_release(resident);
    return io;
}

static catena_status status_of(const struct error *error)
{
    if (error->kind == ERROR_INVALID || error->kind == ERROR_INCOMPATIBLE)
        return CATENA_INVALID;
    return error->kind == ERROR_NO_SPACE ? CATENA_NO_SPACE : CATENA_UNAVAILABLE;
}

catena_status catena_open_with_cause(const char *data_dir, const char *options, catena **db,
                                     char *cause, size_t cause_size)
{
    *db = NULL;
    struct open_options *parsed = allocate(sizeof *parsed);
    struct error error;
    struct client_io *io =
        open_options_parse(parsed, data_dir, options, &error) ? start_node(parsed, &error) : NULL;
    if (!io)
        snprintf(cause, cause_size, "%s", error.text);
    catena_status status =
        io ? client_start(io, &parsed->client, db, cause, cause_size) : status_of(&error);
    free(parsed);
    return status;
}

catena_status catena_open(const char *data_dir, const char *options, catena **db)
{
    return catena_open_with_cause(data_dir, options, db, NULL, 0);
}
