/* What the hooks read straight from the plug-in's structures, for a stand-in that is written in Python. */
#include "../../../hw/oai/cell.h"

bool ranloop_divides(const struct ranloop_cell *cell) { return cell->order->divides; }

int ranloop_quota_rbs(const struct ranloop_user *user) { return user->quota_rbs; }

void ranloop_signal(struct ranloop_cell *cell, int id) { cell->users[id].signalling = true; }

/* Grants the planned uplink, or else 3 RBs at MCS 10, and receives a block. */
void ranloop_grant_uplink(struct ranloop_user *user, bool failed) {
  user->report.uplink_blocks = 1;
  user->report.uplink_failed = failed;
  user->report.uplink_rbs = user->order.uplink_rbs ?: 3;
  user->report.uplink_mcs = user->order.uplink_rbs ? user->order.uplink_mcs : 10;
}
