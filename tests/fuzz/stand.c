#include "tests/fuzz/stand.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/resp/reply.h"
#include "node/check.h"
#include "node/transport/tcp.h"
#include "tests/fuzz/target.h"

#define CLIENT_ADDRESS "node:1"
#define CHAIN_ADDRESS "node:2"
#define MOMENT_MS 5
#define PATIENCE_MS 2000

static const struct node_settings small_node = {
    .name = "node",
    .client_address = CLIENT_ADDRESS,
    .chain_address = CHAIN_ADDRESS,
    .chain_listen_address = CHAIN_ADDRESS,
    .queue_size = STAND_QUEUE_SIZE,
    .failure_timeout_ms = 500,
    .disk_timeout_ms = 2000,
    .persist_interval_ms = 20,
    .engine = {.cache_size = STORE_CACHE_SIZE_MIN,
               .transaction_size_max = STAND_TRANSACTION_SIZE_MAX,
               .checkpoint_interval_ms = STAND_CHECKPOINT_MS,
               .session_timeout_ms = 400},
    .server = {.listen_address = CLIENT_ADDRESS,
               .chain_name = "k",
               .shown_settings = {(const uint8_t *)"workers\0one", sizeof "workers\0one"},
               .reply_timeout_ms = 200,
               .transaction_idle_ms = 100,
               .max_connections = 8},
};

static void close_port(struct listener *listener)
{
    CONTAINER_OF(listener, struct stand_port, listener)->accepted = NULL;
}

static struct listener *listen_on(struct network *network, const char *address,
                                  stream_accepted_fn *accepted, void *context, struct error *error)
{
    (void)error;
    struct stand *stand = CONTAINER_OF(network, struct stand, network);
    struct stand_port *port =
        strcmp(address, CLIENT_ADDRESS) == 0 ? &stand->client_port : &stand->chain_port;
    *port = (struct stand_port){{close_port}, accepted, context};
    return &port->listener;
}

static struct stream *connect_to(struct network *network, const char *address)
{
    struct stand *stand = CONTAINER_OF(network, struct stand, network);
    struct pipe *pipe = pipe_new(&stand->pipes);
    stand->dialled(stand->context, address, pipe);
    return &pipe->stream;
}

static void on_stopped(void *context, const struct error *error)
{
    struct stand *stand = context;
    INVARIANT(!error || (error->kind != ERROR_NONE && error->text[0]));
    stand->failed = error != NULL;
    stand_kill(stand);
}

struct stand *stand_new(void)
{
    struct stand *stand = allocate(sizeof *stand);
    stand->world = sim_world_new(1);
    stand->disk = sim_disk_new(1);
    stand->network = (struct network){listen_on, connect_to};
    list_init(&stand->pipes);
    notary_init(&stand->notary, stand->world);
    stand->config = (struct node_config){
        .settings = small_node,
        .runtime = sim_runtime_new(stand->world),
        .disk = sim_disk_seam(stand->disk),
        .network = &stand->network,
        .stopped = on_stopped,
        .context = stand,
    };
    return stand;
}

void stand_free(struct stand *stand)
{
    stand_kill(stand);
    if (stand->config.transport)
        stand->config.transport->free(stand->config.transport);
    pipe_free_all(&stand->pipes);
    notary_destroy(&stand->notary);
    sim_disk_free(stand->disk);
    sim_world_free(stand->world);
    free(stand);
}

void stand_join_chain(struct stand *stand)
{
    stand->config.transport = tcp_transport_new(stand->config.runtime, &stand->network);
    stand->config.registry = &stand->notary.registry;
}

static bool is_settled(struct stand *stand)
{
    return !stand->node || stand->config.registry ||
           node_standing(stand->node)->service == SERVICE_HEAD;
}

bool stand_start(struct stand *stand)
{
    struct error error = {0};
    stand->node = node_start(&stand->config, &error);
    stand->failed = !fuzz_check(stand->node != NULL, &error);
    bool serves_or_fails = SIM_RUN_UNTIL(stand->world, is_settled(stand), PATIENCE_MS);
    INVARIANT(serves_or_fails);
    if (!stand->node)
        stand_kill(stand);
    return stand->node != NULL;
}

void stand_stop(struct stand *stand)
{
    if (stand->node)
        node_stop(stand->node, true);
    bool stops_in_time = SIM_RUN_UNTIL(stand->world, !stand->node, PATIENCE_MS);
    INVARIANT(stops_in_time);
}

void stand_kill(struct stand *stand)
{
    if (stand->node)
        node_free(stand->node);
    stand->node = NULL;
    sim_disk_kill(stand->disk);
}

struct pipe *stand_connect(struct stand *stand, struct stand_port *port)
{
    struct pipe *pipe = pipe_new(&stand->pipes);
    port->accepted(port->context, &pipe->stream);
    return pipe;
}

size_t stand_take_replies(struct pipe *pipe)
{
    size_t error_count = 0;
    struct reader output = reader_of(buffer_slice(&pipe->output));
    while (output.rest.size) {
        struct reply_parser parser = {0};
        struct reply reply;
        size_t size;
        enum reply_progress progress = reply_parse(&parser, output.rest, &reply, &size);
        INVARIANT(progress != REPLY_MALFORMED);
        if (progress != REPLY_COMPLETE)
            break;
        error_count += reply.type == REPLY_ERROR;
        read_bytes(&output, size);
    }
    pipe_consume(pipe, pipe->output.size - output.rest.size);
    return error_count;
}

size_t stand_ask(struct stand *stand, struct slice commands)
{
    if (!stand->node)
        return 0;
    struct pipe *pipe = stand_connect(stand, &stand->client_port);
    pipe_send(pipe, commands);
    sim_world_run_for(stand->world, MOMENT_MS);
    return stand_take_replies(pipe);
}

bool stand_exercise(struct stand *stand)
{
    static const char commands[] =
        "SESSION OPEN s 1 9\nBATCH 9 2 1 INCRBY n 1\nSCAN 0\nRANGE a z LIMIT 4 REV\nDBSIZE\n"
        "APPEND large x\nSET k v PX 1\nPERSIST soon\nRENAME a b\nBEGIN\nDEL c large\nABORT\n"
        "DEL c huge\nVERIFY PREPARE\nVERIFY MARK 1\n";
    if (!stand_start(stand))
        return false;
    struct engine *engine = node_engine(stand->node);
    uint64_t start_lsn = engine_applied_lsn(engine);
    stand_ask(stand, slice_of_text(commands));
    bool writes_or_fails = SIM_RUN_UNTIL(
        stand->world, !stand->node || engine_applied_lsn(engine) > start_lsn, PATIENCE_MS);
    INVARIANT(writes_or_fails);
    sim_world_run_for(stand->world, STAND_CHECKPOINT_MS + MOMENT_MS);
    stand_ask(stand, slice_of_text("FLUSHALL\n"));
    stand_stop(stand);
    return !stand->failed;
}

bool stand_check(struct stand *stand)
{
    struct node_check check;
    struct error error = {0};
    bool sound = fuzz_check(node_check(stand->config.disk, NULL, NULL, &check, &error), &error);
    sim_disk_kill(stand->disk);
    return sound;
}
