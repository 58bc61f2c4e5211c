"""Aerial cells beside the other sections."""

from collections.abc import Iterator

from ranloop.base.section import Conflict, Line
from ranloop.orchestrator.config.schema import Config


def conflicts(config: Config) -> Iterator[Conflict]:
    uav = config.uav
    routes = uav.waypoints
    if routes is not None and not (routes and all(route and {*map(len, route)} == {2} for route in routes)):
        yield (
            "uav.waypoints",
            "uav.waypoints: give each UAV a list of [x, y], as in [[[0, 0], [500, 0]], [[0, 900]]]",
        )
    if any(abs(level) >= 100 for level in uav.power_levels_dbm):
        yield "uav.power_levels_dbm", "uav.power_levels_dbm: keep every level between -100 and 100 dBm"
    if not uav.enabled:
        return
    if uav.count > config.cells:
        yield (
            "uav.uavs uav.waypoints emulated.sites uav.enabled",
            f"uav: each of the {uav.count} UAVs reports through a cell of its own, and there are only "
            f"{config.cells}; add sites, or fly fewer",
        )
    if uav.most_users and uav.most_users * uav.count < uav.users:
        yield (
            "uav.most_users uav.users",
            f"uav.most_users: {uav.count} UAVs of {uav.most_users} cannot serve {uav.users} users; raise it",
        )


def overview(config: Config) -> Iterator[Line]:
    uav = config.uav
    if uav.enabled:
        yield "UAVs", f"{uav.count} for {uav.users} users, by {uav.method}, every {uav.period_ttis} TTIs"
