"""The last check before equipment: a plan's steps from today, against the limits that it was made under."""

from dataclasses import dataclass

import numpy as np

from .._typing import Flags, Floats
from ..cells.setting import TARGET, or_else, settings_of
from ..cells.table import Cells
from ..errors import InputError, log, quoted, some_of
from ..planning.plan import Plan
from ..planning.steps import DEFAULT_LIMIT_DB, LIMIT_COLUMNS, LOSS_COLUMNS, USUAL_SPANS_DB, steps_db
from ..radio.model import transmit_power_dbm
from .changes import Changes

#: With the default limit, a step over 10 dB is refused, which is what a wrong digit in the tens of P0 adds.
REFUSED_EXCESS_DB = 6.0
#: A plan's file rounds its limits.
_ROUNDING_DB = 0.01


def _unrecorded_limits_db(plan: Plan, cells: Cells, old: Floats) -> Floats:
    """Down and up. At full power, a step down counts only from the power really sent."""
    unsent_db = transmit_power_dbm(old[0], old[1], USUAL_SPANS_DB[-1][1]) - plan.settings.pmax_dbm
    at_full_power = cells.ids.is_in(plan.cells_with("full_power")).to_numpy()
    extra_db: Floats = np.array([np.where(at_full_power, np.fmax(unsent_db, 0), 0), np.zeros(len(cells))])
    return DEFAULT_LIMIT_DB + extra_db


@dataclass(frozen=True)
class _Steps:
    """Each has a row for the near UEs, the far UEs and the SINR target, and a column for each cell."""

    signed_db: Floats
    limits_db: Floats
    excess_db: Floats

    @property
    def worst_db(self) -> Floats:
        return np.asarray(self.excess_db.max(axis=0) - _ROUNDING_DB)


def _steps(plan: Plan, cells: Cells, old: Floats, optimum: Floats) -> _Steps:
    new = settings_of(cells)
    losses_db, stated_db = (np.array(plan.by_row(cells, *names)) for names in (LOSS_COLUMNS, LIMIT_COLUMNS))
    signed_db = np.nan_to_num(steps_db(new, old, losses_db))
    down_db, up_db = or_else(stated_db, _unrecorded_limits_db(plan, cells, old))
    limits_db = np.where(signed_db < 0, down_db, up_db)
    excess_db = np.abs(signed_db) - limits_db
    # Where a row has no limits, the optimum shows which step the optimiser meant.
    past_optimum_db = np.abs(steps_db(new, optimum, losses_db)[:-1]).max(axis=0) - DEFAULT_LIMIT_DB
    excess_db[:-1] = np.fmin(excess_db[:-1], np.where(np.isnan(stated_db[0]), past_optimum_db, np.nan))
    return _Steps(signed_db, limits_db, excess_db)


def _may_be_unedited(plan: Plan, cells: Cells, old: Floats, optimum: Floats) -> Flags:
    """The optimiser's own setting is no slip of the hand, even if the cell has moved since."""
    excess_db = _steps(plan, cells, or_else(old, settings_of(cells, "old_")), optimum).worst_db
    is_recorded = ~np.isnan(plan.by_row(cells, LIMIT_COLUMNS[0], "planned_p0_dbm")).all(axis=0)
    # In formats 1 and 2, only an optimum near the old setting shows that a row was planned under a limit.
    optimum_db = np.abs(steps_db(optimum, old, np.full((2, len(cells)), np.nan))[:-1]).max(axis=0)
    unsure = ~(optimum_db <= DEFAULT_LIMIT_DB + _ROUNDING_DB) | (excess_db <= REFUSED_EXCESS_DB)
    return np.asarray(np.where(is_recorded, excess_db <= 0, unsure & ~np.isnan(optimum[0])))


def _described(cells: Cells, at: int, step_db: float, limit_db: float, of_target: bool) -> str:
    row = cells.table.row(at, named=True)
    if of_target:
        moved = f"the SINR target goes from {row[f'old_{TARGET}']:g} to {row[TARGET]:g} dB, a step of"
    else:
        moved = (
            f"P0 and alpha go from {row['old_p0_dbm']:g} dBm and {row['old_alpha']:g} today to {row['p0_dbm']:g} dBm "
            f"and {row['alpha']:g}, which moves UE power by"
        )
    return f"in cell {quoted(row['cell_id'])}, {moved} {step_db:+.1f} dB, where the limit is {round(limit_db, 1):g} dB"


def check_steps(plan: Plan, changes: Changes, allow_large_steps: bool) -> None:
    """Refuses steps far past their limits, and warns of the others that are past them."""
    if not len(cells := Cells(changes.table)):
        return
    assumed, planned, continuous = (
        settings_of(plan.table, age, like=cells) for age in ("old_", "planned_", "continuous_")
    )
    today, optimum = settings_of(cells, "old_"), or_else(planned, continuous)
    steps = _steps(plan, cells, today, optimum + today - assumed)
    edited = ~_may_be_unedited(plan, cells, assumed, optimum)
    refused = (steps.worst_db > REFUSED_EXCESS_DB) & edited & (not allow_large_steps)
    if not (named := refused if refused.any() else steps.worst_db > 0).any():
        return
    at = int(np.where(named, steps.worst_db, 0).argmax())
    part = int(steps.excess_db[:, at].argmax())
    of_target = part == len(LOSS_COLUMNS)
    cause = _described(cells, at, steps.signed_db[part, at], steps.limits_db[part, at], of_target)
    line = f"{plan.place(cells.ids[at])}: {cause}"
    if others := cells.ids.filter(named & (np.arange(len(cells)) != at)).to_list():
        line += f". {len(others):,} more cell(s) are {'far ' * bool(refused.any())}past their limit: {some_of(others)}"
    if refused.any():
        raise InputError(
            f"{line}. Correct the plan, or plan again from today; if it is meant, give --allow-large-steps"
        )
    log.warning(line)
