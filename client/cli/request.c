#include "client/cli/request.h"

#include <stdio.h>

#include "client/lib/sockets.h"
#include "common/base/product.h"
#include "common/tls/context.h"

#define WORDS_MAX 8

static char process_password[PASSWORD_SIZE_MAX + 1];
static char process_ca_path[PATH_MAX];
static struct tls_context *process_tls;

void request_set_password(const char *password)
{
    INVARIANT(strlen(password) < sizeof process_password);
    memmove(process_password, password, strlen(password) + 1);
}

const char *request_password(void)
{
    return process_password;
}

bool request_set_tls(const char *ca_path, struct error *error)
{
    if (strcmp(ca_path, process_ca_path) == 0)
        return true;
    struct tls_context *tls = *ca_path ? tls_context_for_client(ca_path, error) : NULL;
    if (*ca_path && !tls)
        return false;
    tls_context_free(process_tls);
    process_tls = tls;
    snprintf(process_ca_path, sizeof process_ca_path, "%s", ca_path);
    return true;
}

bool request_fail_denied(struct error *error)
{
    return FAIL(error, ERROR_DENIED, "%s; give the password in CATENA_PASSWORD or --password-file",
                error->text);
}

static void append_option(struct buffer *options, const char *key, const char *value)
{
    buffer_format(options, " %s='", key);
    for (const char *at = value; *at; at++)
        buffer_format(options, "%c%s", *at, *at == '\'' ? "'" : "");
    buffer_format(options, "'");
}

bool request_connect(const char *addresses, const char *options, catena **db, struct error *error)
{
    struct buffer all = {0};
    buffer_format(&all, "%s", options);
    append_option(&all, "password", process_password);
    if (process_tls)
        append_option(&all, "tls_ca_file", process_ca_path);
    catena_status status =
        catena_connect_with_cause(addresses, (char *)all.data, db, error->text, sizeof error->text);
    buffer_free(&all);
    if (status == CATENA_DENIED)
        return request_fail_denied(error);
    return status == CATENA_OK || FAIL(error, ERROR_IO, "%s", error->text);
}

bool request_send(struct node_request *request, const char *address, const char *const *words,
                  struct error *error)
{
    struct slice arguments[WORDS_MAX];
    size_t count = 0;
    for (; words[count]; count++) {
        INVARIANT(count < WORDS_MAX);
        arguments[count] = slice_of_text(words[count]);
    }
    request->io = client_sockets();
    request->io.tls = process_tls;
    if (!request->channel.socket &&
        !channel_open_as(&request->channel, &request->io, address, process_password, error))
        return false;
    return channel_queue(&request->channel, arguments, count) ||
           FAIL(error, ERROR_NO_SPACE, "out of memory");
}

static bool await_reply(struct node_request *request, uint64_t timeout_ms, struct error *error)
{
    struct client_io *io = &request->io;
    uint64_t deadline_ns = io->now_ns(io) + timeout_ms * NS_PER_MS;
    enum channel_event event;
    while ((event = channel_poll(&request->channel, &request->reply, error)) == CHANNEL_WAITING) {
        if (io->now_ns(io) >= deadline_ns)
            return FAIL(error, ERROR_IO, "no answer in time");
        struct socket_wait wait = channel_wait(&request->channel);
        io->wait(io, &wait, 1, deadline_ns);
    }
    return event == CHANNEL_REPLY;
}

bool request_call(struct node_request *request, const char *address, const char *const *words,
                  uint64_t timeout_ms, struct error *error)
{
    const struct reply *reply = &request->reply;
    if (!request_send(request, address, words, error) || !await_reply(request, timeout_ms, error)) {
        request_close(request);
        return FAIL(error, ERROR_IO, "%s: %s", address, error->text);
    }
    if (reply->type != REPLY_ERROR)
        return true;
    const uint8_t *space = memchr(reply->text.data, ' ', reply->text.size);
    size_t skipped = space ? (size_t)(space + 1 - reply->text.data) : 0;
    bool may_pass = reply_is_error(reply, "TRYAGAIN") || reply_is_error(reply, "READONLY");
    return FAIL(error, may_pass ? ERROR_BUSY : ERROR_INVALID, "%.*s",
                (int)min_u64(reply->text.size - skipped, sizeof error->text),
                (const char *)reply->text.data + skipped);
}

void request_close(struct node_request *request)
{
    channel_close(&request->channel);
}
