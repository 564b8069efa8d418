/* verify and check: is the data what it should be? */
#include <inttypes.h>

#include "client/cli/commands.h"
#include "client/cli/comparison.h"
#include "client/cli/metering.h"
#include "common/system/directory.h"
#include "node/check.h"
#include "node/txn/txn.h"

enum exit_status run_verify(const struct options *options, struct error *error)
{
    struct picture picture;
    struct verify_result results[MEMBERS_MAX];
    if (!options_picture(options, &picture, error) ||
        !comparison_collect(&picture, options->timeout_ms, results, error))
        return EXIT_FAILED;
    for (size_t i = 0; i < picture.member_count; i++)
        output_line(stdout, "%s: %" PRIu64 " keys at LSN %" PRIu64 ", digest %016" PRIx64,
                    picture.nodes[i].facts.member.name, results[i].items, results[i].lsn,
                    results[i].digest);
    if (!comparison_agrees(results, picture.member_count))
        return done_if(FAIL(error, ERROR_DAMAGED,
                            "the members differ; stop the one that stands apart, move its data "
                            "aside, and start it again to have it copy from the others"));
    puts(picture.member_count > 1 ? "The members agree." : "There is only one member.");
    return EXIT_DONE;
}

static void print_check(const char *path, const struct node_check *check)
{
    const struct store_check *store = &check->store;
    output_line(stdout, "%s is sound.", path);
    printf("  node        %016" PRIx64 " of cluster %016" PRIx64 ", which has seen view %" PRIu64
           "\n",
           check->node_id, check->cluster_id, check->view_id);
    printf("  last stop   %s\n", check->clean ? "clean" : "not clean");
    printf("  checkpoint  %" PRIu64 " keys at LSN %" PRIu64 "\n", store->items[TREE_USER],
           check->checkpoint_lsn);
    printf("  pages       %" PRIu64 " used and %" PRIu64 " free, of %" PRIu64 "\n",
           store->used_pages, store->free_pages, store->file_pages);
    printf("  queue       %" PRIu64 " later records, up to LSN %" PRIu64 "\n",
           check->queued_records, check->end_lsn);
    if (store->root_copy_damaged)
        puts("One of the two copies of the root is damaged; the next start mends it.");
}

enum exit_status run_check(const struct options *options, struct error *error)
{
    struct node_check check;
    struct metering metering;
    struct disk *disk = directory_open(options->operands[0], false, error);
    struct disk *queue_disk = NULL;
    bool sound = disk && directory_open_other(options->queue_dir, disk, &queue_disk, error) &&
                 node_check(disk, queue_disk, metering_start(&metering), &check, error);
    directory_close(queue_disk);
    directory_close(disk);
    if (sound)
        print_check(options->operands[0], &check);
    return done_if(sound);
}
