"""A run store filled with known rows, for the tests of what reads one."""

from ranloop.orchestrator.telemetry.store import create_store, write_facts

START_NS = 1_700_000_000_000_000_000
MS = 1_000_000


def new_store(folder, run="trial", cell_names=("north", "south")):
    folder.mkdir(parents=True, exist_ok=True)
    store = create_store(folder)
    with store:
        write_facts(store, {"run": run})
    insert(
        store,
        "cells",
        [{"cell": i, "name": name, "agent": "a", "radio": "emulated"} for i, name in enumerate(cell_names)],
    )
    return store


def insert(store, table, rows):
    names = list(rows[0])
    with store:
        store.executemany(f"INSERT INTO {table} ({', '.join(names)}) VALUES (:{', :'.join(names)})", rows)


def latency(period, **changes):
    return {
        "time_ns": START_NS + period * MS,
        "controller": "masks",
        "period": period,
        "agent": "a",
        "outcome": "applied",
        "loop_us": 100 + period / 8,
        "actuation_us": 1000.5,
        "wait_us": 1.25,
        "solve_us": 50.0,
        "send_us": 2.5,
    } | changes


def sample(tti, **changes):
    return {
        "time_ns": START_NS + tti * MS,
        "cell": 0,
        "tti": tti,
        "ttis": 10,
        "used_rbs": 12.5,
        "sinr_db": -3.25,
        "power_w": 200.5,
        "rb_power_w": 70.5,
        "mask_violations": 0,
    } | changes


def decision(period, **changes):
    row = {"time_ns": START_NS + period * MS, "controller": "masks", "period": period}
    return row | {"fallback": None, "solve_us": 50.0, "metrics": "{}", "masks": None} | changes


def event(**changes):
    return {"time_ns": START_NS, "kind": "joined", "subject": "a", "detail": ""} | changes
