"""Serving a UE from another station, which may be in another agent.

A UE's packets always arrive at its home cell. That asks the other station for one of its guest places, and once it has
one, forwards them and hears how many were delivered. To take the UE back, it holds them until the host has stopped, and
queues again what the host did not deliver. Both sides only publish their state, in a lane of the air that stands for X2
and is read FEEDBACK_TTIS later, within one agent too.
Counts are cumulative, so a TTI that is heard twice, or not at all, neither loses nor doubles a bit.
"""

from typing import NamedTuple

import numpy as np

from ranloop.agents.emulated.population import Population
from ranloop.base.arrays import AnyArray, Float32Array, IntArray
from ranloop.base.compiled import inlined, kernel

# A UE's phase at its home cell, and a guest place's. Silence reads as 0.
_HOME, _ASKING, _AWAY, _LEAVING = range(4)
_FREE, _OPEN, _CLOSING, _CLOSED = range(4)
# The numbers that a cell publishes for each of its UEs and guest places. The peer is a station, or a guest.
_PHASE, _PEER, _VISIT, _HIGH, _LOW, _WEIGHT = range(6)
FIELDS = 6
_EXACT = 2**24  # single precision counts this far, so bits take two numbers

# For a UE, `bits` are those forwarded in this visit, `delivered` those that its host reported, and `held` those kept
# back while it leaves. For a guest place, `bits` are those received, and `held` those that it will no longer send.
LINK = np.dtype(
    [(name, "i8") for name in ("phase", "peer", "visit", "bits", "delivered", "held", "wanted", "handovers")]
)


class Places(NamedTuple):
    """Each is [cell, place]: a cell's own UEs, then its guests."""

    links: AnyArray
    ues: AnyArray
    backlog_bits: IntArray
    delivered_bits: IntArray
    signal: Float32Array
    interferer: AnyArray
    interference: Float32Array


class Network(NamedTuple):
    """A Population of all cells."""

    signal: Float32Array
    interferer: AnyArray
    interference: Float32Array

    @classmethod
    def of(cls, population: Population) -> "Network":
        return cls(population.signal, population.interferer, population.interference)


def away(links: AnyArray) -> AnyArray:
    """For UEs: whether another station serves them."""
    return np.asarray(links["phase"] == _AWAY)


def hosted(links: AnyArray) -> AnyArray:
    """For guest places: whether a guest is served in them."""
    return np.asarray(links["phase"] == _OPEN)


@inlined
def _bits(heard: Float32Array, cell: int, place: int) -> int:
    return int(heard[cell, place, _HIGH]) * _EXACT + int(heard[cell, place, _LOW])


@kernel
def send_away(
    first_cell: int, feedback_ttis: int, heard: Float32Array, places: Places, away_bits: IntArray, lag_ttis: IntArray,
    totals: AnyArray,
) -> None:  # fmt: skip
    """The home cells' side. `heard` is [cell of the network, place, field]."""
    links, backlog_bits, own_ues = places.links, places.backlog_bits, away_bits.shape[1]
    for row in range(len(links)):
        cell = first_cell + row
        for ue in range(own_ues):
            link, lag_ttis[row, ue] = links[row, ue], 0
            if link.phase == _HOME:
                if link.wanted != cell:
                    link.phase, link.peer, link.visit = _ASKING, link.wanted, (link.visit + 1) % _EXACT
                continue
            answer, delivered = _FREE, 0
            for place in range(own_ues, heard.shape[1]):
                said = heard[link.peer, place]
                if said[_PHASE] != _FREE and said[_PEER] == cell * own_ues + ue and said[_VISIT] == link.visit:
                    answer, delivered = int(said[_PHASE]), _bits(heard, link.peer, place)
            if link.delivered < delivered <= link.bits:
                places.delivered_bits[row, ue] += delivered - link.delivered
                link.delivered, lag_ttis[row, ue] = delivered, feedback_ttis

            if link.phase == _ASKING:
                if link.wanted != link.peer:
                    link.phase = _HOME
                elif answer == _OPEN:
                    link.phase = _AWAY
                    link.handovers += 1
            elif link.phase == _AWAY and (link.wanted != link.peer or answer != _OPEN):
                link.phase = _LEAVING

            if link.phase == _AWAY:
                link.bits += backlog_bits[row, ue]
                totals[row].waiting_bits += backlog_bits[row, ue] * feedback_ttis
                backlog_bits[row, ue] = 0
            elif link.phase == _LEAVING:
                link.held += backlog_bits[row, ue]
                backlog_bits[row, ue] = 0
                # A host that no longer knows the UE has died.
                if answer in (_CLOSED, _FREE):
                    backlog_bits[row, ue] = link.held + link.bits - link.delivered
                    totals[row].waiting_bits += (link.bits - link.delivered) * feedback_ttis
                    link.phase, link.held, link.bits, link.delivered = _HOME, 0, 0, 0
                    link.handovers += 1
                totals[row].waiting_bits += link.held
            away_bits[row, ue] = link.held + link.bits - link.delivered


@kernel
def host(
    tti: int, first_cell: int, retransmission_ttis: int, heard: Float32Array, network: Network, places: Places,
    totals: AnyArray,
) -> None:  # fmt: skip
    """The hosts' side. A UE that finds no place free stays at home, and goes on asking."""
    links, backlog_bits, own_ues = places.links, places.backlog_bits, network.signal.shape[1]
    for home in range(len(heard)):
        for ue in range(own_ues):
            if heard[home, ue, _PHASE] == _ASKING and 0 <= heard[home, ue, _PEER] - first_cell < len(links):
                _admit(home, ue, int(heard[home, ue, _VISIT]), int(heard[home, ue, _PEER]), first_cell, network, places)

    for row in range(len(links)):
        for place in range(own_ues, links.shape[1]):
            link = links[row, place]
            if link.phase == _FREE:
                continue
            home, ue = divmod(link.peer, own_ues)
            known = heard[home, ue, _PHASE] != _HOME and heard[home, ue, _VISIT] == link.visit
            if link.phase == _OPEN and known:
                arrived = max(0, _bits(heard, home, ue) - link.bits)
                link.bits += arrived
                backlog_bits[row, place] += arrived
                places.ues[row, place].weight = heard[home, ue, _WEIGHT]
            if link.phase == _OPEN and (not known or heard[home, ue, _PHASE] == _LEAVING):
                link.phase, link.held, backlog_bits[row, place] = _CLOSING, backlog_bits[row, place], 0
            if link.phase == _CLOSING:
                totals[row].waiting_bits += link.held
                # Blocks that are in the air may still fail, and this station sends those again itself.
                if backlog_bits[row, place] == 0 and tti - places.ues[row, place].served_tti > retransmission_ttis:
                    link.phase = _CLOSED if known else _FREE
                    totals[row].dropped_bits += 0 if known else link.held
                link.held += backlog_bits[row, place]
                backlog_bits[row, place] = 0
            elif link.phase == _CLOSED and not known:
                link.phase = _FREE


@kernel
def _admit(home: int, ue: int, visit: int, station: int, first_cell: int, network: Network, places: Places) -> None:
    row, own_ues, free = station - first_cell, network.signal.shape[1], -1
    for place in range(own_ues, places.links.shape[1]):
        link = places.links[row, place]
        if link.phase == _FREE:
            free = place if free < 0 else free
        elif link.peer == home * own_ues + ue and link.visit == visit:
            return
    if free < 0:
        return
    link = places.links[row, free]
    link.phase, link.peer, link.visit, link.bits = _OPEN, home * own_ues + ue, visit, 0
    places.delivered_bits[row, free] = 0
    state = places.ues[row, free]
    state.margin_db = state.served_bits = 0
    # The host and the home cell change places as signal and interferer.
    for rank in range(network.interferer.shape[2]):
        other, power = network.interferer[home, ue, rank], network.interference[home, ue, rank]
        if other == station:
            places.signal[row, free] = power
            places.interferer[row, free, rank], places.interference[row, free, rank] = home, network.signal[home, ue]
        else:
            places.interferer[row, free, rank], places.interference[row, free, rank] = other, power


@kernel
def publish(own_ues: int, places: Places, lane: Float32Array) -> None:
    """Fills `lane` [cell, place, field]."""
    for row in range(len(lane)):
        for place in range(lane.shape[1]):
            link = places.links[row, place]
            lane[row, place, _PHASE] = link.phase
            if link.phase != _FREE:
                high, low = divmod(link.bits if place < own_ues else places.delivered_bits[row, place], _EXACT)
                lane[row, place, _HIGH], lane[row, place, _LOW] = high, low
                lane[row, place, _PEER], lane[row, place, _VISIT] = link.peer, link.visit
                lane[row, place, _WEIGHT] = places.ues[row, place].weight
