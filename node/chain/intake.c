#include "node/chain/intake.h"

void intake_stop(struct intake *intake)
{
    if (intake->fetch.kind == FETCH_LOG)
        link_revoke(intake->source->link);
    lane_free(intake->lane);
    import_free(intake->import);
    *intake = (struct intake){
        .runtime = intake->runtime,
        .disk = intake->disk,
        .changed = intake->changed,
        .serials = intake->serials,
    };
}

void intake_fetch_log(struct intake *intake, struct peer *source, struct journal *journal)
{
    intake_stop(intake);
    journal_follow(journal);
    struct ticket ticket;
    struct error error;
    if (!link_grant(source->link, &ticket, &error)) {
        journal_fail(journal, &error);
        return;
    }
    intake->source = source;
    intake->fetch = (struct fetch){
        .kind = FETCH_LOG,
        .serial = ++intake->serials,
        .from_lsn = journal_marks(journal)->written_lsn,
        .ticket = ticket,
    };
}

void intake_fetch_copy(struct intake *intake, struct peer *source, bool log_was_damaged)
{
    intake_stop(intake);
    intake->source = source;
    intake->fetch = (struct fetch){
        .kind = FETCH_COPY,
        .serial = ++intake->serials,
        .log_was_damaged = log_was_damaged,
    };
    intake->import = import_begin(intake->disk, &intake->error);
    if (!intake->import)
        intake->trouble = INTAKE_COPY_FAILED;
}

static void sync_copy(void *context)
{
    struct intake *intake = context;
    if (import_finish(intake->import, &intake->job_error))
        intake->job_error.kind = ERROR_NONE;
}

static void finish_copy(void *context)
{
    struct intake *intake = context;
    intake->error = intake->job_error;
    if (intake->error.kind == ERROR_NONE)
        intake->copy_is_ready = true;
    else
        intake->trouble = INTAKE_COPY_FAILED;
    task_post(intake->changed);
}

static bool take_copy(struct intake *intake, const struct delivery *piece)
{
    if (piece->offset != intake->copied || piece->size < piece->offset + piece->copy_bytes.size ||
        intake->lane)
        return false;
    if (!import_write(intake->import, piece->copy_bytes, &intake->error)) {
        intake->trouble = INTAKE_COPY_FAILED;
        return true;
    }
    intake->copied += piece->copy_bytes.size;
    intake->copy_size = piece->size;
    if (intake->copied == intake->copy_size) {
        intake->lane = lane_new(intake->runtime, "copy-sync");
        intake->job = (struct job){.work = sync_copy, .done = finish_copy, .context = intake};
        lane_submit(intake->lane, &intake->job);
    }
    return true;
}

bool intake_take(struct intake *intake, const struct peer *peer, const struct message *message,
                 struct journal *journal)
{
    const struct delivery *delivery = &message->delivery;
    if (peer != intake->source || delivery->serial != intake->fetch.serial ||
        intake->trouble != INTAKE_FINE)
        return true;
    if (intake->fetch.kind == FETCH_COPY)
        return message->type == MESSAGE_COPY && take_copy(intake, delivery);
    return message->type == MESSAGE_PROGRESS && delivery->size <= LINK_LOG_SIZE_MAX &&
           delivery->offset == journal_marks(journal)->received_lsn &&
           journal_receive(journal, delivery->size);
}
