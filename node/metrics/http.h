/* As much of an HTTP server as a scraper or a health check needs: one GET or HEAD on a connection.
 * No client can make it hold more than the limits below, nor keep another out: when every slot is
 * taken, the oldest connection gives way. One loop. */
#pragma once

#include "common/base/buffer.h"
#include "common/seam/network.h"

#define HTTP_CONNECTIONS_MAX 16
#define HTTP_REQUEST_SIZE_MAX 8192
#define HTTP_DEADLINE_MS 5000 /* from accepting a connection to closing it */

enum http_status {
    HTTP_OK = 200,
    HTTP_BAD_REQUEST = 400,
    HTTP_UNAUTHORIZED = 401,
    HTTP_NOT_FOUND = 404,
    HTTP_WRONG_METHOD = 405,
    HTTP_TOO_LARGE = 431,
    HTTP_UNAVAILABLE = 503,
};

struct http_request {
    struct slice path;  /* without the query */
    struct slice token; /* of "Authorization: Bearer"; empty if there is none */
};

/* Appends the body, which is plain text. */
typedef enum http_status http_answer_fn(void *context, const struct http_request *request,
                                        struct buffer *body);

struct http_server;

struct http_server *http_start(struct runtime *runtime, struct network *network,
                               const char *address, http_answer_fn *answer, void *context,
                               struct error *error);

/* NULL is allowed. */
void http_free(struct http_server *server);
