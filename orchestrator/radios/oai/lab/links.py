"""The lab's links: from the geometry or a matrix to the gains, delays and noise of the channel emulator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranloop.base.arrays import BoolArray, FloatArray
from ranloop.hw.channel.mixer import LONGEST_DELAY_S, Links
from ranloop.hw.radio.fading import LIGHT_M_PER_S
from ranloop.hw.radio.layout import points_in_hexagons
from ranloop.hw.radio.propagation import Propagation
from ranloop.orchestrator.radios.oai.lab.section import OaiLab

# Of a resource element that OAI sends, in steps of the converter. Its transforms keep the power.
REFERENCE_AMPLITUDE = 512
_INAUDIBLE_DB = -60  # this far below the noise, a link is not computed
_PLACES_TRIED = 50


@dataclass(frozen=True, slots=True)
class LinkBudget:
    """Each array is [ue, cell], with the UEs cell by cell."""

    snr_db: FloatArray
    uplink_snr_db: FloatArray
    delays_s: FloatArray

    @property
    def serves(self) -> BoolArray:
        ues, cells = self.snr_db.shape
        return np.repeat(np.eye(cells, dtype=bool), ues // cells, axis=0)

    def links(self, coupled: bool | Sequence[bool] = True) -> tuple[Links, Links]:
        """The downlink and the uplink. A UE that is not `coupled` and a cell hear each other only if it serves it."""
        heard = self.serves | np.reshape(coupled, (-1, 1))
        return _links(self.snr_db.T, heard.T, self.delays_s.T), _links(self.uplink_snr_db, heard, self.delays_s)


def _links(snr_db: FloatArray, heard: BoolArray, delays_s: FloatArray) -> Links:
    """Each receiver has an ideal gain control: its strongest signal keeps the level at which it was sent."""
    level_db = np.where(heard, snr_db, 0).max(axis=0, initial=0)
    gains = 10 ** ((snr_db - level_db) / 20) * (heard & (snr_db > _INAUDIBLE_DB))
    return Links(gains, delays_s, REFERENCE_AMPLITUDE * 10 ** (-level_db / 20))


def link_budget(lab: OaiLab, propagation: Propagation, seed: int) -> LinkBudget:
    names = [station.name for station in propagation.layout.stations]
    cells = len(names)
    ues = cells * lab.ues_per_cell

    def by_ue(rows: list[list[float]]) -> FloatArray:
        return np.repeat(np.array(rows, float), ues // len(rows), axis=0)

    if lab.snr_db is None:
        snr_db, delays_s = _from_geometry(lab, propagation, np.random.default_rng(seed))
    else:
        snr_db, delays_s = by_ue(lab.snr_db), np.zeros((ues, cells))
    if lab.delay_us is not None:
        delays_s = by_ue(lab.delay_us) / 1e6
    added_db = np.zeros((cells, lab.ues_per_cell, cells))
    for gain in (each.message(names) for each in lab.link_gains):
        of_cells, of_ues = (slice(None) if index is None else index for index in (gain.ues_of, gain.ue))
        added_db[of_cells, of_ues, gain.cell] += gain.gain_db
    if isinstance(lab.uplink_snr_db, list):
        uplink_db = by_ue(lab.uplink_snr_db)
    else:  # as under power control that makes up for the whole path loss
        uplink_db = snr_db - snr_db[np.arange(ues), np.arange(ues) // lab.ues_per_cell, None] + lab.uplink_snr_db
    return LinkBudget(snr_db + added_db.reshape(ues, cells), uplink_db + added_db.reshape(ues, cells), delays_s)


def _from_geometry(lab: OaiLab, propagation: Propagation, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    layout = propagation.layout
    own = np.repeat(np.arange(len(layout.stations)), lab.ues_per_cell)
    if lab.ue_places_m is None:
        places_m = points_in_hexagons(np.tile(layout.homes()[own], (_PLACES_TRIED, 1)), layout.radius_m, rng)
    else:
        places_m = np.array(lab.ue_places_m)
    snr_db = propagation.snr_db(places_m) + propagation.shadowing_db(len(places_m), lab.shadowing_db, rng)
    # Of the places drawn for a UE, the first at which its own cell is the strongest.
    served = snr_db.argmax(axis=1).reshape(-1, len(own)) == own
    chosen = served.argmax(axis=0) * len(own) + np.arange(len(own))
    masts_m = np.array([(station.x_m, station.y_m) for station in layout.stations])
    distances_m = np.linalg.norm(places_m[chosen, None] - masts_m, axis=2)
    return snr_db[chosen], np.minimum(distances_m / LIGHT_M_PER_S, LONGEST_DELAY_S)
