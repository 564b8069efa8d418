/* The address list and the options of catena_connect, parsed strictly. Any thread. */
#pragma once

#include <limits.h>

#include "client/include/catena.h"
#include "client/lib/endpoint.h"
#include "common/base/error.h"
#include "common/base/product.h"

#define CLIENT_SEEDS_MAX 16

enum destination {
    DESTINATION_HEAD,
    DESTINATION_REPLICA,
    DESTINATION_ADDRESS,
};

struct client_options {
    struct endpoint seeds[CLIENT_SEEDS_MAX];
    size_t seed_count;
    catena_level level;
    uint64_t timeout_ms;
    char session[SESSION_NAME_MAX + 1]; /* empty for none */
    enum destination read_from;
    struct endpoint read_address;
    uint64_t window;
    char password[PASSWORD_SIZE_MAX + 1]; /* empty for none */
    char tls_ca_file[PATH_MAX];           /* empty for plain connections */
    uint64_t cluster_id;                  /* which a clone inherits; else 0 */
};

/* `text` may be NULL. */
bool client_options_parse(struct client_options *options, const char *addresses, const char *text,
                          struct error *error);

/* Replaces the options that `text` names. */
bool client_options_amend(struct client_options *options, const char *text, struct error *error);

bool client_option_is_known(const char *key);

/* As options and the protocol spell it; NULL if there is no such level. */
const char *client_level_name(catena_level level);
