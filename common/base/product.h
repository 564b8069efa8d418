/* Facts that users can rely on: the release, the limits and the commit levels. */
#pragma once

#include "common/base/numbers.h"

#define PRODUCT_VERSION "0.1.0"

#define KEY_SIZE_MAX (2 * KIB)
#define VALUE_SIZE_MAX (16 * MIB)
#define TRANSACTION_SIZE_MAX (64 * MIB)
#define CONNECTIONS_MAX 10000
#define TRANSACTION_IDLE_MS 5000
#define PASSWORD_SIZE_MAX 256
#define CHAIN_SECRET_SIZE_MIN 16
#define CHAIN_SECRET_SIZE_MAX 256
#define SESSION_NAME_MAX 128
#define SESSION_UNCONFIRMED_MAX 4096

enum level {
    LEVEL_BUFFERED,
    LEVEL_REPLICATED,
    LEVEL_DURABLE,
};
