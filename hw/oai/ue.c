/* A transmit amplifier for OpenAirInterface's LTE UE under the RF simulator.
 *
 * There the UE works out its power as 3GPP TS 36.213 says, and then sends everything at full scale. This scales each
 * subframe by the power that the UE chose for it, so that power control reaches the channel emulator. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <math.h>
#include <unistd.h>

#include "PHY/LTE_ESTIMATION/lte_estimation.h"
#include "PHY/defs_UE.h"
#include "preload.h"

extern PHY_VARS_UE ***PHY_vars_UE_g;
extern int sync_var; /* negative until the UE is made */

enum { SUBFRAMES = 10, MOST_SAMPLES = 30720 + 1, TIMING_SAMPLES = 5, SILENT_DBM = -127 };

static PHY_VARS_UE *ue;
static int (*send_samples)(openair0_device *, openair0_timestamp, void **, int, int, int);
static int start_headroom_db;

/* The simulator's levels are no watts, so the path loss that the UE infers is arbitrary. This makes it the link's. */
static void set_path_loss(void) {
  const int received_dbm = ue->frame_parms.ul_power_control_config_common.p0_NominalPUSCH;
  const int error_db = ue->tx_power_max_dBm - start_headroom_db - received_dbm - get_PL(0, 0, 0);
  if (abs(error_db) > 1) ue->frame_parms.pdsch_config_common.referenceSignalPower += error_db;
}

static float gain_of(int subframe) {
  const int headroom_db = ue->tx_power_max_dBm - ue->tx_power_dBm[subframe];
  return ue->tx_power_dBm[subframe] == SILENT_DBM || headroom_db < 0 ? 1 : exp10f(-headroom_db / 20.f);
}

static int amplify(openair0_device *device, openair0_timestamp time, void **buffers, int count, int antennas,
                   int flags) {
  if (count > 1 && ue->UE_mode[0] != NOT_SYNCHED) set_path_loss();
  /* A single sample only keeps the simulator going, and a preamble has a level of its own. */
  if (count == 1 || count > MOST_SAMPLES || antennas != 1 || ue->UE_mode[0] <= PRACH)
    return send_samples(device, time, buffers, count, antennas, flags);

  static c16_t scaled[MOST_SAMPLES];
  const c16_t *samples = buffers[0];
  const int length = ue->frame_parms.samples_per_tti, frame = SUBFRAMES * length;
  /* The timing advance moves a subframe's start into the block before. */
  const int early = ue->timing_advance + ue->N_TA_offset - ue->rx_offset - TIMING_SAMPLES;
  const int place = ((samples - (const c16_t *)ue->common_vars.txdata[0] + early) % frame + frame) % frame;
  for (int index = 0; index < count;) {
    const int subframe = (place + index) / length, next = (subframe + 1) * length - place;
    const float gain = gain_of(subframe % SUBFRAMES);
    for (; index < count && index < next; index++)
      scaled[index] = (c16_t){lrintf(gain * samples[index].r), lrintf(gain * samples[index].i)};
  }
  return send_samples(device, time, (void *[]){scaled}, count, antennas, flags);
}

static void *set_up(void *nothing) {
  while (__atomic_load_n(&sync_var, __ATOMIC_ACQUIRE) < 0) usleep(1000);
  ue = PHY_vars_UE_g[0][0];
  while (!(send_samples = __atomic_load_n(&ue->rfdevice.trx_write_func, __ATOMIC_ACQUIRE))) usleep(1000);
  __atomic_store_n(&ue->rfdevice.trx_write_func, amplify, __ATOMIC_RELEASE);
  return nothing;
}

__attribute__((constructor)) static void on_load(void) {
  const char *headroom = getenv("RANLOOP_HEADROOM_DB");
  if (!headroom) refuse("RANLOOP_HEADROOM_DB", "is not set; make it the headroom, on one RB, for the UE to start with");
  start_headroom_db = atoi(headroom);
  set_up_later(set_up);
}
