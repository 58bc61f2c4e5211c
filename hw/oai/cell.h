/* One cell's orders and reports, with nothing of OpenAirInterface in them.
 *
 * Only ranloop_open allocates. The rest runs on the scheduler's thread, where only ranloop_wake makes a system call. In
 * each TTI the hooks call ranloop_begin, ranloop_request for every UE, ranloop_allow, the functions that note what
 * happened, ranloop_publish and ranloop_wake. */
#pragma once

#include <stdbool.h>

#include "ring.h"

#define RANLOOP_USERS 256 /* the most UEs that any build of OAI has */
#define RANLOOP_TOP_MCS 28

/* What is remembered of a UE. */
struct ranloop_user {
  struct ranloop_ue report;
  struct ranloop_ue_order order;
  uint32_t serial;          /* of the order that `order` is from */
  uint64_t total_sent_bytes;
  int new_rbs, resend_rbs;  /* that it asks for in this TTI */
  bool signalling;          /* shares.c: RRC messages are among them */
  int quota_rbs;
  float share_rbs, credit_rbs;
  bool measured;            /* link.c */
  int mcs;
  float cqi_mcs, offset_mcs;
  int headroom_tenths; /* for one RB, without the power that a UE adds for its MCS */
  float best_snr_db;
  uint64_t commanded_tti;
};

struct ranloop_cell {
  struct ranloop_ring *ring;
  struct ranloop_tti *tti;
  uint64_t written; /* our own copy: nothing that an agent can write is trusted as an index */
  int fifo;         /* negative if there is none */
  uint32_t wake_ns;
  int rbs, group_rbs, groups;
  struct ranloop_order copies[2], *newest; /* of the ring's order */
  const struct ranloop_order *order;       /* in force */
  uint32_t newest_serial, serial;
  uint64_t mask[RANLOOP_WORDS];
  uint32_t request_rbs, least_request_rbs;
  bool allowed[RANLOOP_RBS]; /* in this TTI */
  bool divided;
  int present_count;
  struct ranloop_user *present[RANLOOP_USERS], users[RANLOOP_USERS];
};

/* cell.c */

/* Creates the ring. NULL with errno set if it cannot; EBUSY means that a running base station has it. */
struct ranloop_cell *ranloop_open(const char *path);
void ranloop_describe(struct ranloop_cell *cell, int rbs, bool nr, int slot_ns, const char *tdd, bool bypassed);
uint64_t ranloop_now_ns(void);

/* Fixes the order for one TTI. */
void ranloop_begin(struct ranloop_cell *cell, uint64_t now_ns);
/* The UE in place `id` of the MAC's table. One that has taken another's place starts afresh. */
struct ranloop_user *ranloop_user(struct ranloop_cell *cell, unsigned id, uint16_t rnti);
/* A block is sent again on exactly as many RBs. Counts and returns true if the order can never give those. */
bool ranloop_abandons(struct ranloop_cell *cell, int block_rbs);
/* Lists a UE in this TTI, with the RBs that would clear its queues and those of a block to be sent again. */
void ranloop_request(struct ranloop_cell *cell, struct ranloop_user *user, int cqi, uint32_t new_rbs, int resend_rbs);
/* Fixes `allowed`: the mask, and the overflow that the cell's request opens. */
void ranloop_allow(struct ranloop_cell *cell);
/* Clears the forbidden groups from an LTE scheduler's flags, and returns how many are left. */
int ranloop_restrict(const struct ranloop_cell *cell, uint8_t *free_groups);

/* `total_sent_bytes` is the MAC's running count for the UE, and `queued_bytes` what it had before they were sent. */
void ranloop_note_queue(struct ranloop_user *user, uint32_t queued_bytes, uint64_t total_sent_bytes);
/* `user` may be NULL. A block's RBs are one run, or the type 0 bitmap of an LTE DCI (3GPP TS 36.213, 7.1.6.1). */
void ranloop_note_block(struct ranloop_cell *cell, struct ranloop_user *user, int mcs, bool retransmitted);
void ranloop_note_run(struct ranloop_cell *cell, struct ranloop_user *user, int first_rb, int rbs);
void ranloop_note_groups(struct ranloop_cell *cell, struct ranloop_user *user, uint32_t bitmap);
/* The type 2 value of an LTE DCI (7.1.6.3). */
void ranloop_note_common(struct ranloop_cell *cell, uint32_t indication);
void ranloop_publish(struct ranloop_cell *cell, uint32_t subframe, uint32_t spent_ns);
/* Wakes the agent if it sleeps, and never waits. Call it once the PHY has its schedule. */
void ranloop_wake(struct ranloop_cell *cell);

/* link.c */

/* The MCS for a UE whose CQI alone would give `cqi_mcs`. */
int ranloop_choose_mcs(const struct ranloop_cell *cell, struct ranloop_user *user, int cqi_mcs);
/* The HARQ feedback on a block that went out on `rbs` RBs at `mcs`. */
void ranloop_note_feedback(struct ranloop_cell *cell, struct ranloop_user *user, bool first, bool decoded, int rbs,
                           int mcs);
/* These two take levels that are free of the grant's size and MCS, as `headroom_tenths` is. */
void ranloop_note_headroom(const struct ranloop_cell *cell, struct ranloop_user *user, int headroom_db);
void ranloop_note_uplink_snr(const struct ranloop_cell *cell, struct ranloop_user *user, float snr_db);
/* The step in dB for a grant to command, where the stock scheduler chose `stock_db`. The last two are the power that
 * the UE adds for the size and MCS of this grant, and for those of its planned one. */
int ranloop_power_step(const struct ranloop_cell *cell, struct ranloop_user *user, int stock_db, int grant_db,
                       int planned_db);

/* shares.c */

/* Sets each present UE's `quota_rbs` for new data: in steps of `step_rbs`, and none or at least `least_rbs`. */
void ranloop_divide(struct ranloop_cell *cell, int free_rbs, int step_rbs, int least_rbs, int most_ues);
/* Books what each UE got against what was its due. */
void ranloop_settle(struct ranloop_cell *cell);
