"""The uniform setting that does best in the simulator."""

import dataclasses

import numpy as np

from ..radio.model import elementwise
from ..radio.technology import ALPHAS, uniform_grid
from .one_target import best_target_db
from .simulator import Scenario, Simulator

#: The first power per block to try for a UE at the median loss: a mid-cell UE can then fill about ten blocks.
_FIRST_POWER_DBM = 12

#: The arguments of `Simulator.setting`: P0, alpha and, if any cell steers, the SINR target.
Uniform = tuple[float, ...]


class _Search:
    def __init__(self, simulator: Simulator, scenario: Scenario) -> None:
        self.simulator, self.scenario = simulator, scenario
        self.follows_p0 = simulator.serves & simulator.follows_p0
        self.grid = uniform_grid(simulator.cells.is_nr[self.follows_p0 if self.follows_p0.any() else simulator.serves])
        self._merits: dict[Uniform, float] = {}

    def merits(self, *settings: Uniform) -> list[float]:
        fresh = [setting for setting in dict.fromkeys(settings) if setting not in self._merits]
        scenarios = [dataclasses.replace(self.scenario, setting=self.simulator.setting(*each)) for each in fresh]
        for setting, run in zip(fresh, self.simulator.run(scenarios), strict=True):
            self._merits[setting] = np.log(run.upload_mbps).sum()
        return [self._merits[setting] for setting in settings]

    def best_of(self, *settings: Uniform) -> Uniform:
        """The first wins a tie."""
        return settings[np.argmax(self.merits(*settings))]

    def at_p0(self, p0_dbm: float, *rest: float) -> Uniform:
        return int(elementwise(self.grid.nearest_p0, p0_dbm)), *rest

    def climb_p0(self, setting: Uniform, step_db: int) -> Uniform:
        while True:
            p0_dbm, *rest = setting
            better = self.best_of(*(self.at_p0(p0_dbm + move_db, *rest) for move_db in (0, -step_db, step_db)))
            if better == setting:
                return setting
            setting = better

    def climb_target(self, p0_dbm: float, alpha: float, start_db: float | None = None) -> Uniform:
        start = None if start_db is None else int(start_db)
        return p0_dbm, alpha, best_target_db(lambda target_db: self.merits((p0_dbm, alpha, target_db))[0], start)

    def best_pair(self, *target_db: float) -> Uniform:
        """A pattern search along P0 for each alpha, from the power that suited the alpha before it."""
        power_dbm, loss_db = float(_FIRST_POWER_DBM), self.simulator.typical_loss_db
        peaks: list[Uniform] = []
        for alpha in reversed(ALPHAS):
            start = self.at_p0(round(power_dbm - alpha * loss_db), alpha, *target_db)
            peaks.append(self.climb_p0(start if peaks else self.climb_p0(start, 6), 2))
            power_dbm = peaks[-1][0] + alpha * loss_db
        finalists = sorted(peaks, key=self._merits.__getitem__)[-3:]
        return self.best_of(*(self.climb_p0(peak, self.grid.p0_step_db) for peak in finalists))


def tuned_uniform(simulator: Simulator, scenario: Scenario) -> Uniform:
    """The one setting with the best geometric mean over the scenario's uploads, under no IoT cap."""
    search = _Search(simulator, scenario)
    if not simulator.cells.has_target[simulator.serves].any():
        return search.best_pair()
    best = search.climb_target(*search.at_p0(round(_FIRST_POWER_DBM - simulator.typical_loss_db), 1.0))
    while search.follows_p0.any():
        pair = search.best_of(best, search.best_pair(best[-1]))
        if (best := search.climb_target(*pair)) == pair:
            break
    return best
