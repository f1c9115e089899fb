"""The report of a verification: the series, the effect, and the cells to look at."""

import html
import math

import numpy as np
import polars as pl

from ..evaluation.report.document import render
from ..evaluation.report.figure import COLOURS, Chart, axis, numbers, rule
from ..files import PathLike, write_text
from .result import Verification

_ROWS_SHOWN = 30
_STYLES = {"better": "good", "worse": "bad", "inconclusive": "mixed"}
_GROUPS = ("changed", "control", "neighbour")
_TIME = "%Y-%m-%d %H:%M"


def _series(result: Verification, column: str, label: str, what: str) -> Chart:
    traces = [
        {"x": rows["time"].dt.strftime(_TIME).to_list(), "y": numbers(rows[column].to_numpy()), "name": group}
        | {"mode": "lines", "line": {"color": colour, "width": 1.3}}
        for group, colour in zip(_GROUPS, COLOURS, strict=False)
        if len(rows := result.series.filter(group=group))
    ]
    applied = rule("x", result.applied_at.strftime(_TIME), name="applied", dash="dash")
    return Chart(
        f"{what} of the cells that were compared, as the counters give it.",
        traces,
        {"xaxis": {"type": "date"}, "yaxis": axis(label), "shapes": [applied]},
    )


def _effect(result: Verification) -> Chart:
    traces = [
        {"x": numbers((np.arange(len(cells)) + 0.5) / len(cells)), "y": numbers(100 * cells["effect"].to_numpy(), 1)}
        # Plotly reads tags in its labels.
        | {"text": [html.escape(name, quote=False) for name in cells["cell_id"]], "hoverinfo": "text+y"}
        | {"name": group, "mode": "markers", "marker": {"color": colour}}
        for group, colour in zip(_GROUPS, COLOURS, strict=False)
        if len(cells := result.cells.filter(group=group, traffic_shifted=False).sort("effect"))
    ]
    shapes, (low, high) = [rule("y", 0)], result.interval
    if math.isfinite(high):
        band = {"type": "rect", "y1": 100 * high, "fillcolor": COLOURS[0], "opacity": 0.15, "layer": "below"}
        shapes.append(rule("y", 100 * low, width=0) | band)
    for effect, colour, name, dash in (
        (result.effect, COLOURS[0], "effect", "solid"),
        (result.predicted_effect, COLOURS[3], "predicted", "dash"),
    ):
        if effect is not None and math.isfinite(effect):
            shapes.append(rule("y", 100 * effect, colour, name, width=2, dash=dash))
    across = axis("Cells, ranked by their own change", range=[0, 1], showticklabels=False, showgrid=False)
    return Chart(
        "The effect with its interval as a band, and each cell whose traffic did not shift.",
        traces,
        {"xaxis": across, "yaxis": axis("Change in uplink throughput (%)"), "shapes": shapes},
    )


def write_report(path: PathLike, result: Verification) -> None:
    series = [_series(result, "throughput_mbps", "Uplink throughput (Mbit/s)", "The geometric-mean throughput")]
    if result.iot_effect_db is not None:
        series.append(_series(result, "measured_iot_db", "IoT (dB)", "The mean interference over thermal"))
    shifted = result.cells.filter("traffic_shifted").sort(pl.col("traffic_change").log1p().abs(), descending=True)
    context = {
        "result": result,
        "style": _STYLES[result.verdict],
        "sections": {"Before and after": series, "The effect": [_effect(result)]},
        "tables": {"Cells that got worse": result.worse_cells, "Cells whose traffic shifted": shifted},
        "rows_shown": _ROWS_SHOWN,
    }
    write_text(path, render("verification.html", context))
