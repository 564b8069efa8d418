#include "node/daemon/protection.h"

#include "common/settings/secret_file.h"
#include "common/tls/network.h"

#define EXPIRY_WARNING_DAYS 30
#define DATA_RISK "read and change the data"

struct port {
    enum tls_port kind;
    const char *listen_address;
    const char *advertised_address;
    const char *credential; /* the setting */
    bool has_credential;
    const char *risk; /* what a stranger could do without it */
};

static bool check_exposure(const struct port *port, bool is_allowed, struct runtime *runtime,
                           struct error *error)
{
    struct address address;
    struct endpoints endpoints;
    if (port->has_credential)
        return true;
    if (!address_parse(port->listen_address, &address, error) ||
        !address_resolve(&address, &endpoints, error))
        return false;
    if (endpoints_are_loopback(&endpoints))
        return true;
    if (!is_allowed)
        return FAIL(error, ERROR_INVALID,
                    "will not listen on %s with no %s, since anyone who reaches it could %s; set "
                    "%s_file, or on a network that you trust, allow_unauthenticated",
                    port->listen_address, port->credential, port->risk, port->credential);
    runtime_log(runtime, SEVERITY_WARNING, "port-unprotected",
                "anyone who reaches %s can %s, as there is no %s", port->listen_address, port->risk,
                port->credential);
    return true;
}

static bool protect(const struct port *port, const struct daemon_settings *settings,
                    struct loop *loop, struct network **tls, struct error *error)
{
    if (!check_exposure(port, settings->allow_unauthenticated, loop_runtime(loop), error))
        return false;
    if (!*settings->tls.certificate)
        return true;
    struct tls_context *context =
        tls_context_for_node(&settings->tls, port->kind, port->advertised_address, error);
    if (!context)
        return false;
    int days_left = tls_context_days_left(context);
    if (port->kind == TLS_CLIENT_PORT && days_left < EXPIRY_WARNING_DAYS)
        runtime_log(loop_runtime(loop), SEVERITY_WARNING, "certificate-expiring",
                    "%s expires within %d days; renew it, and restart the node",
                    settings->tls.certificate, days_left + 1);
    *tls = tls_network_new(loop_network(loop), context, port->kind);
    return true;
}

bool protection_open(struct protection *protection, const struct daemon_settings *settings,
                     struct loop *loop, struct error *error)
{
    const struct node_settings *node = &settings->node;
    const char *secret_paths[] = {settings->password_file,           settings->read_password_file,
                                  settings->admin_password_file,     settings->chain_secret_file,
                                  settings->zookeeper.password_file, settings->tls.key,
                                  settings->metrics_password_file};
    for (size_t i = 0; i < COUNT_OF(secret_paths); i++)
        secret_file_warn_if_exposed(secret_paths[i], loop_runtime(loop));

    struct port client = {TLS_CLIENT_PORT,
                          node->server.listen_address,
                          node->client_address,
                          "password",
                          clearance_without_password(&node->server.passwords) == CLEARANCE_NONE,
                          DATA_RISK};
    struct port chain = {TLS_CHAIN_PORT, node->chain_listen_address,  node->chain_address,
                         "chain_secret", *node->chain_secret != '\0', DATA_RISK};
    struct port metrics = {.listen_address = settings->monitor.listen_address,
                           .credential = "metrics_password",
                           .has_credential = *settings->monitor.password != '\0',
                           .risk = "read the metrics"};
    *protection = (struct protection){0};
    if (settings->metrics_port &&
        !check_exposure(&metrics, settings->allow_unauthenticated, loop_runtime(loop), error))
        return false;
    return (node->server.has_no_port ||
            protect(&client, settings, loop, &protection->client_tls, error)) &&
           (!*settings->zookeeper.servers ||
            protect(&chain, settings, loop, &protection->chain_tls, error));
}

void protection_close(struct protection *protection)
{
    tls_network_free(protection->client_tls);
    tls_network_free(protection->chain_tls);
}
