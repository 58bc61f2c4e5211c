/* Where the plug-in meets OpenAirInterface's LTE eNB.
 *
 * The eNB finds `ranloop_dl` by name, and calls it in place of its downlink scheduler. It does so only while a UE is
 * connected, so reports come from a second hook, around the call with which the PHY starts the MAC's every TTI. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "enb.h"

#include <dlfcn.h>

#include "preload.h"

enum {
  PROCESSES = 8,
  LAST_ROUND = 3,
  HARQ_IDLE = 8,    /* the round of a process that has nothing to send again */
  HEADER_BYTES = 3, /* that the MAC keeps back in a block */
  FAPI_ACK = 1,
};

/* A UE's blocks that have had no feedback yet. */
struct in_flight {
  uint16_t rnti;
  uint8_t processes, rounds[PROCESSES];
  bool acknowledged; /* by the feedback of this TTI */
};

struct ranloop_cell *ranloop_enb_cell;
uint64_t ranloop_enb_spent_ns;
static default_sched_dl_algo_t stock;
static void (*send_to_phy)(Sched_Rsp_t *, void *);
static struct in_flight in_flight[MAX_MOBILES_PER_ENB];
static bool scheduled; /* the eNB has asked for a downlink schedule in this TTI */

__attribute__((constructor)) static void on_load(void) { spare_children(); }

static int subframe_of(const eNB_MAC_INST *mac) { return 10 * mac->frame + mac->subframe; }

/* The RBs that would clear a queue. The eNB's own search stops at one band's worth. */
static uint32_t rbs_to_clear(uint32_t bytes, int mcs) {
  if (bytes == 0) return 0;
  const int rbs = ranloop_enb_cell->rbs;
  const uint32_t band_bytes = get_TBS_DL(mcs, rbs), rest = (bytes + HEADER_BYTES) % band_bytes;
  return (bytes + HEADER_BYTES) / band_bytes * rbs + (rest ? find_nb_rb_DL(mcs, rest, rbs, 1) : 0);
}

/* After its last round a process is idle either way, and only the feedback itself tells how the block fared. */
static void note_acknowledgements(const eNB_MAC_INST *mac, const nfapi_harq_indication_body_t *feedback) {
  for (int index = 0; index < feedback->number_of_harqs; index++) {
    const nfapi_harq_indication_pdu_t *pdu = &feedback->harq_pdu_list[index];
    const int ue = place_of(pdu->rx_ue_information.rnti);
    const int value = mac->common_channels[0].tdd_Config ? pdu->harq_indication_tdd_rel13.harq_data[0].bundling.value_0
                                                         : pdu->harq_indication_fdd_rel13.harq_tb_n[0];
    if (ue >= 0) in_flight[ue].acknowledged = value == FAPI_ACK;
  }
}

static void note_feedback(const UE_info_t *ues, int ue, struct ranloop_user *user) {
  struct in_flight *blocks = &in_flight[ue];
  const UE_TEMPLATE *state = &ues->UE_template[0][ue];
  if (blocks->rnti != state->rnti) *blocks = (struct in_flight){.rnti = state->rnti};
  for (int process = 0; blocks->processes >> process; process++) {
    const int sent = blocks->rounds[process], now = ues->UE_sched_ctrl[ue].round[0][process];
    if (!(blocks->processes >> process & 1) || now == sent) continue;
    blocks->processes &= ~(1 << process);
    const bool decoded = now == HARQ_IDLE && (sent < LAST_ROUND || blocks->acknowledged);
    ranloop_note_feedback(ranloop_enb_cell, user, sent == 0, decoded, state->nb_rb[process], state->oldmcs1[process]);
  }
}

/* `process` is the one that this TTI serves, or -1 if it has no downlink. The eNB then does not read its queues. */
static void list_ues(UE_info_t *ues, int process) {
  struct ranloop_cell *cell = ranloop_enb_cell;
  for (int ue = ues->list.head; ue >= 0; ue = ues->list.next[ue]) {
    const UE_TEMPLATE *state = &ues->UE_template[0][ue];
    UE_sched_ctrl_t *control = &ues->UE_sched_ctrl[ue];
    struct ranloop_user *user = user_at(ue);
    note_feedback(ues, ue, user);
    int resend_rbs = process >= 0 && control->round[0][process] != HARQ_IDLE ? state->nb_rb[process] : 0;
    /* Left to the stock scheduler, such a block would hold its HARQ process for as long as the mask lasts. */
    if (resend_rbs && ranloop_abandons(cell, resend_rbs)) {
      control->round[0][process] = HARQ_IDLE;
      in_flight[ue].processes &= ~(1 << process);
      resend_rbs = 0;
    }
    user->signalling = state->dl_buffer_info[DCCH] || state->dl_buffer_info[DCCH1];
    const int cqi = control->dl_cqi[0] & 15, mcs = ranloop_choose_mcs(cell, user, cqi_to_mcs[cqi]);
    const uint32_t bytes = process >= 0 ? state->dl_buffer_total : user->report.backlog_bytes;
    ranloop_request(cell, user, cqi, rbs_to_clear(bytes, mcs), resend_rbs);
  }
  ranloop_allow(cell);
}

/* Read from what the PHY was told to send, so that a scheduler that ignored the mask would be caught. */
static void note_grants(const nfapi_dl_config_request_body_t *request) {
  struct ranloop_cell *cell = ranloop_enb_cell;
  for (int index = 0; index < request->number_pdu; index++) {
    const nfapi_dl_config_request_pdu_t *pdu = &request->dl_config_pdu_list[index];
    if (pdu->pdu_type != NFAPI_DL_CONFIG_DCI_DL_PDU_TYPE) continue;
    const nfapi_dl_config_dci_dl_pdu_rel8_t *dci = &pdu->dci_dl_pdu.dci_dl_pdu_rel8;
    if (dci->dci_format == NFAPI_DL_DCI_FORMAT_1A) {
      ranloop_note_common(cell, dci->resource_block_coding);
      continue;
    }
    const int ue = place_of(dci->rnti);
    struct ranloop_user *user = ue >= 0 ? user_at(ue) : NULL;
    ranloop_note_block(cell, user, dci->mcs_1, dci->redundancy_version_1 != 0);
    ranloop_note_groups(cell, user, dci->resource_block_coding);
    if (user && dci->harq_process < PROCESSES) {
      in_flight[ue].processes |= 1 << dci->harq_process;
      in_flight[ue].rounds[dci->harq_process] = dci->redundancy_version_1; /* the eNB makes it the round */
    }
  }
}

/* The MAC books a DCI and its data PDU before it knows whether anything fits. Under a small mask nothing may, and the
 * PHY asserts on the grant of no RBs that is left behind. */
static void drop_empty_grants(nfapi_dl_config_request_body_t *request) {
  for (int index = request->number_pdu - 2; index >= 0; index--) {
    nfapi_dl_config_request_pdu_t *pdu = &request->dl_config_pdu_list[index];
    const nfapi_dl_config_dci_dl_pdu_rel8_t *dci = &pdu->dci_dl_pdu.dci_dl_pdu_rel8;
    if (pdu->pdu_type == NFAPI_DL_CONFIG_DCI_DL_PDU_TYPE && dci->dci_format == NFAPI_DL_DCI_FORMAT_1 &&
        dci->resource_block_coding == 0 && index + 2 <= request->number_pdu) {
      request->number_pdu -= 2;
      request->number_dci--;
      memmove(pdu, pdu + 2, (request->number_pdu - index) * sizeof *pdu);
    }
  }
}

static void before_phy(Sched_Rsp_t *response, void *process) {
  const uint64_t entered_ns = ranloop_now_ns();
  drop_empty_grants(&response->DL_req->dl_config_request_body);
  ranloop_finish_uplink_grants(&response->HI_DCI0_req->hi_dci0_request_body);
  ranloop_enb_spent_ns += ranloop_now_ns() - entered_ns;
  send_to_phy(response, process);
}

static void describe(const eNB_MAC_INST *mac) {
  const COMMON_channels_t *common = &mac->common_channels[0];
  const bool bypassed = mac->scheduler_mode != SCHED_MODE_DEFAULT || get_softmodem_params()->phy_test;
  if (common->tdd_Config && common->tdd_Config->subframeAssignment != 1 && !bypassed)
    refuse("tdd_config", "OAI's downlink scheduler has HARQ processes for configuration 1 alone; make it 1");
  const int rbs = to_prb(common->mib->message.dl_Bandwidth);
  ranloop_describe(ranloop_enb_cell, rbs, false, 1000000, common->tdd_Config ? "DSUUD" : "", bypassed);
}

static void around_tti(UL_IND_t *indication, void *process) {
  eNB_MAC_INST *mac = RC.mac[0];
  struct ranloop_cell *cell = ranloop_enb_cell;
  if (!cell->rbs && mac->common_channels[0].mib) describe(mac);
  IF_Module_t *phy = mac->if_inst;
  if (phy->schedule_response && phy->schedule_response != before_phy) { /* the PHY sets it after set_up */
    send_to_phy = phy->schedule_response;
    phy->schedule_response = before_phy;
  }
  const uint64_t started_ns = ranloop_now_ns();
  const int before = subframe_of(mac);
  ranloop_begin(cell, started_ns);
  scheduled = false;
  note_acknowledgements(mac, &indication->harq_ind.harq_indication_body);
  ranloop_note_receptions(indication);
  ranloop_enb_spent_ns = ranloop_now_ns() - started_ns;

  UL_indication(indication, process);

  if (!cell->rbs || subframe_of(mac) == before) return; /* the MAC passed over this call */
  const uint64_t resumed_ns = ranloop_now_ns();
  UE_info_t *ues = &mac->UE_info;
  if (!scheduled) list_ues(ues, -1);
  for (int ue = ues->list.head; ue >= 0; ue = ues->list.next[ue]) {
    UE_TEMPLATE *state = &ues->UE_template[0][ue];
    struct ranloop_user *user = user_at(ue);
    if (scheduled) ranloop_note_queue(user, state->dl_buffer_total, ues->eNB_UE_stats[0][ue].total_sdu_bytes);
    ranloop_note_uplink_state(state, user);
  }
  note_grants(&mac->DL_req[0].dl_config_request_body);
  ranloop_publish(cell, subframe_of(mac), ranloop_enb_spent_ns + ranloop_now_ns() - resumed_ns);
  ranloop_wake(cell);
}

/* A stock scheduler gives a UE the RBs that clear its queue at the MCS of its CQI. Shown this queue, it gives those
 * that we want. The CQI itself is left alone, since it also sets how robustly the UE's grants are sent. */
static uint32_t queue_to_show(const struct ranloop_user *user, uint32_t bytes) {
  const struct ranloop_cell *cell = ranloop_enb_cell;
  const int cqi_mcs = cqi_to_mcs[user->report.cqi];
  if (!cell->order->adapts && !cell->divided && user->mcs == cqi_mcs) return bytes;
  const int rbs = cell->divided ? user->quota_rbs : user->new_rbs;
  if (rbs == 0) return 0;
  return rbs < cell->rbs ? get_TBS_DL(cqi_mcs, rbs) : get_TBS_DL(cqi_mcs, cell->rbs) + bytes;
}

static int schedule(module_id_t module, int carrier, int frame, int subframe, UE_list_t *list, int most_ues,
                    int free_count, uint8_t *free_groups, void *state) {
  const uint64_t entered_ns = ranloop_now_ns();
  struct ranloop_cell *cell = ranloop_enb_cell;
  eNB_MAC_INST *mac = RC.mac[0];
  UE_info_t *ues = &mac->UE_info;
  scheduled = true;
  list_ues(ues, frame_subframe2_dl_harq_pid(mac->common_channels[0].tdd_Config, frame, subframe));
  free_count = ranloop_restrict(cell, free_groups);
  if (cell->order->divides) {
    const int lacking_rbs = free_groups[cell->groups - 1] * (cell->groups * cell->group_rbs - cell->rbs);
    ranloop_divide(cell, free_count * cell->group_rbs - lacking_rbs, cell->group_rbs, 1, most_ues);
  }
  uint32_t queues[MAX_MOBILES_PER_ENB];
  for (int ue = list->head; ue >= 0; ue = list->next[ue]) {
    queues[ue] = ues->UE_template[0][ue].dl_buffer_total;
    ues->UE_template[0][ue].dl_buffer_total = queue_to_show(user_at(ue), queues[ue]);
  }
  ranloop_enb_spent_ns += ranloop_now_ns() - entered_ns;

  /* The stock schedulers assert that they have a group. */
  if (free_count)
    free_count = stock.run(module, carrier, frame, subframe, list, most_ues, free_count, free_groups, state);

  for (int ue = list->head; ue >= 0; ue = list->next[ue]) {
    const struct ranloop_user *user = user_at(ue);
    ues->UE_template[0][ue].dl_buffer_total = queues[ue];
    if (user->mcs != cqi_to_mcs[user->report.cqi]) ues->eNB_UE_stats[0][ue].dlsch_mcs1 = user->mcs;
  }
  return free_count;
}

static void *set_up(void) {
  const char *name = getenv("RANLOOP_SCHEDULER") ?: "round_robin_dl";
  if (RC.nb_macrlc_inst != 1 || RC.nb_mac_CC[0] != 1) refuse("MACRLCs", "one MAC with one carrier is supported");
  IF_Module_t *phy = RC.mac[0]->if_inst;
  if (!phy || phy->UL_indication != UL_indication)
    refuse("lte-softmodem", "is not the build that the plug-in was compiled for; run ranloop oai build again");
  const default_sched_dl_algo_t *found = dlsym(RTLD_DEFAULT, name);
  if (!found || found->setup == set_up) refuse(name, "is no downlink scheduler of this eNB; try round_robin_dl");
  ranloop_enb_cell = open_cell();

  stock = *found;
  phy->UL_indication = around_tti;
  ranloop_hook_uplink(RC.mac[0]);
  return stock.setup();
}

static void take_down(void **state) { stock.unset(state); }

default_sched_dl_algo_t ranloop_dl = {.name = "ranloop_dl", .setup = set_up, .unset = take_down, .run = schedule};
