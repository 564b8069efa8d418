/* A node's client address, "HOST:PORT" or "[IPV6]:PORT". Any thread. */
#pragma once

#include "common/base/slice.h"
#include "common/seam/network.h"

struct endpoint {
    char text[ADDRESS_SIZE];
};

/* False if `text` is no address. */
bool endpoint_parse(struct endpoint *endpoint, struct slice text);

/* Cuts the text into its host and port, in place. */
void endpoint_split(struct endpoint *endpoint, const char **host, const char **port);

static inline bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    return strcmp(a->text, b->text) == 0;
}
