"""The traffic and noise floors at which the simulator measures what the cell table says."""

import dataclasses

import numpy as np

from .._typing import Flags, Floats
from ..planning.belief import Assumption
from ..planning.traffic import FULL_UTILISATION
from ..radio.model import next_noise_floor_db
from ..settings import DEFAULT_UTILISATION
from .simulator import Scenario, Simulator

#: On the generated city, traffic is within the noise of its limit after this many.
ROUNDS = 10
#: The weight that earlier rounds keep. It averages out their noise, and damps the swing that interference causes.
_MEMORY = 0.6
#: The first guess of what a cell carries when it is full, in bit/s/Hz.
_FIRST_EFFICIENCY = 1.0
#: The noise of a round's IoT. A measurement must be further over the simulated value to raise a floor.
_IOT_NOISE_DB = 1.0


class _Targets:
    """What the cell table says of each cell's traffic."""

    def __init__(self, simulator: Simulator, load: Floats) -> None:
        cells, serves, assumed = simulator.cells, simulator.serves, simulator.settings.utilisation
        self.utilisation, self.mbps = cells.numbers("prb_utilisation"), cells.numbers("uplink_mbps")
        self.load, self.assumed = load, assumed
        self.by_utilisation: Flags = serves & ~np.isnan(self.utilisation)
        self.by_mbps: Flags = serves & ~np.isnan(self.mbps) & ~self.by_utilisation
        self.full: Flags = serves & (self.utilisation >= FULL_UTILISATION)
        self.unmeasured: Flags = serves & ~self.by_utilisation & ~self.by_mbps
        self.carriers = [serves & (cells.carrier == carrier) for carrier in np.unique(cells.carrier[serves])]

    def traffic_mbps(self, cost: Floats) -> Floats:
        """`cost` is the utilisation that one Mbit/s causes in each cell."""
        traffic = np.select([self.by_utilisation, self.by_mbps], [self.utilisation / cost, self.mbps], 0.0)
        for carrier in self.carriers:
            known, guessed, full = (carrier & which for which in (~self.unmeasured, self.unmeasured, self.full))
            known = known & ~full if self.load[known & ~full].any() else known
            ratio = traffic[known].sum() / self.load[known].sum() if self.load[known].any() else None
            if ratio is not None:
                traffic[full] = np.maximum(traffic, ratio * self.load)[full]
            if self.load[guessed].any():
                if ratio is None or self.assumed is not None:
                    ratio = (self.assumed or DEFAULT_UTILISATION) / (cost * self.load)[guessed].mean()
                traffic[guessed] = ratio * self.load[guessed]
        return traffic


def fit_traffic(simulator: Simulator, load: Floats, assumption: Assumption, seconds: float) -> Scenario:
    """The network as it runs today. `load` is what the traffic of a cell without a measurement follows.

    Each round measures the blocks that a cell spends on the bits that arrived, so the chance in how many arrived drops
    out. In a full cell that cost is one over its traffic, which therefore stays at the least that fills it.
    """
    cells, targets, serves = simulator.cells, _Targets(simulator, load), simulator.serves
    measured_iot_db = np.where(simulator.settings.calibrate, cells.numbers("measured_iot_db"), np.nan)
    measured_iot_db[np.isin(cells.carrier, cells.carrier[serves & ~cells.has_setting & ~cells.has_target])] = np.nan
    cost, floor_db = 1 / (_FIRST_EFFICIENCY * simulator.uplink_mhz), np.zeros(len(cells))
    today = simulator.today(targets.traffic_mbps(cost), assumption, seconds, simulator.seed(0))
    if targets.by_mbps[serves].all() and np.isnan(measured_iot_db).all():
        return today
    used, offered_mbps = np.zeros((2, len(cells)))
    one_upload_mbps = today.upload_mbit / seconds
    for turn in range(ROUNDS):
        runs = simulator.run([dataclasses.replace(today, seed=simulator.seed(1, turn, half)) for half in range(2)])
        used = _MEMORY * used + sum(run.utilisation for run in runs)
        offered_mbps = _MEMORY * offered_mbps + sum(run.offered_mbps for run in runs)
        # One upload at the cost so far stands in where none arrived.
        cost = (used + cost * one_upload_mbps) / (offered_mbps + one_upload_mbps)
        excess_db = np.nan_to_num(
            measured_iot_db - np.mean([simulator.measured_iot_db(run, assumption) for run in runs], axis=0)
        )
        # The rounds are too noisy to give a slope. The steepest there can be never overshoots.
        floor_db = next_noise_floor_db(floor_db, excess_db * ((floor_db > 0) | (excess_db > _IOT_NOISE_DB)), 1)
        today = dataclasses.replace(today, traffic_mbps=targets.traffic_mbps(cost), noise_floor_db=floor_db)
    return today
