"""A plan beside its baselines, under the same simulated uploads (common random numbers).

A gain is a ratio of throughputs. Its 95% interval is Student's t interval from independent, paired replications.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from ..errors import InputError
from ..measurements.sources import ReportSource
from ..planning.belief import Assumption
from ..planning.network import Network
from ..planning.traffic import assumptions, in_words, is_overloaded
from ..tables.mapping import MappingSource
from ..uploads.one_target import describe_setting
from ..uploads.sample import sample_reports
from ..uploads.simulator import FIGURES, Scenario, Simulator, throughput_figures
from ..uploads.traffic import fit_traffic
from ..uploads.tuning import tuned_uniform
from .snapshot import Evaluation

#: Independent runs of each scheme, and Student's t for a 95% interval from that many.
_RUNS, _STUDENT_T = 6, 2.571
#: The time of a run is this over the number of cells, so the work stays level until the shortest run is reached.
_CELL_SECONDS = 3000
_RUN_SECONDS = (5.0, 100.0)
#: The search takes some forty runs, so larger networks go without it.
MOST_CELLS_TO_TUNE = 2000
#: A quiet network's runs are stretched until each has about this many uploads. With a twentieth of that it is refused.
_LEAST_UPLOADS, _MOST_STRETCH = 500, 100


class Scheme(NamedTuple):
    """Settings by cell, or one for all."""

    name: str
    p0_dbm: ArrayLike
    alpha: ArrayLike
    #: Of the cells that steer. NaN keeps today's.
    target_db: ArrayLike = np.nan


def schemes_of(plan: Evaluation, baselines: Mapping[str, Evaluation]) -> dict[str, Scheme]:
    return {
        key: Scheme(each.name, each.p0_dbm, each.alpha, each.setting.targets_db)
        for key, each in {"plan": plan, **baselines}.items()
    }


@dataclass(frozen=True, eq=False)
class SimulatedScheme:
    name: str
    #: The throughput of each upload, by run.
    upload_mbps: list[Floats] = field(repr=False)
    #: By serving cell.
    utilisation: Floats = field(repr=False)
    max_iot_db: float

    @property
    def figures_mbps(self) -> Floats:
        return throughput_figures(np.concatenate(self.upload_mbps))

    def summary(self) -> dict[str, Any]:
        figures = {f"{name}_mbps": value for name, value in zip(FIGURES, self.figures_mbps.tolist(), strict=True)}
        return {
            "name": self.name,
            **figures,
            "utilisation": float(self.utilisation.mean()),
            "overloaded_cells": int(is_overloaded(self.utilisation).sum()),
            "max_iot_db": self.max_iot_db,
        }

    def gain_over(self, other: "SimulatedScheme") -> dict[str, Any]:
        """Ratios of the figures, each with the 95% interval that the spread of paired runs gives."""
        pairs = zip(self.upload_mbps, other.upload_mbps, strict=True)
        log_ratios = np.log([throughput_figures(ours) / throughput_figures(theirs) for ours, theirs in pairs])
        reach = np.exp(_STUDENT_T * log_ratios.std(axis=0, ddof=1) / np.sqrt(_RUNS))
        ratio = self.figures_mbps / other.figures_mbps
        intervals = np.column_stack([ratio / reach, ratio * reach]).tolist()
        return dict(zip(FIGURES, ratio.tolist(), strict=True)) | {
            "interval": dict(zip(FIGURES, intervals, strict=True))
        }


@dataclass(frozen=True, eq=False)
class SimulatedUploads:
    """By scheduler and then by key, the schemes: "plan" and its baselines."""

    schemes: dict[str, dict[str, SimulatedScheme]]
    assumptions: list[str]

    def summary(self, predicted: Mapping[str, float | None]) -> dict[str, Any]:
        """`predicted` is the model's gain in geometric-mean throughput over each baseline that it scored."""

        def under(schemes: dict[str, SimulatedScheme]) -> dict[str, Any]:
            plan, baselines = schemes["plan"], {key: other for key, other in schemes.items() if key != "plan"}
            return plan.summary() | {
                "uploads": sum(map(len, plan.upload_mbps)),
                "baselines": {key: other.summary() for key, other in baselines.items()},
                "gain_over": {
                    key: plan.gain_over(other) | {"predicted": predicted.get(key)} for key, other in baselines.items()
                },
            }

        by_scheduler = {allocation: under(schemes) for allocation, schemes in self.schemes.items()}
        return {"assumptions": self.assumptions, "schedulers": by_scheduler}


def describe_uploads(simulator: Simulator) -> str:
    megabytes, power_dbm = (
        simulator.equipment.upload_mbit(Assumption()) / 8,
        in_words(simulator.ue_power.total_dbm[simulator.serves]),
    )
    return f"uploads of {megabytes:g} MB arrive at random, from UEs with {power_dbm} dBm in all"


def run_seconds(simulator: Simulator) -> float:
    return float(np.clip(_CELL_SECONDS / simulator.serves.sum(), *_RUN_SECONDS))


def simulate_schemes(
    simulator: Simulator, today: Scenario, schemes: Mapping[str, Scheme], tune: bool
) -> dict[str, SimulatedScheme]:
    """Runs each scheme under the traffic of `today`. `tune` adds "tuned_uniform", which is found on other uploads."""
    uploads = today.traffic_mbps.sum() * today.seconds / today.upload_mbit
    if uploads * _MOST_STRETCH < _LEAST_UPLOADS / 20:
        raise InputError(f"{simulator.cells.name}: its cells have too little traffic to simulate uploads")
    today = dataclasses.replace(
        today, seconds=today.seconds * float(np.clip(_LEAST_UPLOADS / uploads, 1, _MOST_STRETCH))
    )
    if tune:
        tuned, is_nr = tuned_uniform(simulator, today), simulator.cells.is_nr[simulator.serves & simulator.follows_p0]
        name = f"tuned uniform ({describe_setting(is_nr, *tuned)})"
        schemes = {**schemes, "tuned_uniform": Scheme(name, *tuned)}

    def simulated(scheme: Scheme) -> SimulatedScheme:
        setting = simulator.setting(scheme.p0_dbm, scheme.alpha, scheme.target_db)
        runs = simulator.run(
            [dataclasses.replace(today, setting=setting, seed=simulator.seed(2, run)) for run in range(_RUNS)]
        )
        utilisation = np.mean([run.utilisation for run in runs], axis=0)[simulator.serves]
        max_iot_db = float(np.mean([run.iot_db for run in runs], axis=0).max())
        return SimulatedScheme(scheme.name, [run.upload_mbps for run in runs], utilisation, max_iot_db)

    return {key: simulated(scheme) for key, scheme in schemes.items()}


def _scheduler_name(network: Network, assumption: Assumption) -> str:
    """That of the cells that state none, or else the one that all state."""
    if "allocation" in network.equipment.unstated:
        return assumption.allocation
    first, *others = network.equipment.values("allocation")
    return "mixed" if others else str(first)


def simulate_uploads(
    plan: Evaluation, baselines: Mapping[str, Evaluation], reports: ReportSource, mapping: MappingSource
) -> SimulatedUploads:
    """Fits the traffic to the cell table and runs the schemes, on each equipment that predictions are for."""
    network, schemes = plan.snapshot.network, schemes_of(plan, baselines)
    sample = sample_reports(reports, network.cells, mapping, network.settings.seed)
    simulator, found = Simulator(sample, network.cells, network.settings), {}
    load = network.statistics.load if network.statistics.load[network.serves].any() else network.statistics.reports
    # The first of the model's assumptions is the UEs' power again.
    notes = [describe_uploads(simulator), *assumptions(network)[0][1:]]
    tune = bool(baselines)
    if tune and simulator.serves.sum() > MOST_CELLS_TO_TUNE:
        tune = False
        notes.append(f"no uniform setting is tuned in the simulator past {MOST_CELLS_TO_TUNE:,} cells")
    # One run covers all carriers, so the others go by what was learnt on the largest.
    for assumption in network.belief_of(max(network.carriers, key=lambda carrier: len(carrier.rows))).predicted:
        today = fit_traffic(simulator, load, assumption, run_seconds(simulator))
        found[_scheduler_name(network, assumption)] = simulate_schemes(simulator, today, schemes, tune)
    return SimulatedUploads(found, notes)
