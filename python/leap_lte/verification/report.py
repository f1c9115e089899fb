"""The report of a verification: the series, the effect, and the cells to look at."""

import math

import numpy as np
import polars as pl
from matplotlib.dates import ConciseDateFormatter, date2num

from .. import _core
from ..evaluation.report.charts import COLOURS
from ..evaluation.report.page import render
from ..evaluation.report.svg import Chart
from ..files import PathLike, write_text
from .figures import as_chart, new_axes
from .result import Verification

_ROWS_SHOWN = 30
_STYLES = {"better": "good", "worse": "bad", "inconclusive": "mixed"}
_GROUPS = ("changed", "control", "neighbour")


def _series(result: Verification, column: str, label: str, what: str) -> Chart:
    axes = new_axes("", label)
    for group, colour in zip(_GROUPS, COLOURS, strict=False):
        if len(rows := result.series.filter(group=group)):
            axes.plot(rows["time"].to_numpy(), rows[column].to_numpy(), color=colour, linewidth=1, label=group)
    applied_at = date2num(result.applied_at)  # type: ignore[no-untyped-call]
    axes.axvline(applied_at, color="black", linestyle="--", linewidth=1, label="applied")
    dates = ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates)
    return as_chart(axes, f"{what} of the cells that were compared, as the counters give it.")


def _effect(result: Verification) -> Chart:
    axes = new_axes("Cells, ranked by their own change", "Change in uplink throughput (%)")
    for group, colour in zip(_GROUPS, COLOURS, strict=False):
        if len(effects := result.cells.filter(group=group, traffic_shifted=False)["effect"].sort().to_numpy()):
            axes.plot((np.arange(len(effects)) + 0.5) / len(effects), 100 * effects, ".", color=colour, label=group)
    low, high = result.interval
    if math.isfinite(high):
        axes.axhspan(100 * low, 100 * high, color=COLOURS[0], alpha=0.15, linewidth=0)
    axes.axhline(100 * result.effect, color=COLOURS[0], label="effect")
    if result.predicted_effect is not None:
        axes.axhline(100 * result.predicted_effect, color=COLOURS[3], linestyle="--", label="predicted")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlim=(0, 1), xticks=[])
    return as_chart(axes, "The effect with its interval as a band, and each cell whose traffic did not shift.")


def write_report(path: PathLike, result: Verification) -> None:
    series = [_series(result, "throughput_mbps", "Uplink throughput (Mbit/s)", "The geometric-mean throughput")]
    if result.iot_effect_db is not None:
        series.append(_series(result, "measured_iot_db", "IoT (dB)", "The mean interference over thermal"))
    shifted = result.cells.filter("traffic_shifted").sort(pl.col("traffic_change").log1p().abs(), descending=True)
    context = {
        "version": _core.__version__,
        "result": result,
        "style": _STYLES[result.verdict],
        "sections": {"Before and after": series, "The effect": [_effect(result)]},
        "tables": {"Cells that got worse": result.worse_cells, "Cells whose traffic shifted": shifted},
        "rows_shown": _ROWS_SHOWN,
    }
    write_text(path, render("verification.html", context))
