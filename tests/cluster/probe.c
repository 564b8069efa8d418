#include "tests/cluster/probe.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/cli/local/layout.h"

int probe_connect(struct cluster *cluster, unsigned offset)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)(cluster->sandbox.port + offset)),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct timeval patience = {.tv_sec = CLUSTER_PATIENCE_MS / 1000};
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_true(probe >= 0);
    setsockopt(probe, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    assert_int_equal(connect(probe, (struct sockaddr *)&address, sizeof address), 0);
    return probe;
}

bool probe_send(int socket, struct slice bytes)
{
    return send(socket, bytes.data, bytes.size, MSG_NOSIGNAL) == (ssize_t)bytes.size;
}

const char *probe_line(struct cluster *cluster, int socket)
{
    char line[512];
    size_t size = 0;
    while (size < sizeof line && recv(socket, line + size, 1, 0) == 1 && line[size] != '\n')
        size++;
    return cluster_text(cluster, "%.*s", (int)excess(size, 1), line);
}

const char *probe_ask(struct cluster *cluster, int socket, const char *command)
{
    probe_send(socket, slice_of_text(cluster_text(cluster, "%s\r\n", command)));
    return probe_line(cluster, socket);
}

const char *probe_get(struct cluster *cluster, unsigned number, const char *path)
{
    char response[64 * KIB];
    int socket = probe_connect(cluster, LOCAL_METRICS_OFFSET + number);
    assert_true(
        probe_send(socket, slice_of_text(cluster_text(cluster, "GET %s HTTP/1.0\r\n\r\n", path))));
    ssize_t size = recv(socket, response, sizeof response, MSG_WAITALL);
    close(socket);
    assert_in_range(size, 1, sizeof response - 1);
    return cluster_text(cluster, "%.*s", (int)size, response);
}

uint64_t probe_metric(struct cluster *cluster, unsigned number, const char *sample)
{
    const char *page = probe_get(cluster, number, "/metrics");
    const char *start = cluster_text(cluster, "\n%s ", sample);
    assert_contains(page, start);
    return strtoull(strstr(page, start) + strlen(start), NULL, 10);
}
