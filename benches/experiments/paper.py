"""Each experiment of the paper's evaluation, on the generated city over five seeds. Also draws its picture."""

import io
from collections import defaultdict
from typing import Any

import leap_lte
import numpy as np
from leap_lte.evaluation import Evaluation, Snapshot, best_fa_fpc, best_uniform
from leap_lte.evaluation.hotspots import dominant_interferers
from leap_lte.evaluation.report.figure import COLOURS
from matplotlib.figure import Figure

from benches.common import ROOT, print_table

SEEDS = range(5)
PERCENTILES = (20, 50, 80)
BINS_DB = (0.5, 1, 2, 3, 4, 6)
CAPS_DB = (10, 15, 20, 25)
INTERFERER_GROUPS = {
    "up to 8": (0, 8),
    "9 to 12": (9, 12),
    "13 to 16": (13, 16),
    "17 to 20": (17, 20),
    "over 20": (21, 999),
}
VIEWS = ("Paper's mode, over FA-FPC", "Realised, over FA-FPC", "Realised, over best uniform")

#: Table, row and column to one value per seed.
Measurements = dict[str, dict[str, dict[str, list[float]]]]


def rates_picture(schemes: list[Evaluation]) -> bytes:
    axes, ranks = Figure(figsize=(5.6, 3.7), layout="constrained").subplots(), np.linspace(0.5, 99.5, 199)
    for scheme, colour in zip(schemes, COLOURS, strict=False):
        axes.plot(scheme.percentiles(ranks), ranks, color=colour, label=scheme.name)
    axes.set(
        xlabel=f"Rate ({schemes[0].snapshot.unit})", ylabel="Share of UEs below (%)", xlim=(0, None), ylim=(0, 100)
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=8.5)
    image = io.BytesIO()
    axes.figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()


def measure(seed: int, tables: Measurements) -> None:
    city = leap_lte.simulate(seed=seed)
    scored = leap_lte.ingest(city.redrop(1), city.cells, bin_db=0.1)
    planned, realised = Snapshot(scored, mode="paper"), Snapshot(scored)
    baselines = dict(zip(VIEWS, (best_fa_fpc(planned), best_fa_fpc(realised), best_uniform(realised)), strict=True))

    def solve(bin_db: float = 1, **options: Any) -> tuple[leap_lte.Statistics, leap_lte.Plan]:
        statistics = leap_lte.ingest(city.reports, city.cells, bin_db=bin_db)
        return statistics, leap_lte.optimize(statistics, seed=seed, **options)

    def views(plan: leap_lte.Plan) -> list[tuple[str, Evaluation, Evaluation]]:
        return [(view, baseline.snapshot.score_plan(plan), baseline) for view, baseline in baselines.items()]

    def medians(table: str, row: str, plan: leap_lte.Plan) -> None:
        for view, ours, theirs in views(plan):
            tables[table][row][view].append(float(ours.percentiles(50) / theirs.percentiles(50)))
        tables[table][row]["Highest IoT (dB)"].append(ours.max_iot_db)

    statistics, plan = solve()
    interferers = dominant_interferers(statistics)
    for view, ours, theirs in views(plan):
        tables["Gain by percentile"]["all, geometric mean"][view].append(ours.geomean / theirs.geomean)
        tables["Gain by percentile"]["all, 5th"][view].append(float(ours.percentiles(5) / theirs.percentiles(5)))
        for group, where in realised.groups.items():
            for rank in PERCENTILES:
                tables["Gain by percentile"][f"{group}, {rank}th"][view].append(
                    float(ours.percentiles(rank, where) / theirs.percentiles(rank, where))
                )
        ratio = ours.cell_percentile(50) / theirs.cell_percentile(50)
        for label, (low, high) in INTERFERER_GROUPS.items():
            tables["A cell's median gain by dominant interferers"][label][view] += ratio[
                (low <= interferers) & (interferers <= high)
            ].tolist()
    for bin_db in BINS_DB:
        medians("Median gain by bin size", f"{bin_db} dB", solve(bin_db)[1])
    for cap_db in CAPS_DB:
        medians("Median gain by IoT cap, at 2 dB bins", f"{cap_db} dB", solve(2, iot_cap_db=cap_db)[1])
    for method in ("sl", "ce"):
        medians("Median gain by method, at 0.5 dB bins", method, solve(0.5, method=method)[1])
    for method in ("sl", "exact"):
        bound = leap_lte.optimality_gap(solve(method=method, guardrails=False)[1], statistics)
        for column, gap in (("Before rounding (%)", bound.continuous_gap), ("Rounded (%)", bound.gap)):
            tables["Proven distance from the optimum"][method][column].append(100 * (gap or 0))
    if seed == 0:
        (ROOT / "docs/rates.png").write_bytes(
            rates_picture([realised.score_plan(plan, "leap-lte"), *reversed([*baselines.values()][1:])])
        )


def main() -> None:
    tables: Measurements = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for seed in SEEDS:
        measure(seed, tables)
    for title, rows in tables.items():
        digits = 4 if title.startswith("Proven") else 2
        cells = [
            [row, *(f"{np.nanmean(values):.{digits}f} ± {np.nanstd(values):.{digits}f}" for values in columns.values())]
            for row, columns in rows.items()
        ]
        print_table(title, ["", *next(iter(rows.values()))], cells)


if __name__ == "__main__":
    main()
