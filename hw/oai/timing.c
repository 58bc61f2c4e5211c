/* For `ranloop bench oai`: the plug-in's own work in a TTI of a full 20 MHz cell, without an eNB around it. */
#include <string.h>

#include "cell.h"

enum { GROUPS = 25, GRANTS = 4, CLOCK_READS = 10 };

void ranloop_time_tti(struct ranloop_cell *cell, int ues, uint64_t *took_ns) {
  uint8_t free_groups[GROUPS];
  memset(free_groups, 1, sizeof free_groups);

  const uint64_t started_ns = ranloop_now_ns();
  ranloop_begin(cell, started_ns);
  for (int read = 0; read < CLOCK_READS; read++) ranloop_now_ns(); /* the hooks time themselves */
  for (int ue = 0; ue < ues; ue++) {
    struct ranloop_user *user = ranloop_user(cell, ue, 100 + ue);
    ranloop_choose_mcs(cell, user, ue % 29);
    ranloop_request(cell, user, ue % 16, ue, 0);
  }
  ranloop_allow(cell);
  const int free_count = ranloop_restrict(cell, free_groups);
  if (cell->order->divides) ranloop_divide(cell, free_count * cell->group_rbs, cell->group_rbs, 1, GRANTS);
  for (int grant = 0; grant < GRANTS; grant++) {
    struct ranloop_user *user = cell->present[(cell->written * GRANTS + grant) % ues];
    ranloop_note_feedback(cell, user, true, grant > 0, 24, 20);
    ranloop_note_block(cell, user, 20, grant == 0);
    ranloop_note_groups(cell, user, 0x1111111u << grant);
  }
  for (int ue = 0; ue < ues; ue++) ranloop_note_queue(cell->present[ue], 1500 * ue, cell->written);
  ranloop_note_common(cell, 3 * cell->rbs);
  ranloop_publish(cell, 0, 0);
  *took_ns = ranloop_now_ns() - started_ns;
}
