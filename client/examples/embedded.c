/* Keeps a store in this process, and counts in it from several threads. Given `zookeeper` and the
 * like as options, the same program is a member of a chain.
 *
 *   cc embedded.c -lcatena-node -pthread -o embedded
 *   ./embedded /tmp/counts ["level=buffered"] */
#include <catena.h>
#include <pthread.h>
#include <stdio.h>

#define THREADS 4
#define COUNTS_EACH 1000

/* Returns NULL, or what went wrong. */
static void *count(void *store)
{
    catena *db;
    catena_status status = catena_clone(store, NULL, &db);
    for (int i = 0; status == CATENA_OK && i < COUNTS_EACH; i++)
        status = catena_db_increment(db, catena_text("count"), 1, NULL);
    catena_close(db);
    return status == CATENA_OK ? NULL : (void *)catena_strerror(status);
}

static const char *count_in_threads(catena *store)
{
    pthread_t threads[THREADS];
    int started = 0;
    while (started < THREADS && pthread_create(&threads[started], NULL, count, store) == 0)
        started++;
    const char *failure = started == THREADS ? NULL : "cannot start a thread";
    while (started) {
        void *result;
        pthread_join(threads[--started], &result);
        failure = result ? result : failure;
    }
    return failure;
}

int main(int argc, char **argv)
{
    if (argc < 2 || argc > 3) {
        fprintf(stderr, "usage: embedded DIRECTORY [OPTIONS]\n");
        return 2;
    }
    catena *db;
    char cause[400];
    if (catena_open_with_cause(argv[1], argv[2], &db, cause, sizeof cause) != CATENA_OK) {
        fprintf(stderr, "%s\n", cause);
        return 1;
    }
    catena_slice total = {0};
    const char *failure = count_in_threads(db);
    if (!failure && catena_db_get(db, catena_text("count"), &total) != CATENA_OK)
        failure = catena_last_error(db);
    if (failure)
        fprintf(stderr, "%s\n", failure);
    else
        printf("%.*s\n", (int)total.size, (const char *)total.data);
    catena_close(db);
    return failure ? 1 : 0;
}
