#include "node/embed/switchboard.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "client/lib/sockets.h"
#include "common/base/memory.h"
#include "node/embed/guest.h"

struct switchboard {
    struct client_io io;
    struct client_io network;
    struct resident *resident;
    int doorbell;
    size_t stand_in_count;
    struct error doom;
};

/* What the library holds as a client_socket. It has one of the last two. */
struct line {
    struct switchboard *board;
    struct guest *guest;
    struct client_socket *socket;
};

static struct switchboard *board_of(struct client_io *io)
{
    return CONTAINER_OF(io, struct switchboard, io);
}

static struct line *line_of(struct client_socket *socket)
{
    return (struct line *)socket;
}

static void explain_end(const struct switchboard *board, struct error *error)
{
    const struct error *end = resident_end(board->resident);
    if (end)
        error_format(error, ERROR_IO, "this process's node has stopped: %s", end->text);
    else
        error_format(error, ERROR_IO, "this process's node closed the connection");
}

/* A handle may know no other address than its own node's. Once that has stopped, the members that
 * it last knew answer in its place; and so does the address itself, which another may have taken.
 */
static const char *next_stand_in(struct switchboard *board)
{
    const struct chain_summary *chain = resident_last_summary(board->resident);
    size_t index = board->stand_in_count++ % (chain->member_count + 1);
    return index < chain->member_count ? chain->members[index].member.client_address
                                       : resident_address(board->resident);
}

static struct client_socket *connect_line(struct client_io *io, const char *address,
                                          struct error *error)
{
    struct switchboard *board = board_of(io);
    struct line line = {.board = board};
    board->network.tls = io->tls;
    if (strcmp(address, resident_address(board->resident)) != 0)
        line.socket = board->network.connect(&board->network, address, error);
    else if (resident_end(board->resident) && !resident_is_standalone(board->resident))
        line.socket = board->network.connect(&board->network, next_stand_in(board), error);
    else if (!(line.guest = guest_new(resident_lobby(board->resident))))
        explain_end(board, error);
    return line.socket || line.guest ? memcpy(allocate(sizeof line), &line, sizeof line) : NULL;
}

static ssize_t explained(const struct line *line, ssize_t size, struct error *error)
{
    if (size == SOCKET_ENDED)
        explain_end(line->board, error);
    return size;
}

static ssize_t send_on_line(struct client_socket *socket, struct slice bytes, struct error *error)
{
    struct line *line = line_of(socket);
    return line->guest ? explained(line, guest_send(line->guest, bytes), error)
                       : line->board->network.send(line->socket, bytes, error);
}

static ssize_t receive_on_line(struct client_socket *socket, void *to, size_t capacity,
                               struct error *error)
{
    struct line *line = line_of(socket);
    return line->guest ? explained(line, guest_receive(line->guest, to, capacity), error)
                       : line->board->network.receive(line->socket, to, capacity, error);
}

static void wait_on_lines(struct client_io *io, const struct socket_wait *waits, size_t count,
                          uint64_t deadline_ns)
{
    struct switchboard *board = board_of(io);
    struct socket_wait sockets[SOCKET_WAITS_MAX] = {0};
    struct guest *guests[SOCKET_WAITS_MAX];
    size_t socket_count = 0;
    size_t guest_count = 0;
    INVARIANT(count <= SOCKET_WAITS_MAX);
    for (size_t i = 0; i < count; i++) {
        const struct line *line = line_of(waits[i].socket);
        if (line->socket)
            sockets[socket_count++] = (struct socket_wait){line->socket, waits[i].for_writing};
        else if (guest_start_waiting(line->guest, waits[i].for_writing, board->doorbell))
            guests[guest_count++] = line->guest;
        else
            break;
    }
    if (socket_count + guest_count == count)
        client_sockets_wait(sockets, socket_count, board->doorbell, deadline_ns);

    bool was_rung = false;
    while (guest_count)
        was_rung |= guest_stop_waiting(guests[--guest_count]);
    eventfd_t rings;
    if (was_rung)
        eventfd_read(board->doorbell, &rings);
}

static void close_line(struct client_socket *socket)
{
    struct line *line = line_of(socket);
    if (line->guest)
        guest_free(line->guest);
    else
        line->board->network.close(line->socket);
    free(line);
}

/* --- As a home --- */

static struct client_io *clone_board(struct client_io *io, struct error *error)
{
    return switchboard_new(board_of(io)->resident, error);
}

static void release_board(struct client_io *io)
{
    struct switchboard *board = board_of(io);
    resident_release(board->resident);
    close(board->doorbell);
    free(board);
}

static const struct error *find_doom(struct client_io *io)
{
    struct switchboard *board = board_of(io);
    const struct resident *resident = board->resident;
    if (!resident_end(resident) ||
        (!resident_is_standalone(resident) && resident_last_summary(resident)->member_count))
        return NULL;
    explain_end(board, &board->doom);
    return &board->doom;
}

static bool get_on_line(struct client_socket *socket, struct slice key, struct buffer *value,
                        bool *found)
{
    struct guest *guest = line_of(socket)->guest;
    return guest && guest_get(guest, key, value, found);
}

static enum direct_result put_on_line(struct client_socket *socket, struct direct_put *put)
{
    struct guest *guest = line_of(socket)->guest;
    return guest ? guest_put(guest, put) : DIRECT_DECLINED;
}

struct client_io *switchboard_new(struct resident *resident, struct error *error)
{
    static const struct client_home home = {clone_board, release_board, find_doom, get_on_line,
                                            put_on_line};
    int doorbell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (doorbell < 0) {
        error_format_system(error, errno, "cannot make an eventfd for the handle");
        return NULL;
    }
    struct switchboard *board = allocate(sizeof *board);
    board->network = client_sockets();
    board->io = (struct client_io){
        .now_ns = board->network.now_ns,
        .random = board->network.random,
        .connect = connect_line,
        .send = send_on_line,
        .receive = receive_on_line,
        .wait = wait_on_lines,
        .close = close_line,
        .home = &home,
    };
    board->resident = resident;
    board->doorbell = doorbell;
    resident_retain(resident);
    return &board->io;
}
