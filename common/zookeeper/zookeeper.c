#include "common/zookeeper/zookeeper.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/checksum.h"
#include "common/base/memory.h"
#include "common/zookeeper/keeper.h"

#define ROOT_PATH "/catena"
#define NODE_ID_DIGITS 16

enum view_write {
    WRITE_NONE,
    WRITE_SENT,
    WRITE_LOST, /* never sent or never answered; said so just before the next `view` */
};

/* How the next report must be written. */
enum report_step {
    REPORT_CREATE,
    REPORT_REPLACE, /* an earlier session's is there */
    REPORT_SET,     /* this session owns it */
};

/* A report that the watcher has been given. */
struct seen_report {
    struct list link;
    uint64_t node_id;
    uint64_t checksum;
};

struct zookeeper {
    struct registry registry;
    struct zookeeper_settings settings;
    struct runtime *runtime;
    struct keeper *keeper;
    const struct registry_events *events; /* NULL once stopped */
    void *context;

    char chain_path[ZOOKEEPER_PATH_SIZE];
    char view_path[ZOOKEEPER_PATH_SIZE];
    char nodes_path[ZOOKEEPER_PATH_SIZE];

    bool view_read; /* on this connection */
    enum view_write view_write;

    char report_path[ZOOKEEPER_PATH_SIZE];
    struct buffer report;
    enum report_step report_step;
    bool report_due;
    bool report_sent;
    bool report_landed; /* once, ever */

    struct list seen_reports;
};

static struct zookeeper *zookeeper_of(struct registry *registry)
{
    return CONTAINER_OF(registry, struct zookeeper, registry);
}

static struct zookeeper_session *session_of(const struct zookeeper *zookeeper)
{
    return zookeeper->events ? keeper_session(zookeeper->keeper) : NULL;
}

/* While there is no connection a read can be left out, as the next one reads everything. */
static void ask(struct zookeeper *zookeeper, enum answer_kind kind, const char *path)
{
    if (session_of(zookeeper))
        zookeeper_ask(session_of(zookeeper), kind, path);
}

static void format_report_path(const struct zookeeper *zookeeper, uint64_t node_id,
                               char path[ZOOKEEPER_PATH_SIZE])
{
    snprintf(path, ZOOKEEPER_PATH_SIZE, ROOT_PATH "/%s/nodes/%016" PRIx64,
             zookeeper->settings.chain, node_id);
}

/* 0 if something else left a child there. */
static uint64_t node_id_of(const char *name)
{
    bool is_id = strspn(name, "0123456789abcdef") == NODE_ID_DIGITS && !name[NODE_ID_DIGITS];
    return is_id ? strtoull(name, NULL, 16) : 0;
}

/* A session's requests run in order, so what needs these can follow without waiting. */
static void create_parents(struct zookeeper *zookeeper)
{
    struct zookeeper_session *session = session_of(zookeeper);
    if (!session)
        return;
    zookeeper_create_shared(session, ROOT_PATH);
    zookeeper_create(session, zookeeper->chain_path, slice_of(NULL, 0), false);
    zookeeper_create(session, zookeeper->nodes_path, slice_of(NULL, 0), false);
}

/* The chain may be older than its password. */
static void protect_paths(struct zookeeper *zookeeper)
{
    const char *paths[] = {zookeeper->chain_path, zookeeper->nodes_path, zookeeper->view_path};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        zookeeper_protect(session_of(zookeeper), paths[i]);
}

static void send_report(struct zookeeper *zookeeper)
{
    struct zookeeper_session *session = session_of(zookeeper);
    struct slice record = buffer_slice(&zookeeper->report);
    if (!session || !zookeeper->report_due || zookeeper->report_sent)
        return;
    zookeeper->report_due = false;
    zookeeper->report_sent = true;
    if (zookeeper->report_step == REPORT_SET)
        zookeeper_set(session, zookeeper->report_path, record, -1);
    else if (zookeeper->report_step == REPORT_REPLACE)
        zookeeper_replace(session, zookeeper->report_path, record);
    else
        zookeeper_create(session, zookeeper->report_path, record, true);
}

static void read_view_afresh(struct zookeeper *zookeeper)
{
    ask(zookeeper, ANSWER_SYNC, zookeeper->view_path);
    ask(zookeeper, ANSWER_GET, zookeeper->view_path);
}

static void on_report_written(struct zookeeper *zookeeper, const struct answer *answer)
{
    zookeeper->report_sent = false;
    zookeeper->report_due |= answer->code != ZOK;
    if (answer->code == ZOK) {
        zookeeper->report_step = REPORT_SET;
        if (!zookeeper->report_landed && !zookeeper->view_read)
            read_view_afresh(zookeeper);
        zookeeper->report_landed = true;
    } else if (answer->code == ZNODEEXISTS) {
        zookeeper->report_step = REPORT_REPLACE;
    } else if (answer->code == ZNONODE) {
        if (answer->kind == ANSWER_CREATE)
            create_parents(zookeeper);
        zookeeper->report_step = REPORT_CREATE;
    } else {
        keeper_distrust(zookeeper->keeper, answer);
    }
    send_report(zookeeper);
}

static void end_view_write(struct zookeeper *zookeeper, enum registry_outcome outcome)
{
    zookeeper->view_write = WRITE_NONE;
    zookeeper->events->view_written(zookeeper->context, outcome);
}

static void on_view_written(struct zookeeper *zookeeper, const struct answer *answer)
{
    if (answer->code == ZOK) {
        end_view_write(zookeeper, REGISTRY_WRITTEN);
    } else if (answer->code == ZBADVERSION || answer->code == ZNODEEXISTS ||
               answer->code == ZNONODE) {
        end_view_write(zookeeper, REGISTRY_REFUSED);
    } else {
        keeper_distrust(zookeeper->keeper, answer);
        end_view_write(zookeeper, REGISTRY_UNKNOWN);
    }
}

static void deliver_view(struct zookeeper *zookeeper, struct slice record, int64_t version)
{
    if (zookeeper->view_write == WRITE_LOST)
        end_view_write(zookeeper, REGISTRY_UNKNOWN);
    zookeeper->view_read = true;
    if (zookeeper->events)
        zookeeper->events->view(zookeeper->context, record, version);
    /* A write that view_written began before the caller had this view was not sent. */
    if (zookeeper->view_write == WRITE_LOST)
        ask(zookeeper, ANSWER_GET, zookeeper->view_path);
}

static struct seen_report *find_seen(struct zookeeper *zookeeper, uint64_t node_id)
{
    LIST_EACH (at, &zookeeper->seen_reports) {
        struct seen_report *seen = CONTAINER_OF(at, struct seen_report, link);
        if (seen->node_id == node_id)
            return seen;
    }
    return NULL;
}

/* A report that changes is a sign of life, so one that was merely read again is not passed on. */
static void deliver_report(struct zookeeper *zookeeper, uint64_t node_id, struct slice record)
{
    struct seen_report *seen = find_seen(zookeeper, node_id);
    uint64_t sum = checksum(record, 0);
    if (seen ? seen->checksum == sum : record.size == 0)
        return;
    if (!seen) {
        seen = allocate(sizeof *seen);
        seen->node_id = node_id;
        list_append(&zookeeper->seen_reports, &seen->link);
    }
    seen->checksum = sum;
    if (record.size == 0) {
        list_remove(&seen->link);
        free(seen);
    }
    zookeeper->events->report(zookeeper->context, node_id, record);
}

static void ask_report(struct zookeeper *zookeeper, uint64_t node_id)
{
    char path[ZOOKEEPER_PATH_SIZE];
    format_report_path(zookeeper, node_id, path);
    ask(zookeeper, ANSWER_GET, path);
}

static void on_listed(struct zookeeper *zookeeper, struct slice names)
{
    for (size_t at = 0; at < names.size; at += strlen((const char *)names.data + at) + 1) {
        uint64_t node_id = node_id_of((const char *)names.data + at);
        if (node_id && !find_seen(zookeeper, node_id))
            ask_report(zookeeper, node_id);
    }
}

/* The view and the list of nodes are watched even while they are missing. A report is watched
 * while it exists, which also tells when it goes. */
static void on_read(struct zookeeper *zookeeper, const struct answer *answer)
{
    bool is_view = strcmp(answer->path, zookeeper->view_path) == 0;
    bool is_list = strcmp(answer->path, zookeeper->nodes_path) == 0;
    bool missing = answer->kind != ANSWER_WATCH && answer->code == ZNONODE;
    struct slice data = buffer_slice(&answer->data);
    if (answer->kind == ANSWER_WATCH || (answer->kind == ANSWER_EXISTS && !missing))
        ask(zookeeper, is_list ? ANSWER_LIST : ANSWER_GET, answer->path);
    else if (!is_view && !is_list)
        deliver_report(zookeeper, node_id_of(strrchr(answer->path, '/') + 1), data);
    else if (missing && answer->kind != ANSWER_EXISTS)
        ask(zookeeper, ANSWER_EXISTS, answer->path);
    else if (is_view)
        deliver_view(zookeeper, data, missing ? REGISTRY_ABSENT : answer->version);
    else
        on_listed(zookeeper, data);
}

static void on_answered(void *context, const struct answer *answer)
{
    struct zookeeper *zookeeper = context;
    bool is_write = answer->kind == ANSWER_CREATE || answer->kind == ANSWER_SET ||
                    answer->kind == ANSWER_REPLACE;
    bool is_expected = answer->kind == ANSWER_WATCH || answer->code == ZOK ||
                       answer->code == (is_write ? ZNODEEXISTS : ZNONODE);
    if (!zookeeper->events)
        return;
    if (is_write && strcmp(answer->path, zookeeper->view_path) == 0)
        on_view_written(zookeeper, answer);
    else if (is_write && strcmp(answer->path, zookeeper->report_path) == 0)
        on_report_written(zookeeper, answer);
    else if (!is_expected)
        keeper_distrust(zookeeper->keeper, answer);
    else if (!is_write && answer->kind != ANSWER_SYNC && answer->kind != ANSWER_PROTECT)
        on_read(zookeeper, answer);
}

static void on_connected(void *context, bool is_new)
{
    struct zookeeper *zookeeper = context;
    if (!zookeeper->events)
        return;
    zookeeper->view_read = false;
    if (*zookeeper->settings.password)
        protect_paths(zookeeper);
    /* The first view may keep a node busy for long, so its first report goes ahead. */
    if (zookeeper->report.size == 0 || zookeeper->report_landed)
        read_view_afresh(zookeeper);
    if (zookeeper->events->report) {
        LIST_EACH (at, &zookeeper->seen_reports)
            ask_report(zookeeper, CONTAINER_OF(at, struct seen_report, link)->node_id);
        ask(zookeeper, ANSWER_LIST, zookeeper->nodes_path);
    }
    if (is_new) {
        zookeeper->report_step = REPORT_CREATE;
        zookeeper->report_due = zookeeper->report.size > 0;
    }
    send_report(zookeeper);
}

static void on_abandoned(void *context)
{
    struct zookeeper *zookeeper = context;
    zookeeper->report_sent = false;
    if (zookeeper->view_write == WRITE_SENT)
        zookeeper->view_write = WRITE_LOST;
}

static void start(struct registry *registry, const struct registry_events *events, void *context)
{
    static const struct keeper_events keeper_events = {on_connected, on_abandoned, on_answered};
    struct zookeeper *zookeeper = zookeeper_of(registry);
    INVARIANT(!zookeeper->keeper);
    zookeeper->events = events;
    zookeeper->context = context;
    zookeeper->keeper =
        keeper_start(&zookeeper->settings, zookeeper->runtime, &keeper_events, zookeeper);
}

static void write_view(struct registry *registry, struct slice record, int64_t version)
{
    struct zookeeper *zookeeper = zookeeper_of(registry);
    struct zookeeper_session *session = session_of(zookeeper);
    INVARIANT(zookeeper->view_write == WRITE_NONE);
    /* A version from before this connection could match by chance on a restored server. */
    if (!session || !zookeeper->view_read) {
        zookeeper->view_write = WRITE_LOST;
        return;
    }
    zookeeper->view_write = WRITE_SENT;
    if (version == REGISTRY_ABSENT) {
        create_parents(zookeeper);
        zookeeper_create(session, zookeeper->view_path, record, false);
    } else {
        zookeeper_set(session, zookeeper->view_path, record, (int32_t)version);
    }
    ask(zookeeper, ANSWER_GET, zookeeper->view_path);
}

static void write_report(struct registry *registry, uint64_t node_id, struct slice record)
{
    struct zookeeper *zookeeper = zookeeper_of(registry);
    char path[ZOOKEEPER_PATH_SIZE] = {0};
    format_report_path(zookeeper, node_id, path);
    INVARIANT(!*zookeeper->report_path || strcmp(path, zookeeper->report_path) == 0);
    memcpy(zookeeper->report_path, path, sizeof path);
    zookeeper->report.size = 0;
    buffer_append(&zookeeper->report, record);
    zookeeper->report_due = true;
    send_report(zookeeper);
}

static void stop(struct registry *registry)
{
    zookeeper_of(registry)->events = NULL;
}

struct registry *zookeeper_new(const struct zookeeper_settings *settings, struct runtime *runtime)
{
    struct zookeeper *zookeeper = allocate(sizeof *zookeeper);
    zookeeper->registry = (struct registry){start, write_view, write_report, stop};
    zookeeper->settings = *settings;
    zookeeper->runtime = runtime;
    snprintf(zookeeper->chain_path, ZOOKEEPER_PATH_SIZE, ROOT_PATH "/%s", settings->chain);
    snprintf(zookeeper->view_path, ZOOKEEPER_PATH_SIZE, ROOT_PATH "/%s/view", settings->chain);
    snprintf(zookeeper->nodes_path, ZOOKEEPER_PATH_SIZE, ROOT_PATH "/%s/nodes", settings->chain);
    list_init(&zookeeper->seen_reports);
    return &zookeeper->registry;
}

void zookeeper_free(struct registry *registry)
{
    if (!registry)
        return;
    struct zookeeper *zookeeper = zookeeper_of(registry);
    keeper_free(zookeeper->keeper);
    LIST_EACH (at, &zookeeper->seen_reports)
        free(CONTAINER_OF(at, struct seen_report, link));
    buffer_free(&zookeeper->report);
    free(zookeeper);
}
