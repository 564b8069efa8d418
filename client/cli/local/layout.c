#include "client/cli/local/layout.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "client/cli/local/files.h"
#include "client/cli/request.h"

#define FORMAT 1
#define SLOT_MAX (LOCAL_METRICS_OFFSET - 1)
#define DIRECTORY_SIZE_MAX (PATH_MAX - 256) /* leaves room for the names within */

/* cluster.conf */
struct roster {
    uint64_t format;
    uint64_t port;
    bool own_zookeeper;
    char nodes[MEMBERS_MAX * (NODE_NAME_SIZE + 4)]; /* "n1:1,n2:2" */
};

#define FIELD(field, type) SETTING_FIELD(#field, type, struct roster, field)
static const struct setting roster_rows[] = {
    {FIELD(format, SETTING_NUMBER), .minimum = 1, .maximum = FORMAT},
    {FIELD(port, SETTING_NUMBER), .minimum = 1, .maximum = UINT16_MAX - LOCAL_PORT_COUNT + 1},
    {FIELD(own_zookeeper, SETTING_SWITCH)},
    {FIELD(nodes, SETTING_TEXT)},
};
static const struct settings_table roster_table = {roster_rows, COUNT_OF(roster_rows),
                                                   sizeof(struct roster)};

static const char *const settings_files[] = {"cluster.conf", "node.conf", "coordinator.conf"};
static const char *const reserved_names[] = {LOCAL_ZOOKEEPER, LOCAL_COORDINATOR, "logs", "run"};
static const char *const managed_keys[] = {"name",        "data_dir",       "port",
                                           "chain_port",  "advertise_port", "advertise_chain_port",
                                           "zookeeper",   "chain",          "initial_nodes",
                                           "metrics_port"};

static bool is_one_of(const char *word, const char *const *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(word, words[i]) == 0)
            return true;
    }
    return false;
}

const struct local_node *local_find_node(const struct local_cluster *cluster, const char *name)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (strcmp(cluster->nodes[i].name, name) == 0)
            return &cluster->nodes[i];
    }
    return NULL;
}

static bool slot_is_free(const struct local_cluster *cluster, unsigned long slot)
{
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (cluster->nodes[i].slot == slot)
            return false;
    }
    return slot >= 1 && slot <= SLOT_MAX;
}

static bool place_node(struct local_cluster *cluster, const char *name, unsigned long slot,
                       struct error *error)
{
    if (!zookeeper_check_name(name, error))
        return false;
    if (strlen(name) >= NODE_NAME_SIZE)
        return FAIL(error, ERROR_INVALID, "a name has at most %d letters", NODE_NAME_SIZE - 1);
    if (strstr(name, ".conf") || is_one_of(name, reserved_names, COUNT_OF(reserved_names)))
        return FAIL(error, ERROR_INVALID, "the name '%s' is taken; choose another", name);
    if (cluster->node_count == MEMBERS_MAX)
        return FAIL(error, ERROR_INVALID, "a chain has at most %d nodes; remove one first",
                    MEMBERS_MAX);
    if (!slot_is_free(cluster, slot))
        return FAIL(error, ERROR_INVALID, "there is no free port for %s; choose from n1 to n%d",
                    name, SLOT_MAX);
    struct local_node *node = &cluster->nodes[cluster->node_count++];
    snprintf(node->name, sizeof node->name, "%s", name);
    node->slot = (unsigned)slot;
    return true;
}

bool local_add_node(struct local_cluster *cluster, const char *name, struct error *error)
{
    if (local_find_node(cluster, name))
        return true;
    if (name[0] == 'n' && name[1] && !name[1 + strspn(name + 1, "0123456789")])
        return place_node(cluster, name, strtoul(name + 1, NULL, 10), error);
    unsigned long slot = SLOT_MAX; /* from the top, out of the way of later nK */
    while (!slot_is_free(cluster, slot))
        slot--;
    return place_node(cluster, name, slot, error);
}

static bool read_settings(const struct local_cluster *cluster, const char *name,
                          const struct settings_table *table, void *values, struct error *error)
{
    char path[PATH_MAX];
    return settings_read_file(table, values, files_path(path, "%s/%s", cluster->directory, name),
                              error);
}

static bool read_nodes(struct local_cluster *cluster, char *list, struct error *error)
{
    while (list && *list) {
        char *slot = strsep(&list, ",");
        const char *name = strsep(&slot, ":");
        if (!place_node(cluster, name, slot ? strtoul(slot, NULL, 10) : 0, error))
            return FAIL(error, ERROR_DAMAGED, "%s/cluster.conf: %s", cluster->directory,
                        error->text);
    }
    return true;
}

static bool fail_no_cluster(const struct local_cluster *cluster, struct error *error)
{
    char path[PATH_MAX];
    for (size_t i = 0; i < COUNT_OF(settings_files); i++) {
        if (access(files_path(path, "%s/%s", cluster->directory, settings_files[i]), F_OK) == 0)
            return FAIL(error, ERROR_INCOMPATIBLE,
                        "%s is not from `catena up`; move it, or choose another --dir", path);
    }
    return FAIL(error, ERROR_NOT_FOUND, "there is no cluster in %s; start one with `catena up`",
                cluster->directory);
}

bool local_load(const char *directory, struct local_cluster *cluster, struct error *error)
{
    char absolute[PATH_MAX];
    if (realpath(directory, absolute))
        directory = absolute;
    if (strlen(directory) > DIRECTORY_SIZE_MAX)
        return FAIL(error, ERROR_INVALID, "the path of the directory is too long");
    *cluster = (struct local_cluster){.own_zookeeper = true};
    files_path(cluster->directory, "%s", directory);
    settings_init(&daemon_settings_table, &cluster->node_settings);
    settings_init(&coordinator_options_table, &cluster->coordinator_settings);
    local_set_port(cluster, LOCAL_DEFAULT_PORT);

    struct roster roster = {.port = LOCAL_DEFAULT_PORT};
    if (!read_settings(cluster, "cluster.conf", &roster_table, &roster, error))
        return error->kind == ERROR_NOT_FOUND && fail_no_cluster(cluster, error);
    cluster->port = roster.port;
    cluster->own_zookeeper = roster.own_zookeeper;
    if (read_nodes(cluster, roster.nodes, error) &&
        read_settings(cluster, "node.conf", &daemon_settings_table, &cluster->node_settings,
                      error) &&
        read_settings(cluster, "coordinator.conf", &coordinator_options_table,
                      &cluster->coordinator_settings, error))
        return true;
    error->kind = ERROR_DAMAGED;
    return false;
}

/* A file that already gives these values is left alone, with whatever comments it has gained. */
static bool write_settings(const struct local_cluster *cluster, const char *name,
                           const struct settings_table *table, const void *values,
                           struct error *error)
{
    struct buffer stored_values = {0};
    struct buffer stored = {0};
    struct buffer text = {0};
    settings_init(table, buffer_extend(&stored_values, table->values_size));
    if (read_settings(cluster, name, table, stored_values.data, error))
        settings_write(table, stored_values.data, &stored);
    settings_write(table, values, &text);
    bool done = slice_equal(buffer_slice(&stored), buffer_slice(&text)) ||
                files_replace(cluster->directory, name, buffer_slice(&text), error);
    buffer_free(&stored_values);
    buffer_free(&stored);
    buffer_free(&text);
    return done;
}

bool local_save(struct local_cluster *cluster, struct error *error)
{
    char absolute[PATH_MAX];
    if (!files_make_directory(cluster->directory, error))
        return false;
    if (!realpath(cluster->directory, absolute))
        return FAIL_SYSTEM(error, errno, "cannot find %s", cluster->directory);
    if (strlen(absolute) > DIRECTORY_SIZE_MAX)
        return FAIL(error, ERROR_INVALID, "the path of the directory is too long");
    files_path(cluster->directory, "%s", absolute);

    struct roster roster = {FORMAT, cluster->port, cluster->own_zookeeper, ""};
    for (size_t i = 0, size = 0; i < cluster->node_count; i++)
        size += (size_t)snprintf(roster.nodes + size, sizeof roster.nodes - size, "%s%s:%u",
                                 i ? "," : "", cluster->nodes[i].name, cluster->nodes[i].slot);
    return write_settings(cluster, "node.conf", &daemon_settings_table, &cluster->node_settings,
                          error) &&
           write_settings(cluster, "coordinator.conf", &coordinator_options_table,
                          &cluster->coordinator_settings, error) &&
           write_settings(cluster, "cluster.conf", &roster_table, &roster, error);
}

void local_unsave(const struct local_cluster *cluster)
{
    char path[PATH_MAX];
    for (size_t i = 0; i < COUNT_OF(settings_files); i++)
        unlink(files_path(path, "%s/%s", cluster->directory, settings_files[i]));
}

static void set_for_all(struct local_cluster *cluster, const char *key, const char *value)
{
    struct error error;
    bool valid =
        settings_set(&daemon_settings_table, &cluster->node_settings, key, value, &error) &&
        settings_set(&coordinator_options_table, &cluster->coordinator_settings, key, value,
                     &error);
    INVARIANT(valid);
}

void local_set_port(struct local_cluster *cluster, uint64_t port)
{
    char address[ADDRESS_SIZE];
    cluster->port = port;
    snprintf(address, sizeof address, "127.0.0.1:%" PRIu64, port);
    if (cluster->own_zookeeper)
        set_for_all(cluster, "zookeeper", address);
}

void local_set_zookeeper(struct local_cluster *cluster, const char *servers)
{
    char chain[CHAIN_NAME_SIZE];
    snprintf(chain, sizeof chain, "local-%08x%08x", arc4random(), arc4random());
    if (cluster->own_zookeeper)
        set_for_all(cluster, "chain", chain);
    set_for_all(cluster, "zookeeper", servers);
    cluster->own_zookeeper = false;
}

bool local_set(struct local_cluster *cluster, const char *assignment, struct error *error)
{
    char key[64];
    const char *sign = strchr(assignment, '=');
    if (!sign)
        return FAIL(error, ERROR_INVALID, "expected KEY=VALUE, not '%.100s'", assignment);
    snprintf(key, sizeof key, "%.*s", (int)(sign - assignment), assignment);
    const struct setting *of_node = settings_find(&daemon_settings_table, key);
    const struct setting *of_coordinator = settings_find(&coordinator_options_table, key);
    const struct setting *setting = of_node ? of_node : of_coordinator;
    if (!setting) {
        struct nearest nearest = nearest_to(key);
        settings_offer_names(&daemon_settings_table, &nearest);
        settings_offer_names(&coordinator_options_table, &nearest);
        return FAIL(error, ERROR_INVALID, "unknown setting '%s'; the nearest is '%s'", key,
                    nearest.best);
    }
    if (is_one_of(setting->name, managed_keys, COUNT_OF(managed_keys)))
        return FAIL(error, ERROR_INVALID,
                    "%s follows from --dir, --nodes, --port and --zookeeper; use those",
                    setting->name);

    /* The processes do not run in this working directory. */
    char path[PATH_MAX];
    const char *value = sign + 1;
    if (*value && setting->placeholder &&
        is_one_of(setting->placeholder, (const char *[]){"FILE", "DIR"}, 2)) {
        if (!realpath(value, path))
            return FAIL_SYSTEM(error, errno, "%s: cannot find %s", setting->name, value);
        value = path;
    }
    return (!of_node ||
            settings_set(&daemon_settings_table, &cluster->node_settings, key, value, error)) &&
           (!of_coordinator || settings_set(&coordinator_options_table,
                                            &cluster->coordinator_settings, key, value, error));
}

bool local_use_password(const struct local_cluster *cluster, struct error *error)
{
    struct passwords passwords;
    if (!daemon_settings_passwords(&cluster->node_settings, &passwords, error))
        return false;
    request_set_password(passwords_strongest(&passwords));
    return true;
}

bool local_use_tls(const struct local_cluster *cluster, struct error *error)
{
    return request_set_tls(cluster->node_settings.tls.authorities, error);
}

static bool drop_node(struct local_cluster *cluster, const char *name, struct error *error)
{
    (void)error;
    size_t kept = 0;
    for (size_t i = 0; i < cluster->node_count; i++) {
        if (strcmp(cluster->nodes[i].name, name) != 0)
            cluster->nodes[kept++] = cluster->nodes[i];
    }
    cluster->node_count = kept;
    return true;
}

static bool edit_stored(struct local_cluster *cluster,
                        bool (*edit)(struct local_cluster *, const char *, struct error *),
                        const char *name, struct error *error)
{
    struct local_cluster stored;
    int lock = local_lock(cluster, error);
    if (lock < 0)
        return false;
    bool done = local_load(cluster->directory, &stored, error) && edit(&stored, name, error) &&
                local_save(&stored, error);
    close(lock);
    if (done)
        *cluster = stored;
    return done;
}

bool local_enlist(struct local_cluster *cluster, const char *name, struct error *error)
{
    return edit_stored(cluster, local_add_node, name, error);
}

bool local_delist(struct local_cluster *cluster, const char *name, struct error *error)
{
    return edit_stored(cluster, drop_node, name, error);
}

void local_node_address(const struct local_cluster *cluster, const struct local_node *node,
                        char address[ADDRESS_SIZE])
{
    struct address parts = {.port = (uint16_t)(cluster->port + node->slot)};
    const char *host = cluster->node_settings.client.host;
    if (strcmp(host, "0.0.0.0") == 0)
        host = "127.0.0.1";
    else if (strcmp(host, "::") == 0)
        host = "::1";
    snprintf(parts.host, sizeof parts.host, "%s", host);
    address_format(&parts, address);
}

int local_lock(const struct local_cluster *cluster, struct error *error)
{
    int lock = open(cluster->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock >= 0 && flock(lock, LOCK_EX) == 0)
        return lock;
    error_format_system(error, errno, "cannot lock %s", cluster->directory);
    if (lock >= 0)
        close(lock);
    return -1;
}
