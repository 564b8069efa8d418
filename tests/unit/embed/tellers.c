#include "tests/unit/embed/tellers.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/random.h"

#define TELLERS_MAX 16
#define ACCOUNTS 24
#define PIPELINED 4
#define TEXT_SIZE 32

/* A transfer, an increment, and the pipelined batches. */
#define COUNTS_PER_ROUND (2 + PIPELINED)

struct teller {
    const atomic_bool *stopping;
    pthread_t thread;
    catena *db;
    catena_batch *batch;
    uint64_t random;
    char counter[TEXT_SIZE];
    char note[TEXT_SIZE];
    _Atomic uint64_t rounds;
    _Atomic(const char *) failure;
};

struct tellers {
    atomic_bool stopping;
    size_t count;
    struct teller all[TELLERS_MAX];
};

static catena_slice any_account(struct teller *teller, char text[TEXT_SIZE])
{
    snprintf(text, TEXT_SIZE, "account/%u", (unsigned)random_below(&teller->random, ACCOUNTS));
    return catena_text(text);
}

static catena_status add(catena_txn *txn, catena_slice key, long amount)
{
    char text[TEXT_SIZE];
    catena_slice value;
    catena_status status = catena_get(txn, key, &value);
    if (status != CATENA_OK && status != CATENA_NOT_FOUND)
        return status;
    snprintf(text, sizeof text, "%ld", number_in(value) + amount);
    return catena_put(txn, key, catena_text(text));
}

static catena_status transfer(catena_txn *txn, void *context)
{
    struct teller *teller = context;
    char text[TEXT_SIZE];
    catena_status status = add(txn, any_account(teller, text), -7);
    if (status == CATENA_OK)
        status = add(txn, any_account(teller, text), 7);
    return status == CATENA_OK ? add(txn, catena_text(teller->counter), 1) : status;
}

static catena_status sum_accounts(catena_txn *txn, void *context)
{
    long *sum = context;
    *sum = 0;
    catena_cursor *cursor = NULL;
    catena_slice value;
    catena_status status =
        catena_cursor_open(txn, catena_text("account/"), catena_text("account0"), 0, 0, &cursor);
    while (status == CATENA_OK && (status = catena_cursor_next(cursor, NULL, &value)) == CATENA_OK)
        *sum += number_in(value);
    catena_cursor_close(cursor);
    return status == CATENA_NOT_FOUND ? CATENA_OK : status;
}

static bool submit_transfers(struct teller *teller)
{
    char text[TEXT_SIZE];
    for (int i = 0; i < PIPELINED; i++) {
        catena_batch_clear(teller->batch);
        catena_batch_increment(teller->batch, any_account(teller, text), -3);
        catena_batch_increment(teller->batch, any_account(teller, text), 3);
        catena_batch_increment(teller->batch, catena_text(teller->counter), 1);
        if (catena_batch_submit(teller->db, teller->batch, NULL, NULL, NULL) != CATENA_OK)
            return false;
    }
    return catena_drain(teller->db) == CATENA_OK;
}

/* What went wrong, or NULL. */
static const char *do_round(struct teller *teller)
{
    catena *db = teller->db;
    long round = (long)teller->rounds + 1;
    char text[TEXT_SIZE];
    snprintf(text, sizeof text, "%ld", round);
    catena_slice note;
    int64_t count;
    long sum = 0;
    if (catena_run(db, transfer, teller) != CATENA_OK || !submit_transfers(teller) ||
        catena_db_increment(db, catena_text(teller->counter), 1, &count) != CATENA_OK ||
        catena_db_put(db, catena_text(teller->note), catena_text(text)) != CATENA_OK ||
        (round % 8 == 0 && catena_run(db, sum_accounts, &sum) != CATENA_OK) ||
        catena_db_get(db, catena_text(teller->note), &note) != CATENA_OK)
        return catena_last_error(db);
    if (count != round * COUNTS_PER_ROUND)
        return "a commit was lost or repeated";
    if (number_in(note) != round)
        return "a read was stale";
    return sum ? "a transaction saw part of another" : NULL;
}

static void *work(void *context)
{
    struct teller *teller = context;
    const char *failure = NULL;
    while (!*teller->stopping && !(failure = do_round(teller)))
        teller->rounds++;
    teller->failure = failure;
    return NULL;
}

struct tellers *tellers_new(void)
{
    return allocate(sizeof(struct tellers));
}

void tellers_add(struct tellers *tellers, catena *db)
{
    assert_true(tellers->count < TELLERS_MAX);
    struct teller *teller = &tellers->all[tellers->count++];
    teller->stopping = &tellers->stopping;
    teller->db = db;
    teller->random = tellers->count;
    snprintf(teller->counter, TEXT_SIZE, "counter/%zu", tellers->count);
    snprintf(teller->note, TEXT_SIZE, "note/%zu", tellers->count);
    assert_ok(catena_batch_new(&teller->batch));
    assert_int_equal(pthread_create(&teller->thread, NULL, work, teller), 0);
}

static void check(const struct teller *teller)
{
    if (teller->failure)
        fail_msg("%s: %s", teller->counter, teller->failure);
}

void tellers_advance(struct tellers *tellers, uint64_t rounds)
{
    uint64_t goals[TELLERS_MAX] = {0};
    for (size_t i = 0; i < tellers->count; i++)
        goals[i] = tellers->all[i].rounds + rounds;
    for (size_t i = 0; i < tellers->count; i++) {
        AWAIT(tellers->all[i].rounds >= goals[i] || tellers->all[i].failure);
        check(&tellers->all[i]);
    }
}

void tellers_stop(struct tellers *tellers)
{
    tellers->stopping = true;
    for (size_t i = 0; i < tellers->count; i++) {
        struct teller *teller = &tellers->all[i];
        pthread_join(teller->thread, NULL);
        check(teller);
        catena_batch_free(teller->batch);
        catena_close(teller->db);
    }
}

void tellers_audit(const struct tellers *tellers, catena *db)
{
    char text[TEXT_SIZE];
    for (size_t i = 0; i < tellers->count; i++) {
        const struct teller *teller = &tellers->all[i];
        snprintf(text, sizeof text, "%ld", (long)teller->rounds * COUNTS_PER_ROUND);
        expect_text(db, teller->counter, text);
        snprintf(text, sizeof text, "%ld", (long)teller->rounds);
        expect_text(db, teller->note, text);
    }
    long sum;
    assert_ok(catena_run(db, sum_accounts, &sum));
    assert_int_equal(sum, 0);
}

void tellers_free(struct tellers *tellers)
{
    free(tellers);
}
