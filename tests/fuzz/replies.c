#include "tests/fuzz/replies.h"

#include <stdlib.h>

#include "client/lib/io.h"
#include "common/base/memory.h"
#include "common/base/random.h"
#include "common/resp/reply.h"

#define DEPTH_MAX 16
#define ROUND_TRIP_NS (NS_PER_MS / 10)

/* --- The parser --- */

static void visit(struct reply reply, unsigned depth)
{
    for (struct reply element; reply.count && depth < DEPTH_MAX;) {
        bool element_is_there = reply_next(&reply, &element);
        INVARIANT(element_is_there);
        visit(element, depth + 1);
    }
}

/* The size of the first reply, or 0 if it is not whole. How it arrives must make no difference. */
static size_t parse_both_ways(struct slice bytes)
{
    struct reply_parser parser = {0};
    struct reply reply;
    size_t size = 0;
    enum reply_progress at_once = reply_parse(&parser, bytes, &reply, &size);
    if (at_once == REPLY_COMPLETE)
        visit(reply, 0);

    parser = (struct reply_parser){0};
    size_t size_in_pieces = 0;
    enum reply_progress in_pieces = REPLY_INCOMPLETE;
    for (size_t arrived = 0; in_pieces == REPLY_INCOMPLETE && arrived < bytes.size;) {
        arrived = min_u64(arrived + 1 + arrived / 16, bytes.size);
        in_pieces = reply_parse(&parser, slice_of(bytes.data, arrived), &reply, &size_in_pieces);
    }
    INVARIANT(in_pieces == at_once && size_in_pieces == size);
    return size;
}

/* --- A node that answers each command with the next reply of a script --- */

struct actor {
    struct client_io io;
    uint64_t now_ns;
    uint64_t random;
    struct reader script;
    struct slice members;      /* the first reply serves for every MEMBERS */
    struct buffer *transcript; /* if set, the usual replies are given, and kept here */
};

struct client_socket {
    struct actor *actor;
    struct buffer requests;
    struct buffer replies;
    bool ended;
};

static const char *usual_reply(struct slice request)
{
    static const char *const replies[][2] = {
        {"\nMEMBERS\r", "*4\r\n:1\r\n:1\r\n*2\r\n$3\r\na:1\r\n$3\r\nb:1\r\n:1\r\n"},
        {"\nOPEN\r", "*2\r\n:2\r\n*2\r\n:2\r\n:7\r\n"},
        {"\nPOINTS\r", "*2\r\n:99\r\n:99\r\n"},
        {"\nBATCH\r", "*4\r\n:1\r\n:64\r\n:64\r\n:0\r\n"},
        {"\nCOMMIT\r", "*4\r\n:0\r\n:32\r\n:32\r\n:0\r\n"},
        {"\nGET\r", "$1\r\nv\r\n"},
        {"\nPEXPIRETIME\r", ":5\r\n"},
        {"\nRANGEPAGE\r", "*2\r\n:1\r\n*4\r\n$1\r\nb\r\n$0\r\n\r\n$1\r\nc\r\n$1\r\nv\r\n"},
    };
    for (size_t i = 0; i < COUNT_OF(replies); i++)
        if (memmem(request.data, request.size, replies[i][0], strlen(replies[i][0])))
            return replies[i][1];
    return "+OK\r\n";
}

static struct slice next_reply(struct actor *actor, struct slice request)
{
    bool asks_members = slice_equal(request, slice_of_text("*1\r\n$7\r\nMEMBERS\r\n"));
    if (asks_members && actor->members.size)
        return actor->members;
    struct slice reply = slice_of_text(usual_reply(request));
    if (actor->transcript) {
        buffer_append(actor->transcript, reply);
    } else {
        size_t size = parse_both_ways(actor->script.rest);
        reply = read_bytes(&actor->script, size ? size : actor->script.rest.size);
    }
    if (asks_members)
        actor->members = reply;
    return reply;
}

static uint64_t now_ns(struct client_io *io)
{
    return CONTAINER_OF(io, struct actor, io)->now_ns;
}

static uint64_t next_random(struct client_io *io)
{
    return random_next(&CONTAINER_OF(io, struct actor, io)->random);
}

static struct client_socket *connect_to(struct client_io *io, const char *address,
                                        struct error *error)
{
    (void)address, (void)error;
    struct client_socket *socket = allocate(sizeof *socket);
    socket->actor = CONTAINER_OF(io, struct actor, io);
    return socket;
}

/* A command is an array of bulk strings, so it parses as a reply does. */
static ssize_t send_requests(struct client_socket *socket, struct slice bytes, struct error *error)
{
    (void)error;
    buffer_append(&socket->requests, bytes);
    for (size_t size; (size = parse_both_ways(buffer_slice(&socket->requests))) > 0;) {
        struct slice reply = next_reply(socket->actor, slice_of(socket->requests.data, size));
        buffer_append(&socket->replies, reply);
        buffer_consume(&socket->requests, size);
        socket->ended |= reply.size == 0;
    }
    socket->actor->now_ns += ROUND_TRIP_NS;
    return (ssize_t)bytes.size;
}

static ssize_t receive_replies(struct client_socket *socket, void *to, size_t capacity,
                               struct error *error)
{
    size_t size = min_u64(capacity, socket->replies.size);
    if (size == 0 && socket->ended) {
        error_format(error, ERROR_IO, "the script has ended");
        return SOCKET_ENDED;
    }
    slice_copy(to, slice_of(socket->replies.data, size));
    buffer_consume(&socket->replies, size);
    return (ssize_t)size;
}

static void await(struct client_io *io, const struct socket_wait *waits, size_t count,
                  uint64_t deadline_ns)
{
    struct actor *actor = CONTAINER_OF(io, struct actor, io);
    bool is_ready = false;
    for (size_t i = 0; i < count; i++)
        is_ready |= waits[i].for_writing || waits[i].socket->replies.size || waits[i].socket->ended;
    INVARIANT(is_ready || deadline_ns != UINT64_MAX);
    actor->now_ns = max_u64(actor->now_ns + ROUND_TRIP_NS, is_ready ? 0 : deadline_ns);
}

static void close_socket(struct client_socket *socket)
{
    buffer_free(&socket->requests);
    buffer_free(&socket->replies);
    free(socket);
}

/* --- The handle --- */

static catena_status transact(catena_txn *txn, void *context)
{
    (void)context;
    catena_slice key = catena_text("k");
    catena_slice value;
    uint64_t deadline_ms;
    catena_cursor *cursor = NULL;
    catena_status status = catena_get(txn, key, &value);
    if (status == CATENA_OK)
        status = catena_put(txn, key, value);
    if (status == CATENA_OK)
        status = catena_get_deadline(txn, key, &deadline_ms);
    if (status == CATENA_OK)
        status = catena_cursor_open(txn, catena_text("a"), catena_text("z"), 0, 0, &cursor);
    for (int i = 0; i < 3 && status == CATENA_OK; i++)
        status = catena_cursor_next(cursor, &key, &value);
    catena_cursor_close(cursor);
    return status;
}

/* Returns how many calls failed. */
static unsigned use_handle(struct actor *actor)
{
    actor->io = (struct client_io){.now_ns = now_ns,
                                   .random = next_random,
                                   .connect = connect_to,
                                   .send = send_requests,
                                   .receive = receive_replies,
                                   .wait = await,
                                   .close = close_socket};
    actor->now_ns = NS_PER_MS;
    catena *db;
    if (client_connect(&actor->io, "a:1", "timeout_ms=50 session=s level=buffered", &db) !=
        CATENA_OK)
        return 1;
    catena_slice value;
    int64_t number;
    unsigned failures = catena_run(db, transact, NULL) != CATENA_OK;
    failures += catena_db_increment(db, catena_text("n"), 1, &number) != CATENA_OK;
    failures += catena_db_get(db, catena_text("k"), &value) != CATENA_OK;
    failures += catena_persist(db) != CATENA_OK;
    failures += catena_settle(db, 0, &number) != CATENA_NOT_FOUND;
    catena_close(db);
    return failures;
}

void replies_run(struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    for (size_t size; (size = parse_both_ways(reader.rest)) > 0;)
        read_bytes(&reader, size);
    use_handle(&(struct actor){.script = reader_of(bytes)});
}

void replies_append_usual(struct buffer *seed)
{
    unsigned failures = use_handle(&(struct actor){.transcript = seed});
    INVARIANT(failures == 0);
}
