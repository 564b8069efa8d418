/* One directory of files. Every call blocks, and any thread may make one.
 *
 * What a power cut leaves: each 512-byte sector written since the file's last sync holds any one of
 * its versions since then, and names changed since the last disk_sync_names may be old or new.
 * After a failed sync the unsynced writes may be gone, even if a later sync succeeds. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

struct disk;

struct file {
    struct disk *disk;
};

enum file_flags {
    FILE_CREATE = 1, /* a new, empty file, in place of any that has the name */
    FILE_READ_ONLY = 2,
    FILE_DIRECT = 4, /* bypass the page cache where possible; all I/O is then aligned */
};

/* Of offsets, sizes and memory, under FILE_DIRECT. */
#define FILE_ALIGNMENT 4096

struct disk_ops {
    bool (*lock)(struct disk *, struct error *);
    struct file *(*open)(struct disk *, const char *name, unsigned flags, struct error *);
    bool (*rename)(struct disk *, const char *from, const char *to, struct error *);
    bool (*remove)(struct disk *, const char *name, struct error *);
    bool (*sync_names)(struct disk *, struct error *);

    bool (*read)(struct file *, uint64_t offset, void *to, size_t size, struct error *);
    bool (*write)(struct file *, uint64_t offset, const struct slice *parts, size_t count,
                  struct error *);
    bool (*sync)(struct file *, struct error *);
    bool (*size)(struct file *, uint64_t *size, struct error *);
    bool (*resize)(struct file *, uint64_t size, struct error *);
    void (*close)(struct file *);
};

struct disk {
    const struct disk_ops *ops;
    const char *path; /* for messages */
};

/* Claims the directory until the disk is released, changing nothing in it; else ERROR_BUSY. */
static inline bool disk_lock(struct disk *disk, struct error *error)
{
    return disk->ops->lock(disk, error);
}

/* ERROR_NOT_FOUND if there is no such file. */
static inline struct file *disk_open(struct disk *disk, const char *name, unsigned flags,
                                     struct error *error)
{
    return disk->ops->open(disk, name, flags, error);
}

/* Atomic; replaces `to`. Open files stay open. */
static inline bool disk_rename(struct disk *disk, const char *from, const char *to,
                               struct error *error)
{
    return disk->ops->rename(disk, from, to, error);
}

/* Succeeds if there is no such file. */
static inline bool disk_remove(struct disk *disk, const char *name, struct error *error)
{
    return disk->ops->remove(disk, name, error);
}

static inline bool disk_sync_names(struct disk *disk, struct error *error)
{
    return disk->ops->sync_names(disk, error);
}

/* All of it; a read past the end is ERROR_DAMAGED. */
static inline bool file_read(struct file *file, uint64_t offset, void *to, size_t size,
                             struct error *error)
{
    return file->disk->ops->read(file, offset, to, size, error);
}

static inline bool file_write_parts(struct file *file, uint64_t offset, const struct slice *parts,
                                    size_t count, struct error *error)
{
    return file->disk->ops->write(file, offset, parts, count, error);
}

static inline bool file_write(struct file *file, uint64_t offset, struct slice bytes,
                              struct error *error)
{
    return file_write_parts(file, offset, &bytes, 1, error);
}

/* Makes the contents and the size durable. */
static inline bool file_sync(struct file *file, struct error *error)
{
    return file->disk->ops->sync(file, error);
}

static inline bool file_size(struct file *file, uint64_t *size, struct error *error)
{
    return file->disk->ops->size(file, size, error);
}

/* Truncates, or grows with zeros whose space is reserved, so that writing them needs no more.
 * On ERROR_NO_SPACE the size is unchanged. */
static inline bool file_resize(struct file *file, uint64_t size, struct error *error)
{
    return file->disk->ops->resize(file, size, error);
}

/* NULL is allowed. */
static inline void file_close(struct file *file)
{
    if (file)
        file->disk->ops->close(file);
}
