"""Steps emulated radios without an orchestrator."""

import numpy as np

from ranloop.agents.emulated.enb import open_emulated


def play(setups, ttis, masks=None, **arrays):
    """The columns of one sample over all the TTIs, each TTI's [request, used], and the UEs' SINR."""
    radios = [open_emulated(setup, lockstep=True) for setup in setups]
    arrays |= {} if masks is None else {"masks": masks}
    for radio, setup in zip(radios, setups, strict=True):
        radio.apply(1, {name: np.asarray(array)[setup.cells] for name, array in arrays.items()})
    loads = [
        np.hstack([np.frombuffer(radio.step(tti).load, "<u2").reshape(2, -1) for radio in radios])
        for tti in range(ttis)
    ]
    columns, sinr_db = zip(*(radio.sample(ttis) for radio in radios), strict=True)
    return (
        {name: np.concatenate([part[name] for part in columns]) for name in columns[0]},
        np.array(loads),
        np.hstack(sinr_db),
    )


def thirds():
    return np.arange(50) % 3 == np.arange(9)[:, None] % 3
