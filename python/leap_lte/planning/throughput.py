"""Scoring any settings in the throughput model.

Arrays are by row of the cell table, and NaN where they do not apply. Of several predicted scenarios, IoT and
utilisation are the highest, and all else is their geometric mean.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Flags, Floats
from .carrier_problem import CarrierProblem
from .network import Network
from .problem import Problem
from .traffic import assumptions, is_overloaded

__all__ = ["BinThroughput", "CellThroughput", "ThroughputModel", "assumptions"]


@dataclass(frozen=True)
class CellThroughput:
    iot_db: Floats
    utilisation: Floats
    #: The geometric mean over the cell's uploads.
    throughput_mbps: Floats
    #: Whether the fit of the traffic and the fixed point both did.
    converged: bool = True

    @property
    def overloaded(self) -> Flags:
        return is_overloaded(self.utilisation)


@dataclass(frozen=True)
class BinThroughput:
    """By serving bin of the histograms."""

    #: Per resource block, as are the SINR and the rate.
    transmit_power_dbm: Floats
    blocks: Floats
    sinr_db: Floats
    rate_bps_hz: Floats
    throughput_mbps: Floats
    #: The share of the scenarios under which the UE cannot fill all blocks at its target power.
    power_limited: Floats


def _mean(by_scenario: Floats) -> Floats:
    return np.asarray(by_scenario.mean(axis=0))


def _highest(by_scenario: Floats) -> Floats:
    return np.asarray(by_scenario.max(axis=0))


def _geometric_mean(by_scenario: Floats) -> Floats:
    mean: Floats = (by_scenario ** (1 / len(by_scenario))).prod(axis=0)
    return mean


class ThroughputModel:
    """A network whose traffic and noise floors reproduce what its cells measure under today's settings."""

    def __init__(self, network: Network, *, rough: bool = False) -> None:
        self.network, problem = network, Problem(network, scoring_only=True)
        self.problem = problem
        # Only a plan needs today's settings to be signallable. What ran may be a mean over days.
        unset = problem.inputs.start
        today = problem.given(unset.p0_dbm, unset.alpha, network.running.targets_db)
        inputs = dataclasses.replace(problem.inputs, today=today, held=np.zeros_like(problem.known))
        self._scorers = [
            CarrierProblem.of(network, carrier, inputs, problem.limits(carrier)).scorer(rough=rough)
            for carrier in network.carriers
        ]
        fitted = [scorer.cells() for scorer in self._scorers]
        #: Offered traffic, which is what a cell counts for in every mean.
        self.traffic_mbps = self._by_row([found.traffic_mbps for found in fitted], _geometric_mean)
        self.noise_floor_db = np.nan_to_num(self._by_row([found.noise_floor_db for found in fitted], _mean))

    def _by_row(self, by_carrier: Sequence[Floats], over_scenarios: Callable[[Floats], Floats]) -> Floats:
        values = np.full(len(self.network.cells), np.nan)
        for carrier, found in zip(self.network.carriers, by_carrier, strict=True):
            values[carrier.rows] = over_scenarios(found.reshape(-1, len(carrier.rows)))
        return values

    def predict(self, p0_dbm: Floats, alpha: Floats, target_db: Floats | None = None) -> CellThroughput:
        """A cell that steers keeps today's target unless it is given one.

        Each call starts from the last, so it is quicker the less has changed.
        """
        setting = self.network.setting(p0_dbm, alpha, target_db)
        for carrier, scorer in zip(self.network.carriers, self._scorers, strict=True):
            scorer.apply(setting.pick(carrier.rows))
        scores, serves = [scorer.cells() for scorer in self._scorers], self.network.serves
        return CellThroughput(
            self._by_row([found.iot_db for found in scores], _highest),
            np.where(serves, self._by_row([found.utilisation for found in scores], _highest), np.nan),
            np.where(serves, self._by_row([found.throughput_mbps for found in scores], _geometric_mean), np.nan),
            all(scorer.converged for scorer in self._scorers),
        )

    @cached_property
    def _bins_by_carrier(self) -> NDArray[np.intp]:
        return self.network.by_carrier(self.network.statistics.histograms.serving_cell)

    def predict_bins(
        self, p0_dbm: Floats, alpha: Floats, target_db: Floats | None = None
    ) -> tuple[CellThroughput, BinThroughput]:
        cells, scores = self.predict(p0_dbm, alpha, target_db), [scorer.bins() for scorer in self._scorers]

        def gathered(of: Callable[[_core.BinScores], Floats]) -> Floats:
            if len(scores) == 1:
                return of(scores[0])
            values = np.empty(len(self._bins_by_carrier))
            values[self._bins_by_carrier] = np.concatenate([of(found) for found in scores])
            return values

        return cells, BinThroughput(
            gathered(lambda found: found.transmit_power_dbm),
            gathered(lambda found: found.blocks),
            gathered(lambda found: found.sinr_db),
            gathered(lambda found: found.rate_bps_hz),
            gathered(lambda found: found.throughput_mbps),
            gathered(lambda found: found.power_limited),
        )

    def interference_shares(
        self, p0_dbm: Floats, alpha: Floats, target_db: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """By cell, the log throughput that interference takes; by pair, its share of the victim's interference."""
        self.predict(p0_dbm, alpha, target_db)
        scores = [scorer.interference_shares() for scorer in self._scorers]
        pairs = self.network.by_carrier(self.network.statistics.histograms.pair_victim)
        shares = np.empty(len(pairs))
        shares[pairs] = np.concatenate([by_pair for _, by_pair in scores])
        return self._by_row([lost for lost, _ in scores], _mean), shares
