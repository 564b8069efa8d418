/* The checks at the end of a run. Each fails the run if what it checks does not hold. */
#pragma once

#include "tests/sim/cluster.h"

/* The faults are over: the chain must become whole by itself. Only where the umpire allows it does
 * this play the operator, and ask for recovery. */
void inspect_healing(struct cluster *cluster);

/* Asks for recovery until the chain has a newer active view. */
void recover_by_hand(struct cluster *cluster);

/* Reads all registers, and audits the transcript against them. No client is at work. */
void inspect_transcript(struct cluster *cluster);

/* True if the members' own online verification finds them equal. */
bool replicas_verify(struct cluster *cluster);

/* Every host gives the same contents, and verification agrees. */
void inspect_replicas(struct cluster *cluster);

/* Stops every node in good order; each disk must then pass the offline check. */
void inspect_disks(struct cluster *cluster);
