/* Who is to blame for silent links. Pure. */
#pragma once

#include "coordinator/evidence.h"

/* Sets of members are bit masks over their positions in the view. */
#define POSITION_BIT(position) (1U << (position))

/* The fewest members whose loss explains every silence among `suspects`, or none while no silence
 * has lasted for the failure timeout. */
unsigned blame_for_silences(const struct evidence *evidence, unsigned suspects);
