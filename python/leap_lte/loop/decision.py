"""Whether to make a plan now."""

import dataclasses
from dataclasses import dataclass

from ..cells.table import Cells
from ..planning.model_choice import resolved
from ..planning.plan import Plan
from ..settings import Settings
from ..store.periods import Input
from ..store.plans import Record, iso_time, pending_cells
from ..store.store import Store
from ..store.view import StoreView
from .options import RunOptions
from .watch import coverage, load_jumped


@dataclass(frozen=True)
class Decision:
    #: The state that the cycle should end in: published, waiting or held.
    state: str
    reason: str
    #: The newest published plan.
    last: Record | None
    gauges: dict[str, float]


@dataclass(frozen=True)
class _Situation:
    view: StoreView
    options: RunOptions
    now: float
    cells: Cells
    inputs: list[Input]

    def unfit(self) -> str | None:
        if not self.inputs:
            return "no reports have arrived"
        if self.now - (newest := max(entry.measured_at for entry in self.inputs)) > self.options.stale_s:
            return f"the data is stale: the newest reports are from {iso_time(newest)}"
        return None

    def against(self, last: Record, plan: Plan, settings: Settings, once: bool) -> tuple[str, str]:
        options, age_s = self.options, self.now - last.created_at
        used = {entry.batch for entry in last.inputs}
        new = [entry for entry in self.inputs if entry.batch not in used]
        same_cells = self.view.was_made_from(last, self.cells)
        same_settings = (
            dataclasses.replace(resolved(settings, self.cells), threads=last.settings.threads) == last.settings
        )
        # A clock that was set back must not hold planning up.
        due = once or not 0 <= age_s < options.period_s
        if not new and same_cells and same_settings:
            return ("held", "no new reports have arrived") if due else ("waiting", "the plan is current")
        if not due and age_s < options.min_gap_s:
            return "waiting", "the plan is current"
        (planned,) = plan.by_row(self.cells, "reports")
        if not due and same_settings:
            before, counts = self.view.cells_of(last), self.view.reports_by_cell(new, self.cells)
            if not load_jumped(before, self.cells, planned, counts, options.load_jump):
                return "waiting", "the plan is current"
        share = coverage(planned, self.view.reports_by_cell(self.inputs, self.cells))
        if share < options.min_coverage:
            return "held", f"reports are missing: cells that sent {1 - share:.0%} of the last plan's are silent"
        return (
            "published",
            "the period is due" if due else "load has jumped" if same_settings else "the settings have changed",
        )


def _gauges(last: Record, plan: Plan, cells: Cells) -> dict[str, float]:
    pending = pending_cells(plan, cells)
    return {
        "plan_id": last.id,
        "last_published_timestamp_seconds": last.published_at or 0,
        "solve_seconds": plan.solve_seconds,
        "plan_cells": len(plan),
        "plan_pending_cells": pending,
        "plan_applied": int(not pending),
        "plan_max_iot_db": last.summary["max_iot_db"],
    }


def decide(store: Store, options: RunOptions, settings: Settings, now: float, once: bool) -> Decision:
    with store.view() as view:
        cells, inputs = view.cells(), view.window(options.window, options.decay)
        situation = _Situation(view, options, now, cells, inputs)
        gauges = {"newest_report_timestamp_seconds": max(entry.measured_at for entry in inputs)} if inputs else {}
        unfit = situation.unfit()
        last = view.last_published()
        if last is None:
            return Decision("held" if unfit else "published", unfit or "it is the first", None, gauges)
        plan = view.plan(last)
        state, reason = ("held", unfit) if unfit else situation.against(last, plan, settings, once)
        return Decision(
            state,
            f"{reason}; holding plan {last.id}" if state == "held" else reason,
            last,
            gauges | _gauges(last, plan, cells),
        )
