/* Counts words in a binary tree of plain structures and pointers, which lives in a region. Each run
 * picks the tree up where the last one left it, on any machine.
 *
 *   cc word_tree.c -lcatena -o word_tree
 *   ./word_tree 127.0.0.1:7401 pear apple
 *   ./word_tree 127.0.0.1:7401 fig apple */
#include <catena.h>
#include <stdio.h>
#include <string.h>

#define NODES_MAX 1000000
#define WORD_SIZE 40

struct node {
    struct node *left;
    struct node *right;
    unsigned long count;
    char word[WORD_SIZE];
};

/* A region starts zeroed, which is an empty tree. Nodes that are not used yet cost nothing. */
struct tree {
    struct node *root;
    size_t node_count;
    struct node nodes[NODES_MAX];
};

/* 0 if there is no room for it. */
static int add(struct tree *tree, const char *word)
{
    struct node **place = &tree->root;
    for (int order; *place && (order = strcmp(word, (*place)->word)) != 0;)
        place = order < 0 ? &(*place)->left : &(*place)->right;
    if (!*place) {
        if (tree->node_count == NODES_MAX || strlen(word) >= WORD_SIZE)
            return 0;
        *place = &tree->nodes[tree->node_count++];
        memcpy((*place)->word, word, strlen(word) + 1);
    }
    (*place)->count++;
    return 1;
}

static void print(const struct node *node)
{
    for (; node; node = node->right) {
        print(node->left);
        printf("%s %lu\n", node->word, node->count);
    }
}

/* All of the words are stored, or none. */
static int count_words(catena *db, char **words)
{
    catena_region *region;
    void *base;
    if (catena_region_open(db, "word tree", sizeof(struct tree), &region, &base) != CATENA_OK) {
        fprintf(stderr, "%s\n", catena_last_error(db));
        return 1;
    }
    struct tree *tree = base;
    for (; *words; words++) {
        if (!add(tree, *words)) {
            fprintf(stderr, "there is no room for %s\n", *words);
            return 1;
        }
    }
    if (catena_region_persist(region, 0, NULL) != CATENA_OK) {
        char cause[256];
        catena_region_last_error(region, cause, sizeof cause);
        fprintf(stderr, "%s\n", cause);
        return 1;
    }
    print(tree->root);
    return 0;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fprintf(stderr, "usage: %s HOST:PORT[,...] [WORD]...\n", argv[0]);
        return 2;
    }
    catena *db;
    char cause[256];
    if (catena_connect_with_cause(argv[1], NULL, &db, cause, sizeof cause) != CATENA_OK) {
        fprintf(stderr, "%s\n", cause);
        return 1;
    }
    int status = count_words(db, argv + 2);
    catena_close(db); /* and its region */
    return status;
}
