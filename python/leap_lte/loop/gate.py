"""The gate before publishing: every reason to hold a plan back. `docs/operations.md` says how each is released."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from .._typing import Flags
from ..cells.differences import changed_spacing, changed_technology
from ..cells.setting import TARGET, is_known, ruling, settings_of
from ..cells.table import NO_CELL, Cells
from ..errors import some_of
from ..exporting.change_file import Export, export
from ..exporting.technologies import UnfitFormatError
from ..radio.model import transmit_power_dbm
from ..store.current_window import CurrentWindow
from ..store.outcomes import Measured
from ..store.periods import Input
from ..store.plans import Draft, iso_time
from ..store.store import Store
from ..store.view import StoreView
from .options import RunOptions
from .watch import coverage, silent

_RELEASE = "If that is intended, run leap plans accept"
#: Without these, a plan would break a limit, mix cells up, or be made for other equipment.
_GUARDING_COLUMNS = (
    *("earfcn", "pci", "locked", "iot_cap_db", "p0_min_dbm", "p0_max_dbm", "alpha_min", "alpha_max"),
    *("power_control_mode", "closed_loop_low_db", "closed_loop_high_db"),
    *("rx_antennas", "max_modulation", "link_gain_db", "allocation"),
)
#: Five default steps for P0. Targets lie nearer to 0, so two.
_FAR_FROM_ZERO_DB = {"p0_dbm": 20, TARGET: 8}
_STEP_ROUNDING_DB = 1e-3


class HeldError(Exception):
    """The cycle ends in the state `held`, for this reason."""


def _named(ids: pl.Series) -> str:
    return f"{len(ids):,} cell(s): {some_of(ids.to_list())}"


def _has_values(cells: Cells, column: str) -> bool:
    return column in cells.table and cells.table[column].null_count() < len(cells)


def _both(before: Cells, then: Flags, after: Cells, now: Flags) -> pl.Series:
    """The ids of the cells that are flagged in both tables."""
    ids = after.ids.filter(now)
    return ids.filter(ids.is_in(before.ids.filter(then).implode()))


def damaged_table(view: StoreView, cells: Cells, options: RunOptions) -> str | None:
    """What `cells` has lost, against the store's baseline and its latest table."""
    if (latest := view.latest_table()) is None:
        return None
    baseline = view.baseline(options.window)
    expected = baseline.table["cell_id"]
    missing = expected.filter(cells.rows_of(expected) == NO_CELL)
    if len(missing) > options.max_missing_cells * len(expected):
        return f"the cell table has lost {_named(missing)}. {_RELEASE}"
    if len(lost := _both(latest, latest.has_target, cells, ~cells.has_target)):
        return f"the cell table has lost {TARGET} of {_named(lost)}. {_RELEASE}"
    if len(lost := _both(latest, latest.has_window, cells, ~cells.has_window & ~cells.has_target)):
        return f"the cell table has lost the closed loop's window of {_named(lost)}. {_RELEASE}"
    had_setting = pl.concat([baseline.ids("had_setting"), latest.ids.filter(is_known(settings_of(latest)))])
    unset = cells.ids.filter(~is_known(settings_of(cells)))
    if len(lost := unset.filter(unset.is_in(had_setting.implode()))):
        return f"the cell table has lost p0_dbm and alpha of {_named(lost)}. {_RELEASE}"
    # A cell that is gone from the dump falls back on the table's setting, which may be long out of date.
    if len(lost := _both(latest, latest.numbers("in_dump") > 0, cells, cells.numbers("in_dump") != 1)):
        return f"the dump of today's settings has lost {_named(lost)}. {_RELEASE}"
    if len(other := changed_technology(latest, cells)):
        return f"the cell table has changed the technology of {_named(other)}. {_RELEASE}"
    if len(other := changed_spacing(latest, cells)):
        return f"the cell table has changed the subcarrier spacing of {_named(other)}. {_RELEASE}"
    # Some exports write 0 for an empty value. No real network moves there at once.
    for name, far_db in _FAR_FROM_ZERO_DB.items():
        # An empty target is an open loop, which is as far from one of 0 dB.
        was_far = np.abs(latest.numbers(name, np.inf if name == TARGET else 0)) > far_db
        if len(lost := _both(latest, was_far, cells, cells.numbers(name) == 0)):
            return f"{name} has jumped to 0, which may stand for empty, in {_named(lost)}. {_RELEASE}"
    if columns := [name for name in _GUARDING_COLUMNS if _has_values(latest, name) and not _has_values(cells, name)]:
        return f"the cell table has lost the column(s) {', '.join(columns)}. {_RELEASE}"
    return None


def admit_table(store: Store, cells: Cells, options: RunOptions, written_at: float | None) -> None:
    """Stores `cells` unless it is damaged. Counting under such a table would drop reports for good."""
    with store.view() as view:
        if reason := damaged_table(view, cells, options):
            raise HeldError(reason)
    store.set_cells(cells, written_at=written_at)


def fallen_throughput(measured: dict[int, Measured]) -> str | None:
    """The loop only says so. Whether to undo a plan is for its operator to decide."""
    if not (fallen := [(plan_id, each.fall) for plan_id, each in measured.items() if each.holds]):
        return None
    falls = "; ".join(f"since plan {plan_id} was loaded, {fall}" for plan_id, fall in fallen)
    return (
        f"{falls}. Look with leap verify --db URL {fallen[0][0]}. Then load the rollback and run leap plans "
        "rolled-back, or run leap plans accept to go on from here"
    )


def left_out(window: CurrentWindow) -> list[str]:
    """Why reports that the store holds are not planned from."""
    reasons = []
    if window.future_at is not None:
        reasons.append(f"reports dated {iso_time(window.future_at)} are from the future, and are left out")
    if window.other_power:
        reasons.append(f"reports counted before rs_power_dbm changed are left out: {some_of(window.other_power)}")
    return reasons


def unfit_window(window: CurrentWindow, options: RunOptions, now: float) -> str | None:
    if not window.inputs:
        return "no usable reports have arrived" if left_out(window) else "no reports have arrived"
    if now - (newest := max(entry.measured_at for entry in window.inputs)) > options.stale_s:
        return f"the data is stale: the newest reports are from {iso_time(newest)}"
    return None


def missing_reports(
    view: StoreView, inputs: Sequence[Input], cells: Cells, options: RunOptions, now: float
) -> str | None:
    """Stale reports do not count, or a trickle of new ones would keep them in use."""
    fresh = [entry for entry in inputs if now - entry.measured_at <= options.stale_s]
    usual, reports = view.baseline(options.window).most_reports(cells), view.reports_by_cell(fresh, cells)
    if (share := coverage(usual, reports)) >= options.min_coverage:
        return None
    names = _named(cells.ids.filter(silent(usual, reports)))
    return f"reports are missing: {1 - share:.0%} of the usual ones came from silent cells, {names}. {_RELEASE}"


def exported(draft: Draft, options: RunOptions) -> Export:
    """A plan is published whole or not at all, so one that the format cannot carry is held."""
    try:
        # `check_plan` holds a plan with any step over the limit.
        return export(
            draft.plan,
            draft.cells,
            options.format,
            allow_no_rollback=True,
            allow_large_steps=True,
            vendor_namespace=options.vendor_namespace,
        )
    except UnfitFormatError as error:
        remedy = "" if error.cause == str(error) else ". Run with --format csv, or lock those cells"
        raise HeldError(error.cause + remedy) from None


def check_plan(store: Store, draft: Draft, files: Export, options: RunOptions) -> None:
    """The last check, which does not take the solver's word for it."""
    cells = draft.cells
    with store.view() as view:
        table, excused = view.latest_table(), view.baseline(options.window).ids("may_lack_setting")
    # A network whose table has no settings at all is planned without steps or rollbacks.
    if table is not None and is_known(settings_of(table)).any():
        lacking = pl.Series(files.without_rollback, dtype=pl.String)
        if len(lacking := lacking.filter(~lacking.is_in(excused.implode()))):
            raise HeldError(f"no p0_dbm and alpha to roll back to, or to step from, for {_named(lacking)}. {_RELEASE}")
    if (limit_db := draft.plan.settings.guardrail("max_step_db")) is None:
        return
    planned, today = settings_of(draft.plan.table, like=cells), settings_of(cells)
    (p0_dbm, alpha, target_db), (old_p0_dbm, old_alpha, old_target_db) = ruling(planned), today
    today_dbm = transmit_power_dbm(old_p0_dbm, old_alpha, draft.step_losses_db)
    step_db = np.abs(transmit_power_dbm(p0_dbm, alpha, draft.step_losses_db) - today_dbm).max(axis=0)
    step_db = np.where(np.isnan(p0_dbm + old_p0_dbm), np.abs(target_db - old_target_db), step_db)
    if (over := step_db > limit_db + _STEP_ROUNDING_DB).any():
        raise HeldError(
            f"the new plan has steps of up to {step_db[over].max():.1f} dB, over the limit of {limit_db:g} dB, "
            f"in {_named(cells.ids.filter(over))}"
        )
