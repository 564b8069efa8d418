#include "tests/fuzz/sparse.h"

#include "common/base/numbers.h"

#define FILES_MAX 2
#define FILE_SIZE_MAX (4 * MIB)

/* A field that is zero may be worth changing, if it lies this close to one that is not. */
#define GAP_SIZE_MAX 10

static void append_entry(struct buffer *seed, size_t number, size_t offset, struct slice bytes)
{
    append_u8(seed, (uint8_t)number);
    append_u32(seed, (uint32_t)offset);
    append_u8(seed, (uint8_t)bytes.size);
    buffer_append(seed, bytes);
}

static void pack_file(struct slice file, size_t number, struct buffer *seed)
{
    append_entry(seed, number, file.size, slice_of(NULL, 0));
    for (size_t start = 0; start < file.size; start++) {
        if (file.data[start] == 0)
            continue;
        size_t limit = min_u64(file.size, start + UINT8_MAX);
        size_t end = start;
        for (size_t last = start; end < limit && end - last <= GAP_SIZE_MAX; end++)
            last = file.data[end] ? end : last;
        append_entry(seed, number, start, slice_of(file.data + start, end - start));
        start = end - 1;
    }
}

void sparse_pack(struct disk *disk, const char *const *names, struct buffer *seed)
{
    for (size_t i = 0; names[i]; i++) {
        struct error error;
        struct buffer bytes = {0};
        uint64_t size = 0;
        struct file *file = disk_open(disk, names[i], FILE_READ_ONLY, &error);
        bool was_read = file && file_size(file, &size, &error) &&
                        file_read(file, 0, buffer_extend(&bytes, size), size, &error);
        INVARIANT(was_read && size < FILE_SIZE_MAX);
        pack_file(buffer_slice(&bytes), i, seed);
        file_close(file);
        buffer_free(&bytes);
    }
}

void sparse_unpack(struct reader *input, struct disk *disk, const char *const *names)
{
    struct file *files[FILES_MAX];
    struct error error;
    size_t count = 0;
    for (; names[count]; count++) {
        INVARIANT(count < FILES_MAX);
        files[count] = disk_open(disk, names[count], FILE_CREATE, &error);
    }
    INVARIANT(count > 0);
    while (input->rest.size) {
        struct file *file = files[read_u8(input) % count];
        uint64_t offset = read_u32(input) % FILE_SIZE_MAX;
        struct slice bytes = read_bytes(input, read_u8(input));
        bool written = input->failed || (bytes.size ? file_write(file, offset, bytes, &error)
                                                    : file_resize(file, offset, &error));
        INVARIANT(written);
    }
    while (count)
        file_close(files[--count]);
}
