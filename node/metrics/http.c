#include "node/metrics/http.h"

#include <stdlib.h>
#include <strings.h>

#include "common/base/list.h"
#include "common/base/memory.h"

/* The version is that of Prometheus's text format. */
#define CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct http_server {
    struct runtime *runtime;
    struct listener *listener;
    http_answer_fn *answer;
    void *context;
    struct list visits; /* the oldest first */
    size_t visit_count;
};

struct visit {
    struct http_server *server;
    struct list in_server;
    struct stream *stream;
    struct task *deadline;
    struct buffer response; /* empty until the request is whole */
    size_t sent_size;
    bool lingers; /* the client may have sent more than was read */
    size_t request_size;
    uint8_t request[HTTP_REQUEST_SIZE_MAX];
};

static void end_visit(void *context)
{
    struct visit *visit = context;
    visit->server->visit_count--;
    list_remove(&visit->in_server);
    stream_close(visit->stream);
    task_free(visit->deadline);
    buffer_free(&visit->response);
    free(visit);
}

/* --- The request --- */

/* Takes the text up to the separator, or all of it, and drops the separator. */
static struct slice take_until(struct slice *rest, char separator)
{
    const uint8_t *end = memchr(rest->data, separator, rest->size);
    struct slice taken = slice_of(rest->data, end ? (size_t)(end - rest->data) : rest->size);
    size_t size = taken.size + (end != NULL);
    *rest = slice_of(rest->data + size, rest->size - size);
    return taken;
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || byte == '\r';
}

static struct slice trimmed(struct slice text)
{
    while (text.size && is_blank(text.data[0]))
        text = slice_of(text.data + 1, text.size - 1);
    while (text.size && is_blank(text.data[text.size - 1]))
        text.size--;
    return text;
}

static bool is_word(struct slice text, const char *word)
{
    return text.size == strlen(word) && strncasecmp((const char *)text.data, word, text.size) == 0;
}

static struct slice find_token(struct slice headers)
{
    for (struct slice line; (line = trimmed(take_until(&headers, '\n'))).size;) {
        if (!is_word(take_until(&line, ':'), "authorization"))
            continue;
        line = trimmed(line);
        if (is_word(take_until(&line, ' '), "bearer"))
            return trimmed(line);
    }
    return slice_of(NULL, 0);
}

static enum http_status interpret(const struct visit *visit, struct buffer *body, bool *is_head)
{
    struct slice rest = slice_of(visit->request, visit->request_size);
    struct slice line = trimmed(take_until(&rest, '\n'));
    struct slice method = take_until(&line, ' ');
    struct slice target = take_until(&line, ' ');
    if (!is_word(line, "HTTP/1.1") && !is_word(line, "HTTP/1.0"))
        return HTTP_BAD_REQUEST;
    *is_head = is_word(method, "HEAD");
    if (!*is_head && !is_word(method, "GET"))
        return HTTP_WRONG_METHOD;
    struct http_request request = {take_until(&target, '?'), find_token(rest)};
    return visit->server->answer(visit->server->context, &request, body);
}

/* --- The response --- */

/* The reason, and any header that the status calls for. */
static const char *words_for(enum http_status status)
{
    switch (status) {
    case HTTP_OK:
        return "OK";
    case HTTP_BAD_REQUEST:
        return "Bad Request";
    case HTTP_UNAUTHORIZED:
        return "Unauthorized\r\nWWW-Authenticate: Bearer";
    case HTTP_NOT_FOUND:
        return "Not Found";
    case HTTP_WRONG_METHOD:
        return "Method Not Allowed\r\nAllow: GET, HEAD";
    case HTTP_TOO_LARGE:
        return "Request Header Fields Too Large";
    default:
        return "Service Unavailable";
    }
}

static void respond(struct visit *visit, bool is_whole)
{
    struct buffer body = {0};
    bool is_head = false;
    enum http_status status = is_whole ? interpret(visit, &body, &is_head) : HTTP_TOO_LARGE;
    buffer_format(&visit->response,
                  "HTTP/1.1 %d %s\r\nContent-Type: " CONTENT_TYPE "\r\nContent-Length: %zu\r\n"
                  "Connection: close\r\n\r\n",
                  status, words_for(status), body.size);
    if (!is_head)
        buffer_append(&visit->response, buffer_slice(&body));
    buffer_free(&body);
    visit->lingers = status == HTTP_TOO_LARGE || status == HTTP_WRONG_METHOD;
}

/* --- Connections. These three are false once the visit is over. --- */

static bool receive_request(struct visit *visit)
{
    ssize_t size = stream_read(visit->stream, visit->request + visit->request_size,
                               sizeof visit->request - visit->request_size);
    if (size == STREAM_ENDED)
        return false;
    visit->request_size += (size_t)size;
    bool is_whole = memmem(visit->request, visit->request_size, "\n\r\n", 3) ||
                    memmem(visit->request, visit->request_size, "\n\n", 2);
    if (is_whole || visit->request_size == sizeof visit->request) {
        respond(visit, is_whole);
        stream_watch(visit->stream, STREAM_WRITABLE);
    }
    return true;
}

static bool send_response(struct visit *visit)
{
    struct slice rest =
        slice_of(visit->response.data + visit->sent_size, visit->response.size - visit->sent_size);
    ssize_t size = stream_write(visit->stream, &rest, 1);
    if (size == STREAM_ENDED)
        return false;
    visit->sent_size += (size_t)size;
    if ((size_t)size < rest.size)
        return true;
    stream_watch(visit->stream, STREAM_READABLE);
    return visit->lingers;
}

/* Closing a socket with unread bytes resets it, which may destroy the response. */
static bool discard_input(struct visit *visit)
{
    return stream_read(visit->stream, visit->request, sizeof visit->request) != STREAM_ENDED;
}

static void on_ready(void *context, unsigned events)
{
    (void)events;
    struct visit *visit = context;
    bool goes_on = visit->response.size == 0                 ? receive_request(visit)
                   : visit->sent_size < visit->response.size ? send_response(visit)
                                                             : discard_input(visit);
    if (!goes_on)
        end_visit(visit);
}

static void on_accepted(void *context, struct stream *stream)
{
    struct http_server *server = context;
    if (server->visit_count == HTTP_CONNECTIONS_MAX)
        end_visit(CONTAINER_OF(server->visits.next, struct visit, in_server));
    struct visit *visit = allocate(sizeof *visit);
    visit->server = server;
    visit->stream = stream;
    visit->deadline = task_new(server->runtime, end_visit, visit);
    list_append(&server->visits, &visit->in_server);
    server->visit_count++;
    task_post_after(visit->deadline, HTTP_DEADLINE_MS);
    stream_start(stream, server->runtime, on_ready, visit);
    stream_watch(stream, STREAM_READABLE);
}

struct http_server *http_start(struct runtime *runtime, struct network *network,
                               const char *address, http_answer_fn *answer, void *context,
                               struct error *error)
{
    struct http_server *server = allocate(sizeof *server);
    *server = (struct http_server){.runtime = runtime, .answer = answer, .context = context};
    list_init(&server->visits);
    server->listener = network->listen(network, address, on_accepted, server, error);
    if (server->listener)
        return server;
    free(server);
    return NULL;
}

void http_free(struct http_server *server)
{
    if (!server)
        return;
    server->listener->close(server->listener);
    LIST_EACH (at, &server->visits)
        end_visit(CONTAINER_OF(at, struct visit, in_server));
    free(server);
}
