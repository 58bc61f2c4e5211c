/* What the eNB's downlink and uplink hooks share. */
#pragma once

#include "LAYER2/MAC/mac.h"
#include "LAYER2/MAC/mac_extern.h"
#include "LAYER2/MAC/mac_proto.h"
#include "PHY/LTE_TRANSPORT/transport_common_proto.h"
#include "cell.h"
#include "common/ran_context.h"
#include "executables/softmodem-common.h"

extern RAN_CONTEXT_t RC;

extern struct ranloop_cell *ranloop_enb_cell;
extern uint64_t ranloop_enb_spent_ns; /* in this TTI */

static inline struct ranloop_user *user_at(int ue) {
  return ranloop_user(ranloop_enb_cell, ue, RC.mac[0]->UE_info.UE_template[0][ue].rnti);
}

/* The UE's place in the MAC's tables, or -1. */
static inline int place_of(uint16_t rnti) {
  const UE_info_t *ues = &RC.mac[0]->UE_info;
  int ue = ues->list.head;
  while (ue >= 0 && ues->UE_template[0][ue].rnti != rnti) ue = ues->list.next[ue];
  return ue;
}

void ranloop_hook_uplink(eNB_MAC_INST *mac);
/* Before the MAC takes the indication, which it empties. */
void ranloop_note_receptions(const UL_IND_t *indication);
void ranloop_note_uplink_state(UE_TEMPLATE *state, struct ranloop_user *user);
/* Reads the grants that go to the PHY, and puts the power commands in them. */
void ranloop_finish_uplink_grants(nfapi_hi_dci0_request_body_t *request);
