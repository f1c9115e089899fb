"""What a plan is compared with. Each baseline is chosen on the reports it is scored on, which favours it."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._typing import Floats
from ..planning.throughput import ThroughputModel
from ..radio.model import p0_for_sinr_dbm, rate_bps_hz, sinr_db, transmit_power_dbm
from ..radio.technology import ALPHAS, P0_RANGE_DBM, p0_at_least
from .snapshot import Evaluation, Snapshot

FA_FPC_ALPHA = 0.8
NOMINAL_IOTS_DB = range(5, 16)
#: The paper wants every UE above the decoding threshold. One outlier should not set P0, so "every" is this percentile.
_FA_FPC_EDGE_PERCENTILE = 99
#: A cap that even silence would miss is out of reach for any scheme, and rules no setting out.
_REACHABLE_MARGIN_DB = 0.01
#: Reports cannot place IoT this finely, and a miss by less would cost the baseline a whole dB of P0.
_CAP_TOLERANCE_DB = 0.1
#: The coarse step passes over the ripples of a flat optimum.
_CLIMB_STEPS_DB = (3, 1)


def _last_true(holds: Callable[[int], bool], guess: int) -> int:
    """The highest P0 at which `holds`, or the lowest of all. It searches outwards from `guess`, then bisects."""
    (lowest, highest), reach = P0_RANGE_DBM, 1
    good = bad = int(np.clip(guess, lowest, highest))
    if holds(good):
        while (bad := good + reach) <= highest and holds(bad):
            good, reach = bad, 2 * reach
        bad = min(bad, highest + 1)
    else:
        while (good := bad - reach) > lowest and not holds(good):
            bad, reach = good, 2 * reach
        good = max(good, lowest)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def _summit(merit: Callable[[int], tuple[float, float]], guess: int) -> int:
    """The P0 of a local maximum of `merit`, by pattern search from `guess`."""
    lowest, highest = P0_RANGE_DBM
    best = int(np.clip(guess, lowest, highest))
    for step in _CLIMB_STEPS_DB:
        for move in (step, -step):
            origin = best
            while lowest <= best + move <= highest and merit(best + move) > merit(best):
                best += move
            if best != origin:
                break
    return best


def _cap_excess_db(snapshot: Snapshot, iot_db: Floats) -> float:
    capped = snapshot.network.involved & (snapshot.cap_db > snapshot.noise_floor_db + _REACHABLE_MARGIN_DB)
    return float(np.max((iot_db - snapshot.cap_db - _CAP_TOLERANCE_DB)[capped], initial=0))


def _best_over_alphas(
    snapshot: Snapshot, merit: Callable[[int, float], tuple[float, float]], best_p0: Callable[[float, int], int]
) -> tuple[int, float]:
    """Each alpha's search starts at the level where the last one's ended."""
    typical_loss_db = float(np.average(snapshot.loss_db, weights=snapshot.weight))
    noise_dbm, snr_db, finalists = snapshot.network.settings.noise_dbm, 15.0, []
    for alpha in reversed(ALPHAS):
        p0_dbm = best_p0(alpha, round(float(p0_for_sinr_dbm(snr_db, alpha, typical_loss_db, 0, noise_dbm))))
        snr_db = float(sinr_db(transmit_power_dbm(p0_dbm, alpha, typical_loss_db), typical_loss_db, 0, noise_dbm))
        finalists.append((merit(p0_dbm, alpha), p0_dbm, alpha))
    return max(finalists)[1:]


def _best_per_block(snapshot: Snapshot) -> tuple[int, float]:
    realised = snapshot
    if (snapshot.mode, snapshot.rate_model) != ("realised", "shannon"):
        realised = Snapshot(snapshot.statistics, snapshot.network.settings)

    @cache
    def outcome(p0_dbm: int, alpha: float) -> tuple[bool, float]:
        evaluation = realised.score("", p0_dbm, alpha)
        return not _cap_excess_db(snapshot, evaluation.iot_db), evaluation.geomean

    def best_p0(alpha: float, guess: int) -> int:
        # IoT rises with P0. The rate rises too, until so many UEs clip that it may fall.
        top = _last_true(lambda p0_dbm: outcome(p0_dbm, alpha)[0], guess)
        rising = _last_true(
            lambda p0_dbm: p0_dbm <= top and outcome(p0_dbm, alpha)[1] > outcome(p0_dbm - 1, alpha)[1], min(top, guess)
        )
        return max(top, rising, key=lambda p0_dbm: outcome(p0_dbm, alpha)[1])

    return _best_over_alphas(snapshot, outcome, best_p0)


def _best_for_throughput(snapshot: Snapshot, model: ThroughputModel) -> tuple[int, float]:
    """Louder UEs finish sooner, so not even IoT need rise with P0. It climbs: first under the cap, then in rate."""
    weighed = snapshot.cell_weight > 0

    @cache
    def merit(p0_dbm: int, alpha: float) -> tuple[float, float]:
        cells = model.predict(snapshot.of_serving(p0_dbm), snapshot.of_serving(alpha))
        log_rate = np.average(np.log(cells.throughput_mbps[weighed]), weights=snapshot.cell_weight[weighed])
        return -_cap_excess_db(snapshot, cells.iot_db), float(log_rate)

    return _best_over_alphas(snapshot, merit, lambda alpha, guess: _summit(lambda p0_dbm: merit(p0_dbm, alpha), guess))


def best_uniform(snapshot: Snapshot) -> Evaluation:
    """The one (P0, alpha) for all cells with the best geometric mean under the IoT cap, in the snapshot's model.

    In the per-block model that is of the realised Shannon rate. It may use the whole cap and a tenth of a dB more,
    without the cushion that plans keep.
    """
    model = snapshot.throughput
    p0_dbm, alpha = _best_for_throughput(snapshot, model) if model else _best_per_block(snapshot)
    return snapshot.score(f"best uniform (P0 {p0_dbm}, alpha {alpha:g})", p0_dbm, alpha)


def fa_fpc(snapshot: Snapshot, nominal_iot_db: float) -> Evaluation:
    """The paper's baseline: alpha 0.8, and the P0 at which each cell's edge meets the minimum SINR at a nominal IoT."""
    settings, histograms = snapshot.network.settings, snapshot.statistics.histograms
    seen = np.cumsum(histograms.serving_count, dtype=np.float64)
    wanted = np.cumsum(histograms.totals) - (1 - _FA_FPC_EDGE_PERCENTILE / 100) * histograms.totals
    edge_db = snapshot.loss_db[np.searchsorted(seen, wanted).clip(max=len(seen) - 1)]
    p0_dbm = p0_at_least(
        p0_for_sinr_dbm(settings.min_sinr_db, FA_FPC_ALPHA, edge_db, nominal_iot_db, settings.noise_dbm)
    )
    return snapshot.score(
        f"FA-FPC (nominal IoT {nominal_iot_db:g} dB)", p0_dbm.clip(*P0_RANGE_DBM), FA_FPC_ALPHA, nominal_iot_db
    )


def best_fa_fpc(snapshot: Snapshot) -> Evaluation:
    """The nominal IoT with the best geometric-mean throughput, or Shannon rate in the mode. No cap is applied."""

    def merit(evaluation: Evaluation) -> float:
        if snapshot.throughput:
            return evaluation.geomean
        return float(np.average(np.log(rate_bps_hz(evaluation.sinr_db, "shannon")), weights=snapshot.weight))

    return max((fa_fpc(snapshot, nominal_db) for nominal_db in NOMINAL_IOTS_DB), key=merit)


def todays_settings(snapshot: Snapshot) -> Evaluation | None:
    """None unless every serving cell has a setting in the cell table."""
    cells = snapshot.cells
    if not cells.has_setting[snapshot.network.serves].all():
        return None
    return snapshot.score("today's settings", cells.numbers("p0_dbm"), cells.numbers("alpha"))
