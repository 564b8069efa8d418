#include "client/cli/summary.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

static const char *text_of(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

static uint64_t number_of(const json_t *object, const char *name)
{
    return (uint64_t)json_integer_value(json_object_get(object, name));
}

static void read_node(const json_t *object, struct node_summary *node)
{
    static const char *const transports[] = {"tcp", "rdma"};
    struct member *member = &node->member;
    member->id = strtoull(text_of(object, "id"), NULL, 16);
    snprintf(member->name, sizeof member->name, "%s", text_of(object, "name"));
    snprintf(member->client_address, ADDRESS_SIZE, "%s", text_of(object, "address"));
    snprintf(member->chain_address, ADDRESS_SIZE, "%s", text_of(object, "chain_address"));
    node->transport = "none";
    for (size_t i = 0; i < COUNT_OF(transports); i++) {
        if (strcmp(text_of(object, "transport"), transports[i]) == 0)
            node->transport = transports[i];
    }
    node->pid = number_of(object, "pid");
    node->applied_lsn = number_of(object, "applied");
    node->synced_lsn = number_of(object, "durable");
    node->copied_bytes = number_of(object, "copied_bytes");
    node->copy_size = number_of(object, "copy_size");
    node->fetched_bytes = number_of(object, "fetched_bytes");
}

static size_t read_nodes(const json_t *array, struct node_summary *nodes, size_t capacity)
{
    size_t count = min_u64(json_array_size(array), capacity);
    for (size_t i = 0; i < count; i++)
        read_node(json_array_get(array, i), &nodes[i]);
    return count;
}

bool summary_from_json(struct slice json, struct chain_summary *summary)
{
    json_t *root = json_loadb((const char *)json.data, json.size, 0, NULL);
    const json_t *members = json_object_get(root, "members");
    bool valid = json_is_array(members) && json_array_size(members) <= MEMBERS_MAX &&
                 json_is_integer(json_object_get(root, "view"));
    *summary = (struct chain_summary){
        .cluster_id = strtoull(text_of(root, "cluster"), NULL, 16),
        .view_id = number_of(root, "view"),
        .active = json_is_true(json_object_get(root, "active")),
        .writable = json_is_true(json_object_get(root, "writable")),
        .min_replicas = (uint32_t)number_of(root, "min_replicas"),
    };
    snprintf(summary->condition, sizeof summary->condition, "%s", text_of(root, "condition"));
    read_node(json_object_get(root, "self"), &summary->self);
    summary->member_count = read_nodes(members, summary->members, MEMBERS_MAX);
    summary->joiner_count =
        read_nodes(json_object_get(root, "joining"), summary->joiners, JOINERS_MAX);
    json_decref(root);
    return valid;
}
