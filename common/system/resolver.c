#include "common/system/resolver.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/list.h"
#include "common/base/memory.h"

struct resolver {
    struct runtime *runtime;
    struct lane *lane;
    struct list lookups;
};

struct lookup {
    struct list in_resolver;
    struct address address;
    struct endpoints endpoints;
    struct job job;      /* for a name */
    struct task *answer; /* for anything else */
    atomic_bool cancelled;
    lookup_done_fn *done;
    void *context;
};

struct resolver *resolver_new(struct runtime *runtime)
{
    struct resolver *resolver = allocate(sizeof *resolver);
    resolver->runtime = runtime;
    list_init(&resolver->lookups);
    return resolver;
}

static void free_lookup(struct lookup *lookup)
{
    list_remove(&lookup->in_resolver);
    task_free(lookup->answer);
    free(lookup);
}

void resolver_free(struct resolver *resolver)
{
    lane_free(resolver->lane);
    LIST_EACH (at, &resolver->lookups)
        free_lookup(CONTAINER_OF(at, struct lookup, in_resolver));
    free(resolver);
}

static void ask_name_service(void *context)
{
    struct lookup *lookup = context;
    struct error error;
    /* Skipping keeps a slow name service from building a queue of attempts given up long ago. */
    if (!atomic_load(&lookup->cancelled))
        address_resolve(&lookup->address, &lookup->endpoints, &error);
}

static void finish(void *context)
{
    struct lookup *lookup = context;
    if (!atomic_load(&lookup->cancelled))
        lookup->done(lookup->context, &lookup->endpoints);
    free_lookup(lookup);
}

struct lookup *lookup_start(struct resolver *resolver, const char *address, lookup_done_fn *done,
                            void *context)
{
    struct lookup *lookup = allocate(sizeof *lookup);
    lookup->done = done;
    lookup->context = context;
    list_append(&resolver->lookups, &lookup->in_resolver);

    struct error error;
    if (!address_parse(address, &lookup->address, &error) ||
        address_resolve_numeric(&lookup->address, &lookup->endpoints)) {
        lookup->answer = task_new(resolver->runtime, finish, lookup);
        task_post(lookup->answer);
        return lookup;
    }
    if (!resolver->lane)
        resolver->lane = lane_new(resolver->runtime, "names");
    lookup->job = (struct job){.work = ask_name_service, .done = finish, .context = lookup};
    lane_submit(resolver->lane, &lookup->job);
    return lookup;
}

void lookup_cancel(struct lookup *lookup)
{
    if (lookup)
        atomic_store(&lookup->cancelled, true);
}
