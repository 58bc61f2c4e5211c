/* The two loops around a UE's link: the downlink's MCS, and the uplink's power. */
#include "cell.h"

/* The steps balance where one first transmission in ten fails. */
static const float DOWN_MCS = 0.5f, UP_MCS = 0.5f / 9;
static const float CQI_TTIS = 64, SNR_BLOCKS = 16; /* the memory of two moving averages */

enum {
  SETTLE_TTIS = 16, /* from a power command to the first report that it shows in, in TDD too */
  TOP_HEADROOM_DB = 40,
};

static float clamped(float value, float low, float high) { return value < low ? low : value > high ? high : value; }

static int top_mcs(const struct ranloop_user *user) {
  return user->order.max_mcs >= 0 && user->order.max_mcs < RANLOOP_TOP_MCS ? user->order.max_mcs : RANLOOP_TOP_MCS;
}

/* A wideband CQI covers the RBs that neighbours use too, so it is too low for a clean mask, and unsteady. */
int ranloop_choose_mcs(const struct ranloop_cell *cell, struct ranloop_user *user, int cqi_mcs) {
  user->cqi_mcs += (cqi_mcs - user->cqi_mcs) / (user->measured ? CQI_TTIS : 1);
  user->measured = true;
  const float level = cell->order->adapts ? user->cqi_mcs + user->offset_mcs + 0.5f : cqi_mcs;
  return user->mcs = clamped(level, 0, top_mcs(user));
}

void ranloop_note_feedback(struct ranloop_cell *cell, struct ranloop_user *user, bool first, bool decoded, int rbs,
                           int mcs) {
  cell->tti->failed += !decoded;
  if (!first || !cell->order->adapts) return;
  /* A block that is too small to need the chosen MCS says nothing about that one. */
  const bool tried = rbs > cell->group_rbs || mcs >= user->mcs;
  const float level = user->cqi_mcs + user->offset_mcs;
  if (!decoded && level > 0)
    user->offset_mcs -= DOWN_MCS;
  else if (decoded && tried && level < top_mcs(user))
    user->offset_mcs += UP_MCS;
}

static bool settled(const struct ranloop_cell *cell, const struct ranloop_user *user) {
  return cell->written - user->commanded_tti >= SETTLE_TTIS;
}

/* Between two reports, and above the top of their scale, the headroom follows from the commands sent. */
void ranloop_note_headroom(const struct ranloop_cell *cell, struct ranloop_user *user, int headroom_db) {
  int *known = &user->headroom_tenths;
  const bool off_scale = headroom_db >= TOP_HEADROOM_DB && *known > 10 * TOP_HEADROOM_DB;
  if (*known == RANLOOP_UNKNOWN || (settled(cell, user) && !off_scale)) *known = 10 * headroom_db;
}

void ranloop_note_uplink_snr(const struct ranloop_cell *cell, struct ranloop_user *user, float snr_db) {
  struct ranloop_ue *report = &user->report;
  if (user->headroom_tenths == RANLOOP_UNKNOWN) return;
  const bool first = report->uplink_best_snr_tenths == RANLOOP_UNKNOWN;
  if (!first && !settled(cell, user)) return;
  user->best_snr_db += (snr_db + user->headroom_tenths / 10.f - user->best_snr_db) / (first ? 1 : SNR_BLOCKS);
  report->uplink_best_snr_tenths = 10 * user->best_snr_db;
}

int ranloop_power_step(const struct ranloop_cell *cell, struct ranloop_user *user, int stock_db, int grant_db,
                       int planned_db) {
  int *headroom = &user->headroom_tenths;
  if (*headroom == RANLOOP_UNKNOWN) return stock_db;
  int step_db = stock_db;
  if (user->order.uplink_rbs) {
    /* More than half a step, or a target between two would be chased for ever. */
    const int lacking_tenths = *headroom - 10 * planned_db - user->order.uplink_headroom_tenths;
    step_db = lacking_tenths >= 30 ? 3 : lacking_tenths > 7 ? 1 : lacking_tenths < -7 ? -1 : 0;
  }
  if (step_db) {
    *headroom = clamped(*headroom - 10 * step_db, -230, 900);
    /* Reports must still count under the stock loop, which may never rest. */
    if (user->order.uplink_rbs) user->commanded_tti = cell->written;
  }
  user->report.uplink_headroom_tenths = *headroom - 10 * grant_db;
  return step_db;
}
