/* The file as an array of blocks: checked reads, and writes gathered into runs. A page_file serves
 * any thread, and a page_writer one at a time. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "common/seam/disk.h"
#include "node/storage/page.h"

#define PAGE_FILE_NAME "pages"
#define PAGE_RUN_MAX 128

struct page_file {
    struct disk *disk;
    const char *name;
    const char *remedy; /* for damage */
    uint64_t origin;    /* block N is read at origin + N * stride, modulo 2^64 */
    uint64_t stride;
    struct file *buffered;
    struct file *direct;
    pthread_mutex_t mutex; /* guards the two counts, and is not held during a write */
    unsigned buffered_writers;
    unsigned direct_writers;
    _Atomic uint64_t reads;
    _Atomic uint64_t writes;
};

void page_file_init(struct page_file *file, struct disk *disk, const char *name);
void page_file_destroy(struct page_file *file);

/* Takes file_flags. If the file is open already, it is opened afresh. */
bool page_file_open(struct page_file *file, unsigned flags, struct error *error);

bool page_file_blocks(struct page_file *file, uint64_t *count, struct error *error);

/* ERROR_DAMAGED unless the block holds what `place` says. */
bool page_file_read(struct page_file *file, struct place place, uint64_t identity, uint8_t *page,
                    struct error *error);

/* The same, around the system's page cache. `page` is aligned to FILE_ALIGNMENT. */
bool page_file_read_medium(struct page_file *file, struct place place, uint64_t identity,
                           uint8_t *page, struct error *error);

/* `pages` is aligned to FILE_ALIGNMENT. `bypass` asks to go around the system's page cache. */
bool page_file_write(struct page_file *file, uint32_t block, const uint8_t *pages, size_t count,
                     bool bypass, struct error *error);

/* Reports that the file's contents make no sense, and returns false. */
bool page_file_damaged(const struct page_file *file, const char *what, uint64_t number,
                       struct error *error);

struct page_writer {
    struct page_file *file;
    bool bypass; /* for long runs */
    uint8_t *pages;
    uint32_t blocks[PAGE_RUN_MAX];
    size_t count;
    size_t capacity;
};

void page_writer_init(struct page_writer *writer, struct page_file *file, size_t capacity);
void page_writer_destroy(struct page_writer *writer);

/* Where the caller builds the next page. */
uint8_t *page_writer_page(struct page_writer *writer);

/* Sends that page to `block`, now or by the next page_writer_drain. */
bool page_writer_add(struct page_writer *writer, uint32_t block, uint64_t identity,
                     struct place *place, struct error *error);
bool page_writer_drain(struct page_writer *writer, struct error *error);
