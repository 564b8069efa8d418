#include "client/lib/ledger.h"

#include "common/base/product.h"

static void point_set(struct commit_point *point, uint64_t serial)
{
    point->serial = serial;
    point->mark_count = 0;
}

/* With every mark in use the newest moves up, which makes the point coarser but never wrong. */
static void point_expect(struct commit_point *point, uint64_t serial, uint64_t lsn)
{
    if (point->mark_count < POINT_MARKS_MAX)
        point->mark_count++;
    point->marks[point->mark_count - 1] = (struct point_mark){serial, lsn};
}

static void point_advance(struct commit_point *point, uint64_t lsn)
{
    size_t passed = 0;
    while (passed < point->mark_count && point->marks[passed].lsn <= lsn)
        point->serial = point->marks[passed++].serial;
    point->mark_count -= passed;
    if (passed)
        memmove(point->marks, point->marks + passed, point->mark_count * sizeof point->marks[0]);
}

void ledger_free(struct ledger *ledger)
{
    buffer_free(&ledger->losses);
    buffer_free(&ledger->verdicts);
}

uint64_t ledger_last_serial(const struct ledger *ledger)
{
    return max_u64(ledger->stored_serial, ledger->renewed_serial);
}

bool ledger_is_final(const struct ledger *ledger)
{
    return ledger->stored_serial <= ledger->durable.serial && ledger->open_verdicts == 0;
}

void ledger_commit(struct ledger *ledger, uint64_t serial, uint64_t lsn, catena_level level)
{
    if (ledger->stored_serial == ledger->resumed_serial)
        ledger->first_since_resume = serial;
    ledger->stored_serial = serial;
    point_expect(&ledger->replicated, serial, lsn);
    point_expect(&ledger->durable, serial, lsn);
    if (level >= CATENA_REPLICATED)
        point_set(&ledger->replicated, serial);
    if (level == CATENA_DURABLE)
        point_set(&ledger->durable, serial);
}

void ledger_advance(struct ledger *ledger, uint64_t replicated_lsn, uint64_t durable_lsn)
{
    point_advance(&ledger->replicated, replicated_lsn);
    point_advance(&ledger->durable, durable_lsn);

    /* The two keep different marks, so the replicated point may be the coarser. */
    ledger->replicated.serial = max_u64(ledger->replicated.serial, ledger->durable.serial);
}

void ledger_mark_durable(struct ledger *ledger)
{
    /* Nothing more becomes known about the commits of a session that expired. */
    uint64_t replicated = min_u64(ledger->replicated.serial, ledger->renewed_serial);
    uint64_t durable = min_u64(ledger->durable.serial, ledger->renewed_serial);
    point_set(&ledger->replicated, max_u64(ledger->stored_serial, replicated));
    point_set(&ledger->durable, max_u64(ledger->stored_serial, durable));
}

static struct verdict *all_verdicts(struct ledger *ledger, size_t *count)
{
    *count = ledger->verdicts.size / sizeof(struct verdict);
    return (struct verdict *)(void *)ledger->verdicts.data;
}

void ledger_add_unknown(struct ledger *ledger, uint64_t serial)
{
    struct verdict verdict = {.serial = serial, .status = CATENA_UNKNOWN_OUTCOME};
    if (ledger->verdicts.size == SESSION_UNCONFIRMED_MAX * sizeof verdict)
        buffer_consume(&ledger->verdicts, sizeof verdict);
    buffer_append(&ledger->verdicts, slice_of(&verdict, sizeof verdict));
    ledger->open_verdicts++;
}

struct verdict *ledger_verdict(struct ledger *ledger, uint64_t serial)
{
    size_t count;
    struct verdict *verdicts = all_verdicts(ledger, &count);
    while (count && serial && verdicts[count - 1].serial > serial)
        count--;
    return count && (!serial || verdicts[count - 1].serial == serial) ? &verdicts[count - 1] : NULL;
}

bool ledger_prepare_resume(struct ledger *ledger, size_t window)
{
    return buffer_try_reserve(&ledger->losses, sizeof(struct loss)) &&
           buffer_try_reserve(&ledger->verdicts, window * sizeof(struct verdict));
}

bool ledger_resume(struct ledger *ledger, uint64_t last_serial)
{
    bool lost = last_serial < ledger->stored_serial;
    if (lost) {
        /* Serials between the two that an earlier loss or a timeout took are not lost again. */
        bool none_survived = last_serial == ledger->resumed_serial;
        struct loss loss = {none_survived ? ledger->first_since_resume : last_serial + 1,
                            ledger->stored_serial};
        buffer_append(&ledger->losses, slice_of(&loss, sizeof loss));
    }
    size_t count;
    struct verdict *verdicts = all_verdicts(ledger, &count);
    for (; ledger->open_verdicts; ledger->open_verdicts--) {
        struct verdict *verdict = &verdicts[count - ledger->open_verdicts];
        verdict->status = verdict->serial <= last_serial ? CATENA_OK : CATENA_ABORTED;
    }
    ledger->stored_serial = ledger->resumed_serial = last_serial;
    ledger_mark_durable(ledger);
    return lost;
}

void ledger_abandon(struct ledger *ledger)
{
    ledger->renewed_serial = ledger_last_serial(ledger);
    ledger->stored_serial = ledger->resumed_serial = 0;
    ledger->open_verdicts = 0;
}

bool ledger_oldest_loss(const struct ledger *ledger, struct loss *loss)
{
    if (ledger->losses.size)
        memcpy(loss, ledger->losses.data, sizeof *loss);
    return ledger->losses.size > 0;
}

void ledger_drop_oldest_loss(struct ledger *ledger)
{
    buffer_consume(&ledger->losses, sizeof(struct loss));
}
