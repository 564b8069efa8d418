/* The HTTP server, on streams in memory and in virtual time. */
#include "node/metrics/http.h"
#include "tests/support/cmocka.h"
#include "tests/support/sim_runtime.h"

struct client {
    struct stream stream;
    stream_ready_fn *ready;
    void *context;
    unsigned watched;
    struct slice unread; /* by the server */
    size_t window;       /* the most that one write takes */
    bool has_left;
    bool is_closed;
    size_t response_size;
    char response[512];
};

static struct sim_world *world;
static struct http_server *server;
static stream_accepted_fn *accepted;
static void *accept_context;

static struct client *client_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct client, stream);
}

static void start_stream(struct stream *stream, struct runtime *runtime, stream_ready_fn *ready,
                         void *context)
{
    (void)runtime;
    client_of(stream)->ready = ready;
    client_of(stream)->context = context;
}

static void watch_stream(struct stream *stream, unsigned events)
{
    client_of(stream)->watched = events;
}

static ssize_t read_stream(struct stream *stream, void *to, size_t capacity)
{
    struct client *client = client_of(stream);
    size_t size = min_u64(capacity, client->unread.size);
    if (size == 0)
        return client->has_left ? STREAM_ENDED : 0;
    memcpy(to, client->unread.data, size);
    client->unread = slice_of(client->unread.data + size, client->unread.size - size);
    return (ssize_t)size;
}

static ssize_t write_stream(struct stream *stream, const struct slice *parts, size_t count)
{
    struct client *client = client_of(stream);
    size_t size = min_u64(parts->size, client->window);
    assert_true(count == 1 && client->response_size + size < sizeof client->response);
    memcpy(client->response + client->response_size, parts->data, size);
    client->response_size += size;
    return client->has_left ? STREAM_ENDED : (ssize_t)size;
}

static void close_stream(struct stream *stream)
{
    client_of(stream)->is_closed = true;
}

static void close_listener(struct listener *listener)
{
    (void)listener;
    accepted = NULL;
}

static struct listener *listen_in_memory(struct network *network, const char *address,
                                         stream_accepted_fn *on_accepted, void *context,
                                         struct error *error)
{
    static struct listener listener = {close_listener};
    (void)network, (void)address, (void)error;
    accepted = on_accepted;
    accept_context = context;
    return &listener;
}

static enum http_status echo(void *context, const struct http_request *request, struct buffer *body)
{
    (void)context;
    buffer_append(body, slice_of(request->path.data, min_u64(request->path.size, 32)));
    buffer_append(body, slice_of_text("|"));
    buffer_append(body, slice_of(request->token.data, min_u64(request->token.size, 32)));
    return HTTP_OK;
}

static int set_up(void **state)
{
    static struct network network = {.listen = listen_in_memory};
    struct error error;
    (void)state;
    world = sim_world_new(1);
    server = http_start(sim_runtime_new(world), &network, "here:80", echo, NULL, &error);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    http_free(server);
    sim_world_free(world);
    return accepted != NULL;
}

static void connect_client(struct client *client, size_t window)
{
    static const struct stream_ops ops = {start_stream, watch_stream, read_stream, write_stream,
                                          close_stream};
    *client = (struct client){.stream = {&ops}, .window = window};
    accepted(accept_context, &client->stream);
}

static bool is_due(const struct client *client)
{
    return client->has_left ||
           (client->watched == STREAM_READABLE ? client->unread.size : client->window);
}

static void send_bytes(struct client *client, struct slice bytes)
{
    client->unread = bytes;
    while (!client->is_closed && is_due(client))
        client->ready(client->context, client->watched);
}

/* The client leaves once it has been answered. */
static const char *response_to(struct slice request)
{
    static struct client client;
    connect_client(&client, SIZE_MAX);
    send_bytes(&client, request);
    client.has_left = true;
    send_bytes(&client, slice_of(NULL, 0));
    assert_true(client.is_closed);
    return client.response;
}

static void assert_answer(const char *request, const char *status, const char *body)
{
    const char *response = response_to(slice_of_text(request));
    assert_memory_equal(response + strlen("HTTP/1.1 "), status, 3);
    assert_string_equal(strstr(response, "\r\n\r\n") + 4, body);
}

TEST(requests_are_understood_or_refused)
{
    assert_answer("GET /a?b=c HTTP/1.1\r\nHost: x\r\n\r\n", "200", "/a|");
    assert_answer("GET /a HTTP/1.0\nAUTHORIZATION:bearer  t:k \n\n", "200", "/a|t:k");
    assert_answer("GET /a HTTP/1.1\r\nAuthorization: Basic t\r\n\r\n", "200", "/a|");
    assert_answer("GET /a HTTP/1.1\r\n\r\nAuthorization: Bearer t\r\n", "200", "/a|");
    assert_answer("HEAD /a HTTP/1.1\r\n\r\n", "200", "");
    assert_answer("POST /a HTTP/1.1\r\n\r\nbody", "405", "");
    assert_answer("GET /a\r\n\r\n", "400", "");
    assert_answer("PRI * HTTP/2.0\r\n\r\n", "400", "");
    assert_answer("\n\n", "400", "");
    assert_non_null(
        strstr(response_to(slice_of_text("HEAD /a HTTP/1.1\n\n")), "Content-Length: 3\r\n"));
    assert_string_equal(response_to(slice_of_text("GET /a HTTP/1.1\r\n")), "");
}

TEST(a_request_and_its_response_may_move_a_byte_at_a_time)
{
    const char *request = "GET /slow HTTP/1.1\r\n\r\n";
    struct client client;
    connect_client(&client, 1);
    for (const char *at = request; *at; at++)
        send_bytes(&client, slice_of(at, 1));
    assert_true(client.is_closed);
    assert_string_equal(client.response, response_to(slice_of_text(request)));
}

TEST(a_request_over_the_limit_is_refused_and_its_rest_is_read)
{
    static char request[10 * HTTP_REQUEST_SIZE_MAX];
    struct client client;
    memset(request, 'x', sizeof request);
    connect_client(&client, SIZE_MAX);
    send_bytes(&client, slice_of(request, sizeof request));
    assert_non_null(strstr(client.response, " 431 "));
    assert_int_equal(client.unread.size, 0);
    sim_world_run_for(world, HTTP_DEADLINE_MS + 1);
    assert_true(client.is_closed);
}

TEST(clients_that_dawdle_are_closed_at_the_deadline)
{
    struct client trickling;
    struct client deaf;
    connect_client(&trickling, SIZE_MAX);
    connect_client(&deaf, 0);
    send_bytes(&deaf, slice_of_text("GET / HTTP/1.1\r\n\r\n"));
    sim_world_run_for(world, HTTP_DEADLINE_MS - 1);
    send_bytes(&trickling, slice_of_text("G"));
    assert_false(trickling.is_closed || deaf.is_closed);
    sim_world_run_for(world, 2);
    assert_true(trickling.is_closed && deaf.is_closed);
}

TEST(idle_clients_cannot_keep_another_out)
{
    static struct client idle[HTTP_CONNECTIONS_MAX];
    for (size_t i = 0; i < COUNT_OF(idle); i++)
        connect_client(&idle[i], SIZE_MAX);
    assert_false(idle[0].is_closed);
    assert_answer("GET /a HTTP/1.1\r\n\r\n", "200", "/a|");
    assert_true(idle[0].is_closed);
    assert_false(idle[1].is_closed);
}

TEST(mangled_requests_get_one_response_or_none)
{
    static const char letters[] = " \r\n:?\0\xff";
    for (int round = 0; round < 5000; round++) {
        char request[] = "GET /a?b HTTP/1.1\r\nAuthorization: Bearer t\r\n\r\n";
        for (int i = 0; i < 3; i++)
            request[sim_world_random(world, 0, sizeof request - 1)] =
                letters[sim_world_random(world, 0, sizeof letters - 1)];
        const char *response = response_to(slice_of(request, sizeof request));
        assert_true(!*response || (strncmp(response, "HTTP/1.1 ", 9) == 0 &&
                                   !strstr(response + 1, "\nHTTP/1.1 ")));
    }
}

#define HTTP_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        HTTP_TEST(requests_are_understood_or_refused),
        HTTP_TEST(a_request_and_its_response_may_move_a_byte_at_a_time),
        HTTP_TEST(a_request_over_the_limit_is_refused_and_its_rest_is_read),
        HTTP_TEST(clients_that_dawdle_are_closed_at_the_deadline),
        HTTP_TEST(idle_clients_cannot_keep_another_out),
        HTTP_TEST(mangled_requests_get_one_response_or_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
