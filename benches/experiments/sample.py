"""Plans from a sample beside plans from exact counts, both scored on unseen reports.

Small networks are not sampled by default. Here they are held to the bound of a large one.
"""

import dataclasses
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import leap_lte
import numpy as np
import polars as pl
from leap_lte.evaluation.snapshot import Evaluation
from leap_lte.measurements import histograms

from benches.common import DATA, print_table
from benches.timings.release_cases import uneven_utilisation

#: The folder, the reports, and how many copies make a large network.
SHARED = {"Munich": ("munich", "reports", 12), "Shanghai": ("shanghai", "busy", 30)}
#: Cells, and reports a cell.
CITIES = ((1000, 500), (200, 5000))
#: The solver's own sampling moves a plan too, so each is made with these seeds.
SEEDS = range(3)
CASES = {"guarded": {}, "first plan": {"guardrails": False}, "cap of 10 dB": {"iot_cap_db": 10, "guardrails": False}}


def copied(path: Path, copies: int) -> pl.DataFrame:
    """Under other ids, so that each copy is sampled in another way."""
    table = pl.read_csv(path, infer_schema=False)
    return pl.concat(table.with_columns(pl.col("^(cell_id|.*_cell)$") + f"-copy{copy}") for copy in range(copies))


def networks() -> Iterator[tuple[str, object, object, object]]:
    """The name, the cells, the reports to plan from and those to score on."""
    for name, (folder, prefix, copies) in SHARED.items() if DATA.is_dir() else ():
        yield name, *(copied(DATA / folder / f"{file}.csv", copies) for file in ("cells", f"{prefix}-a", f"{prefix}-b"))
    for cells, reports in CITIES:
        city = leap_lte.simulate(cells, reports_per_cell=reports)
        yield f"{cells:,} cells of {reports:,} reports", city.cells, city.reports, city.redrop(1)


def rows(name: str, cells: object, fitted: object, unseen: object, **options: object) -> Iterator[list[object]]:
    exact = leap_lte.ingest(fitted, cells)
    table = exact.cells.table.with_columns(prb_utilisation=uneven_utilisation(exact.reports), p0_dbm=-80, alpha=0.8)
    with patch.object(histograms, "SAMPLE", dataclasses.replace(histograms.SAMPLE, bins_in_all=0)):
        sample = leap_lte.ingest(fitted, table, sample=True)
    exact, scored = exact.with_cells(table), leap_lte.ingest(unseen, table)
    kept = f"{len(sample.histograms.joint_bin) / len(exact.histograms.joint_bin):.0%}"

    def score(plan: object, settings: leap_lte.Settings) -> Evaluation:
        scoring = leap_lte.Settings.of(settings, method="exact")
        return leap_lte.evaluate(plan, scored, baselines=False, settings=scoring).evaluation

    for case, settings in CASES.items():
        solve = partial(leap_lte.optimize, **settings | options)
        plans = [[solve(statistics, seed=seed) for seed in SEEDS] for statistics in (exact, sample)]
        scoring = plans[0][0].settings
        today = score(table.select("cell_id", "p0_dbm", "alpha"), scoring)

        def figures(plan: leap_lte.Plan, today: Evaluation = today) -> tuple[float, float, float]:
            found, unflagged = (
                score(plan, plan.settings),
                scored.cells.rows_of(plan.table.filter(status="ok")["cell_id"]),
            )
            over_db = np.nanmax(found.iot_db[unflagged]) - plan.settings.iot_cap_db
            return found.geomean, np.nanmin(found.cell_geomean / today.cell_geomean), over_db

        mbps, worst, over_db = np.moveaxis([list(map(figures, each)) for each in plans], -1, 0)
        short, spread = 1 - mbps[1].mean() / mbps[0].mean(), np.ptp(mbps[0]) / mbps[0].mean()
        pairs = "{:.3f}, {:.3f}".format(*worst.min(axis=1)), "{:.1f}, {:.1f}".format(*over_db.max(axis=1))
        yield [name, case, kept, f"{short:.2%}", f"{spread:.2%}", *pairs]


def main(model: str = "throughput") -> None:
    print_table(
        f"The {model} model. Pairs of figures are from exact counts, and from the sample",
        [
            "Network",
            "Plan",
            "Bins kept",
            "Short of exact",
            "Exact, between seeds",
            "Worst cell over today",
            "IoT over the cap (dB)",
        ],
        [row for network in networks() for row in rows(*network, model=model)],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
