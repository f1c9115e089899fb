"""All that the public API shows of a release's stored files, as plain data."""

import dataclasses
import json

import leap_lte


def _columns(table):
    return {column.name: {"type": str(column.dtype), "values": column.to_list()} for column in table}


def _statistics(statistics):
    pairs = statistics.occupancy()
    return {
        "summary": statistics.summary(),
        "cells": _columns(statistics.cells.table),
        "reports": statistics.reports.tolist(),
        "load": statistics.load.tolist(),
        "serving": _columns(statistics.serving_histograms()),
        "occupancy": _columns(pairs),
        "joint": {
            f"{interferer} to {victim}": statistics.joint_histogram(interferer, victim).rows()
            for interferer, victim in pairs.select("interferer", "victim").rows()
        },
    }


def contents(db="leap.db"):
    """Reads the files in the working folder. Opening the store may migrate it."""
    store = leap_lte.Store(db, create=False)
    found = {
        "statistics file": _statistics(leap_lte.Statistics.read("reports.stats")),
        "plan.csv": _columns(leap_lte.Plan.read("plan.csv").table),
        "plan.parquet": _columns(leap_lte.Plan.read("plan.parquet").table),
        "store: statistics": _statistics(store.statistics(window=3, decay=0.5)),
        "store: running cells": _columns(store.cells().table),
        "store: plans": store.plans(),
    }
    with store.view() as view:
        found["store: cells to plan for"] = _columns(view.cells().table)
        found["store: counters until"] = str(view.counters_until())
    for name in ("plan.csv", "plan.parquet"):
        found[f"settings of {name}"] = dataclasses.asdict(leap_lte.Plan.read(name).settings)
    for described in store.plans():
        plan, files = store.plan(described["id"]), store.export(described["id"], "csv")
        found[f"store: plan {plan.id}"] = {
            "table": _columns(plan.table),
            "heard": _columns(plan.heard),
            "status": plan.status,
            "settings": dataclasses.asdict(plan.settings),
            "predicted_gain": plan.predicted_gain,
            "assumptions": plan.assumptions,
            "change": files.change,
            "rollback": files.rollback,
        }
    return json.loads(json.dumps(found))
