#include "tests/unit/client/script.h"

#include <ctype.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/resp/reply.h"

#define NODE_COUNT 3
#define ROUND_TRIP_NS (NS_PER_MS / 10)

struct node {
    enum node_state state;
    unsigned deaths;
    char view[64]; /* of its reply to MEMBERS */
    int cluster_id;
};

struct step {
    char node;
    char *command;
    char *reply;
    void (*action)(void);
};

struct client_socket {
    char node;
    unsigned deaths; /* of its node, when it connected */
    bool hung_up;
    struct buffer requests;
    struct buffer replies;
    uint64_t arrival_ns; /* of the replies */
};

struct script_figures seen;

static struct {
    struct node nodes[NODE_COUNT];
    struct step steps[4096];
    size_t step_count;
    size_t steps_done;
    size_t transfer_size;
    uint64_t seed;
    uint64_t alarm_ns;
    void (*alarm)(void);
    catena *db;
} script;

static struct node *node_named(char name)
{
    assert_in_range(name, 'a', 'a' + NODE_COUNT - 1);
    return &script.nodes[name - 'a'];
}

/* --- Replies --- */

static void encode_word(struct buffer *to, const char *word, int size)
{
    if (strncmp(word, "nil", 3) == 0)
        buffer_format(to, "$-1\r\n");
    else if (word[0] == '\'')
        buffer_format(to, "$0\r\n\r\n");
    else if (isdigit((unsigned char)word[word[0] == '-']))
        buffer_format(to, ":%.*s\r\n", size, word);
    else
        buffer_format(to, "$%d\r\n%.*s\r\n", size, size, word);
}

/* Encodes values up to the end of their list, and counts them. */
static size_t encode_values(struct buffer *to, const char **text)
{
    size_t count = 0;
    for (; *(*text += strspn(*text, " ")) && **text != ']'; count++) {
        size_t size = strcspn(*text, " []");
        if (size) {
            encode_word(to, *text, (int)size);
            *text += size;
            continue;
        }
        struct buffer elements = {0};
        ++*text;
        buffer_format(to, "*%zu\r\n", encode_values(&elements, text));
        ++*text;
        buffer_append(to, buffer_slice(&elements));
        buffer_free(&elements);
    }
    return count;
}

static void answer(struct client_socket *socket, const char *reply)
{
    if (strcmp(reply, NO_REPLY) == 0)
        return;
    if (socket->replies.size == 0)
        socket->arrival_ns = seen.now_ns + ROUND_TRIP_NS;
    if (strcmp(reply, HANG_UP) == 0)
        socket->hung_up = true;
    else if (reply[0] == '+' || reply[0] == '-')
        buffer_format(&socket->replies, "%s\r\n", reply);
    else if (reply[0] == '!')
        buffer_format(&socket->replies, "%s", reply + 1);
    else
        encode_values(&socket->replies, &reply);
}

/* --- Commands --- */

static void join_arguments(struct reply request, struct buffer *text)
{
    for (struct reply argument; reply_next(&request, &argument);) {
        buffer_format(text, "%s%s", text->size ? " " : "", argument.text.size ? "" : "''");
        for (size_t i = 0; i < argument.text.size; i++)
            *buffer_extend(text, 1) = argument.text.data[i] ? argument.text.data[i] : '~';
    }
    *buffer_extend(text, 1) = '\0';
}

static void serve(struct client_socket *socket, const char *command)
{
    if (strcmp(command, "MEMBERS") == 0) {
        const struct node *node = node_named(socket->node);
        char reply[sizeof node->view + 16];
        snprintf(reply, sizeof reply, "[%s %d]", node->view, node->cluster_id);
        answer(socket, reply);
        return;
    }
    if (sscanf(command, "DURABILITY %15s", seen.level) == 1) {
        answer(socket, "+OK");
        return;
    }
    sscanf(command, "SESSION OPEN unnamed %63s", seen.session);
    if (script.steps_done == script.step_count)
        fail_msg("%c got \"%.200s\" after the script's end", socket->node, command);
    const struct step *step = &script.steps[script.steps_done++];
    if (step->node != socket->node || fnmatch(step->command, command, 0) != 0)
        fail_msg("%c got \"%.200s\" when %c expected \"%.200s\"", socket->node, command, step->node,
                 step->command);
    answer(socket, step->reply);
    if (step->action)
        step->action();
}

static bool has_ended(const struct client_socket *socket)
{
    const struct node *node = node_named(socket->node);
    return socket->hung_up || node->state == NODE_DOWN || node->deaths != socket->deaths;
}

static void serve_requests(struct client_socket *socket)
{
    struct reply request;
    size_t size;
    while (!has_ended(socket) && node_named(socket->node)->state == NODE_UP &&
           reply_parse(&(struct reply_parser){0}, buffer_slice(&socket->requests), &request,
                       &size) == REPLY_COMPLETE) {
        struct buffer text = {0};
        join_arguments(request, &text);
        buffer_consume(&socket->requests, size);
        serve(socket, (const char *)text.data);
        buffer_free(&text);
    }
}

/* --- The client_io --- */

static uint64_t io_now_ns(struct client_io *io)
{
    (void)io;
    return seen.now_ns;
}

static uint64_t io_random(struct client_io *io)
{
    (void)io;
    return random_next(&script.seed);
}

static struct client_socket *io_connect(struct client_io *io, const char *address,
                                        struct error *error)
{
    (void)io, (void)error;
    struct client_socket *socket = allocate(sizeof *socket);
    socket->node = address[0];
    socket->deaths = node_named(address[0])->deaths;
    socket->hung_up = node_named(address[0])->state == NODE_DOWN;
    seen.open_sockets++;
    return socket;
}

static ssize_t end_of(struct error *error)
{
    error_format(error, ERROR_IO, "the connection ended");
    return SOCKET_ENDED;
}

static ssize_t io_send(struct client_socket *socket, struct slice bytes, struct error *error)
{
    if (has_ended(socket))
        return end_of(error);
    seen.sends++;
    bytes.size = min_u64(bytes.size, script.transfer_size);
    buffer_append(&socket->requests, bytes);
    serve_requests(socket);
    return (ssize_t)bytes.size;
}

static ssize_t io_receive(struct client_socket *socket, void *to, size_t capacity,
                          struct error *error)
{
    if (socket->replies.size == 0)
        return has_ended(socket) ? end_of(error) : 0;
    if (seen.now_ns < socket->arrival_ns)
        return 0;
    size_t size = min_u64(min_u64(capacity, script.transfer_size), socket->replies.size);
    memcpy(to, socket->replies.data, size);
    buffer_consume(&socket->replies, size);
    return (ssize_t)size;
}

static void io_wait(struct client_io *io, const struct socket_wait *waits, size_t count,
                    uint64_t deadline_ns)
{
    (void)io;
    uint64_t ready_ns = UINT64_MAX;
    for (size_t i = 0; i < count; i++) {
        const struct client_socket *socket = waits[i].socket;
        if (socket->replies.size)
            ready_ns = min_u64(ready_ns, socket->arrival_ns);
        else if (waits[i].for_writing || has_ended(socket))
            ready_ns = seen.now_ns;
    }
    seen.round_trips += ready_ns <= deadline_ns;
    uint64_t wake_ns = min_u64(min_u64(ready_ns, deadline_ns), script.alarm_ns);
    assert_true(wake_ns < UINT64_MAX);
    seen.now_ns = max_u64(seen.now_ns, wake_ns);
    if (seen.now_ns >= script.alarm_ns) {
        script.alarm_ns = UINT64_MAX;
        script.alarm();
    }
}

static void io_close(struct client_socket *socket)
{
    buffer_free(&socket->requests);
    buffer_free(&socket->replies);
    free(socket);
    seen.open_sockets--;
}

struct client_io *script_io(void)
{
    static struct client_io io = {.now_ns = io_now_ns,
                                  .random = io_random,
                                  .connect = io_connect,
                                  .send = io_send,
                                  .receive = io_receive,
                                  .wait = io_wait,
                                  .close = io_close};
    return &io;
}

/* --- Writing a script --- */

int script_setup(void **state)
{
    (void)state;
    memset(&script, 0, sizeof script);
    seen = (struct script_figures){.now_ns = 1000 * NS_PER_MS};
    script.transfer_size = SIZE_MAX;
    script.alarm_ns = UINT64_MAX;
    set_view("abc", 1, "abc");
    set_cluster("abc", 1);
    return 0;
}

int script_teardown(void **state)
{
    (void)state;
    if (script.steps_done < script.step_count)
        fail_msg("\"%s\" never came", script.steps[script.steps_done].command);
    for (size_t i = 0; i < NODE_COUNT; i++)
        script.nodes[i].state = NODE_DOWN;
    catena_close(script.db);
    assert_int_equal(seen.open_sockets, 0);
    for (size_t i = 0; i < script.step_count; i++) {
        free(script.steps[i].command);
        free(script.steps[i].reply);
    }
    return 0;
}

void expect(char node, const char *command, const char *reply)
{
    assert_true(script.step_count < COUNT_OF(script.steps));
    script.steps[script.step_count++] = (struct step){node, strdup(command), strdup(reply), NULL};
}

void then(void (*action)(void))
{
    script.steps[script.step_count - 1].action = action;
}

void expect_open(void)
{
    expect('a', "SESSION OPEN * 1", "[0 []]");
}

void set_node(char node, enum node_state state)
{
    node_named(node)->state = state;
    node_named(node)->deaths += state == NODE_DOWN;
}

void set_view(const char *nodes, int view, const char *members)
{
    char list[4 * NODE_COUNT + 1] = "";
    for (size_t i = 0; members[i]; i++)
        snprintf(list + 4 * i, sizeof list - 4 * i, "%c:1 ", members[i]);
    for (; *nodes; nodes++)
        snprintf(node_named(*nodes)->view, sizeof script.nodes[0].view, "%d 1 [%s]", view, list);
}

void set_cluster(const char *nodes, int cluster_id)
{
    for (; *nodes; nodes++) {
        node_named(*nodes)->cluster_id = cluster_id;
        node_named(*nodes)->deaths++;
    }
}

void kill_head(void)
{
    set_node('a', NODE_DOWN);
    set_view("bc", 2, "bc");
}

void set_transfer_size(size_t size)
{
    script.transfer_size = size;
}

void pass_ms(uint64_t ms)
{
    seen.now_ns += ms * NS_PER_MS;
}

void after_ms(uint64_t ms, void (*action)(void))
{
    script.alarm_ns = seen.now_ns + ms * NS_PER_MS;
    script.alarm = action;
}

/* --- Using the library --- */

catena *connect_with(const char *options)
{
    assert_int_equal(client_connect(script_io(), "a:1", options, &script.db), CATENA_OK);
    return script.db;
}

void note_outcome(uint64_t serial, catena_status status, int64_t number, void *context)
{
    (void)context;
    static const char *const names[] = {
        [CATENA_OK] = "ok",           [CATENA_UNKNOWN_OUTCOME] = "unknown",
        [CATENA_INVALID] = "invalid", [CATENA_UNAVAILABLE] = "unavailable",
        [CATENA_LOST] = "lost",       [CATENA_NO_REPLICAS] = "noreplicas",
        [CATENA_FENCED] = "fenced",   [CATENA_EXPIRED] = "expired",
    };
    assert_true((size_t)status < COUNT_OF(names) && names[status]);
    size_t size = strlen(seen.outcomes);
    snprintf(seen.outcomes + size, sizeof seen.outcomes - size, "%s%" PRIu64 ":%s:%" PRId64,
             size ? " " : "", serial, names[status], number);
}

catena_status submit_increment(catena *db, const char *key)
{
    catena_batch *batch;
    assert_int_equal(catena_batch_new(&batch), CATENA_OK);
    catena_batch_increment(batch, catena_text(key), 1);
    catena_status status = catena_batch_submit(db, batch, note_outcome, NULL, NULL);
    catena_batch_free(batch);
    return status;
}

catena_status put(catena *db, const char *key, const char *value)
{
    return catena_db_put(db, catena_text(key), catena_text(value));
}

void assert_slice(catena_slice slice, const char *text)
{
    assert_int_equal(slice.size, strlen(text));
    assert_memory_equal(slice.data, text, slice.size);
}

void assert_cause(catena *db, const char *part)
{
    if (!strstr(catena_last_error(db), part))
        fail_msg("\"%s\" lacks \"%s\"", catena_last_error(db), part);
}
