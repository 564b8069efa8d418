#include "tests/support/sim_disk.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/buffer.h"
#include "common/base/checksum.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"
#include "common/base/random.h"
#include "tests/support/sim_file.h"

#define NAME_SIZE 64
#define NAMES_MAX 32
#define NEVER UINT64_MAX
#define NO_INODE SIZE_MAX

struct inode {
    struct sim_file *contents; /* NULL if the inode is unused */
    unsigned open_count;
};

struct name {
    char text[NAME_SIZE];
    size_t inode;
};

struct names {
    struct name entries[NAMES_MAX];
    size_t count;
};

/* One atomic step: `removed` goes and `added` comes. Either may be empty. */
struct name_change {
    struct name removed;
    struct name added;
};

struct sim_disk {
    struct disk seam;
    pthread_mutex_t mutex;
    uint64_t random;
    struct inode *inodes;
    size_t inode_count;
    struct names names;
    struct names durable_names;
    struct name_change *name_changes;
    size_t name_change_count;
    struct buffer gathered; /* the parts of one write */

    uint64_t life; /* rises at each kill */
    uint64_t changes;
    uint64_t changes_until_stop;
    uint64_t syncs_until_failure;
    uint64_t writes_until_failure;
    void (*stopping)(void *context);
    void *stopping_context;
    bool stopped;
    bool locked;
    bool full;
};

struct handle {
    struct file seam;
    size_t inode;
    unsigned flags;
    uint64_t life;
};

/* --- Names --- */

static struct name name_of(const char *text, size_t inode)
{
    struct name name = {.inode = inode};
    INVARIANT(strlen(text) < NAME_SIZE);
    slice_copy(name.text, slice_of_text(text));
    return name;
}

static size_t names_find(const struct names *names, const char *text)
{
    for (size_t i = 0; i < names->count; i++)
        if (strcmp(names->entries[i].text, text) == 0)
            return names->entries[i].inode;
    return NO_INODE;
}

static void names_apply(struct names *names, const struct name_change *change)
{
    size_t kept = 0;
    for (size_t i = 0; i < names->count; i++) {
        const char *text = names->entries[i].text;
        if (strcmp(text, change->removed.text) != 0 && strcmp(text, change->added.text) != 0)
            names->entries[kept++] = names->entries[i];
    }
    if (change->added.text[0]) {
        INVARIANT(kept < NAMES_MAX);
        names->entries[kept++] = change->added;
    }
    names->count = kept;
}

static bool names_refer_to(const struct names *names, size_t inode)
{
    for (size_t i = 0; i < names->count; i++)
        if (names->entries[i].inode == inode)
            return true;
    return false;
}

static void change_names(struct sim_disk *disk, struct name_change change)
{
    names_apply(&disk->names, &change);
    disk->name_changes =
        reallocate(disk->name_changes, (disk->name_change_count + 1) * sizeof change);
    disk->name_changes[disk->name_change_count++] = change;
}

static void settle_names(struct sim_disk *disk)
{
    disk->durable_names = disk->names;
    disk->name_change_count = 0;
    for (size_t i = 0; i < disk->inode_count; i++) {
        struct inode *inode = &disk->inodes[i];
        if (inode->contents && !inode->open_count && !names_refer_to(&disk->names, i)) {
            sim_file_free(inode->contents);
            inode->contents = NULL;
        }
    }
}

static size_t create_file(struct sim_disk *disk, const char *name)
{
    size_t inode = 0;
    while (inode < disk->inode_count && disk->inodes[inode].contents)
        inode++;
    if (inode == disk->inode_count)
        disk->inodes = reallocate(disk->inodes, ++disk->inode_count * sizeof *disk->inodes);
    disk->inodes[inode] = (struct inode){.contents = sim_file_new()};
    change_names(disk, (struct name_change){.added = name_of(name, inode)});
    return inode;
}

/* --- Faults --- */

/* True once, when a countdown runs out. */
static bool is_due(uint64_t *countdown)
{
    return *countdown != NEVER && (*countdown)-- == 0;
}

static bool admit(struct sim_disk *disk, bool is_change, struct error *error)
{
    if (is_change && !disk->stopped && is_due(&disk->changes_until_stop)) {
        disk->stopped = true;
        if (disk->stopping)
            disk->stopping(disk->stopping_context);
    }
    if (disk->stopped)
        return FAIL(error, ERROR_IO, "the simulated disk has stopped");
    disk->changes += is_change;
    return true;
}

static struct sim_file *admit_file(struct sim_disk *disk, const struct file *file, bool is_change,
                                   struct error *error)
{
    const struct handle *handle = (const struct handle *)file;
    if (handle->life != disk->life) {
        error_format(error, ERROR_IO, "the simulated file was closed by a kill");
        return NULL;
    }
    return admit(disk, is_change, error) ? disk->inodes[handle->inode].contents : NULL;
}

static bool may_reach(const struct sim_disk *disk, const struct file *file,
                      const struct sim_file *contents, uint64_t size, struct error *error)
{
    if (((const struct handle *)file)->flags & FILE_READ_ONLY)
        return FAIL(error, ERROR_IO, "the simulated file is open for reading only");
    if (disk->full && size > sim_file_size(contents))
        return FAIL(error, ERROR_NO_SPACE, "no space left on the simulated disk");
    return true;
}

static void require_alignment(const struct file *file, uint64_t offset, struct slice memory)
{
    if (((const struct handle *)file)->flags & FILE_DIRECT)
        INVARIANT((offset | (uintptr_t)memory.data | memory.size) % FILE_ALIGNMENT == 0);
}

/* --- The seam --- */

static struct sim_disk *enter(struct disk *seam)
{
    struct sim_disk *disk = CONTAINER_OF(seam, struct sim_disk, seam);
    pthread_mutex_lock(&disk->mutex);
    return disk;
}

static bool leave(struct sim_disk *disk, bool result)
{
    pthread_mutex_unlock(&disk->mutex);
    return result;
}

static bool seam_lock(struct disk *seam, struct error *error)
{
    struct sim_disk *disk = enter(seam);
    if (!admit(disk, false, error))
        return leave(disk, false);
    if (disk->locked)
        return leave(disk, FAIL(error, ERROR_BUSY, "%s is in use by another process", seam->path));
    disk->locked = true;
    return leave(disk, true);
}

static size_t find_or_create(struct sim_disk *disk, const char *name, bool create,
                             struct error *error)
{
    if (!admit(disk, create, error))
        return NO_INODE;
    size_t inode = create ? create_file(disk, name) : names_find(&disk->names, name);
    if (inode == NO_INODE)
        error_format(error, ERROR_NOT_FOUND, "%s/%s does not exist", disk->seam.path, name);
    return inode;
}

static struct file *seam_open(struct disk *seam, const char *name, unsigned flags,
                              struct error *error)
{
    struct sim_disk *disk = enter(seam);
    struct handle *handle = NULL;
    size_t inode = find_or_create(disk, name, flags & FILE_CREATE, error);
    if (inode != NO_INODE) {
        handle = allocate(sizeof *handle);
        *handle = (struct handle){{seam}, inode, flags, disk->life};
        disk->inodes[inode].open_count++;
    }
    leave(disk, true);
    return (struct file *)handle;
}

static bool seam_rename(struct disk *seam, const char *from, const char *to, struct error *error)
{
    struct sim_disk *disk = enter(seam);
    size_t inode = find_or_create(disk, from, false, error);
    if (inode == NO_INODE || !admit(disk, true, error))
        return leave(disk, false);
    change_names(disk, (struct name_change){name_of(from, inode), name_of(to, inode)});
    return leave(disk, true);
}

static bool seam_remove(struct disk *seam, const char *name, struct error *error)
{
    struct sim_disk *disk = enter(seam);
    bool exists = names_find(&disk->names, name) != NO_INODE;
    if (!admit(disk, exists, error))
        return leave(disk, false);
    if (exists)
        change_names(disk, (struct name_change){.removed = name_of(name, NO_INODE)});
    return leave(disk, true);
}

static bool seam_sync_names(struct disk *seam, struct error *error)
{
    struct sim_disk *disk = enter(seam);
    if (!admit(disk, true, error))
        return leave(disk, false);
    settle_names(disk);
    return leave(disk, true);
}

static bool seam_read(struct file *file, uint64_t offset, void *to, size_t size,
                      struct error *error)
{
    require_alignment(file, offset, slice_of(to, size));
    struct sim_disk *disk = enter(file->disk);
    struct sim_file *contents = admit_file(disk, file, false, error);
    if (!contents)
        return leave(disk, false);
    if (size > excess(sim_file_size(contents), offset))
        return leave(disk, FAIL(error, ERROR_DAMAGED, "a simulated file ends too early"));
    sim_file_read(contents, offset, to, size);
    return leave(disk, true);
}

static struct slice gather(struct sim_disk *disk, const struct slice *parts, size_t count)
{
    if (count == 1)
        return parts[0];
    disk->gathered.size = 0;
    for (size_t i = 0; i < count; i++)
        buffer_append(&disk->gathered, parts[i]);
    return buffer_slice(&disk->gathered);
}

static void write_some_sectors(struct sim_disk *disk, struct sim_file *contents, uint64_t offset,
                               struct slice bytes)
{
    for (size_t done = 0; done < bytes.size;) {
        uint64_t at = offset + done;
        size_t step = min_u64(bytes.size - done, SIM_SECTOR_SIZE - at % SIM_SECTOR_SIZE);
        if (random_below(&disk->random, 2))
            sim_file_write(contents, at, slice_of(bytes.data + done, step));
        done += step;
    }
}

static bool seam_write(struct file *file, uint64_t offset, const struct slice *parts, size_t count,
                       struct error *error)
{
    for (size_t i = 0; i < count; i++)
        require_alignment(file, offset, parts[i]);
    struct sim_disk *disk = enter(file->disk);
    struct sim_file *contents = admit_file(disk, file, true, error);
    struct slice bytes = gather(disk, parts, count);
    if (!contents || !may_reach(disk, file, contents, offset + bytes.size, error))
        return leave(disk, false);
    if (is_due(&disk->writes_until_failure)) {
        write_some_sectors(disk, contents, offset, bytes);
        return leave(disk, FAIL(error, ERROR_IO, "a simulated write failed"));
    }
    sim_file_write(contents, offset, bytes);
    return leave(disk, true);
}

static bool seam_sync(struct file *file, struct error *error)
{
    struct sim_disk *disk = enter(file->disk);
    struct sim_file *contents = admit_file(disk, file, true, error);
    if (!contents)
        return leave(disk, false);
    if (is_due(&disk->syncs_until_failure)) {
        sim_file_forget_writes(contents);
        return leave(disk, FAIL(error, ERROR_IO, "a simulated sync failed"));
    }
    sim_file_sync(contents);
    return leave(disk, true);
}

static bool seam_size(struct file *file, uint64_t *size, struct error *error)
{
    struct sim_disk *disk = enter(file->disk);
    struct sim_file *contents = admit_file(disk, file, false, error);
    if (contents)
        *size = sim_file_size(contents);
    return leave(disk, contents != NULL);
}

static bool seam_resize(struct file *file, uint64_t size, struct error *error)
{
    struct sim_disk *disk = enter(file->disk);
    struct sim_file *contents = admit_file(disk, file, true, error);
    if (!contents || !may_reach(disk, file, contents, size, error))
        return leave(disk, false);
    sim_file_resize(contents, size);
    return leave(disk, true);
}

static void seam_close(struct file *file)
{
    struct sim_disk *disk = enter(file->disk);
    struct handle *handle = (struct handle *)file;
    if (handle->life == disk->life)
        disk->inodes[handle->inode].open_count--;
    free(handle);
    leave(disk, true);
}

static const struct disk_ops seam_ops = {
    .lock = seam_lock,
    .open = seam_open,
    .rename = seam_rename,
    .remove = seam_remove,
    .sync_names = seam_sync_names,
    .read = seam_read,
    .write = seam_write,
    .sync = seam_sync,
    .size = seam_size,
    .resize = seam_resize,
    .close = seam_close,
};

/* --- Controls --- */

static void end_process(struct sim_disk *disk)
{
    disk->life++;
    disk->changes_until_stop = disk->syncs_until_failure = disk->writes_until_failure = NEVER;
    disk->stopped = disk->locked = false;
    for (size_t i = 0; i < disk->inode_count; i++)
        disk->inodes[i].open_count = 0;
}

struct sim_disk *sim_disk_new(uint64_t seed)
{
    struct sim_disk *disk = allocate(sizeof *disk);
    disk->seam = (struct disk){&seam_ops, "simulated"};
    disk->random = seed;
    pthread_mutex_init(&disk->mutex, NULL);
    end_process(disk);
    return disk;
}

struct sim_disk *sim_disk_clone(struct sim_disk *disk, uint64_t seed)
{
    struct sim_disk *clone = sim_disk_new(seed);
    enter(&disk->seam);
    clone->inode_count = disk->inode_count;
    clone->inodes = allocate(disk->inode_count * sizeof *clone->inodes);
    for (size_t i = 0; i < disk->inode_count; i++)
        if (disk->inodes[i].contents)
            clone->inodes[i].contents = sim_file_clone(disk->inodes[i].contents);
    clone->names = clone->durable_names = disk->durable_names;
    for (size_t i = 0; i < disk->name_change_count; i++)
        change_names(clone, disk->name_changes[i]);
    leave(disk, true);
    return clone;
}

void sim_disk_free(struct sim_disk *disk)
{
    if (!disk)
        return;
    for (size_t i = 0; i < disk->inode_count; i++)
        if (disk->inodes[i].contents)
            sim_file_free(disk->inodes[i].contents);
    free(disk->inodes);
    free(disk->name_changes);
    buffer_free(&disk->gathered);
    pthread_mutex_destroy(&disk->mutex);
    free(disk);
}

struct disk *sim_disk_seam(struct sim_disk *disk)
{
    return &disk->seam;
}

void sim_disk_kill(struct sim_disk *disk)
{
    end_process(enter(&disk->seam));
    leave(disk, true);
}

void sim_disk_power_cut(struct sim_disk *disk, enum power_cut kind)
{
    end_process(enter(&disk->seam));
    size_t prefix =
        kind == POWER_CUT_TEAR ? random_below(&disk->random, disk->name_change_count + 1) : 0;
    disk->names = disk->durable_names;
    for (size_t i = 0; i < disk->name_change_count; i++)
        if (i < prefix || (kind == POWER_CUT_REORDER && random_below(&disk->random, 2)))
            names_apply(&disk->names, &disk->name_changes[i]);
    settle_names(disk);
    for (size_t i = 0; i < disk->inode_count; i++)
        if (disk->inodes[i].contents)
            sim_file_power_cut(disk->inodes[i].contents, kind, &disk->random);
    leave(disk, true);
}

uint64_t sim_disk_changes(struct sim_disk *disk)
{
    uint64_t changes = enter(&disk->seam)->changes;
    leave(disk, true);
    return changes;
}

void sim_disk_stop_after(struct sim_disk *disk, uint64_t count)
{
    enter(&disk->seam)->changes_until_stop = count;
    leave(disk, true);
}

bool sim_disk_stopped(struct sim_disk *disk)
{
    return leave(disk, enter(&disk->seam)->stopped);
}

void sim_disk_on_stop(struct sim_disk *disk, void (*stopping)(void *context), void *context)
{
    enter(&disk->seam)->stopping = stopping;
    disk->stopping_context = context;
    leave(disk, true);
}

void sim_disk_fail_sync(struct sim_disk *disk, uint64_t count)
{
    enter(&disk->seam)->syncs_until_failure = count;
    leave(disk, true);
}

void sim_disk_fail_write(struct sim_disk *disk, uint64_t count)
{
    enter(&disk->seam)->writes_until_failure = count;
    leave(disk, true);
}

void sim_disk_set_full(struct sim_disk *disk, bool full)
{
    enter(&disk->seam)->full = full;
    leave(disk, true);
}

bool sim_disk_flip(struct sim_disk *disk, const char *name, uint64_t offset, unsigned bit)
{
    size_t inode = names_find(&enter(&disk->seam)->names, name);
    if (inode == NO_INODE || offset >= sim_file_size(disk->inodes[inode].contents))
        return leave(disk, false);
    sim_file_flip(disk->inodes[inode].contents, offset, bit);
    return leave(disk, true);
}

uint64_t sim_disk_digest(struct sim_disk *disk)
{
    const struct names *names = &enter(&disk->seam)->names;
    uint64_t digest = 0;
    for (size_t i = 0; i < names->count; i++) {
        const struct name *name = &names->entries[i];
        digest += sim_file_digest(disk->inodes[name->inode].contents,
                                  checksum(slice_of_text(name->text), 0));
    }
    leave(disk, true);
    return digest;
}
