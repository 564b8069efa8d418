#include "coordinator/evidence.h"

bool evidence_is_current(const struct evidence *evidence, const struct witness *witness)
{
    const struct report *report = &witness->report;
    return witness->alive && report->view_id == evidence->view->id &&
           (report->cluster_id == 0 || report->cluster_id == evidence->view->cluster_id);
}

const struct witness *evidence_find(const struct evidence *evidence, uint64_t node_id)
{
    for (size_t i = 0; i < evidence->witness_count; i++) {
        const struct witness *witness = &evidence->witnesses[i];
        if (witness->report.self.id == node_id && evidence_is_current(evidence, witness))
            return witness;
    }
    return NULL;
}
