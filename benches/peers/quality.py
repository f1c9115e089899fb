"""How good a solution is, whichever program found it."""

import leap_lte
import numpy as np
from leap_lte._typing import Floats
from leap_lte.planning.network import Network


def highest_iot_db(statistics: leap_lte.Statistics, p0_dbm: Floats, alpha: Floats) -> float:
    """By the double-precision integral, with UEs clipping at Pmax."""
    return float(np.nanmax(Network(statistics, leap_lte.Settings()).iot_db(p0_dbm, alpha, precise=True)))


def convex_rate(statistics: leap_lte.Statistics, p0_dbm: Floats, alpha: Floats) -> float:
    """The geometric-mean rate that the convex problem maximises, by the double-precision integral."""
    settings, histograms = leap_lte.Settings(), statistics.histograms
    iot_db = Network(statistics, settings).iot_db(p0_dbm, alpha, precise=True, clip=False)
    cell = histograms.serving_cell
    sinr_db = p0_dbm[cell] + (alpha[cell] - 1) * histograms.serving_loss_db - settings.noise_dbm - iot_db[cell]
    weight = histograms.serving_count * (statistics.load / np.maximum(histograms.totals, 1))[cell]
    return float(np.exp(np.average(np.log(np.log2(1 + 10 ** (sinr_db / 10))), weights=weight)))


def continuous_rate(statistics: leap_lte.Statistics, plan: leap_lte.Plan) -> float:
    return convex_rate(statistics, *plan.by_row(statistics.cells, "continuous_p0_dbm", "continuous_alpha"))
