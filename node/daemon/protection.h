/* What stands between a node's ports and the network: the rule that a port beyond loopback
 * needs a credential, and TLS. The loop's thread only; opening blocks. */
#pragma once

#include "node/daemon/settings.h"

/* Each is NULL where the port is plain, or there is no such port. */
struct protection {
    struct network *client_tls;
    struct network *chain_tls;
};

/* Fails if the settings would expose a port, or the certificate would be refused. Logs what is
 * merely unwise. Either way, protection_close follows. */
bool protection_open(struct protection *protection, const struct daemon_settings *settings,
                     struct loop *loop, struct error *error);

/* After the node and its transport. */
void protection_close(struct protection *protection);
