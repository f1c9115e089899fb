"""The report's charts of the whole network. They hold none of the users' text."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ..snapshot import Evaluation
from .figure import COLOURS, LIMIT_COLOUR, Chart, axis, line, numbers, rule

#: About a chart's width in pixels. A sorted curve needs no more points.
_MOST_POINTS = 500


def rate_cdf(schemes: Sequence[Evaluation]) -> Chart:
    ranks = np.linspace(0.5, 99.5, 199)
    return Chart(
        "Distribution of UE rates under the plan and each baseline. Further right is better.",
        [
            line(each.percentiles(ranks), ranks, colour, each.name)
            for each, colour in zip(schemes, COLOURS, strict=False)
        ],
        {
            "xaxis": axis(f"Rate ({schemes[0].snapshot.unit})", rangemode="tozero"),
            "yaxis": axis("Share of UEs below (%)", range=[0, 100]),
        },
    )


def gain_by_percentile(plan: Evaluation, baselines: Sequence[Evaluation]) -> Chart:
    ranks = np.arange(2, 99)
    ours, theirs = plan.percentiles(ranks), np.array([baseline.percentiles(ranks) for baseline in baselines])
    gains = ours / np.where(theirs > 0, theirs, np.nan)
    return Chart(
        "Gain by percentile. The cell edge is on the left; below 1, the plan is worse.",
        [
            line(ranks, gain, colour, f"over {baseline.name}")
            for baseline, gain, colour in zip(baselines, gains, COLOURS[1:], strict=False)
        ],
        {
            "xaxis": axis("Percentile of UE rate", range=[0, 100]),
            "yaxis": axis("Plan's rate over the baseline's"),
            "shapes": [rule("y", 1)],
        },
    )


def iot_by_cell(schemes: Sequence[Evaluation]) -> Chart:
    snapshot = schemes[0].snapshot
    involved = snapshot.network.involved
    count = int(involved.sum())
    shown = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
    traces = [
        line(shown + 1, np.sort(scheme.iot_db[involved])[shown], colour, scheme.name, dots=count < 30)
        for scheme, colour in zip(schemes, COLOURS, strict=False)
    ]
    cap_db = snapshot.cap_db[involved][np.argsort(schemes[0].iot_db[involved])]
    corners = np.append(np.flatnonzero(np.diff(cap_db, prepend=np.inf)), count)
    traces.append(line(corners + 0.5, cap_db.take(corners, mode="clip"), LIMIT_COLOUR, "cap", dash="dash", shape="hv"))
    return Chart(
        "Interference over thermal in each cell, against the cap.",
        traces,
        {"xaxis": axis("Cells, ranked by IoT under each scheme"), "yaxis": axis("Mean IoT (dB)")},
    )


def convergence(trace: Sequence[tuple[float, float]], baseline: Evaluation | None, unit: str) -> Chart:
    seconds, rates = np.transpose(trace)
    traces = [line(1000 * seconds, rates, COLOURS[0], "plan at a time limit", dots=True)]
    if baseline is not None:
        traces.append(line([0, 1000 * seconds.max()], [baseline.geomean] * 2, COLOURS[1], baseline.name))
    return Chart(
        "Convergence: the valid plan that each time limit gives.",
        traces,
        {"xaxis": axis("Solve time (ms)", rangemode="tozero"), "yaxis": axis(f"Geometric-mean rate ({unit})")},
    )


def report_counts(reports: Floats, thin_below: int) -> Chart:
    edges = np.geomspace(0.9 * min(reports.min(), thin_below), 1.1 * max(reports.max(), thin_below), 30)
    counts = np.histogram(reports, edges)[0]
    bars = {"x": numbers(edges[:-1]), "y": counts.tolist(), "width": numbers(np.diff(edges)), "offset": 0}
    return Chart(
        "How well the cells are measured in the scored reports.",
        [bars | {"type": "bar", "name": "cells", "showlegend": False, "marker": {"color": COLOURS[0]}}],
        {
            "xaxis": axis("Reports per serving cell", type="log", minorloglabels="complete"),
            "yaxis": axis("Cells"),
            "shapes": [rule("x", thin_below, LIMIT_COLOUR, "thin below this", dash="dash", width=2)],
        },
    )
