"""Keeping a plan's loss within `max_range_loss` on any plausible equipment, by scenario generation.

The plan is first made for the predicted equipment. While some other assumption makes it lose too much, that assumption
joins the objective and the guardrails, or counts for more there, and the plan is made again. On a large carrier the
assumptions and their weights are first found in districts, so that the whole carrier is mostly solved once.
"""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._typing import Floats
from .carrier_problem import CarrierProblem, IterationCallback
from .equipment import Assumption
from .gain_range import GainModel, Gains, Prediction
from .network import Network


@dataclass(frozen=True)
class HedgingOptions:
    """Found by trial on generated cities, for few solves and little loss on the predicted equipment."""

    #: The weight of a new assumption, where the predicted ones have 1 together, and its growth with each solve.
    first_weight: float = 0.6
    growth: float = 2.5
    max_solves: int = 7
    #: The districts must stay within this share of the limit, so that the whole carrier then meets it.
    share_in_districts: float = 0.7


OPTIONS = HedgingOptions()


@dataclass(frozen=True)
class CarrierResult:
    solution: _core.Solution
    iterations: int
    #: None without today's settings, and in the per-block model.
    gains: Gains | None = None
    #: Whether today's settings were kept because no change was found that is safe on all plausible equipment.
    held_back: bool = False


class _Search:
    def __init__(self, network: Network, model: GainModel, fits: Floats, progress: IterationCallback | None) -> None:
        self.network, self.model, self.fits, self.progress = network, model, fits, progress
        self.weights: dict[Assumption, float] = {}
        self.iterations, self.began = 0, time.perf_counter()

    def solve(self, problem: CarrierProblem) -> _core.Solution:
        hedges = (
            self.network.equipment.scenario(assumption, weight, predicted=False).pick(problem.rows)
            for assumption, weight in self.weights.items()
        )
        problem = problem.with_inputs(scenarios=(*problem.inputs.scenarios, *hedges))
        if (limit_s := problem.limits.time_limit_s) is not None:
            left_s = limit_s - (time.perf_counter() - self.began)
            problem = dataclasses.replace(problem, limits=dataclasses.replace(problem.limits, time_limit_s=left_s))
        progress, before = self.progress, self.iterations
        solution = problem.solve(self.fits, progress and (lambda count: progress(before + count)))
        self.iterations += solution.iterations
        return solution

    def at_fault(self, gains: Gains, max_loss: float) -> Assumption | None:
        """The assumption under which the plan loses most, if that is too much.

        A loss that bounds, caps or fairness cause on the predicted equipment too is the user's choice.
        """
        belief = self.network.belief
        chosen = gains.lows[: len(belief.predicted)] if gains.by_assumption[: len(belief.predicted)].mean() < 0 else 0
        worst = int(gains.lows.argmin())
        return belief.plausible[worst] if np.exp(gains.lows[worst] - np.min(chosen)) < 1 - max_loss else None

    def within(self, problem: CarrierProblem, max_loss: float) -> tuple[_core.Solution, Gains] | None:
        for _ in range(OPTIONS.max_solves):
            solution = self.solve(problem)
            gains = self.model.gains(problem, Prediction.of(solution))
            if (assumption := self.at_fault(gains, max_loss)) is None:
                return solution, gains
            if solution.status == "time_limit":
                break
            weight = self.weights.get(assumption)
            self.weights[assumption] = OPTIONS.first_weight if weight is None else weight * OPTIONS.growth
        return None


def solve_carrier(
    network: Network, problem: CarrierProblem, fits: Floats, progress: IterationCallback | None
) -> CarrierResult:
    if network.settings.model != "throughput" or not problem.judged.any():
        solution = problem.solve(fits, progress)
        return CarrierResult(solution, solution.iterations)
    part, max_loss = problem.in_districts(network), network.settings.guardrail("max_range_loss")
    search = _Search(network, GainModel(network, part), fits, progress)
    if max_loss is not None and part is not problem and network.belief.others:
        search.within(part, OPTIONS.share_in_districts * max_loss)
    if found := search.within(problem, 1 if max_loss is None else max_loss):
        return CarrierResult(found[0], search.iterations, found[1])
    search.weights.clear()
    inputs = problem.inputs
    solution = search.solve(
        problem.with_inputs(held=inputs.held | (problem.judged & ~inputs.outside_bounds(inputs.today)))
    )
    return CarrierResult(
        solution, search.iterations, search.model.gains(problem, Prediction.of(solution)), held_back=True
    )
