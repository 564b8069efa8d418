#include "tests/unit/system/testing.h"

#include <dirent.h>
#include <poll.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#define FIRST_PORT 21000
#define PORT_COUNT 1000

static int real_log = -1;

void turn(struct loop *loop)
{
    struct pollfd events = {.fd = uv_backend_fd(loop_uv(loop)), .events = POLLIN};
    poll(&events, 1, 1);
    loop_stop(loop);
    loop_run(loop);
}

time_t deadline_s(void)
{
    return time(NULL) + 120;
}

static bool is_free(const struct address *address)
{
    struct endpoints found;
    struct error error;
    assert_true(address_resolve(address, &found, &error));
    int probe = socket(found.items[0].socket.ss_family, SOCK_STREAM, 0);
    bool bound = bind(probe, (struct sockaddr *)&found.items[0].socket, found.items[0].size) == 0;
    close(probe);
    return bound;
}

void free_address(const char *host, char text[ADDRESS_SIZE])
{
    static unsigned tried_count;
    struct address address;
    snprintf(address.host, sizeof address.host, "%s", host);
    for (int i = 0; i < PORT_COUNT; i++) {
        /* Programs that start together have close process IDs, and so begin far apart. */
        address.port =
            (uint16_t)(FIRST_PORT + ((unsigned)getpid() * 137 + tried_count++) % PORT_COUNT);
        if (is_free(&address)) {
            address_format(&address, text);
            return;
        }
    }
    fail_msg("no free port on %s", host);
}

size_t open_descriptor_count(void)
{
    DIR *descriptors = opendir("/proc/self/fd");
    size_t count = 0;
    while (descriptors && readdir(descriptors))
        count++;
    assert_true(descriptors && closedir(descriptors) == 0);
    return count;
}

void capture_log(void)
{
    real_log = dup(STDERR_FILENO);
    int memory = memfd_create("log", 0);
    assert_int_equal(dup2(memory, STDERR_FILENO), STDERR_FILENO);
    close(memory);
}

const char *captured_log(void)
{
    static char text[16384];
    ssize_t size = pread(STDERR_FILENO, text, sizeof text - 1, 0);
    dup2(real_log, STDERR_FILENO);
    close(real_log);
    text[size > 0 ? size : 0] = '\0';
    return text;
}

void assert_contains(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("\"%s\" is not in \"%s\"", part, text);
}
