"""Whether the closed loop pays: the default Global Scheduler beside every baseline, over loads and kinds of traffic."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from ranloop.orchestrator.bench.closed_loop import Outcome, measure
from ranloop.orchestrator.bench.joint import against_off
from ranloop.orchestrator.bench.row import Row, mean_of, ratios

SEEDS = range(101, 106)  # the scheduler's constants were chosen on seeds 1 to 4
LAYOUTS: dict[str, dict[str, object]] = {
    "9 cells": {"emulated.sites": 3},
    "21 cells": {"emulated.sites": 7, "emulated.wrap_around": True},
}
_LOADS = (0.1, 0.3, 0.5, 0.7, 1.0)  # of the most that an open band carries
_RUN = {"warmup": 3, "duration": 8}
_STATIC = ("first_fit", "reuse", "ffr")
POLICIES: dict[str, dict[str, object]] = {
    **{name: {"scheduler.policy": name} for name in ("coordinated", *_STATIC, "local")},
    "best_subband": {"scheduler.policy": "first_fit", "emulated.mac": "best_subband"},
}
# Each adds about what a third of the band can carry, and passes a site every 4 s or so.
_HOT_SPOTS = [
    {"load_mbps": 8, "speed_kmh": 450, "waypoints": waypoints}
    for waypoints in (
        [[0, 0], [450, 250], [0, 500]],
        [[450, 400], [-300, 400], [200, -200]],
        [[-500, 0], [0, -500], [500, -200]],
    )
]

Keys = Mapping[str, object]
Seeds = dict[str, list[float]]  # each figure of an Outcome, for each seed
Mapper = Callable[[Callable[[Keys], Outcome], Iterable[Keys]], Iterable[Outcome]]


def run(cases: Path | None) -> Iterator[Row]:
    workers = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool, tempfile.TemporaryDirectory() as scratch:
        given = cases / "trace.csv" if cases else None
        trace, trace_name = (given, "trace") if given and given.exists() else (_video(Path(scratch)), "synthetic trace")
        yield from _demo(pool.map)
        for layout, keys in LAYOUTS.items():
            capacity_mbps = _capacity_mbps(pool.map, keys)
            yield Row(f"{layout}: the most load of which an open band carries 99%", capacity_mbps, "Mbit/s")
            replayed = {**keys, "emulated.trace": trace, "emulated.trace.stagger": 37, "duration": 13}
            trace_mbps = measure({**_RUN, **replayed, **POLICIES["first_fit"]}).offered_mbps
            for share in _LOADS:
                load_mbps = round(share * capacity_mbps, 2)
                for traffic, case in {
                    "Poisson": {**keys, "emulated.load_mbps": load_mbps},
                    "on/off": {**keys, "emulated.load_mbps": load_mbps, "emulated.traffic": "on_off"},
                    trace_name: {**replayed, "emulated.trace.scale": load_mbps / trace_mbps},
                }.items():
                    yield from against_the_best(f"{layout}, {share:.0%}, {traffic}", compare(pool.map, case, POLICIES))
            yield from _overload(pool.map, layout, keys, capacity_mbps)
            spots = json.dumps(_HOT_SPOTS[: 2 if layout == "9 cells" else 3])
            uneven = {**keys, "emulated.load_mbps": 2, "emulated.hot_spots": spots, "duration": 13}
            yield from against_each(
                f"{layout}, hot spots", compare(pool.map, uneven, ["coordinated", *_STATIC, "local"])
            )
    yield from against_off()


def compare(mapper: Mapper, keys: Keys, policies: Iterable[str], seeds: range = SEEDS) -> dict[str, Seeds]:
    names = list(policies)
    outcomes = list(
        mapper(measure, [{**_RUN, **keys, **POLICIES[name], "seed": seed} for seed in seeds for name in names])
    )
    return {
        name: {figure: [getattr(each, figure) for each in outcomes[index :: len(names)]] for figure in Outcome._fields}
        for index, name in enumerate(names)
    }


def against_the_best(case: str, results: Mapping[str, Seeds]) -> Iterator[Row]:
    ours = results["coordinated"]
    carried = {name: sum(each["carried_mbps"]) for name, each in results.items() if name != "coordinated"}
    most = max(carried, key=carried.__getitem__)
    yield mean_of(
        f"{case}: load, over that of {most}", ratios(ours["carried_mbps"], results[most]["carried_mbps"]), least=0.99
    )

    # Where no static policy carries the load, the one that carries the most stands in.
    enough_mbps = min(0.99 * sum(ours["offered_mbps"]), max(carried[name] for name in _STATIC))
    best = min(
        (name for name in _STATIC if carried[name] >= enough_mbps), key=lambda name: sum(results[name]["rb_power_w"])
    )
    yield mean_of(
        f"{case}: RB power, over that of {best}", ratios(ours["rb_power_w"], results[best]["rb_power_w"]), most=1.15
    )

    open_ms = float(np.mean(results["first_fit"]["delay_p99_ms"]))
    yield mean_of(
        f"{case}: p99 delay (first_fit: {open_ms:,.0f} ms)",
        ours["delay_p99_ms"],
        "ms",
        most=round(1.15 * open_ms + 5, 1),
    )


def against_each(case: str, results: Mapping[str, Seeds]) -> Iterator[Row]:
    """It must gain 20% in one of the two figures, and not lose in the other."""
    ours, words = results["coordinated"], {"rb_power_w": "RB power", "delay_p99_ms": "p99 delay"}
    for name, theirs in results.items():
        if name != "coordinated":
            found = {figure: ratios(ours[figure], theirs[figure]) for figure in words}
            better = min(found, key=lambda figure: sum(found[figure]))
            for figure, values in found.items():
                yield mean_of(
                    f"{case}: {words[figure]}, over that of {name}", values, most=0.8 if figure == better else 1
                )


def _capacity_mbps(mapper: Mapper, keys: Keys) -> float:
    """By bisection, to within 0.25 Mbit/s."""
    carried_mbps, too_much_mbps = 4.0, 12.0
    for _ in range(5):
        load_mbps = (carried_mbps + too_much_mbps) / 2
        found = compare(mapper, {**keys, "emulated.load_mbps": load_mbps}, ["first_fit"])["first_fit"]
        if sum(found["carried_mbps"]) >= 0.99 * sum(found["offered_mbps"]):
            carried_mbps = load_mbps
        else:
            too_much_mbps = load_mbps
    return carried_mbps


def _overload(mapper: Mapper, layout: str, keys: Keys, capacity_mbps: float) -> Iterator[Row]:
    """No policy carries these loads, so they have no target."""
    for share in (1.25, 2):
        policies = ["coordinated", "first_fit", "reuse", "best_subband"]
        for name, found in compare(mapper, {**keys, "emulated.load_mbps": share * capacity_mbps}, policies).items():
            yield mean_of(f"{layout}, {share:.0%}, {name}: carried", found["carried_mbps"], "Mbit/s")
            yield mean_of(f"{layout}, {share:.0%}, {name}: RB power", found["rb_power_w"], "W")


def _demo(mapper: Mapper) -> Iterator[Row]:
    for layout, keys in LAYOUTS.items():
        for name, figures in compare(mapper, keys, POLICIES).items():
            case = f"{layout}, 5 Mbit/s, {name}"
            yield mean_of(f"{case}: RB power", figures["rb_power_w"], "W")
            yield mean_of(f"{case}: p99 delay", figures["delay_p99_ms"], "ms")


def _video(folder: Path) -> Path:
    """A stand-in for a player's log: each second it is idle, or fetches a chunk."""
    rng = np.random.default_rng(0)
    rates_mbps = (rng.random(900) < 0.25) * rng.lognormal(0, 0.7, 900)
    path = folder / "video.csv"
    path.write_text("time_s,mbps\n" + "".join(f"{second},{rate:.3f}\n" for second, rate in enumerate(rates_mbps)))
    return path
