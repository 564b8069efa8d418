/* The options of catena_open, sorted into the node's and the handle's. Any thread. */
#pragma once

#include "client/lib/options.h"
#include "node/daemon/settings.h"

struct open_options {
    struct daemon_settings node;
    char log_file[PATH_MAX + sizeof "/node.log"];
    struct client_options client; /* its one seed is the node */
};

/* `text` may be NULL. */
bool open_options_parse(struct open_options *options, const char *data_dir, const char *text,
                        struct error *error);
