"""The equipment that learning considers, and what the model says that each candidate's counters would have shown.

The model is run on a coarse grid, and cubic splines between those runs stand in for it (an emulator). In each epoch it
is fitted to the utilisation that was measured then, so a change of traffic is not taken for a response.
"""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ..belief import Assumption
from ..carrier_problem import CarrierProblem
from ..core_inputs import PowerControls, Scenario
from ..equipment import StatedEquipment
from .evidence import Evidence, quantities
from .options import PRIOR


@dataclass(frozen=True)
class Axis:
    #: The property, and its values where the model is run and where it is interpolated.
    name: str
    coarse: tuple[float, ...]
    fine: Floats
    prior: Floats
    #: From the coarse values to the fine.
    interpolation: Floats


def _axis(name: str, coarse: Floats, steps: int, density: Floats | float = 1.0, *, logarithmic: bool = False) -> Axis:
    from scipy.interpolate import CubicSpline

    knots = np.log(coarse) if logarithmic else coarse
    places = np.linspace(knots[0], knots[-1], steps)
    prior = np.ones(steps) * density
    fine = np.exp(places) if logarithmic else places
    return Axis(name, tuple(coarse), fine, prior / prior.sum(), CubicSpline(knots, np.eye(len(knots)))(places))


def _gain_axis(name: str, lowest_db: float) -> Axis:
    coarse_db = np.linspace(max(PRIOR.gains_db[0], lowest_db), PRIOR.gains_db[-1], len(PRIOR.gains_db))
    density = np.exp(-0.5 * (np.linspace(coarse_db[0], coarse_db[-1], PRIOR.steps[0]) / PRIOR.gain_spread_db) ** 2)
    if name == "link_gain_db":
        return _axis(name, coarse_db, PRIOR.steps[0], density)
    return _axis(name, Assumption.rx_antennas * 10 ** (coarse_db / 10), PRIOR.steps[0], density, logarithmic=True)


def _axes(unstated: tuple[str, ...]) -> list[Axis]:
    """Antennas and link gain act only as their sum, which is put down to the link unless that is stated."""
    axes = []
    if "link_gain_db" in unstated:
        axes.append(_gain_axis("link_gain_db", -np.inf))
    elif "rx_antennas" in unstated:
        axes.append(_gain_axis("rx_antennas", -3))
    if "max_modulation" in unstated:
        axes.append(_axis("max_modulation", np.array(PRIOR.tops_bps_hz), PRIOR.steps[1]))
    if "upload_mb" in unstated:
        smaller = PRIOR.steps[2] - 1
        density = np.append(np.full(smaller, (1 - PRIOR.large_uploads) / smaller), PRIOR.large_uploads)
        axes.append(_axis("upload_mb", np.array(PRIOR.uploads_mb), PRIOR.steps[2], density, logarithmic=True))
    return axes


def _kronecker(factors: list[Floats]) -> Floats:
    product: Floats = np.ones((1, 1))
    for factor in factors:
        product = np.asarray(np.kron(product, factor))
    return product


class Candidates:
    """Every combination of the unstated properties. Arrays over them are by scheduler and point of the grid."""

    def __init__(self, stated: StatedEquipment) -> None:
        self.stated, self.axes = stated, _axes(stated.unstated)
        schedulers = dict(PRIOR.schedulers) if "allocation" in stated.unstated else {Assumption.allocation: 1.0}
        self.schedulers = list(schedulers)
        self.prior: Floats = np.outer(list(schedulers.values()), _kronecker([axis.prior for axis in self.axes]))
        self.interpolation = _kronecker([axis.interpolation for axis in self.axes])
        grids = np.meshgrid(*(axis.fine for axis in self.axes), indexing="ij")
        #: By property and point.
        self.values = {axis.name: grid.ravel() for axis, grid in zip(self.axes, grids, strict=True)}

    def assumption(self, index: int) -> Assumption:
        """`index` is into a flattened array."""
        scheduler, point = divmod(int(index), self.prior.shape[1])
        values = {name: float(f"{values[point]:.3g}") for name, values in self.values.items()}
        return dataclasses.replace(Assumption(self.schedulers[scheduler]), **values)  # type: ignore[arg-type]

    def responses(self, part: CarrierProblem, evidence: Evidence) -> dict[str, Floats]:
        """By quantity: an array by scheduler, coarse point, epoch and cell."""
        names = [axis.name for axis in self.axes]
        coarse = [
            dict(zip(names, each, strict=True)) for each in itertools.product(*(axis.coarse for axis in self.axes))
        ]
        assumptions = [Assumption(scheduler, **values) for scheduler in self.schedulers for values in coarse]  # type: ignore[arg-type]
        found = responses(part, evidence, self.stated, assumptions, evidence.settings)
        return {
            name: values.reshape(len(self.schedulers), len(coarse), *values.shape[1:]) for name, values in found.items()
        }


def _counters(
    part: CarrierProblem, scenarios: tuple[Scenario, ...], setting: PowerControls, utilisation: Floats
) -> dict[str, Floats]:
    unset = np.full(len(part.rows), np.nan)
    scorer = part.with_inputs(
        scenarios=scenarios, running=setting, utilisation=utilisation, uplink_mbps=unset, measured_iot_db=unset
    ).scorer(rough=True)
    cells, counters = scorer.cells(), scorer.counters()
    linear = scenarios[0].linear_iot
    found = quantities(
        cells.utilisation,
        cells.traffic_mbps,
        counters.throughput_mbps,
        counters.sinr_db,
        cells.linear_iot_db if linear else cells.iot_db,
    )
    return {name: np.nan_to_num(values).reshape(len(scenarios), -1) for name, values in found.items()}


def responses(
    part: CarrierProblem,
    evidence: Evidence,
    stated: StatedEquipment,
    assumptions: list[Assumption],
    settings: list[PowerControls],
) -> dict[str, Floats]:
    """By quantity: an array by assumption, epoch and cell, had the epochs run `settings`."""
    own = stated.pick(part.rows)
    scenarios = tuple(map(own.scenario, assumptions))
    # A cell that measured nothing usable still interferes, as it does today.
    utilisation = np.where(np.isnan(evidence.load), part.inputs.utilisation, evidence.load)
    epochs = [_counters(part, scenarios, *epoch) for epoch in zip(settings, utilisation, strict=True)]
    return {name: np.stack([epoch[name] for epoch in epochs], axis=1) for name in evidence.observed}
