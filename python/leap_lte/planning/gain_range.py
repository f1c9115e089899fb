"""Scenario analysis: a plan's gain under each plausible assumption about the equipment, and the range that follows.

A gain g is the traffic-weighted mean of ln(throughput under the plan / throughput today). Over the assumptions,

    range = exp(min(g - error)) to exp(max(g + error))
    error = error_of_gain |g| + error_of_changes mean |g of a cell|

A large carrier is scored in districts, with the whole carrier's prediction as a control variate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._typing import Flags, Floats
from .belief import Assumption, Belief
from .carrier_problem import CarrierProblem
from .core_inputs import PowerControls
from .network import MAYBE_NO_EFFECT, Network
from .undeclared_loops import suspected_loops


@dataclass(frozen=True)
class RangeOptions:
    #: The model's own error, as a share of a log gain, and as a share of the mean size of the cells' log gains and
    #: losses. They cover its errors in our simulator, on generated cities under each kind of equipment.
    error_of_gain: float = 0.15
    error_of_changes: float = 0.05
    #: Districts stand in for a carrier only if their cells change by at least this share of what the carrier's do.
    least_share_of_change: float = 0.25
    #: Cells that are cut off from the rest of their carrier have a gain of their own, if they are this many.
    least_town_cells: int = 10


OPTIONS = RangeOptions()


@dataclass(frozen=True)
class Gains:
    """Log gains over today's settings. The arrays follow the belief's `plausible` assumptions."""

    belief: Belief
    by_assumption: Floats
    #: How far each may be off although its assumption holds.
    error: Floats
    traffic_mbps: float
    converged: bool
    #: The same for each town, where a carrier has several that do not disturb each other.
    towns: tuple["Gains", ...] = ()

    @property
    def lows(self) -> Floats:
        return self.by_assumption - self.error

    @property
    def highs(self) -> Floats:
        return self.by_assumption + self.error


@dataclass(frozen=True)
class Prediction:
    """Settings, and what they gain on the predicted equipment, by a carrier's own numbering of its cells."""

    setting: PowerControls
    log_gain: Floats
    traffic_mbps: Floats

    @classmethod
    def of(cls, solution: _core.Solution) -> "Prediction":
        setting = PowerControls(solution.p0_dbm, solution.alpha, solution.target_db)
        return cls(setting, np.log1p(solution.own_gain), solution.traffic_mbps)


class GainModel:
    """A carrier, or its districts, with its traffic fitted under each plausible assumption."""

    def __init__(self, network: Network, whole: CarrierProblem, part: CarrierProblem) -> None:
        """`part` is the `whole` carrier again, or its districts."""
        self.network, self.part, plausible = network, part, part.belief.plausible
        self._scorer = part.rough_scorer(network.equipment, plausible)
        today = self._scorer.cells()
        self._today_mbps = today.throughput_mbps.reshape(len(plausible), -1)[:, part.judged]
        self._traffic_mbps = today.traffic_mbps.reshape(len(plausible), -1)[:, part.judged]
        towns = (town for town in whole.carrier.towns if len(town) >= OPTIONS.least_town_cells)
        here = (np.isin(part.rows[part.judged], town) for town in towns)
        self._towns = [town for town in here if OPTIONS.least_town_cells <= town.sum() < len(town)]

    def log_gains(self, setting: PowerControls) -> Floats:
        """By plausible assumption and judged cell. `setting` is by the part's own numbering."""
        self._scorer.apply(setting)
        planned_mbps = self._scorer.cells().throughput_mbps.reshape(len(self._today_mbps), -1)[:, self.part.judged]
        return np.asarray(np.log(planned_mbps / self._today_mbps))

    def gains(self, whole: CarrierProblem, prediction: Prediction) -> Gains:
        """The whole carrier's predicted gain, plus each assumption's difference from it in `part`."""
        places = np.searchsorted(whole.rows, self.part.rows).astype(np.uint32)
        by_cell = self.log_gains(prediction.setting.pick(places))

        own, traffic_mbps = prediction.log_gain, prediction.traffic_mbps
        scale = 1.0
        if self.part is not whole:
            in_whole, in_part = (
                np.average(np.abs(own[cells]), weights=traffic_mbps[cells])
                for cells in (whole.judged, places[self.part.judged])
            )
            if in_part < OPTIONS.least_share_of_change * in_whole:
                return GainModel(self.network, whole, whole).gains(whole, prediction)
            scale = in_whole / in_part if in_part else 0.0
        predicted = np.average(own[whole.judged], weights=traffic_mbps[whole.judged])
        here = np.average(by_cell, axis=1, weights=self._traffic_mbps)
        offset = predicted - scale * here[: len(whole.belief.predicted)].mean()

        def among(cells: Flags | slice, towns: tuple[Gains, ...] = ()) -> Gains:
            own, weights = scale * by_cell[:, cells], self._traffic_mbps[:, cells]
            gains, change = (np.average(each, axis=1, weights=weights) for each in (offset + own, np.abs(own)))
            error = OPTIONS.error_of_gain * np.abs(gains) + OPTIONS.error_of_changes * change
            return Gains(
                whole.belief, gains, error, float(traffic_mbps[whole.judged].sum()), self._scorer.converged, towns
            )

        return among(slice(None), tuple(map(among, self._towns)))


def may_not_respond(network: Network) -> Flags:
    """The cells that look closed-loop, in their reports or in their counters, and so may gain and lose nothing."""
    return suspected_loops(network.statistics) | network.no_effect(MAYBE_NO_EFFECT)


def gain_range(network: Network, carriers: Sequence[Gains], traffic_mbps: Floats) -> tuple[float, float]:
    """`traffic_mbps` is by cell, and zero in those that the gain is not taken over."""
    weights = [each.traffic_mbps for each in carriers]
    low, high = np.average([[each.lows.min(), each.highs.max()] for each in carriers], axis=0, weights=weights)
    rest = 1 - np.average(may_not_respond(network), weights=traffic_mbps)
    return float(np.exp(min(low, rest * low))), float(np.exp(max(high, rest * high)))


def _narrowing(gains: Gains, name: str) -> float:
    """By how much the range, in log gain, narrows if this property has the value that predictions assume."""
    plausible, predicted = gains.belief.plausible, gains.belief.predicted

    def width(like: Assumption | None) -> float:
        among = [like is None or getattr(each, name) == getattr(like, name) for each in plausible]
        return float(gains.highs[among].max() - gains.lows[among].min())

    return width(None) - float(np.average([width(like) for like in predicted], weights=list(predicted.values())))


def most_telling(network: Network, carriers: Sequence[Gains]) -> str | None:
    """The unstated property that would narrow the range most."""
    weights = [each.traffic_mbps for each in carriers]
    narrowing = {
        name: np.average([_narrowing(each, name) for each in carriers], weights=weights)
        for name in network.equipment.unstated
    }
    best = max(narrowing, key=lambda name: narrowing[name], default=None)
    return best if best and narrowing[best] > 1e-4 else None
