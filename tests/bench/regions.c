/* Times the persist of some random dirty pages, in a region or in a mapped file. Prints JSON. */
#include <catena.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "client/cli/bench/histogram.h"
#include "common/base/numbers.h"
#include "common/base/random.h"

#define USED_PAGES 4096
#define USED_PAGE_SIZE (4 * KIB)
#define WORDS_PER_PAGE (USED_PAGE_SIZE / sizeof(uint64_t))

struct subject {
    void *base;
    size_t size;
    catena *db; /* NULL for a file */
    catena_region *region;
    uint64_t *pages[USED_PAGES];
};

static uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 * NS_PER_MS + (uint64_t)now.tv_nsec;
}

static void open_file(struct subject *subject, const char *path)
{
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (file < 0 || ftruncate(file, (off_t)subject->size) != 0)
        err(1, "%s", path);
    subject->base = mmap(NULL, subject->size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);

    /* Read-ahead would make large folios, and msync would write all of each. */
    if (subject->base == MAP_FAILED || madvise(subject->base, subject->size, MADV_RANDOM) != 0)
        err(1, "%s", path);
    close(file);
}

static void open_region(struct subject *subject, const char *address, const char *level)
{
    char options[64], name[64], cause[400];
    snprintf(options, sizeof options, "level=%s", level);
    snprintf(name, sizeof name, "bench %zu", subject->size);
    if (catena_connect_with_cause(address, options, &subject->db, cause, sizeof cause))
        errx(1, "%s", cause);
    if (catena_region_open(subject->db, name, subject->size, &subject->region, &subject->base))
        errx(1, "%s", catena_last_error(subject->db));
}

static void persist(struct subject *subject)
{
    if (!subject->db && msync(subject->base, subject->size, MS_SYNC) != 0)
        err(1, "msync");
    if (subject->db && catena_region_persist(subject->region, 0, NULL) != CATENA_OK) {
        char cause[400];
        catena_region_last_error(subject->region, cause, sizeof cause);
        errx(1, "%s", cause);
    }
}

/* The same pages in every run, so only the first has anything to fill. */
static void fill(struct subject *subject)
{
    uint64_t seed = 1;
    size_t stride = subject->size / USED_PAGE_SIZE / USED_PAGES;
    for (size_t i = 0; i < USED_PAGES; i++) {
        size_t number = i * stride + random_below(&seed, stride);
        subject->pages[i] = (uint64_t *)subject->base + number * WORDS_PER_PAGE;
        if (subject->pages[i][0] == 0)
            memset(subject->pages[i], 1, USED_PAGE_SIZE);
    }
    persist(subject);
    if (subject->db && catena_persist(subject->db) != CATENA_OK)
        errx(1, "%s", catena_last_error(subject->db));
}

/* The start of a shuffle, so that the pages are distinct. */
static void dirty(struct subject *subject, size_t count, uint64_t *seed)
{
    for (size_t i = 0; i < count; i++) {
        size_t other = i + random_below(seed, USED_PAGES - i);
        uint64_t *page = subject->pages[other];
        subject->pages[other] = subject->pages[i];
        subject->pages[i] = page;
        page[random_below(seed, WORDS_PER_PAGE)]++;
    }
}

int main(int argc, char **argv)
{
    static struct subject subject;
    static struct histogram calls, wholes;
    subject.size = argc == 6 ? strtoull(argv[3], NULL, 10) : 0;
    size_t count = argc == 6 ? strtoull(argv[4], NULL, 10) : 0;
    if (subject.size < USED_PAGES * USED_PAGE_SIZE || count == 0 || count > USED_PAGES)
        errx(2, "usage: (LEVEL HOST:PORT | msync FILE) SIZE PAGES DURATION_MS");
    if (strcmp(argv[1], "msync") == 0)
        open_file(&subject, argv[2]);
    else
        open_region(&subject, argv[2], argv[1]);
    fill(&subject);

    uint64_t seed = now_ns();
    uint64_t end_ns = now_ns() + strtoull(argv[5], NULL, 10) * NS_PER_MS;
    do {
        uint64_t start_ns = now_ns();
        dirty(&subject, count, &seed);
        uint64_t called_ns = now_ns();
        persist(&subject);
        uint64_t done_ns = now_ns();
        histogram_add(&calls, done_ns - called_ns);
        histogram_add(&wholes, done_ns - start_ns);
    } while (now_ns() < end_ns);
    printf("{\"call_ns\": %" PRIu64 ", \"whole_ns\": %" PRIu64 "}\n",
           histogram_quantile_ns(&calls, 0.5), histogram_quantile_ns(&wholes, 0.5));
    catena_close(subject.db);
    return 0;
}
