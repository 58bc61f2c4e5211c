"""A plan from a user's code: checked, given the types that radios take, and trimmed to the masks they can obey."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ranloop.agents.protocol.vocabulary import has_ue_axis
from ranloop.base.arrays import AnyArray, BoolArray, IntArray
from ranloop.orchestrator.controllers.interface import Observation
from ranloop.orchestrator.testbed import Testbed

_LARGEST = 2**31 - 1


class PlanChecks:
    def __init__(self, testbed: Testbed) -> None:
        self._names = [station.name for station in testbed.stations]
        self._shape = len(self._names), testbed.config.radio.rbs
        # The least run of each cell that can use only one.
        self._least_rbs = {
            cell: spec.capabilities.least_rbs
            for spec in testbed.specs
            if spec.capabilities.contiguous
            for cell in range(spec.cells.start, spec.cells.stop)
        }

    def checked(self, given: Mapping[str, Any], observation: Observation) -> dict[str, AnyArray]:
        """Raises ValueError with words that follow "returned"."""
        arrays = {name: _array(name, array) for name, array in given.items()}
        for name, array in arrays.items():
            if name in ("masks", "overflow"):
                _check_shape(name, array, self._shape)
            elif has_ue_axis(name):
                _check_shape(name, array, observation.arrays["ue_rnti"].shape)
        if (masks := arrays.get("masks")) is not None:
            if masks.dtype != bool and not np.isin(masks, (0, 1)).all():
                raise ValueError("masks with values other than 0 and 1")
            arrays["masks"] = masks.astype(bool, copy=False)
        for name, needed in (("overflow", "masks"), ("ue_slice", "slice_shares"), ("slice_shares", "ue_slice")):
            if name in arrays and needed not in arrays:
                raise ValueError(f"{name} without {needed}; return both")
        for name in ("ue_weights", "slice_shares"):
            if name in arrays:
                arrays[name] = _proportions(name, arrays[name])
        if "overflow" in arrays:
            arrays["overflow"] = _whole("overflow", arrays["overflow"], 0, _LARGEST)
        if "ue_max_mcs" in arrays:
            arrays["ue_max_mcs"] = _whole("ue_max_mcs", arrays["ue_max_mcs"], -_LARGEST, _LARGEST)
        if (shares := arrays.get("slice_shares")) is not None:
            if shares.ndim != 2 or len(shares) != len(self._names) or shares.sum(axis=1).max() > 1 + 1e-6:
                raise ValueError("slice_shares that are not [cell, slice], with at most 1 in all for each cell")
            arrays["ue_slice"] = _whole("ue_slice", arrays["ue_slice"], -1, shares.shape[1] - 1)
        return arrays

    def trim(self, arrays: dict[str, AnyArray]) -> list[str]:
        """Cuts the masks of cells that can use only one run of RBs, and says what was done to each."""
        if not self._least_rbs or "masks" not in arrays:
            return []
        arrays |= {name: arrays[name].copy() for name in ("masks", "overflow") if name in arrays}
        told = []
        for cell, least_rbs in self._least_rbs.items():
            mask = arrays["masks"][cell]
            given_rbs, (first, end) = int(mask.sum()), _longest_run(mask)
            end = end if end - first >= least_rbs else first
            if end - first < given_rbs:
                mask[:first] = mask[end:] = False
                kept = f"its longest run, RBs {first} to {end - 1}" if end > first else "nothing"
                told.append(
                    f"{self._names[cell]} can use only one run of at least {least_rbs} RBs, so its mask of {given_rbs} "
                    f"was cut to {kept}; see network.contiguous and network.least_rbs"
                )
            if "overflow" in arrays:
                overflow = arrays["overflow"][cell]
                overflow[end:], overflow[:first] = _outwards(overflow[end:]), _outwards(overflow[:first][::-1])[::-1]
        return told


def _array(name: str, given: Any) -> AnyArray:
    try:
        return np.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} that are no array: {error}") from None


def _check_shape(name: str, array: AnyArray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} of shape {array.shape}, not {shape}")


def _proportions(name: str, array: AnyArray) -> AnyArray:
    if array.dtype.kind not in "biuf" or not 0 <= array.min(initial=0) <= array.max(initial=0) < np.inf:
        raise ValueError(f"{name} with values other than finite numbers from 0")
    return array.astype(float, copy=False)


def _whole(name: str, array: AnyArray, least: int, most: int) -> AnyArray:
    if array.dtype.kind not in "biuf" or not np.array_equal(array, np.floor(array.astype(float).clip(least, most))):
        limits = "" if least == -_LARGEST else f" from {least}" if most == _LARGEST else f" from {least} to {most}"
        raise ValueError(f"{name} with values other than whole numbers{limits}")
    return array.astype(np.int32, copy=False)


def _longest_run(mask: BoolArray) -> tuple[int, int]:
    """Its first RB and its end; the lowest of several."""
    firsts, ends = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T
    longest = (ends - firsts).argmax() if len(firsts) else None
    return (0, 0) if longest is None else (int(firsts[longest]), int(ends[longest]))


def _outwards(thresholds: IntArray) -> IntArray:
    """An RB can join the run only after those between them have. 0 stands for never."""
    return np.maximum.accumulate(thresholds) * np.logical_and.accumulate(thresholds > 0)
