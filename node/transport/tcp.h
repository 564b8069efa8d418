/* Links over byte streams. */
#pragma once

#include "node/transport/transport.h"

struct transport *tcp_transport_new(struct runtime *runtime, struct network *network);
