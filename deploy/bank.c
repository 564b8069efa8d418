/* The demo's bank, on the public library alone.
 *
 *   bank run ADDRESSES RECEIPTS    tellers move money until SIGTERM, and add a line to RECEIPTS for
 *                                  each transfer that is acknowledged
 *   bank audit ADDRESS RECEIPTS    checks the books of that one node against the receipts
 *
 * A transfer changes two balances and writes an entry, in one transaction. So the balances follow
 * from the receipts, unless a transfer was applied twice or in part. */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "catena.h"

#define TELLERS 4
#define ACCOUNTS 100
#define OPENING_BALANCE 1000
#define AMOUNT_MAX 50
#define NOTABLE_PAUSE_MS 300
#define TEXT_SIZE 64

struct bank {
    const char *addresses;
    FILE *receipts;
    atomic_bool closing;
    atomic_int teller_count;
    atomic_long last_receipt_ms;
};

struct transfer {
    char key[TEXT_SIZE];
    char entry[TEXT_SIZE]; /* "FROM TO AMOUNT" */
    long from;
    long to;
    long amount;
};

static _Noreturn void fail(const char *what, const char *detail)
{
    fprintf(stderr, "bank: %s: %s\n", what, detail);
    _Exit(1);
}

static void check(catena *db, catena_status status)
{
    if (status != CATENA_OK)
        fail(catena_strerror(status), catena_last_error(db));
}

static catena *connect_to(const char *addresses, const char *options)
{
    catena *db;
    char cause[400];
    if (catena_connect_with_cause(addresses, options, &db, cause, sizeof cause) != CATENA_OK)
        fail("cannot connect", cause);
    return db;
}

static char *text_of(catena_slice value, char text[TEXT_SIZE])
{
    snprintf(text, TEXT_SIZE, "%.*s", (int)value.size, (const char *)value.data);
    return text;
}

static catena_slice account_key(long account, char key[TEXT_SIZE])
{
    snprintf(key, TEXT_SIZE, "account/%03ld", account);
    return catena_text(key);
}

static catena_status add_to_balance(catena_txn *txn, long account, long amount)
{
    char key[TEXT_SIZE];
    char text[TEXT_SIZE];
    catena_slice value;
    catena_status status = catena_get(txn, account_key(account, key), &value);
    if (status != CATENA_OK)
        return status;
    long balance = strtol(text_of(value, text), NULL, 10);
    snprintf(text, sizeof text, "%ld", balance + amount);
    return catena_put(txn, catena_text(key), catena_text(text));
}

static catena_status move_money(catena_txn *txn, void *context)
{
    const struct transfer *transfer = context;
    catena_status status = add_to_balance(txn, transfer->from, -transfer->amount);
    if (status == CATENA_OK)
        status = add_to_balance(txn, transfer->to, transfer->amount);
    if (status == CATENA_OK)
        status = catena_put(txn, catena_text(transfer->key), catena_text(transfer->entry));
    return status;
}

static void write_receipt(struct bank *bank, const struct transfer *transfer)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    long now_ms = now.tv_sec * 1000 + now.tv_nsec / 1000000;
    long before_ms = atomic_exchange(&bank->last_receipt_ms, now_ms);
    if (before_ms && now_ms - before_ms >= NOTABLE_PAUSE_MS)
        printf("The tellers waited %ld ms, and saw no error.\n", now_ms - before_ms);
    fprintf(bank->receipts, "%s=%s\n", transfer->key, transfer->entry);
}

static void *serve_customers(void *context)
{
    struct bank *bank = context;
    int teller = ++bank->teller_count;
    catena *db = connect_to(bank->addresses, "timeout_ms=120000");
    for (long serial = 1; !bank->closing; serial++) {
        struct transfer transfer = {.from = arc4random_uniform(ACCOUNTS),
                                    .amount = 1 + arc4random_uniform(AMOUNT_MAX)};
        transfer.to = (transfer.from + 1 + arc4random_uniform(ACCOUNTS - 1)) % ACCOUNTS;
        snprintf(transfer.key, TEXT_SIZE, "transfer/%d/%09ld", teller, serial);
        snprintf(transfer.entry, TEXT_SIZE, "%ld %ld %ld", transfer.from, transfer.to,
                 transfer.amount);
        check(db, catena_run(db, move_money, &transfer));
        write_receipt(bank, &transfer);
    }
    catena_close(db);
    return NULL;
}

static void open_accounts(const char *addresses)
{
    char key[TEXT_SIZE];
    catena *db = connect_to(addresses, NULL);
    for (long account = 0; account < ACCOUNTS; account++)
        check(db, catena_db_increment(db, account_key(account, key), OPENING_BALANCE, NULL));
    catena_close(db);
}

static void run(const char *addresses, FILE *receipts)
{
    struct bank bank = {.addresses = addresses, .receipts = receipts};
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    setvbuf(receipts, NULL, _IOLBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    open_accounts(addresses);

    pthread_t tellers[TELLERS];
    for (int i = 0; i < TELLERS; i++) {
        int number = pthread_create(&tellers[i], NULL, serve_customers, &bank);
        if (number)
            fail("cannot start a teller", strerror(number));
    }
    sigwait(&signals, &(int){0});
    bank.closing = true;
    for (int i = 0; i < TELLERS; i++)
        pthread_join(tellers[i], NULL);
}

/* Returns their number, and adds what they moved to `changes`. */
static long find_receipts(catena *db, FILE *receipts, long changes[ACCOUNTS])
{
    long count = 0;
    for (char line[2 * TEXT_SIZE]; fgets(line, sizeof line, receipts); count++) {
        char text[TEXT_SIZE];
        char *entry = line;
        const char *key = strsep(&entry, "=");
        catena_slice value;
        catena_status status = catena_db_get(db, catena_text(key), &value);
        if (status == CATENA_NOT_FOUND)
            fail("an acknowledged transfer is lost", key);
        check(db, status);
        if (!entry || strcmp(strsep(&entry, "\n"), text_of(value, text)) != 0)
            fail("a transfer differs from its receipt", key);
        char *rest;
        unsigned long from = strtoul(text, &rest, 10) % ACCOUNTS;
        unsigned long to = strtoul(rest, &rest, 10) % ACCOUNTS;
        long amount = strtol(rest, NULL, 10);
        changes[from] -= amount;
        changes[to] += amount;
    }
    return count;
}

static void audit(const char *address, FILE *receipts)
{
    char options[512];
    snprintf(options, sizeof options, "read_from=%s", address);
    catena *db = connect_to(address, options);
    long changes[ACCOUNTS] = {0};
    long count = find_receipts(db, receipts, changes);
    long total = 0;
    for (long account = 0; account < ACCOUNTS; account++) {
        char key[TEXT_SIZE];
        char text[TEXT_SIZE];
        catena_slice value;
        check(db, catena_db_get(db, account_key(account, key), &value));
        long balance = strtol(text_of(value, text), NULL, 10);
        if (balance != OPENING_BALANCE + changes[account])
            fail("a balance does not follow from the receipts", key);
        total += balance;
    }
    printf("has all %ld acknowledged transfers, each applied once; the balances add up to %ld\n",
           count, total);
    catena_close(db);
}

int main(int argc, char **argv)
{
    bool runs = argc == 4 && strcmp(argv[1], "run") == 0;
    if (!runs && (argc != 4 || strcmp(argv[1], "audit") != 0)) {
        fputs("Usage: bank run ADDRESSES RECEIPTS | bank audit ADDRESS RECEIPTS\n", stderr);
        return 2;
    }
    FILE *receipts = fopen(argv[3], runs ? "a" : "r");
    if (!receipts)
        fail("cannot open", argv[3]);
    (runs ? run : audit)(argv[2], receipts);
    return fclose(receipts) != 0;
}
