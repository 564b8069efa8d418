#include "node/metrics/monitor.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "node/metrics/http.h"

struct monitor {
    struct monitor_config config;
    struct http_server *http;
};

static enum http_status say(struct buffer *body, enum http_status status, const char *line)
{
    buffer_format(body, "%s\n", line);
    return status;
}

static enum http_status answer_ready(const struct exposition_source *source, struct buffer *body)
{
    if (exposition_is_ready(source))
        return say(body, HTTP_OK, "ready");
    struct chain_summary chain;
    standing_summary(source->server->standing, &chain);
    return say(body, HTTP_UNAVAILABLE,
               *chain.condition ? chain.condition : "this node is out of touch with the chain");
}

static enum http_status answer(void *context, const struct http_request *request,
                               struct buffer *body)
{
    const struct monitor_config *config = &((struct monitor *)context)->config;
    struct exposition_source source = config->look(config->context);
    if (slice_equal(request->path, slice_of_text("/health")))
        return say(body, HTTP_OK, "alive");
    if (slice_equal(request->path, slice_of_text("/ready")))
        return answer_ready(&source, body);
    if (!slice_equal(request->path, slice_of_text("/metrics")))
        return say(body, HTTP_NOT_FOUND, "there are only /metrics, /health and /ready");
    if (*config->settings.password && !password_matches(config->settings.password, request->token))
        return say(body, HTTP_UNAUTHORIZED, "give metrics_password as a bearer token");
    exposition_write(&source, body);
    return HTTP_OK;
}

struct monitor *monitor_start(const struct monitor_config *config, struct error *error)
{
    struct monitor *monitor = allocate(sizeof *monitor);
    monitor->config = *config;
    monitor->http = http_start(config->runtime, config->network, config->settings.listen_address,
                               answer, monitor, error);
    if (monitor->http)
        return monitor;
    free(monitor);
    return NULL;
}

void monitor_free(struct monitor *monitor)
{
    if (monitor)
        http_free(monitor->http);
    free(monitor);
}
