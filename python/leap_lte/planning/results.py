"""Solving every carrier, and the core's results by row of the cell table."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from .. import _core
from .._typing import Flags, Floats
from .carrier_problem import CarrierProblem, IterationCallback
from .core_inputs import CellInputs, Multipliers, PowerControls
from .gain_range import Gains
from .hedging import CarrierResult, HedgingStart, solve_carrier
from .network import Network
from .problem import Problem
from .traffic import is_overloaded


@dataclass(frozen=True)
class Results:
    network: Network
    #: One for each carrier.
    carriers: Sequence[CarrierResult]
    iterations: int

    @property
    def solutions(self) -> list[_core.Solution]:
        return [result.solution for result in self.carriers]

    @property
    def gains(self) -> list[Gains]:
        """Those of the carriers that have any."""
        return [result.gains for result in self.carriers if result.gains]

    @property
    def converged(self) -> bool:
        """Whether every fixed point behind the plan's figures did."""
        return all(solution.converged for solution in self.solutions)

    def column(self, of: Callable[[_core.Solution], Floats]) -> Floats:
        """NaN for cells that neither serve nor are heard."""
        values = np.full(len(self.network.cells), np.nan)
        for carrier, solution in zip(self.network.carriers, self.solutions, strict=True):
            values[carrier.rows] = of(solution)
        return values

    @property
    def stopped_at(self) -> str | None:
        """The limit that cut any carrier's search short."""
        statuses = {solution.status for solution in self.solutions}
        return next((limit for limit in ("time_limit", "iteration_limit") if limit in statuses), None)

    @property
    def setting(self) -> PowerControls:
        return PowerControls(
            self.column(lambda found: found.p0_dbm),
            self.column(lambda found: found.alpha),
            self.column(lambda found: found.target_db),
        )

    @property
    def continuous(self) -> PowerControls:
        return PowerControls(
            self.column(lambda found: found.continuous_p0_dbm),
            self.column(lambda found: found.continuous_alpha),
            self.column(lambda found: found.continuous_target_db),
        )

    @property
    def multipliers(self) -> Multipliers:
        return Multipliers(
            self.column(lambda found: found.hard_cap_multiplier),
            self.column(lambda found: found.soft_cap_multiplier),
            self.column(lambda found: found.min_sinr_multiplier),
            self.column(lambda found: found.min_rate_multiplier),
        )

    @property
    def iot_db(self) -> Floats:
        return self.column(lambda found: found.iot_db)

    @property
    def today_iot_db(self) -> Floats:
        return self.column(lambda found: found.today_iot_db)

    def of_serving(self, of: Callable[[_core.Solution], Floats]) -> Floats:
        return np.where(self.network.serves, self.column(of), np.nan)

    @property
    def traffic_mbps(self) -> Floats:
        """NaN in the per-block model."""
        return self.column(lambda found: found.traffic_mbps)

    @property
    def overloaded(self) -> Flags:
        return is_overloaded(self.of_serving(lambda found: found.utilisation))

    @property
    def today_overloaded(self) -> Flags:
        return is_overloaded(self.of_serving(lambda found: found.today_utilisation))

    @property
    def active_constraint(self) -> pl.Series:
        names = pl.repeat("none", len(self.network.cells), eager=True)
        for carrier, solution in zip(self.network.carriers, self.solutions, strict=True):
            names.scatter(carrier.rows, pl.Series(solution.active_constraint))
        return names

    def changed(self, inputs: CellInputs) -> Flags:
        """The cells that have a present setting, and leave it."""
        return self.setting.differ_from(inputs.today) & self.network.known

    def forced(self, inputs: CellInputs) -> Flags:
        """The cells that change because today's setting is outside their bounds, whatever that gains."""
        return inputs.outside_bounds(inputs.today) & self.changed(inputs)


def solve_carriers(
    problem: Problem,
    inputs: CellInputs,
    fits: Floats,
    began: float,
    progress: IterationCallback | None,
    hedging: Mapping[int, HedgingStart | None],
) -> Results:
    """The carriers share the time limit, which counts from `began`, and the budget of changes.

    `hedging` is from the last solve, by each carrier's place.
    """
    network, settings, iterations = problem.network, problem.network.settings, 0

    def solve(inputs: CellInputs, budgets: Sequence[int | None], kept: Sequence[CarrierResult | None]) -> Results:
        nonlocal iterations
        cells_left = sum(len(carrier.rows) for carrier, result in zip(carriers, kept, strict=True) if not result)
        results, report = [], progress and (lambda count: progress(iterations + count))
        for place, (carrier, max_changes, result) in enumerate(zip(carriers, budgets, kept, strict=True)):
            if result is None:
                limits = dataclasses.replace(problem.limits(carrier), max_changes=max_changes)
                if settings.time_limit_s is not None:
                    seconds_left = settings.time_limit_s - (time.perf_counter() - began)
                    limits = dataclasses.replace(limits, time_limit_s=seconds_left * len(carrier.rows) / cells_left)
                own = CarrierProblem.of(network, carrier, inputs, limits)
                result = solve_carrier(network, own, fits, report, hedging.get(place))
                iterations, cells_left = iterations + result.iterations, cells_left - len(carrier.rows)
            results.append(result)
        return Results(network, results, iterations)

    max_changes, carriers = settings.max_changes, network.carriers
    results = solve(inputs, [max_changes] * len(carriers), [None] * len(carriers))
    changed = results.changed(inputs)
    if max_changes is None or len(carriers) == 1 or changed.sum() <= max_changes:
        return results
    # Forced changes are made in any case, so they use the budget first. The rest goes to the best of all carriers.
    gain = results.column(lambda found: np.log1p(found.own_gain) + found.neighbour_gain)
    gain *= results.traffic_mbps if problem.has_traffic else inputs.load
    granted = results.forced(inputs)
    optional, spare = np.flatnonzero(changed & ~granted), max(0, max_changes - int(granted.sum()))
    granted[optional[np.argsort(-gain[optional], kind="stable")[:spare]]] = True
    # The time may be used up. So a carrier that loses no change keeps its solution, and the others start from theirs.
    kept = [
        None if (changed & ~granted)[carrier.rows].any() else result
        for carrier, result in zip(carriers, results.carriers, strict=True)
    ]
    warm = dataclasses.replace(inputs, start=results.continuous, start_multipliers=results.multipliers)
    return solve(warm, [int(granted[carrier.rows].sum()) for carrier in carriers], kept)
