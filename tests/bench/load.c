#include "tests/bench/load.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "client/cli/bench/picker.h"
#include "client/cli/bench/trial.h"
#include "client/cli/output.h"
#include "common/settings/program.h"

#define KEY_SIZE 16
#define KEY_PREFIX "key:"
#define CONNECTIONS_MAX 1000
#define RECEIVE_SIZE (64 * KIB)
#define PATIENCE_MS 30000
#define FIELD(field, type) SETTING_FIELD(#field, type, struct load_settings, field)

static const char *const dialect_names[] = {"resp", "etcd", NULL};
static const struct dialect *const dialects[] = {&resp_dialect, &etcd_dialect};

static const struct setting rows[] = {
    {FIELD(port, SETTING_NUMBER), .minimum = 1, .maximum = UINT16_MAX,
     .help = "the server's, on 127.0.0.1; required"},
    {FIELD(dialect, SETTING_CHOICE), .initial = "resp", .choices = dialect_names,
     .help = "GET and SET, or Range and Put over gRPC"},
    {FIELD(connections, SETTING_NUMBER), .initial = "1", .minimum = 1, .maximum = CONNECTIONS_MAX,
     .help = "how many clients"},
    {FIELD(depth, SETTING_NUMBER), .initial = "1", .minimum = 1, .maximum = 256,
     .help = "the requests in a round; latency is that of a whole round"},
    {FIELD(duration_ms, SETTING_DURATION), .initial = "2s", .minimum = 1,
     .maximum = DURATION_MAX_MS, .help = "how long to run"},
    {FIELD(read_percent, SETTING_NUMBER), .initial = "0", .maximum = 100,
     .help = "the share of requests that read"},
    {FIELD(keys, SETTING_NUMBER), .initial = "1000000", .minimum = 1, .maximum = BENCH_KEYS_MAX,
     .help = "how many keys, of 16 bytes, to choose from uniformly"},
    {FIELD(value_size, SETTING_SIZE), .initial = "100", .minimum = 1, .maximum = 16 * KIB,
     .help = "of what is written"},
    {FIELD(fill, SETTING_SWITCH), .help = "write each key once, in order, and measure nothing"},
    {FIELD(greeting, SETTING_TEXT), .placeholder = "COMMAND",
     .help = "a RESP command for each connection to begin with"},
    {FIELD(after_writes, SETTING_TEXT), .placeholder = "COMMAND",
     .help = "a RESP command to end each round that has a write, such as 'WAIT 2 0'"},
};

static const struct program program = {
    .name = "load",
    .summary = "Loads a server in a closed loop, and prints its throughput and latency as JSON.",
    .table = &(const struct settings_table){rows, COUNT_OF(rows), sizeof(struct load_settings)},
};

struct load {
    struct load_settings settings;
    const struct dialect *dialect;
    int poller;
    struct picker picker;
    struct slice value;
    uint64_t filled;
    size_t busy_count; /* connections with replies due */
    size_t connection_count;
    struct load_connection connections[CONNECTIONS_MAX];
};

/* The socket blocks. A round's replies fit in its buffers, so the server cannot be stuck too. */
static bool send_output(struct load_connection *connection, struct error *error)
{
    struct buffer *output = &connection->output;
    for (size_t sent = 0; sent < output->size;) {
        ssize_t size =
            send(connection->socket, output->data + sent, output->size - sent, MSG_NOSIGNAL);
        if (size < 0)
            return FAIL_SYSTEM(error, errno, "cannot send");
        sent += (size_t)size;
    }
    output->size = 0;
    return true;
}

static bool receive_input(struct load *load, struct load_connection *connection,
                          struct error *error)
{
    struct buffer *input = &connection->input;
    ssize_t size = recv(connection->socket, buffer_reserve(input, RECEIVE_SIZE), RECEIVE_SIZE, 0);
    if (size <= 0)
        return FAIL_SYSTEM(error, size ? errno : ECONNRESET, "cannot receive");
    input->size += (size_t)size;
    return load->dialect->receive(connection, error);
}

static bool open_connection(struct load *load, struct load_connection *connection,
                            struct error *error)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)load->settings.port),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = connection};
    connection->settings = &load->settings;
    load->dialect->open(connection);
    int descriptor = connection->socket = socket(AF_INET, SOCK_STREAM, 0);
    if (descriptor < 0 || connect(descriptor, (struct sockaddr *)&address, sizeof address) != 0 ||
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0 ||
        epoll_ctl(load->poller, EPOLL_CTL_ADD, descriptor, &event) != 0)
        return FAIL_SYSTEM(error, errno, "cannot connect");
    bool is_open = send_output(connection, error);
    while (is_open && connection->replies_due)
        is_open = receive_input(load, connection, error);
    return is_open;
}

static void begin_round(struct load *load, struct load_connection *connection, struct gauge *gauge)
{
    const struct load_settings *settings = &load->settings;
    char key[KEY_SIZE] = KEY_PREFIX;
    size_t prefix_size = strlen(KEY_PREFIX);
    connection->round_has_write = false;
    connection->round_size =
        settings->fill ? min_u64(settings->depth, settings->keys - load->filled) : settings->depth;
    if (connection->round_size == 0 || !gauge_is_running(gauge))
        return;
    for (uint64_t i = 0; i < connection->round_size; i++) {
        bool is_write =
            settings->fill || picker_below(&load->picker, 100) >= settings->read_percent;
        picker_spell(settings->fill ? load->filled++ : picker_record(&load->picker),
                     key + prefix_size, KEY_SIZE - prefix_size);
        load->dialect->request(connection, slice_of(key, KEY_SIZE), is_write ? &load->value : NULL);
        connection->round_has_write |= is_write;
    }
    load->dialect->end_round(connection);
    connection->begun_ns = gauge_begin(gauge);
    load->busy_count++;
}

static bool serve(struct load *load, struct load_connection *connection, struct gauge *gauge,
                  struct error *error)
{
    bool was_busy = connection->replies_due > 0;
    if (!receive_input(load, connection, error))
        return false;
    if (was_busy && connection->replies_due == 0) {
        gauge_end(gauge, connection->begun_ns, connection->round_size);
        load->busy_count--;
        begin_round(load, connection, gauge);
    }
    return send_output(connection, error);
}

static bool work(void *context, size_t thread, struct gauge *gauge, struct error *error)
{
    (void)thread;
    struct load *load = context;
    for (size_t i = 0; i < load->connection_count; i++) {
        begin_round(load, &load->connections[i], gauge);
        if (!send_output(&load->connections[i], error))
            return false;
    }
    while (load->busy_count > 0) {
        struct epoll_event events[CONNECTIONS_MAX];
        int count = epoll_wait(load->poller, events, CONNECTIONS_MAX, PATIENCE_MS);
        if (count == 0 || (count < 0 && errno != EINTR))
            return FAIL_SYSTEM(error, count ? errno : ETIMEDOUT, "no reply came");
        for (int i = 0; i < count; i++) {
            if (!serve(load, events[i].data.ptr, gauge, error))
                return false;
        }
    }
    return true;
}

static bool run(struct load *load, struct error *error)
{
    while (load->connection_count < load->settings.connections) {
        if (!open_connection(load, &load->connections[load->connection_count++], error))
            return false;
    }
    if (load->settings.fill)
        return work(load, 0, &(struct gauge){.stride = 1}, error);
    struct trial trial = {1, load->settings.duration_ms, .stride = 1, work, load};
    struct trial_result result;
    bool measured = trial_run(&trial, &result, error);
    if (measured)
        output_json(trial_to_json(&result));
    buffer_free(&result.rates);
    return measured;
}

int main(int argc, char **argv)
{
    static struct load load;
    static const uint8_t zeros[16 * KIB];
    enum exit_status status;
    struct error error;
    if (!program_configure(&program, argv + (argc > 0), &load.settings, &status))
        return (int)status;
    load.dialect = dialects[load.settings.dialect];
    load.poller = epoll_create1(0);
    load.picker = picker_new(load.settings.keys, DISTRIBUTION_UNIFORM, gauge_now_ns());
    load.value = slice_of(zeros, load.settings.value_size);
    bool succeeded =
        (load.settings.port || FAIL(&error, ERROR_INVALID, "give a --port")) && run(&load, &error);
    if (!succeeded)
        program_complain(program.name, &error);
    for (size_t i = 0; i < load.connection_count; i++) {
        load.dialect->close(&load.connections[i]);
        close(load.connections[i].socket);
        buffer_free(&load.connections[i].input);
        buffer_free(&load.connections[i].output);
    }
    return succeeded ? EXIT_DONE : EXIT_FAILED;
}
