"""Controllers for the tests on real base stations, which copy this file beside their configs."""

import numpy as np

import ranloop


class RandomRuns(ranloop.Controller):
    """A new run of RBs in each period, anywhere in the band."""

    def __init__(self):
        self.rng = np.random.default_rng(1)

    def decide(self, observation):
        length = self.rng.integers(5, observation.rbs // 2)
        start, rbs = self.rng.integers(observation.rbs - length + 1), np.arange(observation.rbs)
        return ranloop.Decision({"masks": ((rbs >= start) & (rbs < start + length))[None]})


class Fixed(ranloop.Controller):
    """The same weights and caps in each period, for the UEs in order of attachment."""

    observes = ("ue_rnti",)
    plans = ("ue_weights", "ue_max_mcs")

    def __init__(self, weights, caps):
        self.rows = {"ue_weights": np.array(weights, float), "ue_max_mcs": np.array(caps)}

    def decide(self, observation):
        ues = observation.arrays["ue_rnti"].shape[1]
        return ranloop.Decision({name: np.pad(row, (0, ues - len(row)))[None] for name, row in self.rows.items()})
