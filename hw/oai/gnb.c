/* Where the plug-in meets OpenAirInterface's NR gNB.
 *
 * The gNB looks nothing up by name, so a thread waits until it is configured, and then replaces three of its function
 * pointers: the PHY's call to the MAC in every slot, the MAC's answer, and the downlink's pre-processor. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <pthread.h>
#include <unistd.h>

#include "LAYER2/NR_MAC_gNB/mac_proto.h"
#include "LAYER2/NR_MAC_gNB/nr_mac_gNB.h"
#include "LAYER2/nr_rlc/nr_rlc_oai_api.h"
#include "common/ran_context.h"
#include "executables/softmodem-common.h"
#include "nfapi/oai_integration/vendor_ext.h"
#include "preload.h"

extern RAN_CONTEXT_t RC;
extern int config_sync_var; /* negative until the gNB has read its config and made its MAC */

enum {
  LEAST_RBS = 5,     /* the stock scheduler gives up on a shorter run */
  HEADER_BYTES = 12, /* that it allows for in a block */
  RBS_PER_UE = 24,   /* it serves one UE in a slot for so many RBs of the band */
  FIRST_DATA_CHANNEL = 4,
  ALL_SYMBOLS = 0x3fff,
  MIDDLE_SYMBOLS = 0x0ff8, /* what takes one of these is in the way of any data: a CORESET or CSI-RS is not */
};

/* Bits in 1024 resource elements, for CQI 1 to 15; 3GPP TS 38.214, table 5.2.2.1-2. */
static const int CQI_BITS[] = {156, 240, 386, 616, 898, 1204, 1512, 1960, 2464, 2796, 3402, 3996, 4632, 5238, 5688};

/* A connected UE, as of the last time that we held the scheduler's lock. */
struct ue {
  uint16_t rnti;
  struct ranloop_user *user;
  uint32_t queued_bytes, bits_per_rb;
  int cqi;
  bool has_data;
  bool exempt; /* it is served outside the mask in this slot */
};

/* What outlasts a place in `ues`, by the UE's uid. */
struct history {
  uint16_t rnti;
  uint64_t errors;
  int elements_per_rb;
};

static struct ranloop_cell *cell;
static void (*stock_slot)(module_id_t, int, int, int);
static void (*send_to_phy)(NR_Sched_Rsp_t *);
static nr_pp_impl_dl stock;
static struct ue ues[MAX_MOBILES_PER_GNB];
static struct history histories[RANLOOP_USERS];
static int ue_count;
static bool scheduled; /* the gNB has asked for a downlink schedule in this slot */
static uint64_t spent_ns;

static struct history *history_of(const NR_UE_info_t *info) {
  struct history *history = &histories[info->uid % RANLOOP_USERS];
  if (history->rnti != info->rnti) *history = (struct history){.rnti = info->rnti, .elements_per_rb = 12 * 12};
  return history;
}

static void read_link(const NR_UE_info_t *info, struct ue *ue) {
  const NR_UE_sched_ctrl_t *control = &info->UE_sched_ctrl;
  const int cap = ue->user->order.max_mcs, table = info->current_DL_BWP.mcsTableIdx;
  const int mcs = min(control->dl_bler_stats.mcs, min(cap >= 0 ? cap : RANLOOP_TOP_MCS, table == 1 ? 27 : 28));
  const int bits = nr_get_Qm_dl(mcs, table) * nr_get_code_rate_dl(mcs, table) / 10; /* in 1024 elements */
  ue->bits_per_rb = max(1, history_of(info)->elements_per_rb * max(1, control->sched_pdsch.nrOfLayers) * bits / 1024);
  ue->cqi = control->CSI_report.cri_ri_li_pmi_cqi_report.wb_cqi_1tb & 15;
  if (ue->cqi == 0) /* a gNB without CSI-RS gets no CQI, and its MCS stands in */
    for (ue->cqi = 1; ue->cqi < 15 && CQI_BITS[ue->cqi] <= bits;) ue->cqi++;
}

/* The stock pre-processor reads the queues too, but the request must be known before it runs. */
static void read_queues(const NR_UE_info_t *info, struct ue *ue, int frame) {
  const NR_UE_sched_ctrl_t *control = &info->UE_sched_ctrl;
  uint32_t data_bytes = 0;
  ue->queued_bytes = 0;
  for (size_t index = 0; index < seq_arr_size(&control->lc_config); index++) {
    const nr_lc_config_t *channel = seq_arr_at(&control->lc_config, index);
    if (channel->suspended) continue;
    const uint32_t bytes = nr_mac_rlc_status_ind(info->rnti, frame, channel->lcid).bytes_in_buffer;
    ue->queued_bytes += bytes;
    data_bytes += channel->lcid >= FIRST_DATA_CHANNEL ? bytes : 0;
  }
  ue->has_data = data_bytes > 0;
  ue->user->signalling = data_bytes < ue->queued_bytes;
}

static void request(const struct ue *ue, uint32_t bytes, int resend_rbs) {
  const uint32_t rbs = bytes ? (8 * (uint64_t)(bytes + HEADER_BYTES) + ue->bits_per_rb - 1) / ue->bits_per_rb : 0;
  ranloop_request(cell, ue->user, ue->cqi, rbs, resend_rbs);
}

/* While it attaches, a UE is reached only on a part of the band, and a mask elsewhere must not keep it out. */
static bool out_of_reach(bwp_info_t part) {
  int run = 0;
  for (int rb = part.bwpStart; rb < part.bwpStart + part.bwpSize && rb < cell->rbs && run < LEAST_RBS; rb++)
    run = cell->order->opens_at[rb] == 0 ? run + 1 : 0;
  return run < LEAST_RBS;
}

static bool on_part_of_band(gNB_MAC_INST *mac, NR_UE_info_t *info) {
  return get_pdsch_bwp_start_size(mac, info).bwpSize < cell->rbs;
}

/* Left to the stock scheduler, a block that cannot fit would hold up its UE for as long as the mask lasts. */
static int rbs_to_resend(NR_UE_info_t *info, bool exempt) {
  NR_UE_sched_ctrl_t *control = &info->UE_sched_ctrl;
  for (int process; (process = control->retrans_dl_harq.head) >= 0;) {
    const int rbs = control->harq_processes[process].sched_pdsch.rbSize;
    if (exempt || !ranloop_abandons(cell, rbs)) return rbs;
    remove_front_nr_list(&control->retrans_dl_harq);
    abort_nr_dl_harq(info, process);
  }
  return 0;
}

static void list_ues(gNB_MAC_INST *mac, int frame) {
  NR_UE_info_t **infos = mac->UE_info.connected_ue_list;
  for (ue_count = 0; ue_count < MAX_MOBILES_PER_GNB && infos[ue_count]; ue_count++) {
    NR_UE_info_t *info = infos[ue_count];
    struct ue *ue = &ues[ue_count];
    ue->rnti = info->rnti;
    ue->user = ranloop_user(cell, info->uid, info->rnti);
    read_link(info, ue);
    read_queues(info, ue, frame);
    ue->exempt = !ue->has_data && on_part_of_band(mac, info) && out_of_reach(get_pdsch_bwp_start_size(mac, info));
    const int resend_rbs = rbs_to_resend(info, ue->exempt);
    const bool served = !info->UE_sched_ctrl.ul_failure && !ue->exempt;
    request(ue, served ? ue->queued_bytes : 0, served ? resend_rbs : 0);
  }
  ranloop_allow(cell);
}

/* One slot's calls of the stock pre-processor, each for some of the UEs and some of the RBs. */
struct slot {
  gNB_MAC_INST *mac;
  int frame, slot, grants;
  uint64_t stock_ns;
  uint16_t data_symbols;
  uint16_t taken[RANLOOP_RBS]; /* data symbols that broadcast, random access and this slot's grants have */
  NR_UE_info_t *infos[MAX_MOBILES_PER_GNB + 1];
};

/* Only data symbols are closed: the grants themselves need the CORESET's, on every RB. */
static void serve(struct slot *slot, const int *chosen, int count, int first_rb, int end_rb, bool masked) {
  uint16_t *map = slot->mac->common_channels[0].vrb_map[0];
  for (int rb = 0, rbs = cell->rbs; rb < rbs; rb++) {
    const bool open = (rb >= first_rb) & (rb < end_rb) & (cell->allowed[rb] | !masked);
    map[rb] = (map[rb] & ~slot->data_symbols) | (open ? slot->taken[rb] : slot->data_symbols);
  }
  /* We hold the scheduler's lock, so nobody else sees the list while it is short. */
  NR_UE_info_t **list = slot->mac->UE_info.connected_ue_list;
  uint8_t limits[MAX_MOBILES_PER_GNB];
  for (int index = 0; index < count; index++) {
    NR_UE_sched_ctrl_t *control = &(list[index] = slot->infos[chosen[index]])->UE_sched_ctrl;
    const int cap = ues[chosen[index]].user->order.max_mcs;
    limits[index] = control->dl_max_mcs;
    if (cap >= 0 && cap < control->dl_max_mcs) control->dl_max_mcs = cap;
  }
  list[count] = NULL;

  const uint64_t left_ns = ranloop_now_ns();
  stock(0, slot->frame, slot->slot);
  slot->stock_ns += ranloop_now_ns() - left_ns;

  for (int index = 0; index < count; index++) {
    NR_UE_sched_ctrl_t *control = &list[index]->UE_sched_ctrl;
    const NR_sched_pdsch_t *grant = &control->sched_pdsch;
    control->dl_max_mcs = limits[index];
    if (grant->rbSize == 0) continue;
    slot->grants++;
    const int start = grant->bwp_info.bwpStart + grant->rbStart;
    for (int rb = start; rb < start + grant->rbSize && rb < cell->rbs; rb++) slot->taken[rb] = slot->data_symbols;
    if (grant->tda_info.nrOfSymbols > 10) /* not those of a special slot */
      history_of(list[index])->elements_per_rb =
          12 * grant->tda_info.nrOfSymbols - grant->dmrs_parms.N_PRB_DMRS * grant->dmrs_parms.N_DMRS_SLOT;
  }
  memcpy(list, slot->infos, (ue_count + 1) * sizeof *list);
}

/* The longest run of RBs that are allowed and free. */
static int longest_run(const struct slot *slot, int *first_rb) {
  int longest = 0;
  *first_rb = 0;
  for (int rb = 0, run = 0; rb < cell->rbs; rb++) {
    run = cell->allowed[rb] && !(slot->taken[rb] & MIDDLE_SYMBOLS) ? run + 1 : 0;
    if (run > longest) *first_rb = rb + 1 - (longest = run);
  }
  return longest;
}

static void schedule(module_id_t module, frame_t frame, slot_t number) {
  const uint64_t entered_ns = ranloop_now_ns();
  struct slot slot;
  gNB_MAC_INST *mac = slot.mac = RC.nrmac[module];
  slot.frame = frame, slot.slot = number, slot.grants = 0, slot.stock_ns = 0;
  scheduled = true;
  list_ues(mac, frame);
  memcpy(slot.infos, mac->UE_info.connected_ue_list, sizeof slot.infos);
  int control_symbols = 1;
  for (int ue = 0; ue < ue_count; ue++)
    control_symbols = max(control_symbols, slot.infos[ue]->UE_sched_ctrl.coreset->duration);
  slot.data_symbols = ALL_SYMBOLS >> control_symbols << control_symbols;
  for (int rb = 0; rb < cell->rbs; rb++) slot.taken[rb] = mac->common_channels[0].vrb_map[0][rb] & slot.data_symbols;

  const int most_ues = min(max(1, cell->rbs / RBS_PER_UE), MAX_DCI_CORESET);
  int first_rb;
  if (cell->order->divides) ranloop_divide(cell, longest_run(&slot, &first_rb), 1, LEAST_RBS, most_ues);

  /* The stock scheduler marks the RBs of these grants rightly only if they start at RB 0, so each has its own call. */
  int rest[MAX_MOBILES_PER_GNB], rest_count = 0;
  for (int ue = 0; ue < ue_count; ue++) {
    const struct ranloop_user *user = ues[ue].user;
    const bool resends = slot.infos[ue]->UE_sched_ctrl.retrans_dl_harq.head >= 0;
    const bool waits = cell->divided && !resends && user->new_rbs && !user->quota_rbs;
    if (!resends && !on_part_of_band(mac, slot.infos[ue]))
      rest[rest_count++] = ue;
    else if (slot.grants < most_ues && !waits)
      serve(&slot, &ue, 1, 0, cell->rbs, !ues[ue].exempt);
  }
  if (cell->divided) {
    const int count = rest_count;
    rest_count = 0; /* now those with no data, which may be due a timing advance */
    for (int index = 0; index < count; index++) {
      const int ue = rest[index], quota_rbs = ues[ue].user->quota_rbs;
      if (!ues[ue].user->new_rbs)
        rest[rest_count++] = ue;
      else if (quota_rbs && slot.grants < most_ues && longest_run(&slot, &first_rb))
        serve(&slot, &ue, 1, first_rb, first_rb + quota_rbs, true);
    }
  }
  /* It knows nothing of the earlier calls, and a slot has room for only so many grants. */
  if (slot.grants + most_ues > MAX_DCI_CORESET) rest_count = min(rest_count, MAX_DCI_CORESET - slot.grants);
  if (rest_count > 0) serve(&slot, rest, rest_count, 0, cell->rbs, true);
  spent_ns += ranloop_now_ns() - entered_ns - slot.stock_ns;
}

static struct ue *find(uint16_t rnti) {
  for (int ue = 0; ue < ue_count; ue++)
    if (ues[ue].rnti == rnti) return &ues[ue];
  return NULL;
}

/* If another thread has the lock, the next slot counts what this one sent. */
static void note_ues(gNB_MAC_INST *mac) {
  if (pthread_mutex_trylock(&mac->sched_lock)) return;
  UE_iterator(mac->UE_info.connected_ue_list, info) {
    const struct ue *ue = find(info->rnti);
    if (!ue) continue;
    const NR_mac_dir_stats_t *stats = &info->mac_stats.dl;
    ranloop_note_queue(ue->user, ue->queued_bytes, stats->total_sdu_bytes);
    struct history *history = history_of(info);
    if (stats->errors > history->errors) cell->tti->failed += stats->errors - history->errors;
    history->errors = stats->errors;
  }
  pthread_mutex_unlock(&mac->sched_lock);
}

/* Read from what the PHY is told to send, so that a scheduler that ignored the mask would be caught. */
static void note_grants(const nfapi_nr_dl_tti_request_body_t *request) {
  for (int index = 0; index < request->nPDUs; index++) {
    if (request->dl_tti_pdu_list[index].PDUType != NFAPI_NR_DL_TTI_PDSCH_PDU_TYPE) continue;
    const nfapi_nr_dl_tti_pdsch_pdu_rel15_t *pdu = &request->dl_tti_pdu_list[index].pdsch_pdu.pdsch_pdu_rel15;
    const struct ue *ue = find(pdu->rnti);
    if (!ue || ue->exempt) {
      cell->tti->common_rbs += pdu->rbSize;
      continue;
    }
    /* A block has failed if it is sent again, or if the MAC counts it among its errors. */
    const bool retransmitted = pdu->rvIndex[0] != 0;
    cell->tti->failed += retransmitted;
    ranloop_note_block(cell, ue->user, pdu->mcsIndex[0], retransmitted);
    ranloop_note_run(cell, ue->user, pdu->BWPStart + pdu->rbStart, pdu->rbSize);
  }
}

static void before_phy(NR_Sched_Rsp_t *response) {
  const uint64_t entered_ns = ranloop_now_ns();
  gNB_MAC_INST *mac = RC.nrmac[0];
  if (scheduled)
    note_ues(mac);
  else /* an uplink slot, in which the gNB does not read its queues */
    for (struct ue *ue = ues; ue < ues + ue_count; ue++) request(ue, ue->user->report.backlog_bytes, 0);
  note_grants(&response->DL_req.dl_tti_request_body);
  const uint32_t slot = response->frame * mac->frame_structure.numb_slots_frame + response->slot;
  ranloop_publish(cell, slot, spent_ns + ranloop_now_ns() - entered_ns);
  send_to_phy(response);
  ranloop_wake(cell);
}

static void around_slot(module_id_t module, int carrier, int frame, int slot) {
  const uint64_t started_ns = ranloop_now_ns();
  gNB_MAC_INST *mac = RC.nrmac[0];
  if (mac->if_inst->NR_Schedule_response != before_phy) { /* the PHY sets it as it starts */
    send_to_phy = mac->if_inst->NR_Schedule_response;
    mac->if_inst->NR_Schedule_response = before_phy;
    mac->pre_processor_dl = schedule;
  }
  ranloop_begin(cell, started_ns);
  scheduled = false;
  spent_ns = ranloop_now_ns() - started_ns;
  stock_slot(module, carrier, frame, slot);
}

static void describe(const gNB_MAC_INST *mac) {
  const frame_structure_t *frame = &mac->frame_structure;
  char tdd[MAX_NUM_SLOTS_ALLOWED + 1] = "";
  for (int slot = 0; frame->frame_type == TDD && slot < frame->numb_slots_period; slot++) {
    const enum slot_type type = frame->period_cfg.tdd_slot_bitmap[slot].slot_type;
    tdd[slot] = type == TDD_NR_DOWNLINK_SLOT ? 'D' : type == TDD_NR_UPLINK_SLOT ? 'U' : 'S';
  }
  const NR_ServingCellConfigCommon_t *common = mac->common_channels[0].ServingCellConfigCommon;
  const NR_FrequencyInfoDL_t *band = common->downlinkConfigCommon->frequencyInfoDL;
  const int rbs = band->scs_SpecificCarrierList.list.array[0]->carrierBandwidth;
  if (rbs < 1 || rbs > RANLOOP_RBS)
    refuse("nr-softmodem", "is not the build that the plug-in was compiled for; run ranloop oai build again");
  ranloop_describe(cell, rbs, true, 10000000 / frame->numb_slots_frame, tdd, false);
}

static void *set_up(void *nothing) {
  while (__atomic_load_n(&config_sync_var, __ATOMIC_ACQUIRE) < 0) usleep(1000);
  if (NFAPI_MODE != NFAPI_MONOLITHIC)
    refuse("--nfapi", "a MAC whose PHY is in another process is not started slot by slot; run both in one");
  if (RC.nb_nr_macrlc_inst != 1 || !RC.nrmac)
    refuse("MACRLCs", "this process has no MAC; in a CU/DU split, load the plug-in into the DU");
  if (get_softmodem_params()->phy_test)
    refuse("--phy-test", "its fixed grants obey no mask; run standalone, or use --do-ra");
  gNB_MAC_INST *mac = RC.nrmac[0];
  if (mac->beam_info.beam_mode != NO_BEAM_MODE && mac->beam_info.beams_per_period > 1)
    refuse("beams_per_period", "beams that share a slot reuse its RBs, which one mask cannot describe; make it 1");
  cell = open_cell();
  describe(mac);
  stock = mac->pre_processor_dl;
  stock_slot = mac->if_inst->NR_slot_indication;
  __atomic_store_n(&mac->if_inst->NR_slot_indication, around_slot, __ATOMIC_RELEASE);
  return nothing;
}

__attribute__((constructor)) static void on_load(void) { set_up_later(set_up); }
