/* Divides a TTI's RBs among slices by their shares, and among a slice's UEs by their weights.
 *
 * A UE's due is a fraction, but its grant is whole groups, only a few UEs get one, and a retransmission has the size
 * that it has. So each UE carries the difference on as credit, and the most credit goes first. */
#include "cell.h"

static const float LEAST_WEIGHT = 1e-6f; /* of weights up to 1: a weight of 0 gets only what is left */
enum { MOST_CREDIT_BANDS = 4 };

struct claim {
  float weight, demand, due;
};

/* Weighted max-min fairness: what one cannot use goes to the others. */
static void fill(struct claim *claims, int count, float amount) {
  for (int index = 0; index < count; index++) {
    if (!(claims[index].weight > LEAST_WEIGHT)) claims[index].weight = LEAST_WEIGHT;
    claims[index].due = 0;
  }
  for (;;) {
    float weights = 0;
    for (int index = 0; index < count; index++)
      if (claims[index].due < claims[index].demand) weights += claims[index].weight;
    if (weights == 0) return;
    const float level = amount / weights;
    bool met = false;
    for (struct claim *claim = claims; claim < claims + count; claim++) {
      if (claim->due < claim->demand && claim->demand <= level * claim->weight) {
        amount -= claim->due = claim->demand;
        met = true;
      }
    }
    if (met) continue;
    for (struct claim *claim = claims; claim < claims + count; claim++)
      if (claim->due < claim->demand) claim->due = level > 0 ? level * claim->weight : 0;
    return;
  }
}

static int rounded_up(int rbs, int step_rbs, int least_rbs) {
  return rbs == 0 ? 0 : rbs < least_rbs ? least_rbs : (rbs + step_rbs - 1) / step_rbs * step_rbs;
}

static void find_dues(struct ranloop_cell *cell, int free_rbs, int step_rbs, int least_rbs) {
  struct claim slices[RANLOOP_UES + 1], claims[RANLOOP_USERS];
  int ends[RANLOOP_UES + 2] = {0}, places[RANLOOP_USERS], slice_count = 1;
  for (int index = 0; index < cell->present_count; index++) {
    const int slice = cell->present[index]->order.slice;
    ends[slice + 1]++;
    if (slice >= slice_count) slice_count = slice + 1;
  }
  for (int slice = 0; slice < slice_count; slice++) {
    slices[slice] = (struct claim){.weight = cell->order->slice_shares[slice]};
    ends[slice + 1] += ends[slice];
  }
  /* This sorts the claims by slice, and moves each of `ends` from the start of its slice to the end. */
  for (int index = 0; index < cell->present_count; index++) {
    const struct ranloop_user *user = cell->present[index];
    const int demand = rounded_up(user->new_rbs, step_rbs, least_rbs) + user->resend_rbs;
    claims[places[index] = ends[user->order.slice]++] = (struct claim){.weight = user->order.weight, .demand = demand};
    slices[user->order.slice].demand += demand;
  }
  fill(slices, slice_count, free_rbs);
  for (int slice = 0, start = 0; slice < slice_count; start = ends[slice++])
    fill(claims + start, ends[slice] - start, slices[slice].due);
  for (int index = 0; index < cell->present_count; index++) cell->present[index]->share_rbs = claims[places[index]].due;
}

static float owed_rbs(const struct ranloop_user *user) { return user->credit_rbs + user->share_rbs; }

/* Signalling goes first whatever its UE's share, or a UE with none could neither attach nor stay. */
static bool goes_before(const struct ranloop_user *one, const struct ranloop_user *other) {
  return one->signalling != other->signalling ? one->signalling : owed_rbs(one) > owed_rbs(other);
}

static int smaller(int one, int other) { return one < other ? one : other; }

void ranloop_divide(struct ranloop_cell *cell, int free_rbs, int step_rbs, int least_rbs, int most_ues) {
  cell->divided = true;
  find_dues(cell, free_rbs, step_rbs, least_rbs);

  struct ranloop_user *waiting[RANLOOP_USERS];
  int count = 0;
  for (int index = 0; index < cell->present_count; index++) {
    struct ranloop_user *user = cell->present[index];
    user->quota_rbs = 0;
    if (user->resend_rbs && user->resend_rbs <= free_rbs) {
      free_rbs -= user->resend_rbs;
      most_ues--;
    } else if (user->new_rbs && !user->resend_rbs) {
      waiting[count++] = user;
    }
  }

  /* Each of the first few gets what it is owed. Then they get what is left, in the same order. */
  const int served = smaller(count, most_ues);
  for (int pass = 0; pass < 2; pass++) {
    for (int turn = 0; turn < served; turn++) {
      for (int other = turn + 1; pass == 0 && other < count; other++) {
        if (goes_before(waiting[other], waiting[turn])) {
          struct ranloop_user *const first = waiting[other];
          waiting[other] = waiting[turn];
          waiting[turn] = first;
        }
      }
      struct ranloop_user *user = waiting[turn];
      int rbs = smaller(rounded_up(user->new_rbs, step_rbs, least_rbs), user->quota_rbs + free_rbs);
      const int owed = (int)(owed_rbs(user) / step_rbs + 0.5f) * step_rbs;
      const int sure = rounded_up(user->signalling, step_rbs, least_rbs);
      if (pass == 0) rbs = smaller(rbs, owed > sure ? owed : sure);
      if (rbs < least_rbs) continue;
      free_rbs -= rbs - user->quota_rbs;
      user->quota_rbs = rbs;
    }
  }
}

void ranloop_settle(struct ranloop_cell *cell) {
  float due_rbs = 0, used_rbs = 0;
  for (int index = 0; index < cell->present_count; index++) {
    due_rbs += cell->present[index]->share_rbs;
    used_rbs += cell->present[index]->report.used_rbs;
  }
  /* Scaled to what was used, so that RBs which nobody could have are owed to nobody. */
  const float scale = due_rbs > 0 ? used_rbs / due_rbs : 0, most = MOST_CREDIT_BANDS * cell->rbs;
  for (int index = 0; index < cell->present_count; index++) {
    struct ranloop_user *user = cell->present[index];
    const float credit = user->credit_rbs + scale * user->share_rbs - user->report.used_rbs;
    user->credit_rbs = !user->new_rbs && !user->resend_rbs ? 0 : credit > most ? most : credit < -most ? -most : credit;
  }
}
