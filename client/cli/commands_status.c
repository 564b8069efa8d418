/* status: the chain as a table, or as JSON. */
#include <inttypes.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/output.h"
#include "client/cli/picture.h"
#include "client/cli/waiting.h"

#define WATCH_INTERVAL_MS 1000
#define CLEAR_SCREEN "\033[H\033[2J"

static json_t *node_as_json(const struct picture_node *node)
{
    const struct node_summary *facts = &node->facts;
    json_t *object = json_object();
    output_put_bytes(object, "name", slice_of_text(facts->member.name));
    json_object_set_new(object, "role", json_string(role_name(node->role)));
    output_put_bytes(object, "address", slice_of_text(facts->member.client_address));
    json_object_update_new(
        object,
        json_pack("{sI ss sI sI sI sb so}", "pid", (json_int_t)facts->pid, "transport",
                  facts->transport, "applied", (json_int_t)facts->applied_lsn, "durable",
                  (json_int_t)facts->synced_lsn, "fetched_bytes", (json_int_t)facts->fetched_bytes,
                  "answered", node->answered, "id", json_sprintf("%016" PRIx64, facts->member.id)));
    output_put_bytes(object, "chain_address", slice_of_text(facts->member.chain_address));
    output_put_bytes(object, "condition", slice_of_text(node->condition));
    if (node->role == ROLE_JOINING)
        json_object_update_new(object,
                               json_pack("{sI sI}", "copied_bytes", (json_int_t)facts->copied_bytes,
                                         "copy_size", (json_int_t)facts->copy_size));
    return object;
}

static json_t *nodes_as_json(const struct picture *picture, enum role first, enum role last)
{
    json_t *array = json_array();
    for (size_t i = 0; i < picture->node_count; i++) {
        if (picture->nodes[i].role >= first && picture->nodes[i].role <= last)
            json_array_append_new(array, node_as_json(&picture->nodes[i]));
    }
    return array;
}

static void print_json(const struct picture *picture)
{
    json_t *object = json_pack("{sI sb sb si so}", "view", (json_int_t)picture->view_id, "writable",
                               picture->writable, "active", picture->active, "min_replicas",
                               (int)picture->min_replicas, "cluster",
                               json_sprintf("%016" PRIx64, picture->cluster_id));
    output_put_bytes(object, "condition", slice_of_text(picture->condition));
    json_object_set_new(object, "members", nodes_as_json(picture, ROLE_HEAD, ROLE_TAIL));
    json_object_set_new(object, "joining", nodes_as_json(picture, ROLE_JOINING, ROLE_JOINING));
    json_object_set_new(object, "outside", nodes_as_json(picture, ROLE_OUTSIDE, ROLE_OUTSIDE));
    output_json(object);
}

static void print_table(const struct picture *picture)
{
    int name_width = (int)strlen("NODE");
    int address_width = (int)strlen("ADDRESS");
    for (size_t i = 0; i < picture->node_count; i++) {
        const struct member *member = &picture->nodes[i].facts.member;
        name_width = (int)max_u64((uint64_t)name_width, strlen(member->name));
        address_width = (int)max_u64((uint64_t)address_width, strlen(member->client_address));
    }
    output_line(stdout, "View %" PRIu64 ": %s", picture->view_id,
                picture->writable ? "takes writes"
                : picture->active ? "takes no writes"
                                  : "not active");
    if (*picture->condition)
        output_line(stdout, "  %s", picture->condition);
    printf("\n%-*s  %-7s  %-*s  %8s  %-4s  %12s  %12s\n", name_width, "NODE", "ROLE", address_width,
           "ADDRESS", "PID", "LINK", "APPLIED", "DURABLE");
    for (size_t i = 0; i < picture->node_count; i++) {
        const struct picture_node *node = &picture->nodes[i];
        const struct node_summary *facts = &node->facts;
        struct buffer state = {0};
        picture_describe_node(picture, node, &state);
        bool is_news = state.size && strcmp((char *)state.data, picture->condition) != 0;
        output_line(stdout,
                    "%-*s  %-7s  %-*s  %8" PRIu64 "  %-4s  %12" PRIu64 "  %12" PRIu64 "%s%s",
                    name_width, facts->member.name, role_name(node->role), address_width,
                    facts->member.client_address, facts->pid, facts->transport, facts->applied_lsn,
                    facts->synced_lsn, is_news ? "  " : "", is_news ? (char *)state.data : "");
        buffer_free(&state);
    }
}

/* Remembers the nodes that it has seen, so that it outlives the one that it was pointed at. */
static void follow(struct options *options, const char *given, const struct picture *picture)
{
    struct buffer addresses = {0};
    buffer_format(&addresses, "%s", given);
    picture_addresses(picture, &addresses);
    if (addresses.size < sizeof options->connect)
        memcpy(options->connect, addresses.data, addresses.size + 1);
    buffer_free(&addresses);
}

/* Ends only if its output does. */
static void watch(const struct options *given)
{
    struct options options = *given;
    bool redraws = !options.json && isatty(STDOUT_FILENO);
    for (;; sleep_ms(WATCH_INTERVAL_MS)) {
        struct picture picture;
        struct error error;
        bool taken = options_picture(&options, &picture, &error);
        if (redraws)
            fputs(CLEAR_SCREEN, stdout);
        if (!taken)
            output_line(redraws ? stdout : stderr, "%s", error.text);
        else if (options.json)
            print_json(&picture);
        else
            print_table(&picture);
        if (taken && !options.json && !redraws)
            putchar('\n');
        if (taken)
            follow(&options, given->connect, &picture);
        if (fflush(stdout) != 0)
            return;
    }
}

enum exit_status run_status(const struct options *options, struct error *error)
{
    struct picture picture;
    if (options->watch)
        watch(options);
    else if (!options_picture(options, &picture, error))
        return EXIT_FAILED;
    else if (options->json)
        print_json(&picture);
    else
        print_table(&picture);
    return EXIT_DONE;
}
