#include "client/lib/endpoint.h"

#include <stdlib.h>

static bool is_port(const char *text)
{
    size_t digits = strspn(text, "0123456789");
    unsigned long port = strtoul(text, NULL, 10);
    return text[digits] == '\0' && port >= 1 && port <= UINT16_MAX;
}

static bool is_host(const char *text, size_t size)
{
    if (size > 2 && text[0] == '[')
        return strcspn(text + 1, "[], ") == size - 2 && text[size - 1] == ']';
    return size > 0 && strcspn(text, ":[], ") == size;
}

bool endpoint_parse(struct endpoint *endpoint, struct slice text)
{
    if (text.size >= sizeof endpoint->text)
        return false;
    slice_copy(endpoint->text, text);
    endpoint->text[text.size] = '\0';
    const char *colon = strrchr(endpoint->text, ':');
    return strlen(endpoint->text) == text.size && colon && is_port(colon + 1) &&
           is_host(endpoint->text, (size_t)(colon - endpoint->text));
}

void endpoint_split(struct endpoint *endpoint, const char **host, const char **port)
{
    char *colon = strrchr(endpoint->text, ':');
    bool bracketed = endpoint->text[0] == '[';
    colon[bracketed ? -1 : 0] = '\0';
    *host = endpoint->text + bracketed;
    *port = colon + 1;
}
