"""A study as a function: a config in, plain data out."""

from collections import defaultdict
from collections.abc import Callable
from itertools import product

from ranloop.orchestrator.study.candidates import Candidate, candidates
from ranloop.orchestrator.study.config import StudyConfig
from ranloop.orchestrator.study.floorplan import Floorplan
from ranloop.orchestrator.study.maps import MapPainter
from ranloop.orchestrator.study.results import FORMAT, PolicyResult, Row, StudyResults, average, keeps_up, measure
from ranloop.orchestrator.study.steady import settle


def run_study(config: StudyConfig, progress: Callable[[int, int], None] = lambda done, total: None) -> StudyResults:
    """Every policy at every load on every snapshot. No point depends on which others are asked for."""
    floorplan = Floorplan(config)
    field = list(candidates(floorplan))
    loads_mbps = sorted(config.loads_mbps)
    mean_ues = (config.ues.fewest + config.ues.most) / 2
    painter = config.maps and MapPainter(floorplan, config.maps)
    samples: dict[tuple[str, float], list[Row]] = defaultdict(list)
    done, total = 0, config.snapshots * len(field) * len(loads_mbps)
    for snapshot in range(config.snapshots):
        ues = floorplan.drop(snapshot)
        mapped_mbps = [config.maps.load_mbps] if config.maps and snapshot == 0 else []
        for candidate, load_mbps in product(field, sorted({*loads_mbps, *mapped_mbps})):
            state = settle(floorplan, ues, candidate.start(), load_mbps / mean_ues)
            if painter and load_mbps in mapped_mbps:
                painter.paint(candidate.name, state.air)
            if load_mbps in loads_mbps:
                samples[candidate.name, load_mbps].append(measure(floorplan, ues, state, load_mbps / mean_ues))
                done += 1
                progress(done, total)

    # The largest clusters, with placement; without coordination, the first policy.
    reference = max(field, key=lambda each: (each.size, each.placement) if each.family == "coordinated" else ()).name
    points = {
        (name, load): {"policy": name, "load_mbps": load} | average(rows, samples[reference, load])
        for (name, load), rows in samples.items()
    }
    return StudyResults(
        format=FORMAT,
        cells=floorplan.cells,
        hexagons=len(floorplan.centres_m),
        measured_hexagons=floorplan.measured_hexagons,
        reference=reference,
        policies=[
            _verdict(each, [(points[each.name, load], points[reference, load]) for load in loads_mbps])
            for each in field
        ],
        points=list(points.values()),
        samples=[
            {"policy": name, "load_mbps": load, "snapshot": snapshot} | row
            for (name, load), rows in samples.items()
            for snapshot, row in enumerate(rows)
        ],
        maps=painter.maps if painter else None,
    )


def _verdict(candidate: Candidate, pairs: list[tuple[Row, Row]]) -> PolicyResult:
    """`pairs` has its point and the reference's, for each load."""
    fair = [point for point, reference in pairs if keeps_up(point) and keeps_up(reference)]
    peak: Row = max(fair, key=lambda point: point["power_ratio"], default={})
    return PolicyResult(
        name=candidate.name,
        label=candidate.label,
        family=candidate.family,
        size=candidate.size,
        placement=candidate.placement,
        highest_load_mbps=max((point["load_mbps"] for point, _ in pairs if keeps_up(point)), default=None),
        peak_power_ratio=peak.get("power_ratio"),
        peak_at_mbps=peak.get("load_mbps"),
    )
