"""What the guardrails cost and what they prevent, on held-out reports."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import leap_lte
import numpy as np
from leap_lte import Plan, Statistics
from leap_lte.evaluation import Evaluation, Snapshot, best_uniform

from benches.common import DATA, print_table

optimize = partial(leap_lte.optimize, model="per-block")

PERIODS = 20
SETTLED_AFTER = 10
STARTS = ((-100, 0.8), (-90, 0.8), (-80, 0.8), (-95, 0.9), (-106, 1.0))


def data_sets() -> Iterator[tuple[str, Statistics, Snapshot]]:
    city = leap_lte.simulate()
    sources: list[tuple[str, Any, Any, Any]] = [("Generated city", city.reports, city.redrop(1), city.cells)]
    if DATA.is_dir():
        for name, stem in (("Munich", "munich/reports"), ("Shanghai busy", "shanghai/busy")):
            sources.append((name, DATA / f"{stem}-a.csv", DATA / f"{stem}-b.csv", (DATA / stem).with_name("cells.csv")))
    for name, fitted, scored, cells in sources:
        yield name, leap_lte.ingest(fitted, cells), Snapshot(leap_lte.ingest(scored, cells, bin_db=0.1))


def running(statistics: Statistics, settings: Plan | Evaluation) -> Statistics:
    """The statistics with these settings as today's."""
    if isinstance(settings, Plan):
        p0_dbm, alpha = settings.by_row(statistics.cells, "p0_dbm", "alpha")
    else:
        p0_dbm, alpha = (
            np.full(len(statistics.cells), np.nanmax(values)) for values in (settings.p0_dbm, settings.alpha)
        )
    return statistics.with_cells(statistics.cells.with_columns(p0_dbm=p0_dbm, alpha=alpha))


def tenth_plan(today: Statistics, **options: Any) -> Plan:
    """Each plan is applied, and the reports stay the same."""
    for _ in range(10):
        today = running(today, plan := optimize(today, **options))
    return plan


def costs() -> None:
    rows, shares = [], []
    for name, statistics, snapshot in data_sets():
        uniform = best_uniform(snapshot)
        today = running(statistics, uniform)
        plans = {
            "`--no-guardrails`": optimize(statistics, guardrails=False),
            "defaults, no present settings": optimize(statistics),
            "defaults, one period from uniform": optimize(today),
            "defaults, ten periods from uniform": tenth_plan(today),
            "`--min-gain 0`, ten periods from uniform": tenth_plan(today, min_gain=0),
            "`--fairness 2`, no present settings": optimize(statistics, fairness=2),
        }
        for label, plan in plans.items():
            found = snapshot.score_plan(plan)
            worst = np.nanmin(found.cell_geomean / uniform.cell_geomean)
            rows.append(
                [
                    name,
                    label,
                    f"{found.geomean:.3f}",
                    f"{found.geomean / uniform.geomean:.3f}",
                    f"{found.percentiles(5) / uniform.percentiles(5):.3f}",
                    f"{worst:.2f}",
                    found.max_iot_db,
                ]
            )

        cells = np.count_nonzero(statistics.reports)
        for label, options in (("defaults", {}), ("`--no-guardrails`", {"guardrails": False})):
            budgets = [round(share * cells) for share in (0.1, 0.25, 0.5, 1)]
            rates = [snapshot.score_plan(optimize(today, max_changes=budget, **options)).geomean for budget in budgets]
            gains = np.log(np.array(rates) / uniform.geomean)
            shares.append(
                [name, label, *(f"{gain / gains[-1]:.0%}" for gain in gains[:-1]), f"{np.expm1(gains[-1]):+.1%}"]
            )
    print_table(
        "Over the best uniform setting",
        [
            "Data",
            "Plan",
            "Geometric mean",
            "Gain",
            "Gain at the 5th percentile",
            "Worst cell's gain",
            "Highest IoT (dB)",
        ],
        rows,
    )
    print_table(
        "Share of the gain from few changes",
        ["Data", "Guardrails", "10% of cells", "25%", "50%", "Gain from all"],
        shares,
    )


def periods(seed: int, p0_dbm: int, alpha: float) -> list[object]:
    city = leap_lte.simulate(seed=seed)
    snapshot = Snapshot(leap_lte.ingest(city.redrop(99), city.cells, bin_db=0.1))
    fresh, outcomes = [leap_lte.ingest(city.redrop(period), city.cells) for period in range(PERIODS)], []
    for max_step_db in (None, np.inf):
        now, changed = np.outer([p0_dbm, alpha], np.ones(len(snapshot.cells))), []
        for statistics in fresh:
            today = statistics.cells.with_columns(p0_dbm=now[0], alpha=now[1])
            plan = optimize(statistics.with_cells(today), max_step_db=max_step_db)
            # A cell with no report in this period is not in the plan, and keeps its setting.
            now = np.where(np.isnan(planned := plan.by_row(today, "p0_dbm", "alpha")), now, planned)
            changed.append(plan.table["changed"].mean())
        outcomes.append((changed[SETTLED_AFTER:], snapshot.score("last", *now).geomean))
    (changed, limited), (_, unlimited) = outcomes
    free = snapshot.score_plan(optimize(fresh[-1], guardrails=False)).geomean
    return [
        seed,
        f"{p0_dbm}, {alpha}",
        f"{np.mean(changed):.2%}",
        f"{max(changed):.1%}",
        f"{limited / unlimited:.3f}",
        f"{limited / free:.3f}",
    ]


def calibration(seed: int) -> list[object]:
    """The truth hears all 47 neighbours and an external source. The optimiser gets three neighbours and today's IoT."""
    city = leap_lte.simulate(seed=seed, neighbours=3)
    truth = Snapshot(leap_lte.ingest(city.redrop(1, neighbours=47), city.cells, bin_db=0.1))
    position_m = truth.cells.positions_m
    # A source in the middle of the city, which arrives 10 dB over noise at 500 m.
    distance_m = np.maximum(np.hypot(*(position_m - position_m.mean(axis=0)).T), 100)
    truth.noise_floor_db = 10 * np.log10(1 + 10 * (distance_m / 500) ** -3.5)
    today = truth.score("today", -85, 0.8)
    statistics = running(leap_lte.ingest(city.reports, truth.cells.with_columns(measured_iot_db=today.iot_db)), today)
    errors = []
    for guardrails in (True, False):
        for calibrate in (False, True):
            plan = optimize(statistics, calibrate=calibrate, guardrails=guardrails)
            errors.append(
                float(np.sqrt(np.nanmean((plan.by_row(truth.cells, "iot_db")[0] - truth.score_plan(plan).iot_db) ** 2)))
            )
    return [seed, *(f"{error:.2f}" for error in errors)]


def main() -> None:
    costs()
    header = [
        "Seed",
        "Start (P0, alpha)",
        "Cells changed per period",
        "At most",
        "Rate over no step limit",
        "Over `--no-guardrails`",
    ]
    print_table(
        f"Periods {SETTLED_AFTER + 1} to {PERIODS}",
        header,
        [periods(10 + seed, *start) for seed, start in enumerate(2 * STARTS)],
    )
    header = ["Seed", "Uncalibrated", "Calibrated", "Uncalibrated, `--no-guardrails`", "Calibrated, `--no-guardrails`"]
    print_table("RMS error of predicted IoT under the new plan (dB)", header, [calibration(seed) for seed in range(3)])


if __name__ == "__main__":
    main()
