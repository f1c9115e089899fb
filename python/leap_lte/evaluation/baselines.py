"""The baselines: today's settings, the best uniform setting, and the paper's fractional power control (FA-FPC).

The uniform setting maximises the mean log rate under the IoT cap. For each alpha, its P0 in dBm is found by pattern
search, or in the per-block model by bisection. Each baseline is chosen on the reports it is scored on, which favours
it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core import Grid
from ..radio.model import elementwise, p0_for_sinr_dbm, sinr_db, transmit_power_dbm
from ..radio.technology import ALPHAS, p0_at_least, signallable_p0, uniform_grid
from ..uploads.one_target import best_target_db, describe_setting
from .screening import Merit, Screening
from .snapshot import Evaluation, Snapshot

FA_FPC_ALPHA = 0.8
NOMINAL_IOTS_DB = range(5, 16)
#: The paper wants every UE above the decoding threshold. One outlier should not set P0, so "every" is this percentile.
_FA_FPC_EDGE_PERCENTILE = 99
#: In steps of P0. The coarse one passes over the ripples of a flat optimum.
_CLIMB_STEPS = (3, 1)
#: A cell this far over its cap in the districts, which lack some of its interferers, is over it in the whole network.
_SURELY_OVER_DB = 2.0
_RULED_OUT = Merit(-np.inf, -np.inf)
#: The search starts where a typical UE has this SNR.
_FIRST_SNR_DB = 15.0


class Uniform(NamedTuple):
    p0_dbm: int
    alpha: float
    #: None if no cell steers.
    target_db: int | None


def _grid(snapshot: Snapshot) -> Grid:
    return uniform_grid(
        snapshot.cells.is_nr[snapshot.follows_p0 if snapshot.follows_p0.any() else snapshot.network.serves]
    )


def _on_grid(grid: Grid, p0_dbm: int) -> int:
    return int(elementwise(grid.nearest_p0, p0_dbm))


def _last_true(grid: Grid, holds: Callable[[int], bool], guess: int) -> int:
    """The highest P0 at which `holds`, or the lowest of all. It searches outwards from `guess`, then bisects."""
    (lowest, highest), step = grid.p0_range_dbm, grid.p0_step_db
    good = bad = _on_grid(grid, guess)
    reach = step
    if holds(good):
        while (bad := good + reach) <= highest and holds(bad):
            good, reach = bad, 2 * reach
        bad = min(bad, highest + step)
    else:
        while (good := bad - reach) > lowest and not holds(good):
            bad, reach = good, 2 * reach
        good = max(good, lowest)
    while bad - good > step:
        middle = (good + bad) // (2 * step) * step
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _pattern_search(grid: Grid, merit: Callable[[int], Merit], guess: int) -> int:
    """The P0 of a local maximum of `merit`, by pattern search from `guess`."""
    lowest, highest = grid.p0_range_dbm
    best = _on_grid(grid, guess)
    for step in (steps * grid.p0_step_db for steps in _CLIMB_STEPS):
        for move in (step, -step):
            origin = best
            while lowest <= best + move <= highest and merit(best + move) > merit(best):
                best += move
            if best != origin:
                break
    return best


def _best_p0_per_block(grid: Grid, merit: Callable[[int], Merit], guess: int) -> int:
    # IoT rises with P0. The rate rises too, until so many UEs clip that it may fall.
    top = _last_true(grid, lambda p0_dbm: not merit(p0_dbm).under_cap_db, guess)
    rising = _last_true(
        grid,
        lambda p0_dbm: p0_dbm <= top and merit(p0_dbm).log_rate > merit(p0_dbm - grid.p0_step_db).log_rate,
        min(top, guess),
    )
    return max(top, rising, key=lambda p0_dbm: merit(p0_dbm).log_rate)


def _best_of_each_alpha(snapshot: Snapshot, merit: Callable[[Uniform], Merit], target_db: int | None) -> list[Uniform]:
    """Best first. Each alpha's search starts at the level where the last one's ended."""
    # Louder UEs finish sooner, so in the throughput model not even IoT need rise with P0.
    best_p0 = _pattern_search if snapshot.throughput else _best_p0_per_block
    loss_db, noise_dbm, snr_db, finalists = (
        snapshot.typical_loss_db,
        snapshot.network.settings.noise_dbm,
        _FIRST_SNR_DB,
        [],
    )

    def at(alpha: float, p0_dbm: int) -> Merit:
        return merit(Uniform(p0_dbm, alpha, target_db))

    for alpha in reversed(ALPHAS):
        p0_dbm = best_p0(
            _grid(snapshot), partial(at, alpha), round(float(p0_for_sinr_dbm(snr_db, alpha, loss_db, 0, noise_dbm)))
        )
        snr_db = float(sinr_db(transmit_power_dbm(p0_dbm, alpha, loss_db), loss_db, 0, noise_dbm))
        finalists.append(Uniform(p0_dbm, alpha, target_db))
    return sorted(finalists, key=merit, reverse=True)


def _refine_in_full(
    grid: Grid, screening: Screening[Uniform], start_dbm: int, alpha: float, target_db: int | None
) -> None:
    """Pattern search in the whole network from the districts' best P0, among the settings that may still win."""

    def at(p0_dbm: int) -> Uniform:
        return Uniform(p0_dbm, alpha, target_db)

    def merit(p0_dbm: int) -> Merit:
        if (setting := at(p0_dbm)) in screening.merits:
            return screening.merits[setting]
        if not screening.may_win(setting):
            return _RULED_OUT
        over_cap = [
            other for other, found in screening.merits.items() if found.under_cap_db and other == at(other.p0_dbm)
        ]
        louder = any(
            p0_dbm > other.p0_dbm and screening.screened(setting).mean_iot_db > screening.screened(other).mean_iot_db
            for other in over_cap
        )
        return _RULED_OUT if louder else screening.merit(setting)

    # The districts' cap may have stopped them a little sooner than the whole network's does.
    while not screening.may_win(at(start_dbm)):
        here, above = (screening.screened(at(p0_dbm)).merit for p0_dbm in (start_dbm, start_dbm + grid.p0_step_db))
        if (
            start_dbm == grid.p0_range_dbm[1]
            or above.log_rate <= here.log_rate
            or above.under_cap_db < -_SURELY_OVER_DB
        ):
            return
        start_dbm += grid.p0_step_db
    screening.merit(at(start_dbm))
    _pattern_search(grid, merit, start_dbm)


def _finalists(snapshot: Snapshot, merit: Callable[[Uniform], Merit]) -> list[Uniform]:
    """Best first."""
    network, grid = snapshot.network, _grid(snapshot)
    first_dbm = p0_for_sinr_dbm(_FIRST_SNR_DB, FA_FPC_ALPHA, snapshot.typical_loss_db, 0, network.settings.noise_dbm)
    first = Uniform(_on_grid(grid, round(float(first_dbm))), FA_FPC_ALPHA, None)
    steers = network.steers[network.serves].any()
    target_db = best_target_db(lambda tried_db: merit(first._replace(target_db=tried_db))) if steers else None
    if not snapshot.follows_p0.any():
        return [first._replace(target_db=target_db)]

    def with_best_p0(near: Uniform, tried_db: int) -> Uniform:
        p0_dbm = _pattern_search(grid, lambda p0_dbm: merit(Uniform(p0_dbm, near.alpha, tried_db)), near.p0_dbm)
        return Uniform(p0_dbm, near.alpha, tried_db)

    def improved(best: Uniform) -> Uniform:
        # Both kinds of cell use up one IoT cap, so P0 must be free to follow each step of the target.
        return with_best_p0(best, best_target_db(lambda tried_db: merit(with_best_p0(best, tried_db)), best.target_db))

    finalists = _best_of_each_alpha(snapshot, merit, target_db)
    while steers and merit(better := improved(finalists[0])) > merit(finalists[0]):
        finalists = sorted({better, *_best_of_each_alpha(snapshot, merit, better.target_db)}, key=merit, reverse=True)
    return finalists


def _uniform(snapshot: Snapshot, setting: Uniform) -> Evaluation:
    (p0_dbm, alpha, target_db), is_nr = setting, snapshot.cells.is_nr
    name = f"best uniform ({describe_setting(is_nr[snapshot.follows_p0], *setting)})"
    return snapshot.score(
        name, signallable_p0(p0_dbm, is_nr), alpha, target_db=np.nan if target_db is None else target_db
    )


def best_uniform(snapshot: Snapshot) -> Evaluation:
    """The one (P0, alpha) for all cells with the best geometric mean under the IoT cap, in the snapshot's model.

    Cells that steer get one SINR target, which is sought together with it.
    In the per-block model that is of the realised Shannon rate. It may use the whole cap and a tenth of a dB more,
    without the cushion that plans keep.
    """
    realised = snapshot
    if (snapshot.mode, snapshot.rate_model) != ("realised", "shannon"):
        realised = Snapshot(snapshot.statistics, snapshot.network.settings)
    screening: Screening[Uniform] = Screening(realised, _uniform, capped=True)
    merit = (lambda setting: screening.screened(setting).merit) if screening.districts else screening.merit
    finalists = _finalists(realised, merit)
    if screening.districts:
        for finalist in finalists if realised.follows_p0.any() else ():
            _refine_in_full(_grid(realised), screening, *finalist)
        best = max(screening.merits or finalists, key=screening.merit)
        if best.target_db is not None:
            best_target_db(lambda target_db: screening.merit(best._replace(target_db=target_db)), best.target_db)
    elif not screening.merits:
        screening.merit(finalists[0])
    winner = screening.winner
    return winner if realised is snapshot else snapshot.score(winner.name, winner.p0_dbm, winner.alpha)


def fa_fpc(snapshot: Snapshot, nominal_iot_db: float) -> Evaluation:
    """The paper's baseline: alpha 0.8, and the P0 at which each cell's edge meets the minimum SINR at a nominal IoT."""
    settings, histograms = snapshot.network.settings, snapshot.statistics.histograms
    seen = np.cumsum(histograms.serving_count, dtype=np.float64)
    wanted = np.cumsum(histograms.totals) - (1 - _FA_FPC_EDGE_PERCENTILE / 100) * histograms.totals
    edge_db = snapshot.loss_db[np.searchsorted(seen, wanted).clip(max=len(seen) - 1)]
    p0_dbm = p0_at_least(
        p0_for_sinr_dbm(settings.min_sinr_db, FA_FPC_ALPHA, edge_db, nominal_iot_db, settings.noise_dbm),
        snapshot.cells.is_nr,
    )
    return snapshot.score(
        f"FA-FPC (nominal IoT {nominal_iot_db:g} dB)",
        signallable_p0(p0_dbm, snapshot.cells.is_nr),
        FA_FPC_ALPHA,
        nominal_iot_db,
    )


def best_fa_fpc(snapshot: Snapshot) -> Evaluation:
    """The nominal IoT with the best geometric-mean throughput, or Shannon rate in the mode. No cap is applied."""
    screening: Screening[int] = Screening(snapshot, fa_fpc, capped=False)
    nominals_db = list(NOMINAL_IOTS_DB)
    if screening.districts:
        nominals_db.sort(key=lambda nominal_db: screening.screened(nominal_db).merit, reverse=True)
    for nominal_db in nominals_db:
        if screening.may_win(nominal_db):
            screening.merit(nominal_db)
    return screening.winner


def todays_settings(snapshot: Snapshot) -> Evaluation | None:
    """None if no serving cell has a setting. The others take their stand-in, as in planning."""
    if not snapshot.network.known.any():
        return None
    running = snapshot.network.running
    return snapshot.score("today's settings", running.p0_dbm, running.alpha)


#: In the order of the report. Cells are compared with the first that a snapshot has.
BASELINES: dict[str, Callable[[Snapshot], Evaluation | None]] = {
    "today": todays_settings,
    "best_uniform": best_uniform,
    "fa_fpc": best_fa_fpc,
}
