"""A chart as Plotly's JSON, which the reader's browser draws.

Plotly's Python classes would only check that JSON, and take longer to load than the report takes to write.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

#: Okabe and Ito's colours, which stay apart for colour-blind readers. The plan has the first.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")
LIMIT_COLOUR = "#b3261e"

Json = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    description: str
    traces: list[Json]
    layout: Json

    @property
    def json(self) -> str:
        return json.dumps({"data": self.traces, "layout": self.layout}, separators=(",", ":"), allow_nan=False)


def numbers(values: ArrayLike, decimals: int = 4) -> list[float | None]:
    """JSON has no NaN, and Plotly leaves a gap at a null."""
    rounded = np.asarray(values, np.float64).round(decimals)
    listed: list[float | None] = np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()
    return listed


def axis(title: str, **options: Any) -> Json:
    return {"title": {"text": title}} | options


def line(x: ArrayLike, y: ArrayLike, colour: str, name: str, *, dots: bool = False, **style: Any) -> Json:
    mode = "lines+markers" if dots else "lines"
    return {"x": numbers(x), "y": numbers(y), "name": name, "mode": mode, "line": {"color": colour} | style}


def rule(along: str, at: float | str, colour: str = "black", name: str = "", **style: Any) -> Json:
    """A line across the whole chart, at one value of the axis `along`."""
    across = "y" if along == "x" else "x"
    ends = {f"{along}0": at, f"{along}1": at, f"{across}0": 0, f"{across}1": 1, f"{across}ref": "paper"}
    return ends | {
        "type": "line",
        "name": name,
        "showlegend": bool(name),
        "line": {"color": colour, "width": 1} | style,
    }
