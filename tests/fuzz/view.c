/* View records and reports. An input is a script for the ZooKeeper of a real coordinator: two bytes
 * of settings, and then steps, each a byte for the action and one piece or byte.
 *
 * A record that decodes must encode to the same bytes, and the planner must write only valid views
 * whatever it is told. The chain target shows view records to a node. */
#include "common/view/report.h"
#include "coordinator/coordinator.h"
#include "tests/fuzz/notary.h"
#include "tests/fuzz/puppet.h"
#include "tests/fuzz/target.h"

#define REPORTS_MAX 12
#define PULSES_MAX 16
#define PULSE_MS 50
#define FAILURE_TIMEOUT_MS 200

enum action {
    ACTION_VIEW,
    ACTION_REPORT,
    ACTION_WITHDRAW, /* the report with this number */
    ACTION_PULSE,    /* this often, every node writes its report again */
    ACTION_WAIT,
    ACTION_COUNT,
};

struct scene {
    struct sim_world *world;
    struct notary notary;
    struct buffer encoded;
    size_t report_count;
    struct report reports[REPORTS_MAX];
};

static void show_view(struct scene *scene, struct slice record)
{
    struct view view;
    struct error error = {0};
    if (fuzz_check(view_decode(record, &view, &error), &error)) {
        scene->encoded.size = 0;
        view_encode(&view, &scene->encoded);
        INVARIANT(slice_equal(buffer_slice(&scene->encoded), record));
    }
    notary_show_view(&scene->notary, record);
}

static struct slice encode_report(struct scene *scene, const struct report *report)
{
    scene->encoded.size = 0;
    report_encode(report, &scene->encoded);
    return buffer_slice(&scene->encoded);
}

static void show_report(struct scene *scene, struct slice record)
{
    struct report report;
    struct error error = {0};
    bool is_valid = fuzz_check(report_decode(record, &report, &error), &error);
    if (is_valid) {
        bool encodes_alike = slice_equal(encode_report(scene, &report), record);
        INVARIANT(encodes_alike);
        if (scene->report_count < REPORTS_MAX)
            scene->reports[scene->report_count++] = report;
    }
    notary_show_report(&scene->notary, is_valid ? report.self.id : 1, record);
}

static void withdraw(struct scene *scene, size_t number)
{
    if (number >= scene->report_count)
        return;
    notary_show_report(&scene->notary, scene->reports[number].self.id, slice_of(NULL, 0));
    scene->reports[number] = scene->reports[--scene->report_count];
}

static void pulse(struct scene *scene)
{
    for (size_t i = 0; i < scene->report_count; i++) {
        struct report *report = &scene->reports[i];
        report->sequence++;
        notary_show_report(&scene->notary, report->self.id, encode_report(scene, report));
    }
    sim_world_run_for(scene->world, PULSE_MS);
}

static void take_step(struct scene *scene, struct reader *input)
{
    enum action action = read_u8(input) % ACTION_COUNT;
    if (action == ACTION_VIEW)
        show_view(scene, fuzz_read_piece(input));
    else if (action == ACTION_REPORT)
        show_report(scene, fuzz_read_piece(input));
    else if (action == ACTION_WITHDRAW)
        withdraw(scene, read_u8(input) % REPORTS_MAX);
    else if (action == ACTION_WAIT)
        sim_world_run_for(scene->world, read_u8(input));
    else
        for (unsigned count = read_u8(input) % PULSES_MAX; count > 0; count--)
            pulse(scene);
}

/* Returns how many views the coordinator wrote. */
static uint64_t perform(struct reader *input)
{
    struct coordinator_settings settings = {.failure_timeout_ms = FAILURE_TIMEOUT_MS,
                                            .recovery_wait_ms = 2 * FAILURE_TIMEOUT_MS};
    settings.min_replicas = 1U + read_u8(input) % MEMBERS_MAX;
    settings.initial_nodes = 1U + read_u8(input) % MEMBERS_MAX;
    struct scene scene = {.world = sim_world_new(1)};
    notary_init(&scene.notary, scene.world);
    struct coordinator *coordinator =
        coordinator_start(&settings, sim_runtime_new(scene.world), &scene.notary.registry);
    while (input->rest.size)
        take_step(&scene, input);
    coordinator_free(coordinator);
    notary_destroy(&scene.notary);
    sim_world_free(scene.world);
    buffer_free(&scene.encoded);
    return scene.notary.accepted_writes;
}

static void run(struct reader *input)
{
    perform(input);
}

/* --- Seeds --- */

/* Each makes the planner write a view. Nodes 1 to 3 are the members of view 5, if there is one. */
static const struct plot {
    uint64_t view_id;
    uint64_t active_id;
    struct report reports[2]; /* but for `self`; they are from nodes 2 and `other_id` */
    uint64_t other_id;
} plots[] = {
    {0, 0, {{.state = NODE_OUTSIDE}, {.state = NODE_OUTSIDE}}, 3},
    {0, 0, {{.state = NODE_OUTSIDE, .cluster_id = 7}, {.state = NODE_OUTSIDE}}, 3},
    {0,
     0,
     {{.state = NODE_AHEAD, .cluster_id = 7, .known_view = 9, .request.kind = REQUEST_RECOVER},
      {.state = NODE_AHEAD, .cluster_id = 7, .known_view = 9, .last_record_view = 9}},
     3},
    {5, 5, {{.silence_count = 1, .silences = {{1, 999}}}, {.state = NODE_MEMBER}}, 3},
    {5, 5, {{.state = NODE_LEAVING}, {.state = NODE_UNFIT}}, 3},
    {5, 5, {{.request = {REQUEST_HANDOFF, 3}}, {.request = {REQUEST_REMOVE, 1}}}, 3},
    {5, 5, {{.state = NODE_MEMBER}, {.state = NODE_JOINABLE}}, 4},
    {5, 4, {{.claim = {64, 4, true}}, {.state = NODE_OUTSIDE, .claim = {64, 4, true}}}, 4},
};

static void append_record(struct buffer *seed, enum action action, struct buffer *record)
{
    append_u8(seed, (uint8_t)action);
    fuzz_append_piece(seed, buffer_slice(record));
    buffer_free(record);
}

static void append_plot(struct buffer *seed, const struct plot *plot)
{
    struct view view = {
        .cluster_id = 7,
        .id = plot->view_id,
        .min_replicas = 2,
        .member_count = 3,
        .members = {puppet_member(1), puppet_member(2), puppet_member(3)},
        .last_active = {.id = plot->active_id, .member_count = 4, .member_ids = {1, 2, 3, 4}},
        .removed_count = 1,
        .removed_ids = {9},
    };
    view.last_active.member_count -= view_is_active(&view);
    struct buffer record = {0};
    append_u16(seed, 0x0101);
    if (view.id)
        view_encode(&view, &record);
    append_record(seed, ACTION_VIEW, &record);

    /* The second round is about the view that the first brought about. */
    for (uint64_t view_id = view.id; view_id <= view.id + 1; view_id++) {
        for (size_t i = 0; i < COUNT_OF(plot->reports); i++) {
            struct report report = plot->reports[i];
            report.self = puppet_member(i ? plot->other_id : 2);
            report.view_id = view_id;
            report_encode(&report, &record);
            append_record(seed, ACTION_REPORT, &record);
        }
        buffer_append(seed, slice_of((uint8_t[]){ACTION_PULSE, PULSES_MAX - 1, ACTION_WITHDRAW, 0,
                                                 ACTION_WITHDRAW, 0},
                                     6));
    }
}

static void make_seeds(struct fuzz_seeds *seeds)
{
    for (size_t i = 0; i < COUNT_OF(plots); i++) {
        struct buffer *seed = fuzz_new_seed(seeds);
        append_plot(seed, &plots[i]);
        struct reader input = reader_of(buffer_slice(seed));
        uint64_t written_views = perform(&input);
        INVARIANT(written_views > 0);
    }
}

const struct fuzz_target fuzz_view = {.name = "view", .run = run, .make_seeds = make_seeds};
