/* The simulator's command line; see docs/simulator.md. */
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/sim/run.h"
#include "tests/sim/sweep.h"

#define EXIT_USAGE 2

/* Returns what follows the number, or NULL if there is no number. */
static const char *parse_seed(const char *text, uint64_t *seed)
{
    char *end;
    errno = 0;
    *seed = strtoull(text, &end, 10);
    return isdigit((unsigned char)text[0]) && errno == 0 ? end : NULL;
}

static int compare_entries(const void *a, const void *b)
{
    return strcmp(((const struct tally_entry *)a)->name, ((const struct tally_entry *)b)->name);
}

static void print_counts(const struct tally *tally, const char *title, bool faults)
{
    printf("%s\n", title);
    for (size_t i = 0; i < tally->name_count; i++) {
        const struct tally_entry *entry = &tally->entries[i];
        if ((strncmp(entry->name, "fault-", strlen("fault-")) == 0) == faults)
            printf("%10" PRIu64 "  %s\n", entry->count, entry->name);
    }
}

static int run_many(uint64_t first, uint64_t last)
{
    static struct tally tally;
    uint64_t failures = sweep_seeds(first, last, &tally);
    qsort(tally.entries, tally.name_count, sizeof tally.entries[0], compare_entries);
    print_counts(&tally, "Faults injected:", true);
    print_counts(&tally, "Paths reached:", false);
    printf("%" PRIu64 " seeds passed, %" PRIu64 " failed\n", last - first + 1 - failures, failures);
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int run_one(uint64_t seed)
{
    setenv("SIM_TRACE", "1", 1);
    run_seed(seed);
    printf("seed %" PRIu64 " passed; trace hash %016" PRIx64 "\n", seed, trace_hash());
    return EXIT_SUCCESS;
}

int main(int argument_count, char **arguments)
{
    uint64_t first, last;
    const char *rest = argument_count == 2 ? parse_seed(arguments[1], &first) : NULL;
    if (rest && !*rest)
        return run_one(first);
    if (rest && *rest == '-' && (rest = parse_seed(rest + 1, &last)) && !*rest && first <= last)
        return run_many(first, last);
    fprintf(stderr, "usage: make sim SEED=n             one run, with its trace\n"
                    "       make sim SEEDS=first-last   many, with counts of faults and paths\n");
    return EXIT_USAGE;
}
