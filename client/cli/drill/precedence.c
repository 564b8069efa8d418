#include "client/cli/drill/precedence.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct edge {
    uint64_t before;
    uint64_t after;
    const char *reason; /* NULL if `before` is a moment */
};

struct moment {
    uint64_t id;
    uint64_t time_ns;
};

struct vertex {
    size_t first_edge;
    size_t unplaced_before;
    const struct edge *blocked_by;
    bool visited;
};

void precedence_add(struct precedence *graph, uint64_t before, uint64_t after, const char *reason)
{
    if (before != after)
        buffer_append(&graph->edges,
                      slice_of(&(struct edge){before, after, reason}, sizeof(struct edge)));
}

void precedence_start(struct precedence *graph, uint64_t id, uint64_t time_ns)
{
    buffer_append(&graph->starts, slice_of(&(struct moment){id, time_ns}, sizeof(struct moment)));
}

void precedence_finish(struct precedence *graph, uint64_t id, uint64_t time_ns)
{
    buffer_append(&graph->finishes, slice_of(&(struct moment){id, time_ns}, sizeof(struct moment)));
}

static int compare_moments(const void *a, const void *b)
{
    const struct moment *left = a, *right = b;
    return (left->time_ns > right->time_ns) - (left->time_ns < right->time_ns);
}

static int compare_edges(const void *a, const void *b)
{
    const struct edge *left = a, *right = b;
    return (left->before > right->before) - (left->before < right->before);
}

static void *sorted(struct buffer *items, size_t item_size,
                    int (*compare)(const void *, const void *), size_t *count)
{
    *count = items->size / item_size;
    if (*count)
        qsort(items->data, *count, item_size, compare);
    return items->data;
}

/* Each finish becomes a vertex on one line of time, so that real time takes a few edges for each
 * attempt, not one for each pair. Returns the number of vertices. */
static size_t add_time_line(struct precedence *graph, uint64_t first_vertex)
{
    size_t start_count, finish_count;
    const struct moment *starts =
        sorted(&graph->starts, sizeof *starts, compare_moments, &start_count);
    const struct moment *finishes =
        sorted(&graph->finishes, sizeof *finishes, compare_moments, &finish_count);

    for (size_t i = 0; i < finish_count; i++) {
        precedence_add(graph, finishes[i].id, first_vertex + i, "ended before the start of");
        if (i > 0)
            precedence_add(graph, first_vertex + i - 1, first_vertex + i, NULL);
    }
    for (size_t i = 0, passed = 0; i < start_count; i++) {
        while (passed < finish_count && finishes[passed].time_ns < starts[i].time_ns)
            passed++;
        if (passed > 0)
            precedence_add(graph, first_vertex + passed - 1, starts[i].id, NULL);
    }
    return first_vertex + finish_count;
}

/* Places every vertex that has nothing unplaced before it, until no more can be. */
static void place_all(struct vertex *vertices, size_t vertex_count, const struct edge *edges,
                      size_t edge_count)
{
    for (size_t i = edge_count; i-- > 0;) {
        vertices[edges[i].before].first_edge = i;
        vertices[edges[i].after].unplaced_before++;
    }
    uint64_t *ready = allocate(vertex_count * sizeof *ready);
    size_t ready_count = 0;
    for (uint64_t id = 0; id < vertex_count; id++)
        if (vertices[id].unplaced_before == 0)
            ready[ready_count++] = id;
    while (ready_count > 0) {
        uint64_t id = ready[--ready_count];
        for (size_t i = vertices[id].first_edge; i < edge_count && edges[i].before == id; i++)
            if (--vertices[edges[i].after].unplaced_before == 0)
                ready[ready_count++] = edges[i].after;
    }
    free(ready);
}

/* Every unplaced vertex has an unplaced one before it, so walking back must come round. */
static void describe_cycle(struct vertex *vertices, uint64_t id, struct buffer *out)
{
    for (; !vertices[id].visited; id = vertices[id].blocked_by->before)
        vertices[id].visited = true;

    struct buffer steps = {0};
    uint64_t at = id;
    do {
        const struct edge *edge = vertices[at].blocked_by;
        if (edge->reason)
            buffer_append(&steps, slice_of(edge, sizeof *edge));
        at = edge->before;
    } while (at != id);

    const struct edge *path = (const void *)steps.data;
    size_t count = steps.size / sizeof *path;
    INVARIANT(count > 0);
    for (size_t i = count; i-- > 0;)
        buffer_format(out, "#%" PRIu64 " %s ", path[i].before, path[i].reason);
    buffer_format(out, "#%" PRIu64, path[count - 1].before);
    buffer_free(&steps);
}

bool precedence_solve(struct precedence *graph, uint64_t last_id, struct buffer *cycle)
{
    size_t vertex_count = add_time_line(graph, last_id + 1);
    size_t edge_count;
    const struct edge *edges = sorted(&graph->edges, sizeof *edges, compare_edges, &edge_count);
    struct vertex *vertices = allocate(vertex_count * sizeof *vertices);
    place_all(vertices, vertex_count, edges, edge_count);

    const struct edge *blocking = NULL;
    for (size_t i = edge_count; i-- > 0;)
        if (vertices[edges[i].before].unplaced_before > 0)
            blocking = vertices[edges[i].after].blocked_by = &edges[i];
    if (blocking)
        describe_cycle(vertices, blocking->after, cycle);

    free(vertices);
    buffer_free(&graph->edges);
    buffer_free(&graph->starts);
    buffer_free(&graph->finishes);
    return !blocking;
}
