"""One figure of a benchmark, beside its target."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from ranloop.orchestrator.report.interval import estimate

Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Row:
    what: str
    measured: float | None  # None where it could not be measured; `what` then says why
    unit: str = ""
    target: str = ""
    met: bool | None = None  # None without a target
    baseline: str = ""
    baseline_ratio: float | None = None  # the baseline's figure over ours, in the same run
    ci95: float | None = None  # where `measured` is a mean over seeds, the half-width of its 95% interval


def at_most(
    what: str, measured: float, limit: float, unit: str = "", *, baseline: str = "", ratio: float | None = None
) -> Row:
    return Row(what, float(measured), unit, f"≤ {limit:g}", bool(measured <= limit), baseline, ratio)


def at_least(
    what: str, measured: float, limit: float, unit: str = "", *, baseline: str = "", ratio: float | None = None
) -> Row:
    return Row(what, float(measured), unit, f"≥ {limit:g}", bool(measured >= limit), baseline, ratio)


def mean_of(
    what: str, values: Sequence[float], unit: str = "", *, least: float | None = None, most: float | None = None
) -> Row:
    """One value for each seed. A target is judged by the mean."""
    mean, ci95 = estimate(values)
    if least is not None:
        return replace(at_least(what, mean, least, unit), ci95=ci95)
    return replace(Row(what, mean, unit) if most is None else at_most(what, mean, most, unit), ci95=ci95)


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    """For `mean_of`: values whose mean is the ratio of the two means, and whose spread is that of paired seeds."""
    ratio, scale = sum(ours) / sum(theirs), sum(theirs) / len(theirs)
    return [ratio + (mine - ratio * other) / scale for mine, other in zip(ours, theirs, strict=True)]


def timed(work: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    """What `work` returns, and the milliseconds that it took by the wall clock."""
    start = time.perf_counter()
    result = work(*arguments)
    return result, (time.perf_counter() - start) * 1e3
