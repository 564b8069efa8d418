#include "node/txn/sessions.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/checksum.h"
#include "common/base/memory.h"
#include "common/base/random.h"

enum {
    BUCKETS = 1024,
    OUTCOME_SIZE = 16,
};

_Static_assert(SESSION_NAME_MAX <= UINT8_MAX, "a name's size is one byte");

struct bucket {
    _Alignas(CACHE_LINE) pthread_mutex_t mutex;
    struct session *first;
};

struct sessions {
    uint64_t seed;
    pthread_mutex_t mutex;
    struct table by_name;
    struct list all; /* by ID */
    atomic_size_t count;
    _Atomic uint64_t ended_lsn;
    struct bucket buckets[BUCKETS];
};

struct sessions *sessions_new(uint64_t seed)
{
    struct sessions *sessions = allocate(sizeof *sessions);
    sessions->seed = seed;
    pthread_mutex_init(&sessions->mutex, NULL);
    list_init(&sessions->all);
    for (size_t i = 0; i < BUCKETS; i++)
        pthread_mutex_init(&sessions->buckets[i].mutex, NULL);
    return sessions;
}

static struct bucket *bucket_of(struct sessions *sessions, uint64_t id)
{
    /* IDs are aligned and often evenly spaced, so they are scrambled. */
    return &sessions->buckets[random_below(&id, BUCKETS)];
}

/* The pointer to the session with this ID, or the NULL at the end of its bucket. */
static struct session **place_of(struct sessions *sessions, uint64_t id)
{
    struct session **place = &bucket_of(sessions, id)->first;
    while (*place && (*place)->id != id)
        place = &(*place)->next_by_id;
    return place;
}

static struct slice name_of(const struct session *session)
{
    return slice_of(session->name, session->name_size);
}

struct session *sessions_find_name(struct sessions *sessions, struct slice name)
{
    uint64_t hash = checksum(name, sessions->seed);
    for (struct table_entry *at = table_first(&sessions->by_name, hash); at; at = table_next(at)) {
        struct session *session = CONTAINER_OF(at, struct session, by_name);
        if (slice_equal(name_of(session), name))
            return session;
    }
    return NULL;
}

/* NULL if the ID or the name cannot be used. */
static struct session *add_session(struct sessions *sessions, uint64_t id, struct slice name)
{
    struct session **place = place_of(sessions, id);
    if (id == 0 || *place || name.size > SESSION_NAME_MAX || sessions_find_name(sessions, name))
        return NULL;
    struct session *session = allocate(sizeof *session);
    session->id = id;
    session->name_size = (uint8_t)name.size;
    slice_copy(session->name, name);
    *place = session;
    table_insert(&sessions->by_name, &session->by_name, checksum(name, sessions->seed));
    list_append(&sessions->all, &session->link);
    sessions->count++;
    return session;
}

static void remove_session(struct sessions *sessions, struct session *session)
{
    *place_of(sessions, session->id) = session->next_by_id;
    table_remove(&sessions->by_name, &session->by_name);
    list_remove(&session->link);
    sessions->count--;
    buffer_free(&session->outcomes);
    free(session);
}

static void remove_all(struct sessions *sessions)
{
    LIST_EACH (at, &sessions->all)
        remove_session(sessions, CONTAINER_OF(at, struct session, link));
    sessions->ended_lsn = 0;
}

void sessions_free(struct sessions *sessions)
{
    remove_all(sessions);
    table_free(&sessions->by_name);
    for (size_t i = 0; i < BUCKETS; i++)
        pthread_mutex_destroy(&sessions->buckets[i].mutex);
    pthread_mutex_destroy(&sessions->mutex);
    free(sessions);
}

void sessions_lock_table(struct sessions *sessions)
{
    pthread_mutex_lock(&sessions->mutex);
}

void sessions_unlock_table(struct sessions *sessions)
{
    pthread_mutex_unlock(&sessions->mutex);
}

struct session *sessions_lock(struct sessions *sessions, uint64_t id)
{
    pthread_mutex_lock(&bucket_of(sessions, id)->mutex);
    return *place_of(sessions, id);
}

void sessions_unlock(struct sessions *sessions, uint64_t id)
{
    pthread_mutex_unlock(&bucket_of(sessions, id)->mutex);
}

struct session *sessions_next(struct sessions *sessions, const struct session *session)
{
    struct list *next = session ? session->link.next : sessions->all.next;
    return next == &sessions->all ? NULL : CONTAINER_OF(next, struct session, link);
}

size_t sessions_count(const struct sessions *sessions)
{
    return sessions->count;
}

uint64_t sessions_ended_lsn(const struct sessions *sessions)
{
    return sessions->ended_lsn;
}

struct slice session_outcomes(const struct session *session)
{
    size_t size = session->outcomes.size - session->confirmed_size;
    return slice_of(size ? session->outcomes.data + session->confirmed_size : NULL, size);
}

static bool oldest_is_confirmed(const struct session *session, const struct body *commit)
{
    struct slice outcomes = session_outcomes(session);
    return outcomes.size && load_u64(outcomes.data) <= commit->commit.confirmed_serial;
}

bool session_has_room(const struct session *session, const struct body *commit)
{
    return commit->commit.outcome == 0 ||
           session_outcomes(session).size / OUTCOME_SIZE < SESSION_UNCONFIRMED_MAX ||
           oldest_is_confirmed(session, commit);
}

static bool apply_commit(struct session *session, const struct body *body)
{
    if (body->commit.serial <= session->last_serial || !session_has_room(session, body))
        return false;
    while (oldest_is_confirmed(session, body))
        session->confirmed_size += OUTCOME_SIZE;
    if (session->confirmed_size > session->outcomes.size / 2) {
        buffer_consume(&session->outcomes, session->confirmed_size);
        session->confirmed_size = 0;
    }
    if (body->commit.outcome != 0) {
        append_u64(&session->outcomes, body->commit.serial);
        append_u64(&session->outcomes, (uint64_t)body->commit.outcome);
    }
    session->last_serial = body->commit.serial;
    return true;
}

bool sessions_apply(struct sessions *sessions, const struct body *body, uint64_t lsn)
{
    bool makes_session = body->kind == BODY_SESSION_ATTACH && body->session_id == 0;
    struct session *session = makes_session ? add_session(sessions, lsn, body->tail)
                                            : *place_of(sessions, body->session_id);
    if (!session)
        return false;
    if (body->kind == BODY_SESSION_END) {
        sessions->ended_lsn = lsn;
        remove_session(sessions, session);
        return true;
    }
    if (body->kind == BODY_SESSION_ATTACH) {
        session->owner = body->attach.owner;
        session->attempt = body->attach.attempt;
        session->attached = false; /* whatever connection had it here is fenced */
    } else if (!apply_commit(session, body)) {
        return false;
    }
    session->last_lsn = lsn;
    return true;
}

void sessions_encode(struct sessions *sessions, struct buffer *out)
{
    LIST_EACH (at, &sessions->all) {
        const struct session *session = CONTAINER_OF(at, struct session, link);
        append_u64(out, session->id);
        append_u8(out, session->name_size);
        buffer_append(out, name_of(session));
        append_u64(out, session->owner);
        append_u64(out, session->attempt);
        append_u64(out, session->last_serial);
        append_u64(out, session->last_lsn);
        struct slice outcomes = session_outcomes(session);
        append_u32(out, (uint32_t)(outcomes.size / OUTCOME_SIZE));
        buffer_append(out, outcomes);
    }
}

static bool decode_session(struct sessions *sessions, struct reader *reader)
{
    uint64_t id = read_u64(reader);
    struct session *session = add_session(sessions, id, read_bytes(reader, read_u8(reader)));
    if (!session)
        return false;
    session->owner = read_u64(reader);
    session->attempt = read_u64(reader);
    session->last_serial = read_u64(reader);
    session->last_lsn = read_u64(reader);
    size_t outcome_count = read_u32(reader);
    if (outcome_count > SESSION_UNCONFIRMED_MAX)
        return false;
    if (outcome_count)
        buffer_append(&session->outcomes, read_bytes(reader, outcome_count * OUTCOME_SIZE));
    return !reader->failed;
}

bool sessions_decode(struct sessions *sessions, struct slice bytes)
{
    remove_all(sessions);
    for (struct reader reader = reader_of(bytes); reader.rest.size;)
        if (!decode_session(sessions, &reader))
            return false;
    return true;
}
