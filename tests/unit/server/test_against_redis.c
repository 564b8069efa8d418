/* Seeded random commands go to Catena and to a real redis-server, from two connections each, and
 * the replies must be the same bytes. Only the order of listed keys, and what is left of a
 * lifetime, may differ. */
#include <arpa/inet.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "client/cli/local/process.h"
#include "client/cli/waiting.h"
#include "common/base/random.h"
#include "common/resp/reply.h"
#include "node/server/command.h"
#include "node/server/unsupported.h"
#include "tests/cluster/sandbox.h"
#include "tests/unit/server/rig.h"

#define SEEDS 12
#define STEPS 2500
#define WORDS_MAX 16
#define PATIENCE_MS 120000

/* Lifetimes differ by multiples of a day, and the two clocks by far less than this. */
#define CLOCK_SLACK_MS 3600000
#define DAY_S 86400

static struct sandbox sandbox;

/* --- The two servers --- */

struct twin {
    struct peer *peer;
    int socket;
    struct buffer from_redis;
    bool queueing;
    int64_t slack; /* by which large integers in the next reply, or the next EXEC's, may differ */
};

static int start_redis(void **state)
{
    (void)state;
    sandbox_open(&sandbox);
    char port[8], log_path[PATH_MAX], pid_path[PATH_MAX];
    snprintf(port, sizeof port, "%u", sandbox.port);
    snprintf(log_path, sizeof log_path, "%s/redis.log", sandbox.directory);
    snprintf(pid_path, sizeof pid_path, "%s/redis.pid", sandbox.directory);
    const char *const words[] = {"redis-server", "--bind", "127.0.0.1", "--port",
                                 port,           "--save", "",          NULL};
    struct process process;
    struct error error;
    struct process_plan plan = {.arguments = words,
                                .directory = sandbox.directory,
                                .log_path = log_path,
                                .pid_path = pid_path};
    if (!process_start(&plan, &process, &error))
        fail_msg("%s", error.text);
    for (uint64_t end_ms = monotonic_ms() + PATIENCE_MS;
         !sandbox_logs_have(&sandbox, "Ready to accept connections"); sleep_ms(POLL_INTERVAL_MS))
        assert_true(process_is_running(&process) && monotonic_ms() < end_ms);
    return 0;
}

static int stop_redis(void **state)
{
    (void)state;
    sandbox_close(&sandbox, true);
    return 0;
}

static struct twin twin_open(void)
{
    struct twin twin = {.peer = peer_connect(), .socket = socket(AF_INET, SOCK_STREAM, 0)};
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(sandbox.port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    assert_int_equal(connect(twin.socket, (struct sockaddr *)&address, sizeof address), 0);
    return twin;
}

static void twin_close(struct twin *twin)
{
    close(twin->socket);
    buffer_free(&twin->from_redis);
}

static bool parse_whole(const struct buffer *bytes, struct reply *reply)
{
    size_t size = 0;
    return bytes->size &&
           reply_parse(&(struct reply_parser){0}, buffer_slice(bytes), reply, &size) ==
               REPLY_COMPLETE &&
           size == bytes->size;
}

static void ask_both(struct twin *twin, const struct slice *words, size_t count, struct reply *ours,
                     struct reply *theirs)
{
    struct buffer request = {0};
    assert_true(resp_encode_command(&request, words, count));
    assert_int_equal(write(twin->socket, request.data, request.size), request.size);
    twin->peer->replies.size = twin->from_redis.size = 0;
    peer_send(twin->peer, buffer_slice(&request));
    buffer_free(&request);
    rig_run();
    assert_true(parse_whole(&twin->peer->replies, ours));
    while (!parse_whole(&twin->from_redis, theirs)) {
        ssize_t size = read(twin->socket, buffer_reserve(&twin->from_redis, 4 * KIB), 4 * KIB);
        assert_true(size > 0);
        twin->from_redis.size += (size_t)size;
    }
}

/* --- Comparing --- */

static bool contains(struct reply array, struct slice text)
{
    for (struct reply element; reply_next(&array, &element);)
        if (slice_equal(element.text, text))
            return true;
    return false;
}

static bool are_alike(struct reply ours, struct reply theirs, int64_t slack, bool any_order)
{
    if (ours.type != theirs.type || ours.count != theirs.count ||
        !slice_equal(ours.text, theirs.text))
        return false;
    if (ours.integer != theirs.integer)
        return ours.integer > DAY_S && theirs.integer > DAY_S &&
               llabs(ours.integer - theirs.integer) <= slack;
    struct reply all_ours = ours;
    for (struct reply mine, other; reply_next(&ours, &mine) && reply_next(&theirs, &other);)
        if (any_order && other.type == REPLY_BULK ? !contains(all_ours, other.text)
                                                  : !are_alike(mine, other, slack, any_order))
            return false;
    return true;
}

static void compare(struct twin *twin, const struct slice *words, size_t count)
{
    struct reply ours = {0}, theirs = {0};
    ask_both(twin, words, count, &ours, &theirs);
    bool any_order = command_word_is(words[0], "keys") || command_word_is(words[0], "scan");
    if (!slice_equal(buffer_slice(&twin->peer->replies), buffer_slice(&twin->from_redis)) &&
        !((any_order || twin->slack) && ours.type != REPLY_NIL &&
          are_alike(ours, theirs, twin->slack, any_order))) {
        for (size_t i = 0; i < count; i++)
            print_error("'%.*s' ", (int)words[i].size, (const char *)words[i].data);
        fail_msg("\nCatena: %.*s\nRedis: %.*s", (int)twin->peer->replies.size,
                 (const char *)twin->peer->replies.data, (int)twin->from_redis.size,
                 (const char *)twin->from_redis.data);
    }
    if (command_word_is(words[0], "multi") && ours.type == REPLY_STATUS)
        twin->queueing = true;
    if (command_word_is(words[0], "exec") || (command_word_is(words[0], "discard") && count == 1))
        twin->queueing = false;
    if (!twin->queueing)
        twin->slack = 0;
}

/* --- Making commands --- */

/* A word that is one lower-case letter stands for a random one; see make_word. */
static const char *const forms[] = {
    "GET k",
    "GET k",
    "SET k v",
    "SET k v",
    "SET k n",
    "SET k f",
    "SET k v o",
    "SET k v o o",
    "SET k v o o o",
    "SET k v o EXAT S",
    "SET k v PXAT M o",
    "SET k v EX s o",
    "SET k v o PX m",
    "SET k v EX b",
    "SET k v PX b",
    "SET k v PXAT M PXAT M",
    "SET k v EXAT S PXAT M",
    "SET k v PXAT 1",
    "SETNX k v",
    "SETEX k s v",
    "PSETEX k m v",
    "SETEX k b v",
    "PSETEX k b v",
    "GETSET k v",
    "GETDEL k",
    "GETEX k",
    "GETEX k o",
    "GETEX k PERSIST",
    "GETEX k EX s",
    "GETEX k PXAT M",
    "GETEX k EXAT 1",
    "GETEX k PX b",
    "GETEX k EXAT S o",
    "MGET k k k",
    "MSET k v k n",
    "MSET k v k",
    "MSETNX k v k v",
    "MSETNX k v k",
    "INCR k",
    "DECR k",
    "INCRBY k n",
    "DECRBY k n",
    "INCRBYFLOAT k f",
    "INCRBYFLOAT k n",
    "APPEND k v",
    "STRLEN k",
    "GETRANGE k i i",
    "GETRANGE k i i",
    "GETRANGE k n n",
    "SETRANGE k i v",
    "SETRANGE k 5000 v",
    "DEL k",
    "DEL k k k",
    "UNLINK k k",
    "EXISTS k k k",
    "TYPE k",
    "RENAME k k",
    "RENAMENX k k",
    "DBSIZE",
    "KEYS p",
    "KEYS p",
    "SCAN 0 COUNT 999 MATCH p",
    "SCAN 0 TYPE string COUNT 999",
    "SCAN 0 TYPE list COUNT 999",
    "SCAN x1",
    "SCAN 0 COUNT 0",
    "SCAN 0 COUNT 1.5",
    "SCAN 0 MATCH",
    "EXPIRE k s",
    "EXPIRE k s c",
    "PEXPIRE k m c c",
    "EXPIREAT k S c",
    "PEXPIREAT k M",
    "PEXPIREAT k M c",
    "PEXPIREAT k M c c",
    "EXPIRE k b",
    "PEXPIRE k b c",
    "EXPIREAT k -5 c",
    "PERSIST k",
    "TTL k",
    "PTTL k",
    "EXPIRETIME k",
    "PEXPIRETIME k",
    "MULTI",
    "MULTI",
    "MULTI",
    "MULTI",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "EXEC",
    "DISCARD",
    "WATCH k",
    "WATCH k",
    "WATCH k",
    "WATCH k k",
    "UNWATCH",
    "PING",
    "NONSENSE k 1",
    "FLUSHDB o",
    "FLUSHALL ASYNC",
};

struct maker {
    uint64_t random;
    bool exact; /* it gives no lifetimes, so the deadlines are the same on both servers */
    size_t count;
    struct slice words[WORDS_MAX];
    char room[WORDS_MAX][32];
};

#define PICK(maker, ...) \
    pick(maker, (const char *const[]){__VA_ARGS__}, COUNT_OF(((const char *const[]){__VA_ARGS__})))

static const char *pick(struct maker *maker, const char *const *choices, size_t count)
{
    return choices[random_below(&maker->random, count)];
}

static const char *make_number(struct maker *maker, int64_t least, uint64_t choices, int64_t step)
{
    char *room = maker->room[maker->count];
    snprintf(room, sizeof maker->room[0], "%" PRId64,
             least + (int64_t)random_below(&maker->random, choices) * step);
    return room;
}

/* Redis lets no pattern but a single star match the empty key, so none here is only stars. */
static const char *make_pattern(struct maker *maker)
{
    char *room = maker->room[maker->count];
    size_t size = 1 + random_below(&maker->random, 6);
    for (size_t i = 0; i < size; i++)
        room[i] = "aaab***??[[]]^-\\"[random_below(&maker->random, 16)];
    room[size] = '\0';
    return strspn(room, "*") == size ? "*" : room;
}

/* Lifetimes rise with each use, so that no two deadlines are ever close. */
static const char *make_lifetime(struct maker *maker, int64_t unit)
{
    static int64_t days = 2;
    return make_number(maker, ++days * DAY_S * unit, 2, (int64_t)DAY_S * 100000 * unit);
}

static const char *make_word(struct maker *maker, char kind)
{
    switch (kind) {
    case 'k':
        return PICK(maker, "a", "b", "ab", "aab", "", "a-]", "[*");
    case 'v':
        return PICK(maker, "", "x", "some text", "a\r\nb\xff", "12", "-3", "0", " 1", "1.50");
    case 'n':
        return PICK(maker, "0", "1", "-1", "7", "9223372036854775807", "9223372036854775806",
                    "-9223372036854775807", "-9223372036854775808", "9223372036854775808", "-0",
                    "+1", "01", "");
    case 'f':
        return PICK(maker, "0.1", "-0.1", "10.5", "3e3", "-1e-30", "1e300", "1e4932", "1e5000",
                    "1e-5000", "inf", "-inf", "nan", "0x10", ".", "1 ", "5.");
    case 'i':
        return make_number(maker, -12, 25, 1);
    case 'o':
        return PICK(maker, "NX", "xx", "GET", "GET", "KeepTTL", "PERSIST", "EX", "SYNC");
    case 'c':
        return PICK(maker, "NX", "XX", "gt", "GT", "lt", "LT", "soon");
    case 'b':
        return PICK(maker, "0", "-1", "", "1.5", "9223372036854775807", "-9223372036854775808");
    case 's':
        return make_lifetime(maker, 1);
    case 'm':
        return make_lifetime(maker, 1000);
    case 'S':
        return make_number(maker, 400000000000, 3, 1);
    case 'M':
        return make_number(maker, 400000000000000, 9, 250);
    default:
        return make_pattern(maker);
    }
}

/* False if the form does not suit. */
static bool make_command(struct maker *maker, const char *form)
{
    maker->count = 0;
    for (size_t size; *form; form += size + (form[size] == ' ')) {
        size = strcspn(form, " ");
        bool random = size == 1 && form[0] > '9';
        if (random && maker->exact && strchr("sm", form[0]))
            return false;
        struct slice word =
            random ? slice_of_text(make_word(maker, form[0])) : slice_of(form, size);
        maker->words[maker->count++] = word;
    }
    if (random_below(&maker->random, 60) == 0 && maker->count > 1)
        maker->count--;
    else if (random_below(&maker->random, 60) == 0)
        maker->words[maker->count++] = slice_of_text("extra");
    return true;
}

static void play(struct maker *maker, struct twin *twin)
{
    const char *form = pick(maker, forms, COUNT_OF(forms));
    bool lists = strncmp(form, "KEYS", 4) == 0 || strncmp(form, "SCAN", 4) == 0;
    if ((lists && twin->queueing) || !make_command(maker, form))
        return;
    struct slice name = maker->words[0];
    if (command_word_is(name, "ttl") || command_word_is(name, "pttl") ||
        (!maker->exact && strstr(form, "EXPIRETIME")))
        twin->slack = (int64_t)max_u64((uint64_t)twin->slack,
                                       form[0] == 'P' ? CLOCK_SLACK_MS : CLOCK_SLACK_MS / 1000);
    compare(twin, maker->words, maker->count);

    /* Until an overdue key is read, it is a race whether either server still counts it. */
    if (strcmp(form, "SET k v PXAT 1") == 0)
        compare(twin, (struct slice[]){slice_of_text("EXISTS"), maker->words[1]}, 2);
}

static void play_seeds(const char *protocol)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        rig_reopen((struct rig_options){0});
        sim_runtime_set_wall_offset(rig.runtime,
                                    time(NULL) * 1000 - (int64_t)runtime_wall_ms(rig.runtime));
        struct twin twins[2];
        for (size_t i = 0; i < COUNT_OF(twins); i++) {
            twins[i] = twin_open();
            struct reply ours = {0}, theirs = {0};
            if (protocol[0] == '3')
                ask_both(&twins[i],
                         (struct slice[]){slice_of_text("HELLO"), slice_of_text(protocol)}, 2,
                         &ours, &theirs);
            assert_int_equal(ours.type, theirs.type);
        }
        compare(&twins[0], (struct slice[]){slice_of_text("FLUSHALL")}, 1);

        /* Half of the seeds leave the second connection idle, where no WATCH may fail falsely. */
        struct maker maker = {.random = seed * 256 + (uint8_t)protocol[0], .exact = seed % 2};
        for (int step = 0; step < STEPS; step++)
            play(&maker, &twins[seed % 4 < 2 && random_below(&maker.random, 4) == 0]);
        for (size_t i = 0; i < COUNT_OF(twins); i++)
            twin_close(&twins[i]);
    }
}

TEST(replies_are_those_of_redis_in_resp2)
{
    play_seeds("2");
}

TEST(replies_are_those_of_redis_in_resp3)
{
    play_seeds("3");
}

TEST(every_command_of_redis_is_served_or_said_to_be_unsupported)
{
    static struct command_index index;
    command_index_init(&index);
    struct twin twin = twin_open();
    struct reply ours = {0}, names = {0};
    ask_both(&twin, (struct slice[]){slice_of_text("COMMAND"), slice_of_text("LIST")}, 2, &ours,
             &names);
    assert_in_range(names.count, 200, 1000);
    for (struct reply name; reply_next(&names, &name);)
        if (!memchr(name.text.data, '|', name.text.size) && !command_find(&index, &name.text, 1) &&
            !unsupported_feature(name.text))
            fail_msg("%.*s is unknown", (int)name.text.size, (const char *)name.text.data);
    twin_close(&twin);
    ASK(peer_connect(), "hSet h f v", "-ERR");
    assert_string_equal(rig.error,
                        "ERR unsupported command 'hSet': Catena does not support hashes");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(replies_are_those_of_redis_in_resp2),
        RIG_TEST(replies_are_those_of_redis_in_resp3),
        RIG_TEST(every_command_of_redis_is_served_or_said_to_be_unsupported),
    };
    return cmocka_run_group_tests(tests, start_redis, stop_redis);
}
