"""From a table of counters and the groups of cells to a verdict."""

import math
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import polars as pl

from ..errors import InputError, some_of
from ..planning.plan import Plan
from .estimates import Estimate, cell_margin, estimate, mean_of
from .groups import Groups
from .options import OPTIONS
from .result import Verification, named_changes
from .row_changes import DAY, Changes, cell_changes, log_of

_GROUP, _SHIFTED = pl.col("group"), pl.col("traffic_shifted")


@dataclass(frozen=True)
class _Compared:
    """Rows of cells with their `change`."""

    every: pl.DataFrame
    study: pl.DataFrame
    control: pl.DataFrame
    neighbours: pl.DataFrame
    #: Too few other unchanged cells have counters, so the neighbours are the controls.
    against_neighbours: bool
    #: Traffic shifted in so many cells that they cannot be left out.
    confounded: bool


def _with_shifts(cells: pl.DataFrame) -> pl.DataFrame:
    """Flags the cells whose traffic changed far more than the network's, which is what both groups share."""
    sides = (cells.filter(side)["traffic_change"].drop_nulls() for side in (_GROUP == "changed", _GROUP != "changed"))
    common = np.median([0, *(np.median(side.to_numpy()) if len(side) else 0 for side in sides)])
    shifted = (pl.col("traffic_change") - common).abs() > math.log(OPTIONS.shift_factor)
    return cells.with_columns(traffic_shifted=shifted.fill_null(False))


def _compared(changes: Changes, groups: Groups) -> _Compared:
    every = _with_shifts(groups.table.join(changes.cells, "cell_id", maintain_order="left"))
    study, control, neighbours = (every.filter(group=name) for name in ("changed", "control", "neighbour"))
    needed = min(OPTIONS.controls_per_changed_cell * len(study), OPTIONS.enough_controls)
    against_neighbours = len(control) < needed <= len(neighbours)
    if len(control) < needed:
        control = neighbours if against_neighbours else control.clear()
    confounded = any(mean_of(group["traffic_shifted"]) > OPTIONS.max_shifted_share for group in (study, control))
    if not confounded:
        study, control, neighbours = (group.filter(~_SHIFTED) for group in (study, control, neighbours))
    return _Compared(every, study, control, neighbours, against_neighbours, confounded)


def _estimate(changes: Changes, compared: _Compared, drift: float) -> Estimate | None:
    study, control = (
        group.select("cell_id", "site").join(changes.cells, "cell_id") for group in (compared.study, compared.control)
    )
    if not len(study):
        return None
    found = estimate(changes, study, control, drift)
    if changes.shorter_side < DAY:
        return Estimate(found.effect, -math.inf, math.inf, None)
    # The shift may explain all of it.
    return replace(found, low=min(found.low, 0), high=max(found.high, 0)) if compared.confounded else found


def _conclusion(changes: Changes, compared: _Compared, found: Estimate, rollback: str) -> tuple[str, str]:
    """The verdict and the advice."""
    if compared.confounded:
        return "inconclusive", (
            "The shift of traffic may explain the whole difference, so it is not credited to the change. Find what "
            "moved the traffic, and verify on days or cells without it."
        )
    if found.noise is None:
        return "inconclusive", "More counters are needed: two whole days or more on each side, and better a week."
    if found.high < 0:
        return "worse", f"Consider undoing the change: load {rollback}."
    if found.low > 0:
        # A cell can gain by drowning its neighbours. Against those very neighbours, their loss even looks like gain.
        level = 0 if compared.against_neighbours else mean_of(compared.control["change"])
        if mean_of(pl.concat([compared.study, compared.neighbours])["change"]) > level:
            return "better", f"Keep the change, and watch any cell that got worse. To undo it, load {rollback}."
        return "inconclusive", (
            "The changed cells gained, but their neighbours lost as much. A trial of whole clusters is needed "
            f"(leap optimize --trial). To undo the change, load {rollback}."
        )
    more = "More days or more cells are needed: four times the cells halve that, and whole weeks on each side help"
    if not len(compared.control):
        more = "Controls are needed to show less: leap optimize --trial keeps some"
    detectable = math.expm1(found.high - found.effect + found.noise.quantile(OPTIONS.power))
    return "inconclusive", (
        f"These counters can show an effect of about {detectable:.1%} or more. {more}. "
        f"To undo the change, load {rollback}."
    )


def _controls(groups: Groups, compared: _Compared) -> str:
    start, count = f"{len(compared.study):,} changed cell(s) were compared", len(compared.control)
    if not count:
        return (
            f"{start} with their own past only. There are no controls, or too few, so the interval is widened "
            f"by {OPTIONS.throughput_drift:.0%} on each side for what the network may have done anyway."
        )
    if compared.against_neighbours:
        return (
            f"{start} with {count:,} unchanged neighbour(s), for lack of other controls. The change reaches these too, "
            "so the effect is only the difference between the two."
        )
    return f"{start} with {count:,} control(s): {groups.rule}."


def _notes(changes: Changes, groups: Groups, compared: _Compared, plan: Plan) -> list[str]:
    notes = []
    if len(shifted := compared.every.filter(_SHIFTED).sort(pl.col("traffic_change").abs(), descending=True)):
        names = named_changes(shifted.with_columns(pl.col("traffic_change").exp() - 1), "traffic_change")
        notes.append(f"Traffic shifted in {len(shifted):,} cell(s): {names}.")
        if not compared.confounded:
            notes[-1] += " They are left out, so that the shift is not credited to the change."
    if len(silent := groups.table.filter(group="changed").join(compared.every, "cell_id", "anti")):
        notes.append(
            f"{len(silent):,} changed cell(s) lack throughput at like hours before and after, and are left out; check "
            f"that they carry traffic: {some_of(silent['cell_id'].to_list())}."
        )
    if len(compared.neighbours) and not compared.against_neighbours:
        by = math.expm1(mean_of(compared.neighbours["change"]) - mean_of(compared.control["change"]))
        notes.append(f"The throughput of {len(compared.neighbours):,} unchanged neighbour(s) moved by {by:+.1%}.")
    if not compared.every["traffic_change"].count():
        notes.append("The counters have no uplink volume, so traffic is not allowed for and a shift would go unseen.")
    if not changes.like_days:
        notes.append("The two sides share no whole weekday or weekend day, so only the hours are alike.")
    if "own_gain" in plan.table and plan.recorded_settings.get("model") == "per-block":
        notes.append("The plan's prediction is of the rate per block in a saturated network, not of throughput.")
    return notes


def _predictions(plan: Plan) -> pl.DataFrame:
    def column(name: str) -> pl.Expr:
        return pl.col(name) if name in plan.table else pl.lit(None, pl.Float64)

    return plan.table.select(
        "cell_id", gain=column("own_gain").log1p(), rise_db=column("iot_db") - column("old_iot_db")
    )


def _predicted(predictions: pl.DataFrame, compared: _Compared, column: str) -> float | None:
    study, control = (
        predictions.join(group, "cell_id", "semi")[column].drop_nulls() for group in (compared.study, compared.control)
    )
    return mean_of(study) - mean_of(control) if len(study) else None


def _cells(changes: Changes, iot: Changes, compared: _Compared, predictions: pl.DataFrame) -> pl.DataFrame:
    change = pl.col("change") - mean_of(compared.control["change"])
    margin = cell_margin(changes, compared.control, OPTIONS.throughput_drift)
    control_db = mean_of(iot.cells.join(compared.control, "cell_id", "semi")["change"])
    cells = compared.every.join(predictions, "cell_id", "left", maintain_order="left")
    return cells.join(iot.cells, "cell_id", "left", suffix="_db", maintain_order="left").select(
        "cell_id",
        "group",
        effect=change.exp() - 1,
        predicted_effect=pl.col("gain").exp() - 1,
        iot_effect_db=pl.col("change_db") - control_db,
        traffic_change=pl.col("traffic_change").exp() - 1,
        traffic_shifted=_SHIFTED,
        got_worse=(change < -margin - 1e-9) & _GROUP.is_in(["changed", "neighbour"]) & ~_SHIFTED,
    )


def _series(table: pl.DataFrame, compared: _Compared, iot_db: pl.Expr) -> pl.DataFrame:
    members = pl.concat([compared.study, compared.control.with_columns(group=pl.lit("control"))])
    rows = table.with_columns(throughput_mbps=log_of(table, "throughput_mbps"), measured_iot_db=iot_db)
    means = rows.join(members, "cell_id").group_by("time", "group")
    return means.agg(pl.col("throughput_mbps").mean().exp(), pl.col("measured_iot_db").mean()).sort("time", "group")


def judge(table: pl.DataFrame, groups: Groups, plan: Plan, applied_at: datetime, rollback: str) -> Verification:
    """`table` is a table of counters, and `rollback` what the advice calls the rollback file."""
    if "throughput_mbps" not in table:
        raise InputError("the counters have no uplink user throughput (throughput_mbps), which the verdict rests on")
    changes = cell_changes(table, log_of(table, "throughput_mbps"), applied_at)
    compared = _compared(changes, groups)
    if (found := _estimate(changes, compared, OPTIONS.throughput_drift)) is None:
        first, last = table.select(first=pl.col("time").min(), last=pl.col("time").max()).row(0)
        raise InputError(
            f"no changed cell has throughput at the same hour both before and after {applied_at}; the counters run "
            f"from {first} to {last}"
        )
    iot_db = pl.col("measured_iot_db") if "measured_iot_db" in table else pl.lit(None, pl.Float64)
    iot, predictions = cell_changes(table, iot_db, applied_at), _predictions(plan)
    rise, gain = _estimate(iot, compared, OPTIONS.iot_drift_db), _predicted(predictions, compared, "gain")
    verdict, advice = _conclusion(changes, compared, found, rollback)
    low, high = np.expm1([found.low, found.high]).tolist()
    return Verification(
        verdict=verdict,
        effect=math.expm1(found.effect),
        interval=(low, high),
        predicted_effect=None if gain is None else math.expm1(gain),
        iot_effect_db=rise.effect if rise else None,
        iot_interval_db=(rise.low, rise.high) if rise else None,
        predicted_iot_effect_db=_predicted(predictions, compared, "rise_db"),
        cells=_cells(changes, iot, compared, predictions),
        series=_series(table, compared, iot_db),
        applied_at=applied_at,
        controls=_controls(groups, compared),
        notes=_notes(changes, groups, compared, plan),
        advice=advice,
    )
