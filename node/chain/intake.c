#include "node/chain/intake.h"

void intake_stop(struct intake *intake)
{
    if (intake->fetch.kind == FETCH_LOG)
        link_revoke(intake->source->link);
    copy_writer_stop(&intake->copy);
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
    copy_writer_start(&intake->copy, intake->runtime, intake->disk, intake->changed);
}

bool intake_take(struct intake *intake, const struct peer *peer, const struct message *message,
                 struct journal *journal)
{
    const struct delivery *delivery = &message->delivery;
    if (peer != intake->source || delivery->serial != intake->fetch.serial || intake->bad_record)
        return true;
    if (intake->fetch.kind == FETCH_COPY)
        return message->type == MESSAGE_COPY &&
               copy_writer_add(&intake->copy, delivery->offset, delivery->size,
                               delivery->copy_bytes, journal_slack(journal));
    return message->type == MESSAGE_PROGRESS && delivery->size <= LINK_LOG_SIZE_MAX &&
           delivery->offset == journal_marks(journal)->received_lsn &&
           journal_receive(journal, delivery->size);
}
