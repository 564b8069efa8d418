#include "node/chain/message.h"

void challenge_encode(const struct challenge *challenge, struct buffer *out)
{
    append_u32(out, challenge->protocol);
    for (size_t i = 0; i < COUNT_OF(challenge->nonce); i++)
        append_u64(out, challenge->nonce[i]);
}

static void challenge_decode(struct reader *reader, struct challenge *challenge)
{
    *challenge = (struct challenge){.protocol = read_u32(reader)};
    if (challenge->protocol != CHAIN_PROTOCOL) {
        read_bytes(reader, reader->rest.size);
        return;
    }
    for (size_t i = 0; i < COUNT_OF(challenge->nonce); i++)
        challenge->nonce[i] = read_u64(reader);
}

void hello_encode_claims(const struct hello *hello, struct buffer *out)
{
    member_encode(&hello->member, out);
    append_u64(out, hello->pid);
    append_u64(out, hello->ring_size);
    append_u64(out, hello->addressee_id);
}

static void hello_decode(struct reader *reader, struct hello *hello)
{
    *hello = (struct hello){0};
    member_decode(reader, &hello->member);
    hello->pid = read_u64(reader);
    hello->ring_size = read_u64(reader);
    hello->addressee_id = read_u64(reader);
    slice_copy(hello->proof, read_bytes(reader, PROOF_SIZE));
}

static void progress_encode(const struct progress *progress, struct buffer *out)
{
    append_u64(out, progress->written_lsn);
    append_u64(out, progress->synced_lsn);
    append_u64(out, progress->room_lsn);
    append_u64(out, progress->pace_lsn);
    append_u8(out, progress->full);
    append_u64(out, progress->replicated_lsn);
    append_u64(out, progress->durable_lsn);
    append_u64(out, progress->sync_lsn);
    append_u64(out, progress->awaited_replicated_lsn);
    append_u64(out, progress->awaited_durable_lsn);
    append_u64(out, progress->clock_question);
    append_u64(out, progress->clock_answer);
    append_u64(out, progress->wall_ms);
}

static void progress_decode(struct reader *reader, struct progress *progress)
{
    progress->written_lsn = read_u64(reader);
    progress->synced_lsn = read_u64(reader);
    progress->room_lsn = read_u64(reader);
    progress->pace_lsn = read_u64(reader);
    progress->full = read_u8_up_to(reader, 1);
    progress->replicated_lsn = read_u64(reader);
    progress->durable_lsn = read_u64(reader);
    progress->sync_lsn = read_u64(reader);
    progress->awaited_replicated_lsn = read_u64(reader);
    progress->awaited_durable_lsn = read_u64(reader);
    progress->clock_question = read_u64(reader);
    progress->clock_answer = read_u64(reader);
    progress->wall_ms = read_u64(reader);
}

static void fetch_encode(const struct fetch *fetch, struct buffer *out)
{
    append_u8(out, (uint8_t)fetch->kind);
    append_u64(out, fetch->serial);
    append_u64(out, fetch->from_lsn);
    for (size_t i = 0; i < COUNT_OF(fetch->ticket.words); i++)
        append_u64(out, fetch->ticket.words[i]);
    append_u8(out, fetch->log_was_damaged);
}

static void fetch_decode(struct reader *reader, struct fetch *fetch)
{
    fetch->kind = (enum fetch_kind)read_u8_up_to(reader, FETCH_COPY);
    fetch->serial = read_u64(reader);
    fetch->from_lsn = read_u64(reader);
    for (size_t i = 0; i < COUNT_OF(fetch->ticket.words); i++)
        fetch->ticket.words[i] = read_u64(reader);
    fetch->log_was_damaged = read_u8_up_to(reader, 1);
}

static void heartbeat_encode(const struct heartbeat *heartbeat, struct buffer *out)
{
    append_u64(out, heartbeat->sent_ns);
    append_u32(out, heartbeat->lease_ms);
    append_u8(out, heartbeat->urgent);
    append_u64(out, heartbeat->promised_ns);
    append_u32(out, heartbeat->deaf_ms);
}

static void heartbeat_decode(struct reader *reader, struct heartbeat *heartbeat)
{
    heartbeat->sent_ns = read_u64(reader);
    heartbeat->lease_ms = read_u32(reader);
    heartbeat->urgent = read_u8_up_to(reader, 1);
    heartbeat->promised_ns = read_u64(reader);
    heartbeat->deaf_ms = read_u32(reader);
}

static void status_encode(const struct status *status, struct buffer *out)
{
    append_u8(out, (uint8_t)status->phase);
    log_claim_encode(&status->claim, out);
    append_u64(out, status->oldest_lsn);
    append_u64(out, status->start_lsn);
    append_u64(out, status->settled_lsn);
    append_u64(out, status->fetched_bytes);
    append_u64(out, status->copied_bytes);
    append_u64(out, status->copy_size);
    history_encode(&status->history, out);
    fetch_encode(&status->fetch, out);
    heartbeat_encode(&status->heartbeat, out);
}

static void status_decode(struct reader *reader, struct status *status)
{
    status->phase = (enum phase)read_u8_up_to(reader, PHASE_ACTIVE);
    log_claim_decode(reader, &status->claim);
    status->oldest_lsn = read_u64(reader);
    status->start_lsn = read_u64(reader);
    status->settled_lsn = read_u64(reader);
    status->fetched_bytes = read_u64(reader);
    status->copied_bytes = read_u64(reader);
    status->copy_size = read_u64(reader);
    history_decode(reader, &status->history);
    fetch_decode(reader, &status->fetch);
    heartbeat_decode(reader, &status->heartbeat);
}

static void delivery_encode(const struct delivery *delivery, struct buffer *out)
{
    append_u64(out, delivery->serial);
    append_u64(out, delivery->offset);
    append_u64(out, delivery->size);
}

static void delivery_decode(struct reader *reader, struct delivery *delivery)
{
    delivery->serial = read_u64(reader);
    delivery->offset = read_u64(reader);
    delivery->size = read_u64(reader);
}

void message_encode(const struct message *message, struct buffer *out)
{
    out->size = 0;
    append_u8(out, (uint8_t)message->type);
    append_u64(out, message->cluster_id);
    append_u64(out, message->view_id);
    switch (message->type) {
    case MESSAGE_CHALLENGE:
        challenge_encode(&message->challenge, out);
        break;
    case MESSAGE_HELLO:
        hello_encode_claims(message->hello, out);
        buffer_append(out, slice_of(message->hello->proof, PROOF_SIZE));
        break;
    case MESSAGE_STATUS:
        progress_encode(&message->progress, out);
        status_encode(message->status, out);
        break;
    case MESSAGE_PROGRESS:
        progress_encode(&message->progress, out);
        delivery_encode(&message->delivery, out);
        break;
    case MESSAGE_COPY:
        delivery_encode(&message->delivery, out);
        buffer_append(out, message->delivery.copy_bytes);
        break;
    case MESSAGE_REFUSAL:
    case MESSAGE_BUSY:
        break;
    }
}

bool message_decode(struct slice bytes, struct message *message)
{
    struct reader reader = reader_of(bytes);
    message->type = (enum message_type)read_u8(&reader);
    message->cluster_id = read_u64(&reader);
    message->view_id = read_u64(&reader);
    message->delivery = (struct delivery){0};
    switch (message->type) {
    case MESSAGE_CHALLENGE:
        challenge_decode(&reader, &message->challenge);
        break;
    case MESSAGE_HELLO:
        hello_decode(&reader, message->hello);
        break;
    case MESSAGE_STATUS:
        progress_decode(&reader, &message->progress);
        status_decode(&reader, message->status);
        break;
    case MESSAGE_PROGRESS:
        progress_decode(&reader, &message->progress);
        delivery_decode(&reader, &message->delivery);
        break;
    case MESSAGE_COPY:
        delivery_decode(&reader, &message->delivery);
        message->delivery.copy_bytes = read_bytes(&reader, reader.rest.size);
        break;
    case MESSAGE_REFUSAL:
    case MESSAGE_BUSY:
        break;
    default:
        return false;
    }
    return reader_done(&reader);
}
