"""What the loop tells its operators: JSON logs, a status and Prometheus metrics."""

import json
import logging
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ..errors import log
from ..files import printable
from ..store.plans import iso_time

#: `waiting` has a current plan, `held` keeps the last one for want of good data or after a fall in throughput,
#: `error` could not finish the cycle.
STATES = ("published", "waiting", "held", "error")

_METRICS = {
    "last_cycle_timestamp_seconds": "When the loop last ran.",
    "last_published_timestamp_seconds": "When the newest plan was published.",
    "newest_report_timestamp_seconds": "The time of the newest file in the window.",
    "cycle_seconds": "How long the last cycle took.",
    "solve_seconds": "How long the published plan took to solve.",
    "plan_id": "The published plan.",
    "plan_applied": "Whether the network runs the published plan.",
    "plan_cells": "Cells in the published plan.",
    "plan_pending_cells": "Changes of the published plan that the network does not run yet.",
    "plan_max_iot_db": "The highest predicted IoT of the published plan.",
    "plan_predicted_gain_low": "The published plan's predicted gain on the least favourable plausible equipment.",
    "plan_predicted_gain_high": "The same on the most favourable.",
    "measured_plan_id": "The newest loaded plan whose effect the counters show.",
    "measured_gain": "Measured throughput after that plan was loaded, over that before.",
    "throughput_fallen": "Whether the loop holds because measured throughput has fallen.",
    "throughput_fallen_cells": "The cells in which it has fallen.",
    "files_unfinished": "Files in the inbox that are still being written.",
    "files_delayed": "Files in the inbox that the machine could not read or move.",
    "files_counted_total": "Files counted since the process started.",
    "files_duplicate_total": "Files that had been counted before.",
    "files_rejected_total": "Files set aside.",
    "reports_used_total": "Reports counted.",
    "reports_dropped_total": "Reports dropped.",
    "plans_published_total": "Plans published.",
    "errors_total": "Cycles that ended in an error.",
}


def tell(level: int, event: str, message: str, **fields: Any) -> None:
    log.log(level, printable(message), extra={"fields": {"event": event, **fields}})


@dataclass
class Status:
    state: str = "waiting"
    reason: str = "starting"
    #: The folder of the published plan, within the outbox.
    folder: str | None = None
    gauges: dict[str, float] = field(default_factory=dict)
    totals: Counter[str] = field(default_factory=Counter)
    error: Exception | None = None
    #: Those of the published plan.
    model: str | None = None
    assumptions: list[str] = field(default_factory=list)
    predicted_gain_range: list[float] | None = None
    equipment: dict[str, Any] = field(default_factory=dict)
    #: The account of the columns that this process has read.
    columns: dict[str, Any] = field(default_factory=dict)
    #: Those whose measured throughput holds the loop, worst first.
    fallen_cells: list[str] = field(default_factory=list)

    def _figures(self) -> dict[str, float]:
        ends = zip(
            ("plan_predicted_gain_low", "plan_predicted_gain_high"), self.predicted_gain_range or (), strict=False
        )
        totals = {name: self.totals[name.removesuffix("_total")] for name in _METRICS if name.endswith("_total")}
        return self.gauges | dict(ends) | totals

    def summary(self) -> dict[str, Any]:
        names = ("folder", "model", "assumptions", "predicted_gain_range", "equipment", "columns", "fallen_cells")
        plan = {name: getattr(self, name) for name in names}
        return {"state": self.state, "reason": printable(self.reason)} | plan | self._figures()

    def prometheus(self) -> str:
        lines = ["# HELP leap_state What the last cycle came to.", "# TYPE leap_state gauge"]
        lines += [f'leap_state{{state="{state}"}} {int(state == self.state)}' for state in STATES]
        for name, value in self._figures().items():
            kind = "counter" if name.endswith("_total") else "gauge"
            lines += [
                f"# HELP leap_{name} {_METRICS[name]}",
                f"# TYPE leap_{name} {kind}",
                f"leap_{name} {float(value)!r}",
            ]
        return "\n".join(lines) + "\n"


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {"time": iso_time(record.created), "level": record.levelname.lower(), "event": "note"}
        return json.dumps(entry | getattr(record, "fields", {}) | {"message": record.getMessage()}, default=printable)
