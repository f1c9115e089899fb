"""The report's charts. Their size does not depend on the number of cells, and they hold none of the users' text."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..._typing import Floats
from ..snapshot import Evaluation

#: Okabe and Ito's colours, which stay apart for colour-blind readers. The plan has the first.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")
_LIMIT_COLOUR = "#b3261e"
_PLAIN_NUMBER = FuncFormatter(lambda value, _: f"{value:g}")


@dataclass(frozen=True)
class Chart:
    png: bytes
    description: str

    @property
    def uri(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def new_axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(5.6, 3.7), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def as_chart(axes: Axes, description: str) -> Chart:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8.5)
    image = io.BytesIO()
    axes.figure.savefig(image, format="png", dpi=150, metadata={"Software": None})  # type: ignore[union-attr]
    return Chart(image.getvalue(), description)


def rate_cdf(schemes: Sequence[Evaluation]) -> Chart:
    axes, ranks = new_axes(f"Rate ({schemes[0].snapshot.unit})", "Share of UEs below (%)"), np.linspace(0.5, 99.5, 199)
    for scheme, colour in zip(schemes, COLOURS, strict=False):
        axes.plot(scheme.percentiles(ranks), ranks, color=colour, label=scheme.name)
    axes.set(xlim=(0, None), ylim=(0, 100))
    return as_chart(axes, "Distribution of UE rates under the plan and each baseline. Further right is better.")


def gain_by_percentile(plan: Evaluation, baselines: Sequence[Evaluation]) -> Chart:
    axes, ranks = new_axes("Percentile of UE rate", "Plan's rate over the baseline's"), np.arange(2, 99)
    for baseline, colour in zip(baselines, COLOURS[1:], strict=False):
        theirs = baseline.percentiles(ranks)
        axes.plot(
            ranks,
            plan.percentiles(ranks) / np.where(theirs > 0, theirs, np.nan),
            color=colour,
            label=f"over {baseline.name}",
        )
    axes.axhline(1, color="black", linewidth=0.8)
    return as_chart(axes, "Gain by percentile. The cell edge is on the left; below 1, the plan is worse.")


def iot_by_cell(schemes: Sequence[Evaluation]) -> Chart:
    axes, snapshot = new_axes("Cells, ranked by IoT under each scheme", "Mean IoT (dB)"), schemes[0].snapshot
    involved = snapshot.network.involved
    for scheme, colour in zip(schemes, COLOURS, strict=False):
        axes.plot(
            np.arange(1, involved.sum() + 1),
            np.sort(scheme.iot_db[involved]),
            color=colour,
            label=scheme.name,
            marker="." if involved.sum() < 30 else "",
        )
    cap_db = snapshot.cap_db[involved][np.argsort(schemes[0].iot_db[involved])]
    axes.plot(
        np.arange(1, len(cap_db) + 1), cap_db, color=_LIMIT_COLOUR, linestyle="--", label="cap", drawstyle="steps-mid"
    )
    return as_chart(axes, "Interference over thermal in each cell, against the cap.")


def cell_map(plan: Evaluation, values: Floats, label: str, centre: float | None = None) -> Chart:
    """Cells at their positions, or where the table has none, by mean loss and IoT."""
    snapshot = plan.snapshot
    shown, position_km = snapshot.network.serves & np.isfinite(values), snapshot.cells.positions_m / 1000
    if located := np.isfinite(position_km[shown]).all(axis=1).any():
        axes, shown = new_axes("East (km)", "North (km)"), shown & np.isfinite(position_km).all(axis=1)
        # The sectors of a site are drawn a little way along their azimuths.
        reach_km = 0.3 * np.sqrt(np.prod(np.ptp(position_km[shown], axis=0) + 0.05) / shown.sum())
        azimuth = np.radians(snapshot.cells.numbers("azimuth_deg"))
        x, y = (position_km + reach_km * np.nan_to_num(np.column_stack([np.sin(azimuth), np.cos(azimuth)]))).T
        axes.set_aspect("equal", "datalim")
    else:
        axes, histograms = new_axes("Mean serving loss (dB)", "Mean IoT (dB)"), snapshot.statistics.histograms
        x = np.bincount(snapshot.cell, snapshot.loss_db * histograms.serving_count, len(shown)) / np.maximum(
            histograms.totals, 1
        )
        y = plan.iot_db
    spread = max(float(np.percentile(np.abs(values[shown] - (centre or 0)), 95)), 1) if shown.any() else 1
    norm, colours = (
        (None, "viridis") if centre is None else (TwoSlopeNorm(centre, centre - spread, centre + spread), "RdBu")
    )
    size = float(np.clip(9000 / max(shown.sum(), 1), 2, 45))
    points = axes.scatter(
        x[shown],
        y[shown],
        size,
        values[shown],
        cmap=colours,
        norm=norm,
        edgecolors="#555",
        linewidths=0.3 * (size > 10),
    )
    axes.figure.colorbar(points, label=label)
    return as_chart(axes, f"{label}, by cell." + ("" if located else " The cell table has no positions."))


def convergence(trace: Sequence[tuple[float, float]], baseline: Evaluation | None, unit: str) -> Chart:
    axes = new_axes("Solve time (ms)", f"Geometric-mean rate ({unit})")
    axes.plot(
        [1000 * seconds for seconds, _ in trace],
        [rate for _, rate in trace],
        "o-",
        color=COLOURS[0],
        label="plan at a time limit",
    )
    if baseline is not None:
        axes.axhline(baseline.geomean, color=COLOURS[1], label=baseline.name)
    axes.set_xlim(0, None)
    return as_chart(axes, "Convergence: the valid plan that each time limit gives.")


def report_counts(reports: Floats, thin_below: int) -> Chart:
    axes = new_axes("Reports per serving cell", "Cells")
    axes.hist(
        reports,
        np.geomspace(0.9 * min(reports.min(), thin_below), 1.1 * max(reports.max(), thin_below), 30).tolist(),
        color=COLOURS[0],
    )
    axes.axvline(thin_below, color=_LIMIT_COLOUR, linestyle="--", label="thin below this")
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(_PLAIN_NUMBER)
    axes.xaxis.set_minor_formatter("")
    return as_chart(axes, "How well the cells are measured in the scored reports.")
