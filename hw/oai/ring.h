/* The memory that a base station and its agent share. ring.py and order.py describe the same bytes.
 *
 * A set of RBs is RANLOOP_WORDS words, with RB 0 in the lowest bit of the first. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#define RANLOOP_FORMAT UINT64_C(0x32706f6f6c6e6172) /* "ranloop2"; any change of layout needs a new one */
#define RANLOOP_SLOTS 8192
#define RANLOOP_UES 64
#define RANLOOP_RBS 275
#define RANLOOP_WORDS 5
#define RANLOOP_NEVER UINT32_MAX  /* no request is this large */
#define RANLOOP_UNKNOWN INT16_MIN /* of a level in tenths of a dB */

/* One UE in one TTI. */
struct ranloop_ue {
  uint32_t backlog_bytes; /* left after this TTI */
  uint32_t sent_bytes;
  uint32_t uplink_backlog_bytes;
  uint16_t rnti;
  uint16_t used_rbs;
  uint16_t uplink_decoded_bytes;
  int16_t uplink_best_snr_tenths; /* that the UE would reach with all its power on one RB */
  int16_t uplink_headroom_tenths; /* in its latest grant */
  uint8_t cqi; /* as the UE reported it */
  uint8_t mcs; /* of its grant in this TTI, if it had one */
  uint8_t uplink_rbs;
  uint8_t uplink_mcs; /* above 28 for a retransmission */
  uint8_t uplink_blocks;
  uint8_t uplink_failed;
};

struct ranloop_tti {
  uint64_t started_ns;
  uint64_t mask[RANLOOP_WORDS];
  uint64_t used[RANLOOP_WORDS]; /* from the grants that went to the PHY */
  uint32_t serial;              /* of the order in force; 0 if no agent held one */
  uint32_t backlog_bytes;
  uint32_t sent_bytes;
  uint32_t spent_ns; /* in the plug-in itself */
  uint32_t subframe; /* slots since frame 0 */
  uint16_t request_rbs;
  uint16_t common_rbs; /* broadcast, paging and random access */
  uint16_t blocks;
  uint16_t retransmitted;
  uint16_t failed;
  uint16_t abandoned;
  uint16_t ue_count; /* `ues` lists the first RANLOOP_UES of them */
  uint16_t unused;
  uint32_t wake_ns; /* spent on waking the agent, after the TTI before */
  struct ranloop_ue ues[RANLOOP_UES];
};

struct ranloop_ue_order {
  float weight;
  uint16_t rnti;
  int16_t uplink_headroom_tenths; /* for the UE to keep in its planned grant */
  int8_t max_mcs;                 /* negative for no cap */
  uint8_t slice;                  /* 0 for none */
  uint8_t uplink_rbs;             /* 0 leaves its uplink to the stock scheduler */
  uint8_t uplink_mcs;
};

/* All that the agent asks for. With every byte zero, the base station does as it would without the plug-in. */
struct ranloop_order {
  uint32_t opens_at[RANLOOP_RBS];    /* the least request at which each RB may be used: 0 inside the mask */
  uint32_t fits_at[RANLOOP_RBS + 1]; /* the least request at which a block of that many RBs can be placed */
  float slice_shares[RANLOOP_UES + 1];
  float other_weight; /* of a UE that is not listed */
  uint8_t adapts;     /* the outer loop chooses the MCS */
  uint8_t divides;    /* RBs are divided by shares and weights */
  uint16_t ue_count;
  struct ranloop_ue_order ues[RANLOOP_UES];
};

/* Each side writes to cache lines of its own. */
struct ranloop_ring {
  uint64_t format;
  uint64_t pid;
  uint64_t rbs;
  uint64_t bypassed;        /* the eNB is in a mode that never asks the plug-in */
  _Atomic uint64_t written; /* TTI n is in slot n % RANLOOP_SLOTS; the oldest is overwritten */
  uint64_t nr;
  uint64_t slot_ns;
  _Alignas(64) char tdd[128]; /* D, S and U from a frame's first slot; empty for FDD */

  _Alignas(64) _Atomic uint64_t serial; /* of `order`; 0 while the agent writes it */
  _Atomic uint64_t lease_ns;            /* on the monotonic clock; past it no order holds */
  uint64_t run, origin;                 /* for the agent that takes over: the run's TTI n was TTI origin + n here */
  uint64_t last_serial;                 /* for the same agent to count on from */
  _Atomic uint64_t sleeping;            /* the agent waits for a byte in the FIFO beside the ring */
  _Alignas(64) struct ranloop_order order;

  _Alignas(4096) struct ranloop_tti slots[RANLOOP_SLOTS];
};

_Static_assert(ATOMIC_LLONG_LOCK_FREE == 2, "the scheduler must never wait for a lock");
_Static_assert(offsetof(struct ranloop_ring, order) == 256 && sizeof(struct ranloop_order) == 3240, "order.py differs");
_Static_assert(offsetof(struct ranloop_ring, slots) == 4096 && sizeof(struct ranloop_tti) == 1920, "ring.py differs");
