/* Finds out who is in the chain, by asking every known node for MEMBERS side by side, again and
 * again. The highest view wins, and a silent node delays nothing. Its connections exist only while
 * it runs. It keeps to the first cluster that it meets. No call blocks. A handle's own thread only.
 */
#pragma once

#include "client/lib/channel.h"
#include "client/lib/options.h"

/* Room for the seeds, the node that is answering, and the members that it lists. */
#define SURVEY_MEMBERS_MAX 15
#define SURVEY_NODES_MAX (CLIENT_SEEDS_MAX + 1 + SURVEY_MEMBERS_MAX)

/* After this long a connection that was never answered is made anew; its packets may be lost. */
#define CONNECT_PATIENCE_NS (1000 * NS_PER_MS)

struct surveyed_node {
    struct endpoint address;
    struct channel channel;
    uint64_t due_ns; /* when to ask again, or to give up on the question that is out */
    uint64_t backoff_ns;
    size_t rank; /* 1 for the head of the best view; 0 if it is not in that view */
    bool refused;
    bool denied; /* it refused because of the password, or is of another cluster */
    bool silent; /* its latest question went unanswered */
};

struct survey {
    struct client_io *io;
    const char *password;        /* in the options */
    _Atomic uint64_t cluster_id; /* 0 until one is met. Threads that clone the handle read it. */
    struct surveyed_node nodes[SURVEY_NODES_MAX];
    size_t node_count;
    size_t seed_count; /* the first nodes, which are never forgotten */
    bool running;
    uint64_t view;
    size_t member_count;   /* 0 until a view is known */
    uint64_t confirmed_ns; /* when the view was last heard of, or the survey started */
    struct error cause;    /* of the latest failure to get an answer */
    struct error denial;   /* the latest from a node that is `denied` */
};

/* A reply to MEMBERS. */
struct survey_answer {
    uint64_t view;
    struct reply addresses;
    uint64_t cluster_id; /* 0 from a node that has none yet */
};

bool survey_read_answer(struct reply reply, struct survey_answer *answer);

/* False, as ERROR_INCOMPATIBLE, if the handle belongs to a cluster and the node is not in it. */
bool survey_admit(struct survey *survey, const struct survey_answer *answer, struct error *error);

/* `survey` is zeroed, and the options outlive it. */
void survey_init(struct survey *survey, struct client_io *io, const struct client_options *options);

/* Starts the survey if it is not running, and moves it along. */
void survey_poll(struct survey *survey, uint64_t now_ns);

/* Closes its connections, and keeps what it learned. */
void survey_stop(struct survey *survey);

/* Fills in up to SURVEY_NODES_MAX sockets, and brings *wake_ns forward to its next step. */
size_t survey_waits(const struct survey *survey, struct socket_wait *waits, uint64_t *wake_ns);

/* A member of the best view, from 0 for the head, or NULL. */
const struct endpoint *survey_member(const struct survey *survey, size_t position);

/* True if no view is known, and the latest try at every node failed. */
bool survey_is_hopeless(const struct survey *survey);

/* True if a node has turned the password down or is of another cluster, and no other answers. */
bool survey_is_denied(const struct survey *survey);
