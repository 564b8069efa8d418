#include "client/cli/local/zookeeper_server.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/cli/local/files.h"
#include "common/base/buffer.h"
#include "common/system/address.h"

#define DEBIAN_JAR "/usr/share/java/zookeeper.jar"
#define DEBIAN_CLASS_PATH DEBIAN_JAR ":/usr/share/java/slf4j-simple.jar"
#define REMEDY \
    "install libzookeeper-java and default-jre-headless, or name a server with --zookeeper"
/* A probe that comes while the server is starting makes it log a harmless stack trace. */
#define QUIET_PROBES "-Dorg.slf4j.simpleLogger.log.org.apache.zookeeper.server.ServerCnxn=off"
#define CONNECT_TIMEOUT_S 2
#define REPLY_TIMEOUT_US 200000 /* short, as a server that is starting may never reply */

/* Else the nodes would meet whatever has the port before Java got as far as failing. */
static bool check_port_is_free(uint16_t port, struct error *error)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return FAIL_SYSTEM(error, errno, "cannot make a socket");
    setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    bool is_free = bind(probe, (struct sockaddr *)&address, sizeof address) == 0 ||
                   FAIL_SYSTEM(error, errno, "ZooKeeper cannot have port %u", port);
    close(probe);
    return is_free || FAIL(error, error->kind, "%s; choose another --port", error->text);
}

static bool write_settings(const char *directory, uint16_t port, struct error *error)
{
    struct buffer text = {0};
    buffer_format(&text,
                  "dataDir=./data\nclientPortAddress=127.0.0.1\nclientPort=%u\n"
                  "tickTime=200\nmaxSessionTimeout=60000\nmaxClientCnxns=0\n"
                  "admin.enableServer=false\npreAllocSize=1024\n",
                  port);
    bool written = files_replace(directory, "zoo.cfg", buffer_slice(&text), error);
    buffer_free(&text);
    return written;
}

bool zookeeper_server_run(const struct process_plan *place, struct process *process,
                          struct error *error)
{
    const char *class_path = getenv("CATENA_ZOOKEEPER_CLASSPATH");
    if (!class_path && access(DEBIAN_JAR, R_OK) != 0)
        return FAIL(error, ERROR_NOT_FOUND, "there is no " DEBIAN_JAR "; " REMEDY);

    /* A small heap and the quick compiler: it has little to do, and should start fast. */
    const char *arguments[] = {"java",
                               "-Xmx256m",
                               "-XX:+UseSerialGC",
                               "-XX:TieredStopAtLevel=1",
                               "-XX:-UsePerfData",
                               "-Dzookeeper.jmx.log4j.disable=true",
                               "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
                               QUIET_PROBES,
                               "-cp",
                               class_path ? class_path : DEBIAN_CLASS_PATH,
                               "org.apache.zookeeper.server.quorum.QuorumPeerMain",
                               "./zoo.cfg",
                               NULL};
    struct process_plan plan = *place;
    plan.arguments = arguments;
    plan.variable = "LC_ALL=C.UTF-8"; /* else Java may take only ASCII in the directory's path */
    if (process_start(&plan, process, error))
        return true;
    if (error->kind == ERROR_NOT_FOUND)
        error_format(error, ERROR_NOT_FOUND, "%s; " REMEDY, error->text);
    return false;
}

bool zookeeper_server_start(const struct process_plan *place, uint16_t port,
                            struct process *process, struct error *error)
{
    return check_port_is_free(port, error) && write_settings(place->directory, port, error) &&
           zookeeper_server_run(place, process, error);
}

static enum zookeeper_presence probe_endpoint(const struct socket_address *endpoint)
{
    static const char greeting[] = "Zookeeper version";
    struct timeval to_connect = {.tv_sec = CONNECT_TIMEOUT_S};
    struct timeval to_reply = {.tv_usec = REPLY_TIMEOUT_US};
    char reply[sizeof greeting] = "";
    int probe = socket(endpoint->socket.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return ZOOKEEPER_ABSENT;
    setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &to_connect, sizeof to_connect);
    setsockopt(probe, SOL_SOCKET, SO_RCVTIMEO, &to_reply, sizeof to_reply);
    bool connected =
        connect(probe, (const struct sockaddr *)&endpoint->socket, endpoint->size) == 0;
    bool serving = connected && send(probe, "srvr", 4, MSG_NOSIGNAL) == 4 &&
                   recv(probe, reply, sizeof reply - 1, MSG_WAITALL) > 0 &&
                   strcmp(reply, greeting) == 0;
    close(probe);
    return serving ? ZOOKEEPER_SERVING : connected ? ZOOKEEPER_LISTENING : ZOOKEEPER_ABSENT;
}

enum zookeeper_presence zookeeper_server_probe(const char *address)
{
    struct address parsed;
    struct endpoints endpoints;
    struct error error;
    enum zookeeper_presence presence = ZOOKEEPER_ABSENT;
    if (!address_parse(address, &parsed, &error) || !address_resolve(&parsed, &endpoints, &error))
        return presence;
    for (size_t i = 0; i < endpoints.count && presence == ZOOKEEPER_ABSENT; i++)
        presence = probe_endpoint(&endpoints.items[i]);
    return presence;
}
