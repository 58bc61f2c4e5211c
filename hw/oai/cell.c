#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "cell.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static const struct ranloop_order no_order;

/* A base station holds the lock on its ring for as long as it lives, which is how others know that it does. */
static bool in_use(const char *path) {
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  const bool locked = flock(file, LOCK_SH | LOCK_NB) != 0;
  close(file);
  return locked;
}

/* A base station often runs under sudo, and its agent as the user who typed that. */
static bool give_to_user(int file) {
  const char *user = getenv("SUDO_UID");
  return !user || geteuid() != 0 || fchown(file, strtoul(user, NULL, 10), -1) == 0;
}

/* Open for reading too, so that a write raises no signal when the agent has gone. Without it, the agent polls. */
static int open_fifo(const char *ring_path) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s.wake", ring_path);
  unlink(path);
  if (mkfifo(path, 0600)) return -1;
  const int fifo = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC | O_NOFOLLOW);
  if (fifo >= 0 && give_to_user(fifo)) return fifo;
  if (fifo >= 0) close(fifo);
  unlink(path);
  return -1;
}

struct ranloop_cell *ranloop_open(const char *path) {
  if (in_use(path)) {
    errno = EBUSY;
    return NULL;
  }
  char draft[PATH_MAX];
  snprintf(draft, sizeof draft, "%s.XXXXXX", path);
  const int file = mkostemp(draft, O_CLOEXEC);
  if (file < 0) return NULL;

  struct ranloop_cell *cell = calloc(1, sizeof *cell);
  struct ranloop_ring *ring = MAP_FAILED;
  if (cell && (errno = posix_fallocate(file, 0, sizeof *ring)) == 0 && flock(file, LOCK_EX) == 0 && give_to_user(file))
    ring = mmap(NULL, sizeof *ring, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (ring != MAP_FAILED) {
    /* Touched now, and pinned where that is allowed, so that no TTI takes a page fault. */
    memset(ring, 0, sizeof *ring);
    explicit_bzero(cell, sizeof *cell);
    mlock(ring, sizeof *ring);
    ring->format = RANLOOP_FORMAT;
    ring->pid = getpid();
    cell->ring = ring;
    cell->newest = cell->copies;
    cell->order = &no_order;
    if (rename(draft, path) == 0) {
      cell->fifo = open_fifo(path);
      return cell;
    }
  }
  const int cause = errno;
  if (ring != MAP_FAILED) munmap(ring, sizeof *ring);
  unlink(draft);
  close(file);
  free(cell);
  errno = cause;
  return NULL;
}

static void put_in_force(struct ranloop_cell *cell, const struct ranloop_order *order, uint32_t serial) {
  cell->order = order;
  cell->serial = serial;
  memset(cell->mask, 0, sizeof cell->mask);
  for (int rb = 0; rb < cell->rbs; rb++) cell->mask[rb / 64] |= (uint64_t)(order->opens_at[rb] == 0) << rb % 64;
}

void ranloop_describe(struct ranloop_cell *cell, int rbs, bool nr, int slot_ns, const char *tdd, bool bypassed) {
  struct ranloop_ring *ring = cell->ring;
  ring->rbs = cell->rbs = rbs;
  ring->nr = nr;
  ring->slot_ns = slot_ns;
  ring->bypassed = bypassed;
  strncpy(ring->tdd, tdd, sizeof ring->tdd - 1);
  cell->group_rbs = nr || rbs <= 10 ? 1 : rbs <= 26 ? 2 : rbs <= 63 ? 3 : 4;
  cell->groups = (rbs + cell->group_rbs - 1) / cell->group_rbs;
  put_in_force(cell, cell->order, cell->serial);
}

uint64_t ranloop_now_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

/* An order that the agent was writing meanwhile is left for the next TTI. */
static void fetch_order(struct ranloop_cell *cell) {
  struct ranloop_ring *ring = cell->ring;
  const uint32_t serial = atomic_load_explicit(&ring->serial, memory_order_acquire);
  if (serial == 0 || serial == cell->newest_serial) return;
  struct ranloop_order *spare = &cell->copies[cell->newest == cell->copies];
  *spare = ring->order;
  atomic_thread_fence(memory_order_acquire);
  if (atomic_load_explicit(&ring->serial, memory_order_relaxed) != serial) return;
  if (spare->ue_count > RANLOOP_UES) spare->ue_count = RANLOOP_UES;
  cell->newest = spare;
  cell->newest_serial = serial;
}

void ranloop_begin(struct ranloop_cell *cell, uint64_t now_ns) {
  struct ranloop_ring *ring = cell->ring;
  const bool held = now_ns < atomic_load_explicit(&ring->lease_ns, memory_order_acquire);
  if (held) fetch_order(cell);
  const uint32_t serial = held ? cell->newest_serial : 0;
  if (serial != cell->serial) put_in_force(cell, serial ? cell->newest : &no_order, serial);

  struct ranloop_tti *tti = cell->tti = &ring->slots[cell->written % RANLOOP_SLOTS];
  memset(tti, 0, offsetof(struct ranloop_tti, ues));
  tti->started_ns = now_ns;
  tti->serial = serial;
  memcpy(tti->mask, cell->mask, sizeof tti->mask);
  cell->present_count = cell->request_rbs = cell->least_request_rbs = 0;
  cell->divided = false;
}

static struct ranloop_ue_order order_for(const struct ranloop_cell *cell, uint16_t rnti) {
  const struct ranloop_order *order = cell->order;
  /* The agent lists the UEs as it saw them, so the search seldom goes past its first step. */
  for (int step = 0; step < order->ue_count; step++) {
    const struct ranloop_ue_order *listed = &order->ues[(cell->present_count + step) % order->ue_count];
    if (listed->rnti != rnti) continue;
    if (listed->slice <= RANLOOP_UES && listed->uplink_rbs <= cell->rbs && listed->uplink_mcs <= RANLOOP_TOP_MCS)
      return *listed;
  }
  return (struct ranloop_ue_order){.weight = order->other_weight, .rnti = rnti, .max_mcs = -1};
}

struct ranloop_user *ranloop_user(struct ranloop_cell *cell, unsigned id, uint16_t rnti) {
  struct ranloop_user *user = &cell->users[id % RANLOOP_USERS];
  const bool new = user->report.rnti != rnti;
  if (new) {
    *user = (struct ranloop_user){.report.rnti = rnti, .headroom_tenths = RANLOOP_UNKNOWN};
    user->report.uplink_best_snr_tenths = user->report.uplink_headroom_tenths = RANLOOP_UNKNOWN;
  }
  if (new || user->serial != cell->serial) {
    user->order = order_for(cell, rnti);
    user->serial = cell->serial;
  }
  return user;
}

static uint32_t fits_at(const struct ranloop_cell *cell, int block_rbs) {
  return block_rbs >= 0 && block_rbs <= cell->rbs ? cell->order->fits_at[block_rbs] : RANLOOP_NEVER;
}

bool ranloop_abandons(struct ranloop_cell *cell, int block_rbs) {
  const bool fits = fits_at(cell, block_rbs) <= UINT16_MAX;
  cell->tti->abandoned += !fits;
  return !fits;
}

static uint32_t add_up_to(uint32_t limit, uint64_t total, uint64_t more) {
  return total + more < limit ? total + more : limit;
}

void ranloop_request(struct ranloop_cell *cell, struct ranloop_user *user, int cqi, uint32_t new_rbs, int resend_rbs) {
  if (cell->present_count < RANLOOP_USERS) cell->present[cell->present_count++] = user;
  user->report.cqi = cqi;
  user->new_rbs = add_up_to(UINT16_MAX, 0, new_rbs);
  user->resend_rbs = resend_rbs;
  cell->request_rbs = add_up_to(UINT16_MAX, cell->request_rbs, user->new_rbs + resend_rbs);
  /* A block that went out on overflow RBs needs as many again, though the backlog that opened them has gone. */
  if (resend_rbs && fits_at(cell, resend_rbs) > cell->least_request_rbs)
    cell->least_request_rbs = add_up_to(UINT16_MAX, 0, fits_at(cell, resend_rbs));
}

void ranloop_allow(struct ranloop_cell *cell) {
  if (cell->request_rbs < cell->least_request_rbs) cell->request_rbs = cell->least_request_rbs;
  const uint32_t request_rbs = cell->request_rbs, *opens_at = cell->order->opens_at;
  for (int rb = 0, rbs = cell->rbs; rb < rbs; rb++) cell->allowed[rb] = opens_at[rb] <= request_rbs;
}

int ranloop_restrict(const struct ranloop_cell *cell, uint8_t *free_groups) {
  int left = 0;
  for (int group = 0; group < cell->groups; group++)
    left += free_groups[group] &= cell->allowed[group * cell->group_rbs];
  return left;
}

void ranloop_note_queue(struct ranloop_user *user, uint32_t queued_bytes, uint64_t total_sent_bytes) {
  /* The MAC's count starts again when it resets a UE's statistics. */
  if (total_sent_bytes < user->total_sent_bytes) user->total_sent_bytes = 0;
  const uint32_t sent_bytes = total_sent_bytes - user->total_sent_bytes;
  user->total_sent_bytes = total_sent_bytes;
  user->report.sent_bytes = sent_bytes;
  user->report.backlog_bytes = queued_bytes > sent_bytes ? queued_bytes - sent_bytes : 0;
}

void ranloop_note_block(struct ranloop_cell *cell, struct ranloop_user *user, int mcs, bool retransmitted) {
  cell->tti->blocks++;
  cell->tti->retransmitted += retransmitted;
  if (user) user->report.mcs = mcs;
}

void ranloop_note_run(struct ranloop_cell *cell, struct ranloop_user *user, int first_rb, int rbs) {
  const int end = first_rb + rbs < cell->rbs ? first_rb + rbs : cell->rbs;
  for (int rb = first_rb; rb < end;) {
    const int count = end - rb < 64 - rb % 64 ? end - rb : 64 - rb % 64;
    cell->tti->used[rb / 64] |= UINT64_MAX >> (64 - count) << rb % 64;
    if (user) user->report.used_rbs += count;
    rb += count;
  }
}

void ranloop_note_groups(struct ranloop_cell *cell, struct ranloop_user *user, uint32_t bitmap) {
  for (int group = cell->groups - 1; group >= 0; group--, bitmap >>= 1) /* a DCI has group 0 in its highest bit */
    if (bitmap & 1) ranloop_note_run(cell, user, group * cell->group_rbs, cell->group_rbs);
}

void ranloop_note_common(struct ranloop_cell *cell, uint32_t indication) {
  /* All ones, which is past every allocation, orders a UE to start random access and sends it nothing. */
  if (indication >= (uint32_t)(cell->rbs * (cell->rbs + 1) / 2)) return;
  const int length = indication / cell->rbs + 1, start = indication % cell->rbs;
  cell->tti->common_rbs += start + length <= cell->rbs ? length : cell->rbs + 2 - length;
}

void ranloop_publish(struct ranloop_cell *cell, uint32_t subframe, uint32_t spent_ns) {
  struct ranloop_tti *tti = cell->tti;
  if (cell->divided) ranloop_settle(cell);
  for (int index = 0; index < cell->present_count; index++) {
    struct ranloop_ue *report = &cell->present[index]->report;
    if (index < RANLOOP_UES) tti->ues[index] = *report;
    tti->backlog_bytes = add_up_to(UINT32_MAX, tti->backlog_bytes, report->backlog_bytes);
    tti->sent_bytes += report->sent_bytes;
    report->sent_bytes = report->used_rbs = report->mcs = 0;
    report->uplink_decoded_bytes = report->uplink_rbs = report->uplink_mcs = 0;
    report->uplink_blocks = report->uplink_failed = 0;
  }
  tti->ue_count = cell->present_count;
  tti->request_rbs = cell->request_rbs;
  tti->subframe = subframe;
  tti->spent_ns = spent_ns;
  tti->wake_ns = cell->wake_ns;
  cell->wake_ns = 0;
  atomic_store_explicit(&cell->ring->written, ++cell->written, memory_order_release);
}

void ranloop_wake(struct ranloop_cell *cell) {
  if (cell->fifo < 0 || !atomic_exchange(&cell->ring->sleeping, 0)) return;
  const uint64_t started_ns = ranloop_now_ns();
  if (write(cell->fifo, "", 1) == 1) cell->wake_ns = ranloop_now_ns() - started_ns;
}
