/* The eNB's uplink: a UE that has a planned grant gets it in every uplink TTI, and the stock scheduler has the rest. */
#include <math.h>
#include <string.h>

#include "enb.h"

/* OAI's own scheduler keeps to this size, since it cannot decode a CQI report in a smaller grant. */
enum { CQI_GRANT_RBS = 3, CQI_PERIOD_TTIS = 30 };

static const int STEPS_DB[] = {-1, 0, 1, 3}; /* of each TPC field; 3GPP TS 36.213, table 5.1.1.1-2 */

static default_sched_ul_algo_t stock;
static unsigned turn;

/* What a UE adds to its power for a grant's size and MCS, as the MAC reckons it when it takes a headroom report. */
static int added_db(int bytes, int rbs) {
  return estimate_ue_tx_power(0, 8 * bytes, rbs, 0, RC.mac[0]->common_channels[0].Ncp, 0);
}

/* The PHY has divided a block's SNR by its own, coarser reckoning of what was added for the MCS. */
static float snr_without_additions_db(int reported, int bytes, int rbs) {
  const float exponent = 1.25f * 8 * bytes / (144 * rbs);
  const float divisor = exponent < 7.5f ? ceilf(exp2f(exponent) - 1) : 1;
  return reported / 2.f - 64 + 10 * log10f(divisor * rbs) - added_db(bytes, rbs);
}

void ranloop_note_receptions(const UL_IND_t *indication) {
  eNB_MAC_INST *mac = RC.mac[0];
  const nfapi_rx_indication_body_t *blocks = &indication->rx_ind.rx_indication_body;
  const nfapi_crc_indication_body_t *checks = &indication->crc_ind.crc_indication_body;
  for (int index = 0; index < blocks->number_of_pdus; index++) {
    const nfapi_rx_indication_pdu_t *block = &blocks->rx_pdu_list[index];
    const int ue = place_of(block->rx_ue_information.rnti);
    for (int check = 0; ue >= 0 && check < checks->number_of_crcs; check++) {
      if (checks->crc_pdu_list[check].rx_ue_information.rnti != block->rx_ue_information.rnti) continue;
      struct ranloop_user *user = user_at(ue);
      const bool failed = checks->crc_pdu_list[check].crc_indication_rel8.crc_flag;
      user->report.uplink_blocks++;
      user->report.uplink_failed += failed;
      user->report.uplink_decoded_bytes += failed ? 0 : block->rx_indication_rel8.length;
      /* Failed blocks count too, or a power that is too low would never show. */
      const UE_TEMPLATE *state = &mac->UE_info.UE_template[0][ue];
      const int process = subframe2harqpid(&mac->common_channels[0], indication->frame, indication->subframe) & 7;
      const int bytes = state->TBS_UL[process], rbs = state->nb_rb_ul[process];
      if (bytes && rbs)
        ranloop_note_uplink_snr(ranloop_enb_cell, user,
                                snr_without_additions_db(block->rx_indication_rel8.ul_cqi, bytes, rbs));
      break;
    }
  }
}

void ranloop_note_uplink_state(UE_TEMPLATE *state, struct ranloop_user *user) {
  user->report.uplink_backlog_bytes = state->estimated_ul_buffer > 0 ? state->estimated_ul_buffer : 0;
  if (state->phr_info_configured) { /* the MAC sets it at each report, and never reads it */
    state->phr_info_configured = 0;
    ranloop_note_headroom(ranloop_enb_cell, user, state->phr_info);
  }
}

void ranloop_finish_uplink_grants(nfapi_hi_dci0_request_body_t *request) {
  for (int index = 0; index < request->number_of_dci + request->number_of_hi; index++) {
    if (request->hi_dci0_pdu_list[index].pdu_type != NFAPI_HI_DCI0_DCI_PDU_TYPE) continue;
    nfapi_hi_dci0_dci_pdu_rel8_t *dci = &request->hi_dci0_pdu_list[index].dci_pdu.dci_pdu_rel8;
    const int ue = place_of(dci->rnti);
    if (ue < 0 || !dci->number_of_resource_block) continue;
    struct ranloop_user *user = user_at(ue);
    user->report.uplink_rbs = dci->number_of_resource_block;
    user->report.uplink_mcs = dci->mcs_1;
    const int bytes = RC.mac[0]->UE_info.UE_template[0][ue].TBS_UL[dci->harq_pid & 7];
    const int rbs = user->order.uplink_rbs, grant_db = added_db(bytes, dci->number_of_resource_block);
    const int planned_db = rbs ? added_db(get_TBS_UL(user->order.uplink_mcs, rbs), rbs) : 0;
    const int step_db = ranloop_power_step(ranloop_enb_cell, user, STEPS_DB[dci->tpc & 3], grant_db, planned_db);
    dci->tpc = step_db == 3 ? 3 : step_db + 1;
  }
}

static bool follows_plan(eNB_MAC_INST *mac, int ue, int process) {
  const UE_sched_ctrl_t *control = &mac->UE_info.UE_sched_ctrl[ue];
  return user_at(ue)->order.uplink_rbs && mac->UE_info.UE_template[0][ue].configured &&
         control->round_UL[0][process] == 0 && !control->ul_failure_timer && !control->ul_out_of_sync;
}

static bool grant(eNB_MAC_INST *mac, int subframe, int ue, int run_count, contig_rbs_t *runs) {
  const struct ranloop_ue_order *order = &user_at(ue)->order;
  const UE_sched_ctrl_t *control = &mac->UE_info.UE_sched_ctrl[ue];
  const bool reports_cqi = control->cqi_req_timer > CQI_PERIOD_TTIS && !control->cqi_received;
  const int least_rbs = reports_cqi && order->uplink_rbs < CQI_GRANT_RBS ? CQI_GRANT_RBS : order->uplink_rbs;
  size_t size = 0;
  while (size + 1 < sizeof rb_table && rb_table[size] < least_rbs) size++;

  for (contig_rbs_t *run = runs; run < runs + run_count; run++) {
    if (run->length < rb_table[size]) continue;
    const int pdu = CCE_try_allocate_ulsch(0, 0, subframe, ue, control->dl_cqi[0]);
    if (pdu < 0) return false;
    UE_TEMPLATE *state = &mac->UE_info.UE_template[0][ue];
    state->pre_dci_ul_pdu_idx = pdu;
    state->pre_assigned_mcs_ul = order->uplink_mcs;
    state->pre_first_nb_rb_ul = run->start;
    state->pre_allocated_rb_table_index_ul = size;
    state->pre_allocated_nb_rb_ul = rb_table[size];
    run->start += rb_table[size];
    run->length -= rb_table[size];
    return true;
  }
  return false;
}

static int schedule(module_id_t module, int carrier, int frame, int subframe, int sent_frame, int sent_subframe,
                    UE_list_t *list, int most_ues, int run_count, contig_rbs_t *runs, void *state) {
  const uint64_t entered_ns = ranloop_now_ns();
  eNB_MAC_INST *mac = RC.mac[0];
  const int process = subframe2harqpid(&mac->common_channels[0], sent_frame, sent_subframe);
  int planned[MAX_MOBILES_PER_ENB], count = 0;
  UE_list_t others;
  memset(&others, -1, sizeof others);
  int *last = &others.head;
  for (int ue = list->head; ue >= 0; ue = list->next[ue]) {
    if (follows_plan(mac, ue, process)) {
      planned[count++] = ue;
    } else {
      *last = ue;
      last = &others.next[ue];
    }
  }
  ranloop_enb_spent_ns += ranloop_now_ns() - entered_ns;

  /* It goes first, for retransmissions and for UEs that are still attaching, and takes what it gives out of `runs`. */
  if (others.head >= 0)
    stock.run(module, carrier, frame, subframe, sent_frame, sent_subframe, &others, most_ues, run_count, runs, state);
  if (count) {
    const uint64_t resumed_ns = ranloop_now_ns();
    for (int ue = others.head; ue >= 0; ue = others.next[ue])
      most_ues -= mac->UE_info.UE_template[0][ue].pre_allocated_nb_rb_ul > 0;
    turn++; /* UEs whose grants do not fit side by side take turns */
    for (int step = 0; step < count && most_ues > 0; step++)
      most_ues -= grant(mac, subframe, planned[(turn + step) % count], run_count, runs);
    ranloop_enb_spent_ns += ranloop_now_ns() - resumed_ns;
  }
  return runs[0].length + (run_count > 1 ? runs[1].length : 0);
}

void ranloop_hook_uplink(eNB_MAC_INST *mac) {
  stock = mac->pre_processor_ul.ul_algo;
  mac->pre_processor_ul.ul_algo.run = schedule;
}
