"""The range of each cell's gain over today's settings, on the plausible equipment.

Scoring a large carrier under every assumption would take longer than planning it. But a cell's gains under different
assumptions are nearly linear in each other. So all are scored only in districts, a few are chosen there by forward
selection, and the rest are interpolated from those few (an interpolative decomposition).
"""

import dataclasses

import numpy as np

from .._typing import Floats
from ..planning.carrier_problem import CarrierProblem
from ..planning.core_inputs import PowerControls
from ..planning.gain_range import GainModel, may_not_respond
from ..planning.network import Network
from .snapshot import Evaluation

#: What interpolation may leave unexplained in the districts, as a share of the RMS difference between an assumption
#: and the prediction. Found by trial on a generated city; `benches.timings.evaluate` measures the error that follows.
INTERPOLATION_TOLERANCE = 0.1


def _interpolation(log_gains: Floats, predicted: Floats, tolerance: float) -> tuple[list[int], Floats]:
    """The assumptions to score, and each assumption's weights on the prediction and on those."""

    def fit(chosen: list[int]) -> tuple[float, Floats]:
        known = np.vstack([predicted, log_gains[chosen]])
        weights = np.linalg.lstsq(known.T, log_gains.T)[0].T
        return float(np.linalg.norm(weights @ known - log_gains)), weights

    chosen: list[int] = []
    rest, allowed = set(range(len(log_gains))), tolerance * np.linalg.norm(log_gains - predicted)
    while rest and (not chosen or fit(chosen)[0] > allowed):
        chosen.append(min(rest, key=lambda tried: fit([*chosen, tried])[0]))
        rest.remove(chosen[-1])
    return chosen, fit(chosen)[1]


def _log_gains(
    network: Network, whole: CarrierProblem, setting: PowerControls, predicted: Floats, tolerance: float
) -> Floats:
    """By plausible assumption and judged cell, as `predicted` is by judged cell. `setting` is by row of the table."""
    part, belief = whole.in_districts(network) if tolerance else whole, whole.belief
    rough = GainModel(network, whole, part).log_gains(setting.pick(part.rows))
    rough_prediction = rough[: len(belief.predicted)].mean(axis=0)
    if part is whole:
        # The error of the rough scores largely cancels in their difference (a control variate).
        return np.asarray(predicted + rough - rough_prediction)
    chosen, weights = _interpolation(rough, rough_prediction, tolerance)
    few = dataclasses.replace(belief, predicted={}, others=tuple(belief.plausible[at] for at in chosen))
    whole = dataclasses.replace(whole, belief=few)
    scored = GainModel(network, whole, whole).log_gains(setting.pick(whole.rows))
    return np.asarray(weights @ np.vstack([predicted, scored]))


def cell_ranges(scheme: Evaluation, today: Evaluation | None, tolerance: float = INTERPOLATION_TOLERANCE) -> Floats:
    """The lowest and the highest relative gain by cell, as two rows; NaN if unknown. Tolerance 0 scores everything.

    The model's own error is not in the range, as that was measured for whole carriers only.
    """
    snapshot, network = scheme.snapshot, scheme.snapshot.network
    if today is None or snapshot.throughput is None:
        return np.full((2, len(snapshot.cells)), np.nan)
    problem, changed = snapshot.throughput.problem, network.serves & scheme.setting.differ_from(today.setting)
    predicted = np.log(scheme.cell_geomean / today.cell_geomean)
    also = np.where(may_not_respond(network), 0, predicted)
    low, high = np.minimum(predicted, also), np.maximum(predicted, also)
    # The districts are drawn round the cells that are not held.
    inputs = dataclasses.replace(problem.inputs, held=~changed)
    for carrier in (carrier for carrier in network.carriers if changed[carrier.rows].any()):
        serves = network.serves[carrier.rows]
        whole = dataclasses.replace(CarrierProblem.of(network, carrier, inputs, problem.limits(carrier)), judged=serves)
        rows = carrier.rows[serves]
        found = _log_gains(network, whole, scheme.setting, predicted[rows], tolerance)
        low[rows], high[rows] = np.minimum(low[rows], found.min(axis=0)), np.maximum(high[rows], found.max(axis=0))
    return np.expm1([low, high])
