#include "tests/fuzz/puppet.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "node/chain/journal.h"
#include "node/transport/link_life.h"
#include "tests/fuzz/stand.h"

struct member puppet_member(uint64_t id)
{
    struct member member = {.id = id, .incarnation = 1, .client_address = "c:1"};
    snprintf(member.name, sizeof member.name, "%" PRIu64, id);
    snprintf(member.chain_address, sizeof member.chain_address, "%" PRIu64, id);
    return member;
}

struct hello puppet_hello(uint64_t id)
{
    return (struct hello){
        .member = puppet_member(id),
        .ring_size = round_up(journal_ring_size(STAND_TRANSACTION_SIZE_MAX),
                              (uint64_t)sysconf(_SC_PAGESIZE)),
        .addressee_id = PUPPET_ADDRESSEE_ID,
    };
}

static void send_frame(struct puppet *puppet, struct slice message, uint64_t lsn, struct slice span)
{
    struct buffer frame = {0};
    append_u32(&frame, (uint32_t)message.size);
    append_u32(&frame, (uint32_t)span.size);
    append_u64(&frame, span.size ? puppet->ticket : 0);
    append_u64(&frame, span.size ? lsn : 0);
    buffer_append(&frame, span);
    buffer_append(&frame, message);
    pipe_send(puppet->pipe, buffer_slice(&frame));
    buffer_free(&frame);
}

static void send_message(struct puppet *puppet, struct message message)
{
    struct buffer bytes = {0};
    message.cluster_id = PUPPET_CLUSTER_ID;
    if (message.type == MESSAGE_HELLO)
        greeting_sign(&puppet->greeting, PUPPET_SECRET, message.hello);
    message_encode(&message, &bytes);
    send_frame(puppet, buffer_slice(&bytes), 0, slice_of(NULL, 0));
    buffer_free(&bytes);
}

void puppet_attach(struct puppet *puppet, struct pipe *pipe, bool is_caller, bool greets)
{
    if (puppet->pipe)
        pipe_end(puppet->pipe);
    *puppet = (struct puppet){
        .id = puppet->id,
        .pipe = pipe,
        .greets = greets,
        .greeting = {.has_begun = true,
                     .is_caller = is_caller,
                     .cluster_id = PUPPET_CLUSTER_ID,
                     .own.protocol = CHAIN_PROTOCOL},
    };
    if (!greets)
        return;
    uint8_t preamble[LINK_PREAMBLE_SIZE];
    link_preamble_store(preamble);
    pipe_send(pipe, slice_of(preamble, sizeof preamble));
    send_message(puppet,
                 (struct message){.type = MESSAGE_CHALLENGE, .challenge = puppet->greeting.own});
}

static void hear(struct puppet *puppet, struct slice bytes)
{
    struct status status;
    struct hello hello;
    struct message message = {.status = &status, .hello = &hello};
    bool sent_message_is_valid = message_decode(bytes, &message);
    INVARIANT(sent_message_is_valid);
    if (message.type == MESSAGE_STATUS && status.fetch.kind == FETCH_LOG)
        puppet->ticket = status.fetch.ticket.words[0];
    if (message.type != MESSAGE_CHALLENGE)
        return;
    greeting_take_challenge(&puppet->greeting, &message.challenge);
    hello = puppet_hello(puppet->id);
    if (puppet->greets)
        send_message(puppet, (struct message){.type = MESSAGE_HELLO, .hello = &hello});
}

void puppet_listen(struct puppet *puppet)
{
    while (puppet->pipe && puppet->pipe->output.size) {
        struct reader output = reader_of(buffer_slice(&puppet->pipe->output));
        read_bytes(&output, puppet->has_preamble ? 0 : LINK_PREAMBLE_SIZE);
        size_t message_size = read_u32(&output);
        size_t span_size = read_u32(&output);
        read_bytes(&output, 2 * sizeof(uint64_t) + span_size);
        struct slice message = read_bytes(&output, message_size);
        if (output.failed)
            return;
        puppet->has_preamble = true;
        hear(puppet, message);
        pipe_consume(puppet->pipe, puppet->pipe->output.size - output.rest.size);
    }
}

void puppet_send(struct puppet *puppet, struct slice message, uint64_t lsn, struct slice span)
{
    struct status status;
    struct hello hello;
    struct message decoded = {.status = &status, .hello = &hello};
    if (puppet->greeting.is_challenged && message_decode(message, &decoded) &&
        decoded.type == MESSAGE_HELLO && hello.proof[0] == 0)
        send_message(puppet, decoded);
    else
        send_frame(puppet, message, lsn, span);
}
