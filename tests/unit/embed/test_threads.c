/* One node, with its workers, its checkpoints and the application's threads all at once. */
#include <pthread.h>

#include "node/embed/lobby.h"
#include "tests/unit/embed/tellers.h"

static void serve_local_and_remote_threads(const char *options)
{
    catena *db = open_node("store", "port=%u workers=3 checkpoint_interval_ms=20 %s",
                           sandbox.port + 1, options);
    struct tellers *tellers = tellers_new();
    for (int i = 0; i < 4; i++) {
        const char *level = i % 2 ? "level=buffered" : "level=replicated";
        catena *remote;
        assert_ok(catena_connect(address_at(1), level, &remote));
        tellers_add(tellers, remote);
        tellers_add(tellers, clone_of(db, level));
    }
    tellers_advance(tellers, 40);
    tellers_stop(tellers);
    tellers_audit(tellers, db);
    catena_close(db);

    db = open_node("store", "%s", options);
    tellers_audit(tellers, db);
    catena_close(db);
    tellers_free(tellers);
}

TEST(workers_and_local_threads_share_one_store)
{
    serve_local_and_remote_threads("");
}

TEST(they_do_so_with_strict_locks_and_a_backup)
{
    serve_local_and_remote_threads("admission=strict backup_ratio=1");
}

#define CROWD (2 * SEATS_MAX + 20)
#define COUNTS_EACH 5

struct visitor {
    pthread_t thread;
    const catena *store;
    pthread_barrier_t *all_present;
    catena_status status;
};

static void *visit(void *context)
{
    struct visitor *visitor = context;
    catena *db;
    catena_status status = catena_clone(visitor->store, NULL, &db);
    for (int i = 0; i < COUNTS_EACH; i++) {
        if (status == CATENA_OK)
            status = catena_db_increment(db, catena_text("count"), 1, NULL);
        if (i == 0)
            pthread_barrier_wait(visitor->all_present);
    }
    catena_close(db);
    visitor->status = status;
    return NULL;
}

TEST(there_may_be_more_threads_than_the_engine_has_places)
{
    static struct visitor visitors[CROWD];
    catena *db = open_node("store", "max_connections=1");
    pthread_barrier_t all_present;
    pthread_barrier_init(&all_present, NULL, CROWD);
    for (size_t i = 0; i < CROWD; i++) {
        visitors[i] = (struct visitor){.store = db, .all_present = &all_present};
        assert_int_equal(pthread_create(&visitors[i].thread, NULL, visit, &visitors[i]), 0);
    }
    for (size_t i = 0; i < CROWD; i++) {
        pthread_join(visitors[i].thread, NULL);
        assert_ok(visitors[i].status);
    }
    pthread_barrier_destroy(&all_present);
    catena_slice count;
    assert_ok(catena_db_get(db, catena_text("count"), &count));
    assert_int_equal(number_in(count), CROWD * COUNTS_EACH);
    catena_close(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(workers_and_local_threads_share_one_store, remove_nodes),
        cmocka_unit_test_teardown(they_do_so_with_strict_locks_and_a_backup, remove_nodes),
        cmocka_unit_test_teardown(there_may_be_more_threads_than_the_engine_has_places,
                                  remove_nodes),
    };
    sandbox_open(&sandbox);
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    sandbox_close(&sandbox, failures == 0);
    return failures;
}
