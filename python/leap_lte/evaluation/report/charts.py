"""The report's charts. Their size is bounded whatever the number of cells, and they hold none of the users' text."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ..snapshot import Evaluation
from .svg import DIVERGING, SEQUENTIAL, Axis, Chart, Plot

#: Okabe and Ito's colours, which stay apart for colour-blind readers. The plan has the first.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")
_LIMIT_COLOUR = "#b3261e"


def rate_cdf(schemes: Sequence[Evaluation]) -> Chart:
    ranks = np.linspace(0.5, 99.5, 199)
    rates = [scheme.percentiles(ranks) for scheme in schemes]
    plot = Plot(
        Axis.around(f"Rate ({schemes[0].snapshot.unit})", *rates, low=0), Axis("Share of UEs below (%)", 0, 100)
    )
    for scheme, rate, colour in zip(schemes, rates, COLOURS, strict=False):
        plot.line(rate, ranks, colour, scheme.name)
    return plot.chart("Distribution of UE rates under the plan and each baseline. Further right is better.")


def gain_by_percentile(plan: Evaluation, baselines: Sequence[Evaluation]) -> Chart:
    ranks = np.arange(2, 99)
    ours, theirs = plan.percentiles(ranks), np.array([baseline.percentiles(ranks) for baseline in baselines])
    gains = ours / np.where(theirs > 0, theirs, np.nan)
    plot = Plot(Axis("Percentile of UE rate", 0, 100), Axis.around("Plan's rate over the baseline's", gains, 1))
    plot.line([0, 100], [1, 1], "black")
    for baseline, gain, colour in zip(baselines, gains, COLOURS[1:], strict=False):
        plot.line(ranks, gain, colour, f"over {baseline.name}")
    return plot.chart("Gain by percentile. The cell edge is on the left; below 1, the plan is worse.")


def iot_by_cell(schemes: Sequence[Evaluation]) -> Chart:
    snapshot = schemes[0].snapshot
    involved = snapshot.network.involved
    ranks, iots_db = np.arange(1, involved.sum() + 1), [np.sort(scheme.iot_db[involved]) for scheme in schemes]
    cap_db = snapshot.cap_db[involved][np.argsort(schemes[0].iot_db[involved])]
    steps = np.column_stack([ranks - 0.5, ranks + 0.5]).ravel()
    plot = Plot(
        Axis.around("Cells, ranked by IoT under each scheme", steps), Axis.around("Mean IoT (dB)", cap_db, *iots_db)
    )
    for scheme, iot_db, colour in zip(schemes, iots_db, COLOURS, strict=False):
        plot.line(ranks, iot_db, colour, scheme.name, dots=len(ranks) < 30)
    plot.line(steps, np.repeat(cap_db, 2), _LIMIT_COLOUR, "cap", dashed=True)
    return plot.chart("Interference over thermal in each cell, against the cap.")


def cell_map(plan: Evaluation, values: Floats, label: str, centre: float | None = None) -> Chart:
    """Cells at their positions, or where the table has none, by mean loss and IoT."""
    snapshot = plan.snapshot
    shown, position_km = snapshot.network.serves & np.isfinite(values), snapshot.cells.positions_m / 1000
    if located := bool(np.isfinite(position_km[shown]).all(axis=1).any()):
        labels, shown = ("East (km)", "North (km)"), shown & np.isfinite(position_km).all(axis=1)
        # The sectors of a site are drawn a little way along their azimuths.
        reach_km = 0.3 * np.sqrt(np.prod(np.ptp(position_km[shown], axis=0) + 0.05) / shown.sum())
        azimuth = np.radians(snapshot.cells.numbers("azimuth_deg"))
        x, y = (position_km + reach_km * np.nan_to_num(np.column_stack([np.sin(azimuth), np.cos(azimuth)]))).T
    else:
        labels, x, y = ("Mean serving loss (dB)", "Mean IoT (dB)"), snapshot.mean_loss_db, plan.iot_db
    x, y, values = x[shown], y[shown], values[shown]
    if centre is None:
        key, colours = Axis.around(label, values), SEQUENTIAL
    else:
        spread = max(float(np.percentile(np.abs(values - centre), 95)), 1) if shown.any() else 1
        key, colours = Axis(label, centre - spread, centre + spread), DIVERGING
    plot = Plot(Axis.around(labels[0], x), Axis.around(labels[1], y), key, to_scale=located)
    plot.points(x, y, values, colours)
    return plot.chart(f"{label}, by cell." + ("" if located else " The cell table has no positions."))


def convergence(trace: Sequence[tuple[float, float]], baseline: Evaluation | None, unit: str) -> Chart:
    seconds, rates = np.transpose(trace)
    level = [] if baseline is None else [baseline.geomean] * 2
    plot = Plot(
        Axis.around("Solve time (ms)", 1000 * seconds, 0, low=0),
        Axis.around(f"Geometric-mean rate ({unit})", rates, level),
    )
    plot.line(1000 * seconds, rates, COLOURS[0], "plan at a time limit", dots=True)
    if baseline is not None:
        plot.line([0, plot.x.high], level, COLOURS[1], baseline.name)
    return plot.chart("Convergence: the valid plan that each time limit gives.")


def report_counts(reports: Floats, thin_below: int) -> Chart:
    edges = np.geomspace(0.9 * min(reports.min(), thin_below), 1.1 * max(reports.max(), thin_below), 30)
    counts = np.histogram(reports, edges)[0]
    across = Axis("Reports per serving cell", 0.9 * edges[0], 1.1 * edges[-1], logarithmic=True)
    plot = Plot(across, Axis.around("Cells", counts, 0, low=0))
    plot.bars(edges, counts, COLOURS[0])
    plot.line([thin_below] * 2, [0, plot.y.high], _LIMIT_COLOUR, "thin below this", dashed=True)
    return plot.chart("How well the cells are measured in the scored reports.")
