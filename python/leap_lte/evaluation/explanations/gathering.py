"""The explanations of all cells, from a plan and from its scores."""

from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from ..._typing import Floats
from ...cells.setting import SETTING, differ, is_known, ruling, settings_of
from ...cells.table import NO_CELL, Cells
from ...planning.plan import Plan
from ...planning.steps import LOSS_COLUMNS, step_losses_db, steps_db
from ..snapshot import Evaluation
from .explanation import CellSetting, Explanation, Neighbour
from .reasons import Circumstances, reason

NEIGHBOURS_SHOWN = 5
#: A smaller share of a cell's interference is not worth a look.
_LEAST_SHARE = 0.01
_TODAY = "today's settings"


def _listed(values: Floats) -> list[Any]:
    return pl.Series(values, nan_to_null=True).to_list()


def _each_setting(settings: Floats) -> list[CellSetting | None]:
    rows = pl.DataFrame(dict(zip(SETTING, ruling(settings), strict=True)), nan_to_null=True).rows()
    return [CellSetting(*row) if row[2] is not None or None not in row[:2] else None for row in rows]


def _steps_db(new: Floats, old: Floats, losses_db: Floats) -> list[list[float | None]]:
    """Of the near UEs, the far UEs and the SINR target. Without a cell's losses, the first two are not known."""
    steps = steps_db(ruling(new), ruling(old), losses_db)
    steps[:2][np.isnan(losses_db)] = np.nan
    return list(map(_listed, steps))


def _recorded(plan: Plan, cells: Cells) -> pl.DataFrame:
    """The plan's words and flags by row of `cells`, with nulls for the rows and columns that it lacks."""
    table, names = plan.table, ("status", "binding_limit", "changed", "trial_group", "reports")
    table = table.select("cell_id", *(name if name in table else pl.lit(None).alias(name) for name in names))
    return cells.ids.to_frame("cell_id").join(table, "cell_id", "left", maintain_order="left")


def _strongest(cell: np.ndarray, other: np.ndarray, share: Floats, ids: np.ndarray) -> list[list[Neighbour]]:
    """By `cell` of the pairs, the others with the largest shares."""
    pairs = np.flatnonzero(share >= _LEAST_SHARE)
    pairs = pairs[np.argsort(cell[pairs] - share[pairs] / 2)]
    owner = cell[pairs]
    pairs = pairs[np.arange(len(pairs)) - np.searchsorted(owner, owner) < NEIGHBOURS_SHOWN]
    found = list(map(Neighbour._make, zip(ids[other[pairs]].tolist(), share[pairs].tolist(), strict=True)))
    return [found[first:end] for first, end in pairwise(np.searchsorted(cell[pairs], np.arange(len(ids) + 1)).tolist())]


def _neighbours(scored: Evaluation) -> dict[str, list[Any]]:
    histograms, ids = scored.snapshot.statistics.histograms, scored.snapshot.cells.ids.to_numpy()
    source, victim, share = histograms.pair_source, histograms.pair_victim, scored.interference_shares[1]
    return {"disturbs": _strongest(source, victim, share, ids), "disturbed_by": _strongest(victim, source, share, ids)}


def _scored_settings(scored: Evaluation) -> tuple[Floats, Floats]:
    """Today's and the plan's, as they were scored."""
    network = scored.snapshot.network
    old = settings_of(network.cells)
    new = np.array([scored.p0_dbm, scored.alpha, np.where(network.steers, scored.setting.targets_db, old[-1])])
    return old, np.where(network.serves, new, old)


def _predictions(plan: Plan, cells: Cells, scored: Evaluation | None, rival: Evaluation | None) -> dict[str, list[Any]]:
    """By attribute of `Explanation`. Without scores, they are the plan's own."""
    count = len(cells)
    if scored is None:
        column, unit = ("throughput_mbps", "Mbit/s") if "throughput_mbps" in plan.table else ("rate_bps_hz", "bit/s/Hz")
        figures = plan.by_row(cells, "own_gain", column, "old_iot_db", "iot_db")
        against, rest = _TODAY, {"disturbs": [None] * count, "disturbed_by": [None] * count}
    else:
        snapshot, unknown = scored.snapshot, np.full(count, np.nan)
        gain = scored.cell_geomean / rival.cell_geomean - 1 if rival else unknown
        today = rival if snapshot.network.known.any() else None
        old_iot_db = today.iot_db if today else unknown
        figures, unit = [gain, scored.cell_geomean, old_iot_db, scored.iot_db], snapshot.unit
        against = rival.name if rival else _TODAY
        rest = _neighbours(today or scored) | {"reports": snapshot.statistics.reports.round().astype(int).tolist()}
    found = dict(zip(("gain", "rate", "old_iot_db", "iot_db"), map(_listed, figures), strict=True))
    return found | rest | {"unit": [unit] * count, "against": [None if g is None else against for g in found["gain"]]}


def explained_rows(plan: Plan, scored: Evaluation) -> np.ndarray:
    """The rows of the cell table that the reports or the plan name."""
    rows = scored.snapshot.cells.rows_of(plan.table["cell_id"])
    return np.union1d(np.flatnonzero(scored.snapshot.network.involved), rows[rows != NO_CELL])


def explanations(
    plan: Plan, scored: Evaluation | None = None, rival: Evaluation | None = None, gain_ranges: Floats | None = None
) -> list[Explanation]:
    """One for each of `explained_rows`, or without scores, for each row of the plan.

    Args:
        plan: What gives the reasons.
        scored: The plan on some reports.
        rival: Today's settings on the same reports, or if those are not known, another baseline.
        gain_ranges: From `cell_ranges`.
    """
    cells = scored.snapshot.cells if scored else Cells(plan.table.select("cell_id"))
    planned, planned_from = (settings_of(plan.table, prefix, like=cells) for prefix in ("", "old_"))
    old, new = _scored_settings(scored) if scored else (planned_from, planned)
    in_plan, losses_db = is_known(planned), np.array(plan.by_row(cells, *LOSS_COLUMNS))
    if scored:
        # A setting that merely stands in for an unknown one is not shown.
        new = np.where(in_plan, np.where(scored.snapshot.network.serves, new, planned), old)
        losses_db = np.where(np.isnan(losses_db), step_losses_db(scored.snapshot.statistics.histograms), losses_db)
    recorded, known = _recorded(plan, cells), is_known(old)
    near_db, far_db, _ = _steps_db(new, old, losses_db)
    changed = differ(ruling(old), ruling(new)).tolist()
    columns: dict[str, list[Any]] = {
        "changed": [each if has_old else None for each, has_old in zip(changed, known.tolist(), strict=True)],
        "status": recorded["status"].to_list(),
        "binding_limit": recorded["binding_limit"].to_list(),
        "near_step_db": near_db,
        "far_step_db": far_db,
    }

    # The plan's reasons are for the step from where it started.
    elsewhere = is_known(planned_from) & differ(ruling(planned_from), ruling(old))
    start = np.where(elsewhere, planned_from, old)
    moves = differ(ruling(start), ruling(new))
    own_gain, neighbour_gain = map(_listed, plan.by_row(cells, "own_gain", "neighbour_gain"))
    in_study = recorded["trial_group"].cast(pl.String).eq_missing("study")
    steps = dict(zip(("near_step_db", "far_step_db", "target_step_db"), _steps_db(new, start, losses_db), strict=True))
    circumstances = columns | steps
    circumstances |= {
        "serves": (scored.snapshot.network.serves if scored else in_plan).tolist(),
        "in_plan": in_plan.tolist(),
        "as_optimised": recorded["changed"].cast(pl.Boolean).eq_missing(pl.Series(moves)).to_list(),
        "other_start": [each and str(each) for each in _each_setting(np.where(elsewhere, start, np.nan))],
        "moves": moves.tolist(),
        "left_out_of_trial": (~in_study & ("trial_group" in plan.table)).to_list(),
        "own_gain": own_gain,
        "neighbour_gain": neighbour_gain,
    }
    ends = np.full((2, len(cells)), np.nan) if gain_ranges is None else gain_ranges
    columns |= {
        "cell_id": cells.ids.to_list(),
        "reason": list(map(reason, map(Circumstances, *(circumstances[name] for name in Circumstances._fields)))),
        "old": _each_setting(old),
        "new": _each_setting(new),
        "gain_range": [None if low is None else (low, high) for low, high in zip(*map(_listed, ends), strict=True)],
        "reports": recorded["reports"].to_list(),
    } | _predictions(plan, cells, scored, rival)
    found = list(map(Explanation, *(columns[name] for name in Explanation.__dataclass_fields__)))
    return [found[row] for row in explained_rows(plan, scored)] if scored else found
