/* compact: each member in turn returns its free space to the file system. */
#include "client/cli/commands.h"
#include "client/cli/output.h"
#include "client/cli/picture.h"
#include "client/cli/request.h"
#include "client/cli/waiting.h"

struct compact_status {
    uint64_t running;
    uint64_t file_size;
    uint64_t live_size;
    uint64_t moved_size;
    uint64_t examined_pages;
};

struct compactee {
    const struct picture_node *node;
    struct node_request request;
    uint64_t timeout_ms;
};

static bool call(struct compactee *compactee, const char *step, struct error *error)
{
    return request_call(&compactee->request, compactee->node->reached_at,
                        (const char *[]){"COMPACT", step, NULL}, compactee->timeout_ms, error);
}

static bool ask_status(struct compactee *compactee, struct compact_status *status,
                       struct error *error)
{
    uint64_t *const fields[] = {&status->running, &status->file_size, &status->live_size,
                                &status->moved_size, &status->examined_pages};
    if (!call(compactee, "STATUS", error))
        return false;
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct reply number;
        if (!reply_next_of(&compactee->request.reply, REPLY_INTEGER, &number))
            return FAIL(error, ERROR_INVALID, "the reply is malformed; is it of another release?");
        *fields[i] = (uint64_t)number.integer;
    }
    return true;
}

static bool await_end(struct compactee *compactee, const struct compact_status *before,
                      struct compact_status *now, struct error *error)
{
    struct progress progress = output_progress_start();
    uint64_t examined_pages = before->examined_pages;
    for (uint64_t deadline_ms = monotonic_ms() + compactee->timeout_ms;;) {
        if (!ask_status(compactee, now, error))
            return false;
        if (!now->running)
            return true;
        if (now->examined_pages != examined_pages)
            deadline_ms = monotonic_ms() + compactee->timeout_ms;
        else if (monotonic_ms() >= deadline_ms)
            return FAIL(error, ERROR_BUSY, "it finishes no checkpoint, and will go on when it can");
        examined_pages = now->examined_pages;

        char text[NODE_NAME_SIZE + 64];
        char moved[SIZE_TEXT_SIZE];
        snprintf(text, sizeof text, "%s has moved %s", compactee->node->facts.member.name,
                 output_size(excess(now->moved_size, before->moved_size), moved));
        output_progress(&progress, text);
        sleep_ms(POLL_INTERVAL_MS);
    }
}

static bool compact_member(const struct picture_node *node, uint64_t timeout_ms,
                           struct error *error)
{
    struct compactee compactee = {.node = node, .timeout_ms = timeout_ms};
    struct compact_status before;
    struct compact_status after;
    bool done = ask_status(&compactee, &before, error) && call(&compactee, "START", error) &&
                await_end(&compactee, &before, &after, error);
    request_close(&compactee.request);
    if (!done)
        return FAIL(error, error->kind, "cannot compact %s: %s", node->facts.member.name,
                    error->text);
    char sizes[3][SIZE_TEXT_SIZE];
    output_line(stdout, "%s: from %s to %s, of which %s is in use", node->facts.member.name,
                output_size(before.file_size, sizes[0]), output_size(after.file_size, sizes[1]),
                output_size(after.live_size, sizes[2]));
    fflush(stdout);
    return true;
}

enum exit_status run_compact(const struct options *options, struct error *error)
{
    struct picture picture;
    if (!options_picture(options, &picture, error))
        return EXIT_FAILED;
    if (picture.member_count == 0)
        return done_if(FAIL(error, ERROR_BUSY, "the chain has no members: %s", picture.condition));
    for (size_t i = picture.member_count; i-- > 0;)
        if (!compact_member(&picture.nodes[i], options->timeout_ms, error))
            return EXIT_FAILED;
    return EXIT_DONE;
}
