#include "node/chain/greeting.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>

#define PROOF_LABEL "catena chain hello"

void greeting_begin(struct greeting *greeting, struct runtime *runtime, uint64_t cluster_id,
                    bool is_caller)
{
    *greeting = (struct greeting){.has_begun = true,
                                  .is_caller = is_caller,
                                  .cluster_id = cluster_id,
                                  .own.protocol = CHAIN_PROTOCOL};
    for (size_t i = 0; i < COUNT_OF(greeting->own.nonce); i++)
        greeting->own.nonce[i] = runtime_random(runtime);
}

void greeting_take_challenge(struct greeting *greeting, const struct challenge *challenge)
{
    INVARIANT(greeting->has_begun && !greeting->is_challenged);
    greeting->theirs = *challenge;
    greeting->is_challenged = true;
}

static void compute_proof(const struct greeting *greeting, const char *secret, bool by_caller,
                          const struct hello *hello, uint8_t proof[PROOF_SIZE])
{
    INVARIANT(greeting->is_challenged);
    struct buffer text = {0};
    append_text(&text, PROOF_LABEL);
    append_u8(&text, by_caller);
    append_u64(&text, greeting->cluster_id);
    challenge_encode(greeting->is_caller ? &greeting->own : &greeting->theirs, &text);
    challenge_encode(greeting->is_caller ? &greeting->theirs : &greeting->own, &text);
    hello_encode_claims(hello, &text);
    bool computed =
        HMAC(EVP_sha256(), secret, (int)strlen(secret), text.data, text.size, proof, NULL) != NULL;
    INVARIANT(computed);
    buffer_free(&text);
}

void greeting_sign(const struct greeting *greeting, const char *secret, struct hello *hello)
{
    compute_proof(greeting, secret, greeting->is_caller, hello, hello->proof);
}

bool greeting_verify(const struct greeting *greeting, const char *secret, const struct hello *hello)
{
    uint8_t expected[PROOF_SIZE];
    compute_proof(greeting, secret, !greeting->is_caller, hello, expected);
    return CRYPTO_memcmp(expected, hello->proof, PROOF_SIZE) == 0;
}
