"""The share of reports without power headroom: what MRO measured, beside what the model expects."""

import numpy as np

from ..measurements.readers.uplink_samples import UplinkSums, share_without_headroom
from ..radio.model import block_p0_dbm, transmit_power_dbm
from .core_inputs import PowerControls
from .problem import Problem
from .throughput import ThroughputModel


def without_headroom(problem: Problem, planned: PowerControls) -> dict[str, float | None] | None:
    """The `measured` share and the `model`'s under today's settings, over the same cells. None if no report says."""
    network, today = problem.network, problem.inputs.today
    by_cell, histograms = network.statistics.account.uplink_sums, network.statistics.histograms
    if (measured := share_without_headroom(by_cell)) is None:
        return None
    sums = [UplinkSums(*by_cell.get(cell_id, ())) for cell_id in network.cells.ids]
    stated = np.array([one.headroom_reports for one in sums]) * problem.known
    if not stated.any():
        return {"measured": measured, "model": None}
    p0_dbm = np.where(problem.known, today.p0_dbm, planned.p0_dbm)
    alpha, cell = np.where(problem.known, today.alpha, planned.alpha), histograms.serving_cell
    if problem.has_traffic:
        limited = ThroughputModel(network).predict_bins(p0_dbm, alpha)[1].power_limited
    else:
        wanted_dbm = transmit_power_dbm(
            block_p0_dbm(p0_dbm, network.cells.scs_khz)[cell], alpha[cell], histograms.serving_loss_db
        )
        limited = (wanted_dbm > network.ue_power.pmax_dbm[cell]).astype(np.float64)
    lacking = np.array([one.reports_without_headroom for one in sums]) * problem.known
    weight = stated[cell] * (histograms.serving_count / histograms.totals[cell])
    return {"measured": float(lacking.sum() / stated.sum()), "model": float(np.average(limited, weights=weight))}
