/* Moves money between two accounts, in one transaction. An account starts with 100.
 *
 *   cc transfer.c -lcatena -o transfer
 *   ./transfer 127.0.0.1:7401 alice bob 25 */
#include <catena.h>
#include <stdio.h>
#include <stdlib.h>

#define OPENING_BALANCE 100

struct transfer {
    const char *from;
    const char *to;
    long amount;
};

/* Balances are stored in decimal, so `catena get` and redis-cli can show them. */
static catena_status add_to_balance(catena_txn *txn, const char *account, long amount)
{
    char text[24];
    long balance = OPENING_BALANCE;
    catena_slice value;
    catena_status status = catena_get(txn, catena_text(account), &value);
    if (status == CATENA_OK) {
        snprintf(text, sizeof text, "%.*s", (int)value.size, (const char *)value.data);
        balance = strtol(text, NULL, 10);
    } else if (status != CATENA_NOT_FOUND) {
        return status;
    }
    if (balance + amount < 0)
        return CATENA_ABORTED;
    snprintf(text, sizeof text, "%ld", balance + amount);
    return catena_put(txn, catena_text(account), catena_text(text));
}

/* This may run many times, after conflicts and failovers, and takes effect at most once. */
static catena_status move_money(catena_txn *txn, void *context)
{
    const struct transfer *transfer = context;
    catena_status status = add_to_balance(txn, transfer->from, -transfer->amount);
    return status == CATENA_OK ? add_to_balance(txn, transfer->to, transfer->amount) : status;
}

int main(int argc, char **argv)
{
    char *end = NULL;
    long amount = argc == 5 ? strtol(argv[4], &end, 10) : 0;
    if (amount <= 0 || *end) {
        fprintf(stderr, "usage: %s HOST:PORT[,...] FROM TO AMOUNT\n", argv[0]);
        return 2;
    }

    catena *db;
    char cause[256];
    if (catena_connect_with_cause(argv[1], "level=durable", &db, cause, sizeof cause)) {
        fprintf(stderr, "%s\n", cause);
        return 1;
    }

    struct transfer transfer = {argv[2], argv[3], amount};
    catena_status status = catena_run(db, move_money, &transfer);
    if (status == CATENA_OK)
        printf("moved %ld from %s to %s\n", amount, transfer.from, transfer.to);
    else if (status == CATENA_ABORTED)
        fprintf(stderr, "%s has less than %ld\n", transfer.from, amount);
    else
        fprintf(stderr, "%s: %s\n", catena_strerror(status), catena_last_error(db));
    catena_close(db);
    return status == CATENA_OK ? 0 : 1;
}
