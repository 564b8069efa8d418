/* The faults that a random run draws from. Each strikes at once, and mends itself after a while. */
#pragma once

#include "tests/sim/workload.h"

struct faults;

/* Only a random part of the kinds is used, so that the rare ones sometimes come thick and fast. */
struct faults *faults_new(struct cluster *cluster, struct workload *workload);

/* All have been mended. */
void faults_free(struct faults *faults);

/* Strikes the host, unless the kind that is drawn concerns something else. It may run the world. */
void faults_inject(struct faults *faults, struct host *host);

void faults_mend_all(struct faults *faults);

/* Wipes ZooKeeper or restores an old copy, and then plays the operator. The chain is whole: a view
 * that only dead nodes remember is beyond any promise. */
void faults_set_zookeeper_back(struct faults *faults);
