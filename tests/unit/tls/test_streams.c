/* TLS streams on real sockets, and the certificates that a node will and will not start with. */
#include <openssl/ssl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "common/base/random.h"
#include "common/tls/network.h"
#include "tests/cluster/certificates.h"
#include "tests/cluster/sandbox.h"
#include "tests/support/sim_runtime.h"
#include "tests/unit/system/testing.h"

/* One end of a connection. It reads only when it is told that it can, and checks every byte. */
struct end {
    struct stream *stream;
    size_t read_size;
    uint64_t received;
    uint64_t sent;
    uint64_t goal;
    bool ended;
};

static struct sandbox sandbox;
static struct loop *loop;
static struct loop *worker; /* accepted streams are started here */
static struct network *networks[2];
static struct listener *listener;
static char address[ADDRESS_SIZE];
static struct end caller, callee;
static uint64_t random_state = 1;

static uint8_t byte_at(uint64_t offset)
{
    return (uint8_t)(offset % 251);
}

static void watch(struct end *end)
{
    stream_watch(end->stream, (end->read_size ? STREAM_READABLE : 0U) |
                                  (end->sent < end->goal ? STREAM_WRITABLE : 0U));
}

/* From memory that is new each time, in parts that are cut anew. */
static void send_some(struct end *end)
{
    size_t size = min_u64(end->goal - end->sent, 100 * KIB);
    uint8_t *bytes = allocate(size);
    for (size_t i = 0; i < size; i++)
        bytes[i] = byte_at(end->sent + i);
    size_t first = random_below(&random_state, min_u64(size, 40) + 1);
    size_t second = random_below(&random_state, size - first + 1);
    struct slice parts[] = {slice_of(bytes, first), slice_of(bytes + first, second),
                            slice_of(bytes + first + second, size - first - second)};
    ssize_t taken = stream_write(end->stream, parts, COUNT_OF(parts));
    end->ended |= taken == STREAM_ENDED;
    end->sent += taken > 0 ? (size_t)taken : 0;
    free(bytes);
}

static void receive_some(struct end *end)
{
    static uint8_t bytes[64 * KIB];
    ssize_t size = stream_read(end->stream, bytes, end->read_size);
    end->ended |= size == STREAM_ENDED;
    for (ssize_t i = 0; i < size; i++)
        if (bytes[i] != byte_at(end->received++))
            fail_msg("a wrong byte came");
}

static void close_end(struct end *end)
{
    if (end->stream)
        stream_close(end->stream);
    end->stream = NULL;
}

static void on_ready(void *context, unsigned events)
{
    struct end *end = context;
    if (events & STREAM_READABLE)
        receive_some(end);
    if (events & STREAM_WRITABLE)
        send_some(end);
    if (end->ended)
        close_end(end);
    else
        watch(end);
}

static void start_end(struct end *end, struct stream *stream, struct loop *on)
{
    *end = (struct end){.stream = stream, .read_size = 64 * KIB};
    stream_start(stream, loop_runtime(on), on_ready, end);
    watch(end);
}

static void on_accepted(void *context, struct stream *stream)
{
    start_end(context, stream, worker);
}

static void turn_both(void)
{
    turn(loop);
    turn(worker);
}

static void send_more(struct end *end, uint64_t size)
{
    end->goal += size;
    watch(end);
}

static const struct tls_files *files_of(const char *certificate, const char *key,
                                        const char *authority)
{
    static struct tls_files files;
    snprintf(files.certificate, PATH_MAX, "%s/%s", sandbox.directory, certificate);
    snprintf(files.key, PATH_MAX, "%s/%s", sandbox.directory, key);
    snprintf(files.authorities, PATH_MAX, "%s/%s", sandbox.directory, authority);
    return &files;
}

static struct tls_context *load(const char *certificate, const char *key, const char *authority,
                                const char *advertised, struct error *error)
{
    return tls_context_for_node(files_of(certificate, key, authority), TLS_CHAIN_PORT, advertised,
                                error);
}

static struct tls_context *node(void)
{
    return load("node.pem", "node.key", "ca.pem", "localhost:1", &(struct error){0});
}

static struct tls_context *client(const char *authority)
{
    return tls_context_for_client(files_of("", "", authority)->authorities, &(struct error){0});
}

static void listen_with(struct tls_context *context, const char *host)
{
    networks[1] = tls_network_new(loop_network(loop), context, TLS_CLIENT_PORT);
    free_address(host, address);
    callee = (struct end){0};
    listener = networks[1]->listen(networks[1], address, on_accepted, &callee, &(struct error){0});
    assert_non_null(listener);
}

/* The caller is plain if `from` is NULL. */
static void call(struct tls_context *from, struct tls_context *to, const char *host)
{
    listen_with(to, host);
    networks[0] = from ? tls_network_new(loop_network(loop), from, TLS_CHAIN_PORT) : NULL;
    struct network *network = from ? networks[0] : loop_network(loop);
    start_end(&caller, network->connect(network, address), loop);
}

static int hang_up(void **state)
{
    (void)state;
    close_end(&caller);
    close_end(&callee);
    if (listener)
        listener->close(listener);
    listener = NULL;
    for (size_t i = 0; i < COUNT_OF(networks); i++) {
        tls_network_free(networks[i]);
        networks[i] = NULL;
    }
    return 0;
}

static void connect_nodes(const char *host)
{
    call(node(), node(), host);
    send_more(&caller, 1);
    UNTIL(callee.received == 1, turn_both());
}

static void a_stalled_reader_gets_every_byte_from_buffers_that_move(void **state)
{
    (void)state;
    connect_nodes("127.0.0.1");
    callee.read_size = 0;
    watch(&callee);
    send_more(&caller, 64 * MIB);
    for (uint64_t before = 0; before != caller.sent;) {
        before = caller.sent;
        send_some(&caller);
    }
    assert_true(caller.sent < caller.goal);
    caller.goal = caller.sent + 2 * MIB;
    callee.read_size = 50000;
    send_more(&callee, 2 * MIB);
    UNTIL(callee.received == caller.goal && caller.received == callee.goal, turn_both());
}

static void what_is_left_inside_openssl_is_still_readable(void **state)
{
    (void)state;
    connect_nodes("localhost");
    callee.read_size = 100;
    send_more(&caller, 20000);
    UNTIL(callee.received == caller.goal, turn_both());
}

static void what_was_taken_arrives_after_a_close(void **state)
{
    (void)state;
    connect_nodes("127.0.0.1");
    caller.goal = 64 * MIB;
    for (uint64_t before = 0; before != caller.sent;) {
        before = caller.sent;
        send_some(&caller);
    }
    close_end(&caller);
    UNTIL(callee.ended, turn_both());
    assert_int_equal(callee.received, caller.sent);
}

/* SIGPIPE would end this program. */
static void writing_to_a_peer_that_is_gone_ends_the_stream(void **state)
{
    (void)state;
    connect_nodes("127.0.0.1");
    close_end(&caller);
    callee.read_size = 0;
    send_more(&callee, GIB);
    UNTIL(callee.ended, turn_both());
}

static void assert_refused(struct tls_context *from, struct tls_context *to, const char *complaint)
{
    capture_log();
    call(from, to, "127.0.0.1");
    send_more(&caller, 100);
    UNTIL(caller.ended && callee.ended, turn_both());
    assert_contains(captured_log(), complaint);
    assert_int_equal(callee.received, 0);
    hang_up(NULL);
}

static void each_end_refuses_a_certificate_that_is_wrong_or_missing(void **state)
{
    (void)state;
    struct error error;
    assert_refused(client("other-ca.pem"), node(), "unable to get local issuer");
    assert_refused(client("ca.pem"), node(), "peer did not return a certificate");
    assert_refused(load("foreign.pem", "foreign.key", "both.pem", "localhost:1", &error), node(),
                   "a client: its TLS certificate is refused");
    assert_refused(node(), load("elsewhere.pem", "elsewhere.key", "ca.pem", "db1:1", &error),
                   "IP address mismatch");

    capture_log();
    call(node(), load("elsewhere.pem", "elsewhere.key", "ca.pem", "db1:1", &error), "localhost");
    UNTIL(caller.ended, turn_both());
    assert_contains(captured_log(), "hostname mismatch");
}

static void a_plain_peer_is_named_as_such(void **state)
{
    (void)state;
    capture_log();
    call(NULL, node(), "127.0.0.1");
    caller.read_size = 0;
    send_more(&caller, 10);
    UNTIL(callee.ended, turn_both());
    assert_contains(captured_log(), "it does not speak TLS");
    char reply[128] = {0};
    UNTIL(stream_read(caller.stream, reply, sizeof reply - 1) > 0, turn_both());
    assert_contains(reply, "-ERR this port takes only TLS");
}

static void start_nothing(struct stream *stream, struct runtime *runtime, stream_ready_fn *ready,
                          void *context)
{
    (void)stream, (void)runtime, (void)ready, (void)context;
}

static void watch_nothing(struct stream *stream, unsigned events)
{
    (void)stream, (void)events;
}

static void close_nothing(struct stream *stream)
{
    (void)stream;
}

static struct stream *connect_to_silence(struct network *network, const char *to)
{
    (void)network, (void)to;
    static const struct stream_ops ops = {
        .start = start_nothing, .watch = watch_nothing, .close = close_nothing};
    static struct stream silence = {&ops};
    return &silence;
}

static void a_handshake_has_a_deadline(void **state)
{
    (void)state;
    struct sim_world *world = sim_world_new(1);
    struct network silent = {.connect = connect_to_silence};
    networks[0] = tls_network_new(&silent, node(), TLS_CHAIN_PORT);
    caller =
        (struct end){.stream = networks[0]->connect(networks[0], "localhost:1"), .read_size = 1};
    stream_start(caller.stream, sim_runtime_new(world), on_ready, &caller);
    watch(&caller);
    assert_false(SIM_RUN_UNTIL(world, caller.ended, TLS_HANDSHAKE_TIMEOUT_MS - 1));
    assert_true(SIM_RUN_UNTIL(world, caller.ended, 10));
    sim_world_free(world);
}

/* The handshake's outcome for a client that offers nothing newer than `version`. */
static bool shake_hands_up_to(int version)
{
    const struct tls_files *files = files_of("node.pem", "node.key", "ca.pem");
    listen_with(tls_context_for_node(files, TLS_CLIENT_PORT, "localhost:1", &(struct error){0}),
                "127.0.0.1");

    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set_security_level(context, 0);
    SSL_CTX_set_min_proto_version(context, TLS1_VERSION);
    SSL_CTX_set_max_proto_version(context, version);
    BIO *connection = BIO_new_ssl_connect(context);
    BIO_set_conn_hostname(connection, address);
    BIO_set_nbio(connection, 1);
    long outcome;
    UNTIL((outcome = BIO_do_handshake(connection)) == 1 || !BIO_should_retry(connection),
          turn_both());
    BIO_free_all(connection);
    SSL_CTX_free(context);
    hang_up(NULL);
    return outcome == 1;
}

static void tls_1_2_is_the_oldest_version(void **state)
{
    (void)state;
    assert_true(shake_hands_up_to(TLS1_2_VERSION));
    capture_log();
    assert_false(shake_hands_up_to(TLS1_1_VERSION));
    assert_contains(captured_log(), "unsupported protocol");
}

static void assert_unfit(const char *name, const char *key, const char *authority,
                         const char *complaint)
{
    struct error error;
    assert_null(load(name, key, authority, "[::1]:1", &error));
    assert_contains(error.text, complaint);
}

static void a_node_says_what_is_wrong_with_its_files(void **state)
{
    (void)state;
    assert_unfit("none.pem", "node.key", "ca.pem", "cannot read tls_cert_file");
    assert_unfit("node.pem", "none.key", "ca.pem", "none.key: No such file");
    assert_unfit("node.pem", "node.key", "none.pem", "cannot read tls_ca_file");
    assert_unfit("node.key", "node.key", "ca.pem", "does not hold a usable certificate");
    assert_unfit("node.pem", "node.pem", "ca.pem", "does not hold a private key");
    assert_unfit("node.pem", "node.key", "node.key", "does not hold certificates");
    assert_unfit("node.pem", "foreign.key", "ca.pem", "is not the key of");
    assert_unfit("expired.pem", "expired.key", "ca.pem", "certificate has expired; renew");
    assert_unfit("foreign.pem", "foreign.key", "ca.pem", "must hold the authority");
    assert_unfit("elsewhere.pem", "elsewhere.key", "ca.pem", "not valid for ::1");
    assert_unfit("one-way.pem", "one-way.key", "ca.pem", "clientAuth");
}

static void append_file(FILE *to, const char *name)
{
    char text[PATH_MAX];
    snprintf(text, sizeof text, "%s/%s", sandbox.directory, name);
    FILE *from = fopen(text, "re");
    assert_non_null(from);
    fwrite(text, 1, fread(text, 1, sizeof text, from), to);
    fclose(from);
}

static int make_certificates(void **state)
{
    (void)state;
    const char *folder = sandbox.directory;
    certificates_make_authority(folder, "ca");
    certificates_make_authority(folder, "other-ca");
    certificates_issue(folder, "node", "ca", (struct certificate_plan){0});
    certificates_issue(folder, "foreign", "other-ca", (struct certificate_plan){0});
    certificates_issue(folder, "expired", "ca", (struct certificate_plan){.days_left = -1});
    certificates_issue(folder, "elsewhere", "ca", (struct certificate_plan){.names = "DNS:db1"});
    certificates_issue(folder, "one-way", "ca", (struct certificate_plan){.usage = "serverAuth"});

    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/both.pem", folder);
    FILE *both = fopen(path, "we");
    assert_non_null(both);
    append_file(both, "ca.pem");
    append_file(both, "other-ca.pem");
    return fclose(both);
}

#define SCENARIO(test) cmocka_unit_test_teardown(test, hang_up)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCENARIO(a_stalled_reader_gets_every_byte_from_buffers_that_move),
        SCENARIO(what_is_left_inside_openssl_is_still_readable),
        SCENARIO(what_was_taken_arrives_after_a_close),
        SCENARIO(writing_to_a_peer_that_is_gone_ends_the_stream),
        SCENARIO(each_end_refuses_a_certificate_that_is_wrong_or_missing),
        SCENARIO(a_plain_peer_is_named_as_such),
        SCENARIO(a_handshake_has_a_deadline),
        SCENARIO(tls_1_2_is_the_oldest_version),
        SCENARIO(a_node_says_what_is_wrong_with_its_files),
    };
    struct error error;
    sandbox_open(&sandbox);
    loop = loop_new("main", &error);
    worker = loop_new("worker", &error);
    int failures = cmocka_run_group_tests(tests, make_certificates, NULL);
    loop_free(worker);
    loop_free(loop);
    sandbox_close(&sandbox, failures == 0);
    return failures;
}
