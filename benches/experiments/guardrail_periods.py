"""The guardrails period after period, with all defaults, in the independent simulator of uploads."""

import importlib
import logging
import sys
from collections.abc import Iterator
from typing import Any

import leap_lte
import numpy as np
import polars as pl

from benches.common import DATA, print_table

SECONDS = 100
PERIODS = 10
PERIODS_AT_REST = 3
#: City, Mbit/s a cell, scheduler, and the uniform setting tuned in the simulator.
ROWS = (
    ("munich", 1.5, "spread", (-88, 1.0)),
    ("munich", 1.5, "headroom", (-36, 0.4)),
    ("munich", 4, "spread", (-89, 1.0)),
    ("munich", 4, "headroom", (-75, 0.8)),
    ("shanghai", 3, "spread", (-79, 0.9)),
    ("shanghai", 3, "headroom", (-36, 0.4)),
    ("shanghai", 4.5, "spread", (-73, 0.9)),
    ("shanghai", 4.5, "headroom", (-35, 0.4)),
)


class Network:
    """Plans are fitted on one set of reports with the utilisation measured there, and scored on the other."""

    def __init__(self, city: str, mbps: float, scheduler: str) -> None:
        score, throughput = map(importlib.import_module, ("score", "throughput"))
        stem, cells = "busy" if city == "shanghai" else "reports", DATA / city / "cells.csv"
        paths = [DATA / city / f"{stem}-{part}.csv" for part in "ab"]
        fitted, scored = (score.Snapshot(str(path), str(cells)) for path in paths)
        self.uploads = lambda seed: throughput.Traffic(fitted, mbps, scheduler, SECONDS, seed)
        self.scored = throughput.Traffic(scored, mbps, scheduler, SECONDS, 1)
        self.cells = pl.read_csv(cells, schema_overrides={"cell_id": pl.String})
        self.reports = pl.read_csv(paths[0], infer_schema=False)
        self.statistics, self.period = leap_lte.ingest(paths[0], self.cells), 0

    def uniform(self, setting: tuple[float, float]) -> Any:
        return np.outer(setting, np.ones(len(self.cells)))

    def mbps(self, settings: Any) -> float:
        return float(self.scored.score(*settings)["geomean_mbps"])

    def plan(self, now: Any, first: Any, *, resampled: bool = False, **options: Any) -> Any:
        self.period += 1
        (uploads := self.uploads(self.period)).score(*now)
        today = {"p0_dbm": now[0], "alpha": now[1], "prb_utilisation": uploads.counters[0]}
        cells = self.cells.with_columns(**today, reference_p0_dbm=first[0], reference_alpha=first[1])
        if resampled:
            statistics = leap_lte.ingest(
                self.reports.sample(fraction=1, with_replacement=True, seed=self.period), cells
            )
        else:
            statistics = self.statistics.with_cells(cells)
        planned = leap_lte.optimize(statistics, **options).by_row(statistics.cells, "p0_dbm", "alpha")
        return np.where(np.isnan(planned), now, planned)

    def figures(self, tuned: tuple[float, float]) -> Iterator[str]:
        best, quiet = self.uniform(tuned), self.uniform((-103, 1))
        yield f"{self.mbps(self.plan(best, best)) / self.mbps(best):.3f}"
        plans = [quiet]
        for _ in range(PERIODS):
            plans.append(self.plan(plans[-1], quiet))
        yield f"{self.mbps(plans[4]) / self.mbps(quiet):.2f}"
        yield f"{self.mbps(plans[-1]) / self.mbps(self.plan(plans[-1], quiet, guardrails=False)):.3f}"
        for _ in range(PERIODS_AT_REST):
            plans.append(self.plan(plans[-1], quiet, resampled=True))
        changes = np.diff(plans[PERIODS:], axis=0).any(axis=1).sum()
        yield f"{changes / PERIODS_AT_REST / np.count_nonzero(self.statistics.reports):.1%}"


def main(rows: list[int] | None = None) -> None:
    if not DATA.is_dir():
        return
    sys.path.append(str(DATA.with_name("tools")))
    logging.disable(logging.WARNING)
    header = ["Network", "One period from tuned", "Four from (-103, 1)", "Ten, over unguarded", "Changed at rest"]
    chosen = [ROWS[row] for row in rows] if rows else ROWS
    table = [[f"{city} {mbps} {kind}", *Network(city, mbps, kind).figures(tuned)] for city, mbps, kind, tuned in chosen]
    print_table("Simulated throughput with all defaults", header, table)


if __name__ == "__main__":
    main([int(row) for row in sys.argv[1:]])
