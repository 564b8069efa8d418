#include "client/cli/local/files.h"

#include <errno.h>
#include <ftw.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/base/invariant.h"
#include "common/system/directory.h"

#define OPEN_DIRECTORIES_MAX 16

const char *files_path(char path[PATH_MAX], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int size = vsnprintf(path, PATH_MAX, format, arguments);
    va_end(arguments);
    INVARIANT(size < PATH_MAX);
    return path;
}

bool files_make_directory(const char *path, struct error *error)
{
    struct disk *disk = directory_open(path, true, error);
    directory_close(disk);
    return disk != NULL;
}

bool files_replace(const char *directory, const char *name, struct slice contents,
                   struct error *error)
{
    char draft[PATH_MAX];
    files_path(draft, "%s.new", name);
    struct disk *disk = directory_open(directory, true, error);
    struct file *file = disk ? disk_open(disk, draft, FILE_CREATE, error) : NULL;
    bool done = file && file_write(file, 0, contents, error) && file_sync(file, error) &&
                disk_rename(disk, draft, name, error) && disk_sync_names(disk, error);
    file_close(file);
    directory_close(disk);
    return done;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    bool stays = walk->level == 0 || strcmp(path + walk->base, "lost+found") == 0;
    return stays ? 0 : remove(path);
}

bool files_empty_directory(const char *path, struct error *error)
{
    char inside[PATH_MAX]; /* through the directory's own name, even if that is a link */
    files_path(inside, "%s/.", path);
    return nftw(inside, remove_entry, OPEN_DIRECTORIES_MAX, FTW_DEPTH | FTW_PHYS) == 0 ||
           errno == ENOENT || FAIL_SYSTEM(error, errno, "cannot empty %s", path);
}
