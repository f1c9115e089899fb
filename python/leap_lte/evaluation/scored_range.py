"""The range of a scheme's gain over today's settings, on the reports that both were scored on."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ..planning.carrier_problem import CarrierProblem
from ..planning.gain_range import GainModel, Gains, Prediction, gain_range, most_telling
from .snapshot import Evaluation


class ScoredRange(NamedTuple):
    ends: tuple[float, float] | None = None
    narrowed_by: str | None = None


def scored_range(scheme: Evaluation, today: Evaluation | None) -> ScoredRange:
    """Empty without today's settings, and in the per-block model. Like the scores, it is over all serving cells."""
    snapshot, network = scheme.snapshot, scheme.snapshot.network
    if today is None or snapshot.throughput is None:
        return ScoredRange()
    problem, weight = snapshot.throughput.problem, snapshot.cell_weight
    setting, log_gain = scheme.setting, np.log(scheme.cell_geomean / today.cell_geomean)
    changed = network.serves & setting.differ_from(today.setting)
    # The districts of a large carrier are drawn round the cells that are not held.
    inputs, carriers = dataclasses.replace(problem.inputs, held=~changed), []
    for carrier in network.carriers:
        rows = carrier.rows
        if not (traffic_mbps := float(weight[rows].sum())):
            continue
        if not changed[rows].any():
            nothing = np.zeros(len((belief := network.belief_of(carrier)).plausible))
            carriers.append(Gains(belief, nothing, nothing, traffic_mbps, True))
            continue
        whole = CarrierProblem.of(network, carrier, inputs, problem.limits(carrier))
        whole = dataclasses.replace(whole, judged=network.serves[rows])
        prediction = Prediction(setting.pick(rows), log_gain[rows], weight[rows])
        carriers.append(GainModel(network, whole, whole.in_districts(network)).gains(whole, prediction))
    return ScoredRange(gain_range(network, carriers, weight), most_telling(network, carriers))
