"""What a verification found, as figures and as sentences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import polars as pl

from ..errors import quoted
from .options import OPTIONS

_CELLS_NAMED = 8
_HEADLINES = {
    "better": "Better: the change raised uplink throughput",
    "worse": "Worse: the change lowered uplink throughput",
    "inconclusive": "Inconclusive: the counters do not show whether the change helped",
}


def named_changes(cells: pl.DataFrame, column: str) -> str:
    """The first few cells, each with its relative change in `column`."""
    named = (f"{quoted(name)} ({change:+.0%})" for name, change in cells["cell_id", column].head(_CELLS_NAMED).rows())
    return ", ".join(named) + f" and {len(cells) - _CELLS_NAMED:,} more" * (len(cells) > _CELLS_NAMED)


@dataclass(frozen=True, eq=False)
class Verification:
    """What the counters say of a change, as `verify` returns it.

    Attributes:
        verdict: better, worse or inconclusive.
        effect: The relative change of the changed cells' geometric-mean uplink throughput: 0.1 is 10% more.
            Each cell counts by its traffic.
        interval: Its 95% interval. It runs from -1 to infinity where the counters are too few to tell their noise.
        predicted_effect: What the plan predicted for the same cells, if it says.
        iot_effect_db: The change of interference, if the counters have it.
        iot_interval_db: Its 95% interval.
        predicted_iot_effect_db: What the plan predicted, if it says.
        cells: `cell_id`, `group`, `effect`, `predicted_effect`, `iot_effect_db`, `traffic_change`, and the flags
            `traffic_shifted` and `got_worse`.
        series: `time`, `group`, `throughput_mbps` and `measured_iot_db`: the means of the cells that were compared.
        applied_at: When the change was made, on the counters' clock.
        controls: Which cells served as controls, as a sentence.
        notes: What else bears on the result.
        advice: What to do next; if the verdict is inconclusive, what more is needed.
        area_effect: As `effect`, over the changed cells and their neighbours together; None without neighbours.
        area_interval: Its 95% interval.

    Example:
        >>> [name for name in Verification.__annotations__ if name.endswith("_db")]
        ['iot_effect_db', 'iot_interval_db', 'predicted_iot_effect_db']
    """

    verdict: str
    effect: float
    interval: tuple[float, float]
    predicted_effect: float | None
    iot_effect_db: float | None
    iot_interval_db: tuple[float, float] | None
    predicted_iot_effect_db: float | None
    cells: pl.DataFrame
    series: pl.DataFrame
    applied_at: datetime
    controls: str
    notes: Sequence[str]
    advice: str
    area_effect: float | None = None
    area_interval: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return f"<Verification: {self.verdict}, {self.effect:+.1%}>"

    @property
    def headline(self) -> str:
        """The verdict as a sentence."""
        return _HEADLINES[self.verdict]

    @property
    def worse_cells(self) -> pl.DataFrame:
        """The rows of `cells` whose throughput fell by more than chance explains, worst first."""
        return self.cells.filter("got_worse").sort("effect")

    def findings(self) -> list[str]:
        """The effects beside their predictions, and the cells that got worse, as sentences."""

        def measured(effect: float, interval: Sequence[float], form: str) -> str:
            low, high = map(form.format, interval)
            ends = f"{OPTIONS.confidence:.0%} interval {low} to {high}" if math.isfinite(interval[1]) else "no interval"
            return f"{form.format(effect)} ({ends})"

        def sentence(effect: float, interval: Sequence[float], predicted: float | None, form: str) -> str:
            prediction = "has no prediction" if predicted is None else f"predicted {form.format(predicted)}"
            return f"{measured(effect, interval, form)}; the plan {prediction}."

        area = []
        if self.area_effect is not None and self.area_interval:
            area = [f"With the neighbours: {measured(self.area_effect, self.area_interval, '{:+.1%}')}."]
        iot = "the counters have none to compare."
        if self.iot_effect_db is not None and self.iot_interval_db:
            iot = sentence(self.iot_effect_db, self.iot_interval_db, self.predicted_iot_effect_db, "{:+.1f} dB")
        count, names = len(self.worse_cells), named_changes(self.worse_cells, "effect")
        none = "No single cell clearly got worse" + ", shifts of traffic aside" * self.cells["traffic_shifted"].any()
        return [
            "Uplink throughput: " + sentence(self.effect, self.interval, self.predicted_effect, "{:+.1%}"),
            *area,
            f"Interference: {iot}",
            f"{count:,} cell(s) got worse: {names}." if count else f"{none}.",
            self.controls,
        ]

    def summary(self) -> dict[str, Any]:
        """The figures that `leap verify --json` prints."""
        return {
            "verdict": self.verdict,
            "effect": self.effect,
            "interval": list(self.interval),
            "area_effect": self.area_effect,
            "area_interval": self.area_interval and list(self.area_interval),
            "confidence": OPTIONS.confidence,
            "predicted_effect": self.predicted_effect,
            "iot_effect_db": self.iot_effect_db,
            "iot_interval_db": self.iot_interval_db and list(self.iot_interval_db),
            "predicted_iot_effect_db": self.predicted_iot_effect_db,
            "applied_at": self.applied_at.isoformat(),
            **{f"{group}_cells": (self.cells["group"] == group).sum() for group in ("changed", "control", "neighbour")},
            "controls": self.controls,
            "worse_cells": self.worse_cells["cell_id"].to_list(),
            "traffic_shifted": self.cells.filter("traffic_shifted")["cell_id"].to_list(),
            "notes": list(self.notes),
            "advice": self.advice,
        }
