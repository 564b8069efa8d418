#include "node/server/status.h"

#include <inttypes.h>
#include <jansson.h>

static void put(json_t *object, const char *name, json_t *value)
{
    bool memory_available = json_object_set_new(object, name, value) == 0;
    INVARIANT(memory_available);
}

static void put_number(json_t *object, const char *name, uint64_t number)
{
    put(object, name, json_integer((json_int_t)number));
}

/* As text, because many readers of JSON keep only 53 bits of a number. */
static void put_id(json_t *object, const char *name, uint64_t id)
{
    put(object, name, json_sprintf("%016" PRIx64, id));
}

/* Text that is not UTF-8 keeps its ASCII. */
static void put_text(json_t *object, const char *name, const char *text)
{
    json_t *string = json_string(text);
    if (!string) {
        struct buffer ascii = {0};
        for (const uint8_t *at = (const uint8_t *)text; *at; at++)
            append_u8(&ascii, *at < 0x80 ? *at : '?');
        string = json_stringn((const char *)ascii.data, ascii.size);
        buffer_free(&ascii);
    }
    put(object, name, string);
}

static json_t *describe_node(const struct chain_summary *chain, const struct node_summary *node)
{
    json_t *object = json_object();
    put_text(object, "name", node->member.name);
    put_text(object, "role", chain_summary_role(chain, node->member.id));
    put_id(object, "id", node->member.id);
    put_text(object, "address", node->member.client_address);
    put_text(object, "chain_address", node->member.chain_address);
    put_number(object, "pid", node->pid);
    put_text(object, "transport", node->transport ? node->transport : "none");
    put_number(object, "applied", node->applied_lsn);
    put_number(object, "durable", node->synced_lsn);
    return object;
}

static json_t *describe_nodes(const struct chain_summary *chain, const struct node_summary *nodes,
                              size_t count, bool joining)
{
    json_t *array = json_array();
    for (size_t i = 0; i < count; i++) {
        json_t *object = describe_node(chain, &nodes[i]);
        if (joining) {
            put_number(object, "copied_bytes", nodes[i].copied_bytes);
            put_number(object, "copy_size", nodes[i].copy_size);
        }
        bool memory_available = json_array_append_new(array, object) == 0;
        INVARIANT(memory_available);
    }
    return array;
}

char *status_to_json(const struct chain_summary *chain)
{
    json_t *self = describe_node(chain, &chain->self);
    put_number(self, "fetched_bytes", chain->self.fetched_bytes);

    json_t *status = json_object();
    put_id(status, "cluster", chain->cluster_id);
    put_number(status, "view", chain->view_id);
    put(status, "active", json_boolean(chain->active));
    put(status, "writable", json_boolean(chain->writable));
    put_number(status, "min_replicas", chain->min_replicas);
    put_text(status, "condition", chain->condition);
    put(status, "self", self);
    put(status, "members", describe_nodes(chain, chain->members, chain->member_count, false));
    put(status, "joining", describe_nodes(chain, chain->joiners, chain->joiner_count, true));

    char *json = json_dumps(status, JSON_COMPACT);
    json_decref(status);
    INVARIANT(json);
    return json;
}
