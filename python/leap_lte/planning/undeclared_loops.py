"""Two z-tests for closed loops that MRO shows and the cell table does not declare.

The first tests the mean steps, in dB, of SINR and power headroom during a connection: only a power command moves them
in opposite directions. The second tests the least-squares slope of SINR on RSRP, which in open loop is 1 - alpha dB per
dB, and under a closed loop near 0. `docs/reports.md` gives the reasons for each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Flags, Floats
from ..cells.identity import GlobalIndex
from ..cells.modes import unmodelled_loops
from ..errors import some_of
from ..measurements.readers.connections import SINR_OFFSET_DB, TOP_SINR_DB, ConnectionSums
from ..measurements.statistics import Statistics
from ..radio.technology import ALPHAS


@dataclass(frozen=True)
class _Options:
    """Chosen by reasoning, and checked on generated open-loop reports."""

    #: Fewer connections than this do not give a standard error that can be trusted.
    min_connections: int = 30
    #: A normal error passes this in one cell of 150,000.
    standard_errors: float = 4.5
    #: The step in headroom only has to confirm the step in SINR.
    confirming_standard_errors: float = 3
    #: The smallest power command (TS 36.213, table 5.1.1.1-2).
    min_step_db: float = 1
    #: The most that RSRP is taken to err as a measure of uplink path loss, as a standard deviation.
    rsrp_error_db: float = 5
    #: Where saturation leaves less than this share of a slope, the correction for it is too rough.
    min_visible_share: float = 0.4


_OPTIONS = _Options()
#: Adds a value of each cell up over the cells that are judged together, and gives each the total.
_Pool = Callable[[Floats], Floats]


class _Sign(NamedTuple):
    shown: Flags
    connections: Floats
    #: The departure from open loop, in dB or in dB per dB.
    effect: Floats


def _ratio(above: Floats, below: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    ratio: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return ratio


def _moving_power(sums: ConnectionSums[Floats], pool: _Pool) -> _Sign:
    """A change of grant moves headroom alone, or SINR the same way. Only a power command moves them apart."""
    count = pool(sums.steps)

    def mean_step_db(total: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """With its standard error."""
        mean_db = _ratio(pool(total), count)
        return mean_db, np.sqrt(_ratio(_ratio(pool(squares), count) - mean_db**2, count - 1).clip(0))

    sinr_db, sinr_error_db = mean_step_db(sums.sinr_step, sums.sinr_step_squared)
    headroom_db, headroom_error_db = mean_step_db(sums.headroom_step, sums.headroom_step_squared)
    # Where UEs mostly move one way, an RSRP may only seem steady, and the SINR follows by up to as much in open loop.
    drift_db = _ratio(pool(sums.rsrp_drift), pool(sums.drifts))
    least_db = _OPTIONS.min_step_db + (np.sign(sinr_db) * drift_db).clip(0)
    shown = (
        (count >= _OPTIONS.min_connections)
        & (sinr_db * headroom_db < 0)
        & (abs(sinr_db) >= np.maximum(least_db, _OPTIONS.standard_errors * sinr_error_db))
        & (abs(headroom_db) >= np.maximum(least_db, _OPTIONS.confirming_standard_errors * headroom_error_db))
    )
    return _Sign(shown, count, sinr_db)


def _flat_sinr(sums: ConnectionSums[Floats], alpha: Floats, pool: _Pool) -> _Sign:
    """A regression of SINR on RSRP within each cell, against the least slope that open loop could show."""
    mean_rsrp, mean_sinr = _ratio(sums.rsrp, sums.ends), _ratio(sums.sinr, sums.ends)
    spread = sums.rsrp_squared - mean_rsrp * sums.rsrp
    hidden = sums.saturated_rsrp_squared - 2 * mean_rsrp * sums.saturated_rsrp + mean_rsrp**2 * sums.saturated
    # Saturated reports have no slope, and take their part of the spread of RSRP with them.
    visible = np.minimum(_ratio(spread - hidden, spread), _ratio(sums.ends - sums.saturated, sums.ends))
    telling = (alpha < 1) & (visible >= _OPTIONS.min_visible_share)

    def total(values: Floats) -> Floats:
        return pool(telling * values)

    count, freedom, all_spread = total(sums.ends), sums.ends - 1, total(spread)
    slope = _ratio(total(sums.rsrp_times_sinr - mean_rsrp * sums.sinr), all_spread)
    scatter = _ratio(total(sums.sinr_squared - mean_sinr * sums.sinr) - slope**2 * all_spread, total(freedom) - 1)
    error = np.sqrt(_ratio(scatter, all_spread).clip(0))

    open_slope, rsrp_variance = visible * (1 - alpha), _OPTIONS.rsrp_error_db**2
    expected = total(open_slope * spread)
    # An error that is only in the report dilutes the slope. One that the UE sets its power by also lowers it, but then
    # shows as scatter in the SINR, with alpha times its variance where the slope is 0.
    diluted = expected - total(open_slope * freedom * rsrp_variance)
    lowered = expected - total(visible * freedom * np.minimum(_ratio(scatter, alpha * visible**2), rsrp_variance))
    least_slope, expected_slope = _ratio(np.minimum(diluted, lowered), all_spread), _ratio(expected, all_spread)
    shown = (
        telling
        & (count >= _OPTIONS.min_connections)
        & (least_slope > 0)
        & (slope < np.minimum(expected_slope / 2, least_slope - _OPTIONS.standard_errors * error))
    )
    return _Sign(shown, count, expected_slope - slope)


def _shown(sign: Callable[[_Pool], _Sign], enb: NDArray[np.intp]) -> Flags:
    """A cell takes its eNB's result if it has too few connections, or its effect is over half of the eNB's."""
    own, pooled = sign(lambda values: values), sign(lambda values: np.bincount(enb, values)[enb].astype(np.float64))
    agrees = (own.connections < _OPTIONS.min_connections) | (2 * own.effect * pooled.effect > pooled.effect**2)
    return own.shown | (pooled.shown & agrees)


class _Evidence(NamedTuple):
    """By row of the cell table. `flat` leaves out the cells whose power moves."""

    sums: ConnectionSums[Floats]
    moving: Flags
    flat: Flags


def _evidence(statistics: Statistics) -> _Evidence | None:
    cells, by_cell = statistics.cells, statistics.account.connection_sums
    if not by_cell:
        return None
    nothing = [0] * len(ConnectionSums._fields)
    table = np.array([by_cell.get(cell_id, nothing) for cell_id in cells.ids], np.float64)
    table[cells.has_target | cells.has_window | unmodelled_loops(cells) | cells.is_nr | (statistics.reports == 0)] = 0
    sums, seen, enb = ConnectionSums(*table.T), table.any(axis=1), GlobalIndex(cells).enb_groups()
    # Of all fractional alphas, the highest gives the flattest SINR.
    alpha = cells.numbers("alpha", ALPHAS[-2]).round(6)
    moving = seen & _shown(lambda pool: _moving_power(sums, pool), enb)
    return _Evidence(sums, moving, ~moving & _shown(lambda pool: _flat_sinr(sums, alpha, pool), enb))


def suspected_loops(statistics: Statistics) -> Flags:
    """By row of the cell table, the cells that `loop_warnings` names."""
    evidence = _evidence(statistics)
    return np.zeros(len(statistics.cells), bool) if evidence is None else evidence.moving | evidence.flat


def _plateau(sums: ConnectionSums[Floats], where: Flags) -> str:
    """A sentence on the SINR at the end of connections, or nothing if too few have headroom."""
    terms = np.array([sums.settled, sums.settled_sinr, sums.settled_saturated])[:, where]
    if terms[0].sum() < _OPTIONS.min_connections:
        terms = np.array([sums.ends, sums.sinr, sums.saturated])[:, where]
    count, sinr, saturated = terms.sum(axis=1)
    if count < _OPTIONS.min_connections:
        return ""
    if 2 * saturated > count:
        return f"The SINR mostly ends at {TOP_SINR_DB} dB or more, where MRO's scale stops. "
    by_cell_db = SINR_OFFSET_DB + _ratio(terms[1], terms[0])[terms[0] >= _OPTIONS.min_connections]
    differ = len(by_cell_db) and np.ptp(by_cell_db) >= 2 * _OPTIONS.min_step_db
    ends = f" ({by_cell_db.min():.0f} to {by_cell_db.max():.0f} dB by cell)" if differ else ""
    return f"The SINR ends at about {SINR_OFFSET_DB + sinr / count:.0f} dB{ends}. "


def loop_warnings(statistics: Statistics) -> list[str]:
    """One line for each kind of evidence."""
    if (evidence := _evidence(statistics)) is None:
        return []
    (sums, moving, flat), cells = evidence, statistics.cells
    has_alpha, looks = ~np.isnan(cells.numbers("alpha")), "look closed-loop in MRO"
    # A cell with few steps takes its eNB's direction, as in `_shown`.
    enb = GlobalIndex(cells).enb_groups()
    rises = np.where(sums.steps < _OPTIONS.min_connections, np.bincount(enb, sums.sinr_step)[enb], sums.sinr_step) > 0
    advice = (
        "A closed loop overrides P0 and alpha, so a plan may not gain what it predicts. Check the power control of "
        "these cells, and state closed_loop_target_db, or closed_loop_low_db and closed_loop_high_db, in the cell table"
    )
    is_flat = "the uplink SINR of UEs with headroom is flat over path loss"

    def moves(verb: str) -> str:
        return f"during a connection, at a steady RSRP, UEs {verb} their power and their uplink SINR follows"

    return [
        f"{where.sum():,} cell(s) {verdict}: {some_of(cells.ids.filter(where).to_list())}. There, {seen}. "
        f"{_plateau(sums, where)}{advice}"
        for where, verdict, seen in (
            (moving & rises, looks, moves("raise")),
            (moving & ~rises, looks, moves("lower")),
            (flat & has_alpha, looks, f"{is_flat}, which it would not be under the alpha in the cell table"),
            (
                flat & ~has_alpha,
                "are either closed-loop or have an alpha of 1",
                f"{is_flat}, and the cell table has no alpha to tell which. If it is 1, state that and ignore the rest",
            ),
        )
        if where.any()
    ]
