#include "tests/unit/embed/rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "client/cli/local/files.h"

struct sandbox sandbox;

const char *folder(const char *name)
{
    static char path[PATH_MAX];
    mkdir(files_path(path, "%s/nodes", sandbox.directory), 0700);
    return files_path(path, "%s/nodes/%s", sandbox.directory, name);
}

catena *open_node(const char *name, const char *format, ...)
{
    char options[2 * PATH_MAX];
    int size = snprintf(options, sizeof options,
                        "cache_size=16m queue_size=192m timeout_ms=%d log_file=%s/%s.log ",
                        PATIENCE_MS, sandbox.directory, name);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(options + size, sizeof options - (size_t)size, format, arguments);
    va_end(arguments);

    catena *db;
    char cause[400];
    if (catena_open_with_cause(folder(name), options, &db, cause, sizeof cause) != CATENA_OK)
        fail_msg("%s", cause);
    return db;
}

catena *clone_of(catena *db, const char *options)
{
    catena *clone;
    assert_ok(catena_clone(db, options, &clone));
    return clone;
}

const char *address_at(unsigned offset)
{
    static char address[32];
    snprintf(address, sizeof address, "127.0.0.1:%u", sandbox.port + offset);
    return address;
}

void put_text(catena *db, const char *key, const char *value)
{
    if (catena_db_put(db, catena_text(key), catena_text(value)) != CATENA_OK)
        fail_msg("%s", catena_last_error(db));
}

void expect_text(catena *db, const char *key, const char *value)
{
    catena_slice found;
    assert_int_equal(catena_db_get(db, catena_text(key), &found),
                     value ? CATENA_OK : CATENA_NOT_FOUND);
    if (!value)
        return;
    assert_int_equal(found.size, strlen(value));
    assert_memory_equal(found.data, value, found.size);
}

long number_in(catena_slice value)
{
    char text[24];
    snprintf(text, sizeof text, "%.*s", (int)value.size,
             value.size ? (const char *)value.data : "");
    return strtol(text, NULL, 10);
}

int remove_nodes(void **state)
{
    (void)state;
    struct error error;
    return files_empty_directory(folder(""), &error) ? 0 : -1;
}
