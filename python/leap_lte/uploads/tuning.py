"""The uniform setting that does best in the simulator."""

import dataclasses

import numpy as np

from ..radio.model import elementwise
from ..radio.technology import ALPHAS, uniform_grid
from .simulator import Scenario, Simulator

#: The first power per block to try for a UE at the median loss: a mid-cell UE can then fill about ten blocks.
_FIRST_POWER_DBM = 12


def tuned_uniform(simulator: Simulator, scenario: Scenario) -> tuple[int, float]:
    """The (P0, alpha) with the best geometric mean over the scenario's uploads, under no IoT cap.

    A pattern search along P0 for each alpha, from the power that suited the alpha before it.
    """
    merit: dict[tuple[int, float], float] = {}
    grid = uniform_grid(simulator.cells.is_nr[simulator.serves])

    def best_of(p0s_dbm: list[int], alpha: float) -> int:
        """The first wins a tie."""
        p0s_dbm = [int(p0_dbm) for p0_dbm in elementwise(grid.nearest_p0, p0s_dbm)]
        fresh = [(p0_dbm, alpha) for p0_dbm in dict.fromkeys(p0s_dbm) if (p0_dbm, alpha) not in merit]
        runs = simulator.run([dataclasses.replace(scenario, setting=simulator.setting(*pair)) for pair in fresh])
        for pair, run in zip(fresh, runs, strict=True):
            merit[pair] = np.log(run.upload_mbps).sum()
        return max(p0s_dbm, key=lambda p0_dbm: merit[p0_dbm, alpha])

    def climb(p0_dbm: int, alpha: float, step_db: int) -> int:
        while (better := best_of([p0_dbm, p0_dbm - step_db, p0_dbm + step_db], alpha)) != p0_dbm:
            p0_dbm = better
        return p0_dbm

    power_dbm = float(_FIRST_POWER_DBM)
    peaks: list[tuple[int, float]] = []
    for alpha in reversed(ALPHAS):
        p0_dbm = round(power_dbm - alpha * simulator.typical_loss_db)
        p0_dbm = climb(p0_dbm if peaks else climb(p0_dbm, alpha, 6), alpha, 2)
        power_dbm = p0_dbm + alpha * simulator.typical_loss_db
        peaks.append((p0_dbm, alpha))
    for p0_dbm, alpha in sorted(peaks, key=merit.__getitem__)[-3:]:
        climb(p0_dbm, alpha, grid.p0_step_db)
    return max(merit, key=merit.__getitem__)
