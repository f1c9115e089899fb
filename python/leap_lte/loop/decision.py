"""Whether to make a plan now."""

import dataclasses
from dataclasses import dataclass

from ..cells.table import Cells
from ..planning.model_choice import resolved
from ..planning.plan import Plan
from ..settings import Settings
from ..store.outcomes import Measured
from ..store.periods import Input
from ..store.plans import Record, pending_cells
from ..store.store import Store
from ..store.view import StoreView
from . import gate
from .options import RunOptions
from .watch import load_jumped


@dataclass(frozen=True)
class Decision:
    #: The state that the cycle should end in: published, waiting or held.
    state: str
    reason: str
    #: The newest published plan.
    last: Record | None
    gauges: dict[str, float]
    #: The batches to plan from.
    inputs: list[Input]
    #: Those whose measured throughput holds the loop, worst first.
    fallen_cells: list[str]


@dataclass(frozen=True)
class _Situation:
    view: StoreView
    options: RunOptions
    now: float
    cells: Cells
    inputs: list[Input]

    def against(self, last: Record, plan: Plan, settings: Settings, once: bool) -> tuple[str, str]:
        options, age_s = self.options, self.now - last.created_at
        used = {entry.batch for entry in last.inputs}
        new = [entry for entry in self.inputs if entry.batch not in used]
        same_settings = (
            dataclasses.replace(resolved(settings, self.cells), threads=last.settings.threads) == last.settings
        )
        # A clock that was set back must not hold planning up.
        due = once or not 0 <= age_s < options.period_s
        if not new and same_settings and self.view.was_made_from(last, self.cells):
            return ("held", "no new reports have arrived") if due else ("waiting", "the plan is current")
        if not due and age_s < options.min_gap_s:
            return "waiting", "the plan is current"
        (planned,) = plan.by_row(self.cells, "reports")
        if not due and same_settings:
            before, counts = self.view.cells_of(last), self.view.reports_by_cell(new, self.cells)
            if not load_jumped(before, self.cells, planned, counts, options.load_jump):
                return "waiting", "the plan is current"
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


def _measured_gauges(measured: dict[int, Measured], fallen_cells: list[str]) -> dict[str, float]:
    gauges: dict[str, float] = {"throughput_fallen_cells": len(fallen_cells)}
    gauges["throughput_fallen"] = int(any(each.holds for each in measured.values()))
    for plan_id, each in measured.items():
        if each.gain is not None:
            gauges |= {"measured_plan_id": plan_id, "measured_gain": each.gain}
    return gauges


def decide(store: Store, options: RunOptions, settings: Settings, now: float, once: bool) -> Decision:
    with store.view() as view:
        cells, last = view.cells(), view.last_published()
        window = view.current_window(cells, options.window, options.decay, now, options.stale_s)
        inputs, plan = window.inputs, view.plan(last) if last else None
        gauges = {"newest_report_timestamp_seconds": max(entry.measured_at for entry in inputs)} if inputs else {}
        state, reason = "published", "it is the first"
        measured = view.measured()
        if unfit := gate.fallen_throughput(measured) or gate.unfit_window(window, options, now):
            state, reason = "held", unfit
        elif last and plan:
            state, reason = _Situation(view, options, now, cells, inputs).against(last, plan, settings, once)
        # The table may also have been stored by hand, past the loop.
        if state == "published" and (
            fault := gate.damaged_table(view, view.latest_table() or cells, options)
            or gate.missing_reports(view, inputs, cells, options, now)
        ):
            state, reason = "held", fault
        if state != "waiting":
            reason = "; ".join([reason, *gate.left_out(window)])
        if last and plan:
            gauges |= _gauges(last, plan, cells)
            reason += f"; holding plan {last.id}" if state == "held" else ""
        fallen = list(dict.fromkeys(cell for each in measured.values() if each.holds for cell in each.fallen_cells))
        return Decision(state, reason, last, gauges | _measured_gauges(measured, fallen), inputs, fallen)
