#include "node/chain/queue_home.h"

#include <inttypes.h>

#include "common/base/buffer.h"
#include "node/queue/queue.h"

#define NEW_OWNER_FILE_NAME QUEUE_OWNER_FILE_NAME ".new"
#define CHUNK_SIZE MIB

static const struct label_kind OWNER_LABEL = {QUEUE_OWNER_FILE_NAME, "CATENA-O", 1};

enum {
    FIELD_NODE_ID,
    FIELD_STAMP,
};

static bool has_file(struct disk *disk, const char *name, bool *exists, struct error *error)
{
    struct file *file = disk_open(disk, name, FILE_READ_ONLY, error);
    *exists = file != NULL;
    file_close(file);
    return *exists || error->kind == ERROR_NOT_FOUND;
}

/* --- Checking --- */

static bool check_owner(const struct identity *identity, const struct label *owner,
                        struct disk *data, struct disk *home, struct error *error)
{
    uint64_t stamp = owner->fields[FIELD_STAMP];
    if (owner->fields[FIELD_NODE_ID] != identity->node_id)
        return FAIL(error, ERROR_INCOMPATIBLE,
                    "%s holds the queue of node %016" PRIx64 ", whose data is not in %s; check "
                    "queue_dir, data_dir and their mounts, or if that node is gone, empty it",
                    home->path, owner->fields[FIELD_NODE_ID], data->path);
    /* The owner's is raised first. */
    return stamp == identity->queue_stamp || stamp == identity->queue_stamp + 1 ||
           FAIL(error, ERROR_INCOMPATIBLE,
                "the queue in %s is from %s run than the data in %s, so one is a stale copy; "
                "check queue_dir, data_dir and their mounts",
                home->path, stamp < identity->queue_stamp ? "an earlier" : "a later", data->path);
}

static bool check_ownerless(const struct identity *identity, struct disk *data, struct disk *home,
                            struct error *error)
{
    bool has_queue;
    if (home == data)
        return FAIL(error, ERROR_INVALID,
                    "%s keeps its queue in another directory; say which with queue_dir",
                    data->path);
    if (identity->queue_stamp)
        return FAIL(error, ERROR_INVALID,
                    "%s has no " QUEUE_OWNER_FILE_NAME ", so it is not where %s keeps its queue; "
                    "is its disk mounted? If the queue is lost, start from empty directories",
                    home->path, data->path);
    return has_file(home, QUEUE_FILE_NAME, &has_queue, error) &&
           (!has_queue ||
            FAIL(error, ERROR_INVALID,
                 "%s has a queue that no node has claimed; give an empty queue_dir, and the node "
                 "moves its queue there by itself",
                 home->path));
}

bool queue_home_check(const struct identity *identity, struct disk *data, struct disk *home,
                      struct error *error)
{
    if (!home && !identity->queue_stamp)
        return true;
    if (home && !disk_lock(home, error))
        return false;
    home = home ? home : data;
    struct file *file = disk_open(home, QUEUE_OWNER_FILE_NAME, FILE_READ_ONLY, error);
    if (!file)
        return error->kind == ERROR_NOT_FOUND && check_ownerless(identity, data, home, error);
    struct label owner;
    bool is_read = label_read(file, &OWNER_LABEL, &owner, error);
    file_close(file);
    return is_read && check_owner(identity, &owner, data, home, error);
}

/* --- Claiming --- */

/* Once it exists it is changed in place, so that a full disk cannot stop a start. */
static bool write_owner(struct disk *home, uint64_t node_id, uint64_t stamp, struct error *error)
{
    struct label owner = {.sequence = stamp,
                          .fields = {[FIELD_NODE_ID] = node_id, [FIELD_STAMP] = stamp}};
    bool is_new = stamp == 1;
    struct file *file = is_new ? disk_open(home, NEW_OWNER_FILE_NAME, FILE_CREATE, error)
                               : disk_open(home, QUEUE_OWNER_FILE_NAME, 0, error);
    bool written = file && label_write(file, &OWNER_LABEL, &owner, error) && file_sync(file, error);
    file_close(file);
    return written &&
           (!is_new || (disk_rename(home, NEW_OWNER_FILE_NAME, QUEUE_OWNER_FILE_NAME, error) &&
                        disk_sync_names(home, error)));
}

static bool copy_file(struct file *from, struct file *to, struct error *error)
{
    uint64_t size = 0;
    struct buffer chunk = {0};
    bool working = file_size(from, &size, error) && file_resize(to, size, error);
    for (uint64_t offset = 0; working && offset < size; offset += CHUNK_SIZE) {
        size_t count = min_u64(CHUNK_SIZE, size - offset);
        uint8_t *bytes = buffer_reserve(&chunk, count);
        working = file_read(from, offset, bytes, count, error) &&
                  file_write(to, offset, slice_of(bytes, count), error);
    }
    buffer_free(&chunk);
    return working && file_sync(to, error);
}

/* With no queue to copy, none must be left from an earlier attempt. */
static bool copy_queue(struct disk *data, struct disk *home, struct error *error)
{
    struct file *from = disk_open(data, QUEUE_FILE_NAME, FILE_READ_ONLY, error);
    struct file *to = from ? disk_open(home, QUEUE_FILE_NAME, FILE_CREATE, error) : NULL;
    bool copied = from
                      ? to && copy_file(from, to, error)
                      : error->kind == ERROR_NOT_FOUND && disk_remove(home, QUEUE_FILE_NAME, error);
    file_close(from);
    file_close(to);
    return copied && disk_sync_names(home, error);
}

static bool remove_original(struct disk *data, struct disk *home, struct error *error)
{
    bool has_copy;
    return has_file(home, QUEUE_FILE_NAME, &has_copy, error) &&
           (!has_copy || disk_remove(data, QUEUE_FILE_NAME, error));
}

bool queue_home_claim(struct identity *identity, struct disk *data, struct disk *home,
                      struct error *error)
{
    if (!home && !identity->queue_stamp)
        return true;
    if (!write_owner(home ? home : data, identity->node_id, identity->queue_stamp + 1, error) ||
        (!identity->queue_stamp && !copy_queue(data, home, error)))
        return false;
    identity->queue_stamp++;
    return identity_save(identity, error) && (!home || remove_original(data, home, error));
}
