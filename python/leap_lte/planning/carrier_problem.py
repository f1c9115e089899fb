"""One carrier, or its districts, ready for the core."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Flags, Floats
from .belief import Assumption, Belief
from .core_inputs import CarrierSettings, CellInputs, Multipliers, PowerControls, SolveLimits
from .districts import Districts, has_districts
from .equipment import StatedEquipment
from .network import Carrier, Network

IterationCallback: TypeAlias = Callable[[int], object]


@dataclass(frozen=True)
class CarrierProblem:
    """Arrays are by the carrier's own numbering of its cells."""

    carrier: Carrier
    #: Of the whole cell table.
    rows: NDArray[np.uint32]
    inputs: CellInputs
    settings: CarrierSettings
    limits: SolveLimits
    #: The cells that a gain is taken over.
    judged: Flags
    belief: Belief

    @classmethod
    def of(cls, network: Network, carrier: Carrier, inputs: CellInputs, limits: SolveLimits) -> "CarrierProblem":
        belief, stated = network.belief_of(carrier), network.equipment.pick(carrier.rows)
        scenarios = tuple(stated.scenario(*each) for each in belief.predicted.items())
        own = dataclasses.replace(inputs.pick(carrier.rows), scenarios=scenarios)
        return cls(
            carrier, carrier.rows, own, network.settings_of(carrier), limits, network.known[carrier.rows], belief
        )

    def with_inputs(self, **changes: object) -> "CarrierProblem":
        return dataclasses.replace(self, inputs=dataclasses.replace(self.inputs, **changes))  # type: ignore[arg-type]

    def starting_from(self, found: _core.Solution) -> "CarrierProblem":
        start = PowerControls(found.continuous_p0_dbm, found.continuous_alpha, found.continuous_target_db)
        multipliers = Multipliers(
            found.hard_cap_multiplier, found.soft_cap_multiplier, found.min_sinr_multiplier, found.min_rate_multiplier
        )
        return self.with_inputs(start=start, start_multipliers=multipliers)

    def solve(self, fits: Floats, progress: IterationCallback | None) -> _core.Solution:
        return self.carrier.core.solve(self.inputs, self.settings, self.limits, fits, progress)

    def scorer(self, *, rough: bool) -> _core.ThroughputScorer:
        return _core.ThroughputScorer(self.carrier.core, self.inputs, self.settings, self.limits, rough=rough)

    def rough_scorer(self, stated: StatedEquipment, assumptions: Iterable[Assumption]) -> _core.ThroughputScorer:
        return self.with_inputs(scenarios=tuple(map(stated.pick(self.rows).scenario, assumptions))).scorer(rough=True)

    def in_districts(self, network: Network) -> "CarrierProblem":
        """The districts round cells that are free to change, or this problem itself if it is small."""
        weight = np.zeros(len(network.cells))
        weight[self.rows] = self.inputs.load * (self.judged & ~self.inputs.held)
        if not has_districts(len(self.rows)) or not weight.any():
            return self
        districts = Districts(network, weight)
        [carrier] = Network(districts.statistics(network.cells), network.settings).carriers
        rows = districts.rows[carrier.rows].astype(np.uint32)
        return self.part(carrier, rows, self.judged[np.searchsorted(self.rows, rows)] & districts.inner[carrier.rows])

    def part(self, carrier: Carrier, rows: NDArray[np.uint32], judged: Flags) -> "CarrierProblem":
        """The same problem for some of its `rows`, which make up `carrier` in a network of their own."""
        inputs = self.inputs.pick(np.searchsorted(self.rows, rows).astype(np.uint32))
        limits = dataclasses.replace(self.limits, max_changes=None)
        return CarrierProblem(carrier, rows, inputs, self.settings, limits, judged, self.belief)
