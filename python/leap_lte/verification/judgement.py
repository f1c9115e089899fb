"""From a table of counters and the groups of cells to a `Verification`."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl

from .._typing import Floats
from ..errors import InputError
from ..planning.plan import Plan
from .changes import cell_changes, ratio
from .comparison import Comparison
from .estimates import Estimate, Sample
from .groups import Groups
from .options import OPTIONS
from .panel import Grid, Panel
from .result import Verification
from .traffic import weights_of
from .wording import conclusion, controls_sentence, notes_on


def _predictions(plan: Plan, groups: Groups) -> tuple[Floats, Floats]:
    """By cell: of log throughput, and of IoT."""
    table = groups.table.select("cell_id").join(plan.table, "cell_id", "left", maintain_order="left")
    gain, iot_db, old_iot_db = (
        table[name].cast(pl.Float64).to_numpy() if name in table else np.full(len(table), np.nan)
        for name in ("own_gain", "iot_db", "old_iot_db")
    )
    return np.log1p(np.where(gain > -1, gain, np.nan)), iot_db - old_iot_db


def _predicted(compared: Comparison, by_cell: Floats) -> float | None:
    sample = replace(compared.sample, change=by_cell)
    return sample.mean(compared.study) - sample.mean(compared.control) if sample.known[compared.study].any() else None


def _interference(panel: Panel, iot_db: Grid | None, compared: Comparison) -> tuple[Sample, Estimate | None]:
    if iot_db is None:
        return replace(compared.sample, change=np.full(len(panel.ids), np.nan)), None
    changes = cell_changes(panel, iot_db)
    sample = replace(compared.sample, change=changes.change, days=changes.days, drift=OPTIONS.iot_drift_db)
    if not sample.known[compared.study].any():
        return sample, None
    found = sample.estimate(compared.study, compared.control)
    return sample, found if changes.shorter_side_days >= 1 else Estimate(found.effect)


def _cells(groups: Groups, compared: Comparison, iot: Sample, predicted: Floats) -> pl.DataFrame:
    sample, traffic = compared.sample, compared.traffic
    change = sample.change - sample.mean(compared.control)
    fell = (change < -sample.cell_margin(compared.control) - 1e-6) | traffic.lost
    columns = {
        "effect": np.expm1(change),
        "predicted_effect": np.expm1(predicted),
        "iot_effect_db": iot.change - iot.mean(compared.control),
        "traffic_change": traffic.factor - 1,
        "traffic_shifted": compared.shifted,
        "got_worse": fell & compared.reached & ~traffic.rose,
    }
    return groups.table.select("cell_id", "group", **columns).fill_nan(None).filter(sample.known)


def _series(panel: Panel, compared: Comparison, iot_db: Grid | None) -> pl.DataFrame:
    def means(values: Grid | None, shares: Floats) -> Floats:
        if values is None:
            return np.full(len(panel.times), np.nan)
        known, weights = np.isfinite(values), shares.astype(np.float32)
        return ratio(weights @ np.where(known, values, np.float32(0)), weights @ known).astype(float)

    frames = [
        pl.DataFrame({"time": panel.times}).with_columns(
            group=pl.lit(group),
            throughput_mbps=np.exp(means(panel.log_throughput, compared.sample.shares(members))),
            measured_iot_db=means(iot_db, compared.sample.shares(members)),
        )
        for group, members in (("changed", compared.study), ("control", compared.control))
        if members.any()
    ]
    return pl.concat(frames).fill_nan(None).sort("time", "group")


def _relative(compared: Comparison, found: Estimate) -> tuple[float, float]:
    with np.errstate(over="ignore"):
        low, high = np.expm1(compared.interval(found)).tolist()
    return low, high


def judge(table: pl.DataFrame, groups: Groups, plan: Plan, applied_at: datetime, rollback: str) -> Verification:
    """`table` is a table of counters, and `rollback` what the advice calls the rollback file."""
    if "throughput_mbps" not in table:
        raise InputError("the counters have no uplink user throughput (throughput_mbps), which the verdict rests on")
    ids, is_per_block = groups.table["cell_id"], plan.recorded_settings.get("model") == "per-block"
    panel = Panel(table, ids, applied_at)
    unshared_hours = sum(panel.keep_hours_of(groups.members(group)) for group in ("changed", "control"))
    compared = Comparison(panel, groups, weights_of(panel, groups.table["load"].to_numpy(), by_load=is_per_block))
    if not compared.study.any():
        first, last = table.select(first=pl.col("time").min(), last=pl.col("time").max()).row(0)
        raise InputError(
            f"no changed cell has throughput at the same hour both before and after {applied_at}; the counters run "
            f"from {first} to {last}"
        )
    iot_db = panel.grid("measured_iot_db") if "measured_iot_db" in table else None
    (iot, rise), (gains, rises_db) = _interference(panel, iot_db, compared), _predictions(plan, groups)
    (verdict, advice), effects, gain = (
        conclusion(compared, ids, rollback),
        compared.effects,
        _predicted(compared, gains),
    )
    notes = groups.notes + notes_on(compared, ids, groups.members("changed"))
    if unshared_hours:
        notes.append(
            f"{unshared_hours:,} hour(s) are left out for all cells, because most of the changed cells or of the "
            "controls have no counters to compare then."
        )
    if "own_gain" in plan.table and is_per_block:
        notes.append("The plan's prediction is of the rate per block in a saturated network, not of throughput.")
    has_area = compared.neighbours.any()
    return Verification(
        verdict=verdict,
        effect=math.expm1(effects.changed.effect),
        interval=_relative(compared, effects.changed),
        predicted_effect=None if gain is None else math.expm1(gain),
        iot_effect_db=rise.effect if rise else None,
        iot_interval_db=compared.interval(rise) if rise else None,
        predicted_iot_effect_db=_predicted(compared, rises_db),
        cells=_cells(groups, compared, iot, gains),
        series=_series(panel, compared, iot_db),
        applied_at=applied_at,
        controls=controls_sentence(compared, groups.rule),
        notes=notes,
        advice=advice,
        area_effect=math.expm1(effects.area.effect) if has_area else None,
        area_interval=_relative(compared, effects.area) if has_area else None,
    )
