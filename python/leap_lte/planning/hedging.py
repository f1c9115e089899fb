"""Robust planning by backtracking: a plan's worst-case loss over the plausible equipment stays within a limit.

    1 - exp(lowest log gain over the assumptions) <= max_range_loss

The plan is first made for the predicted equipment. If it loses too much under an assumption whose scheduler counts for
little in the objective, that scheduler counts for more. While it still loses far too much, the step shrinks. The rest
is saved by changing fewer cells. These restrictions are a `Caution`. On a large carrier they are found in districts, so
that it is mostly solved once.

While a carrier stays much the same, the next solve keeps the districts, and skips the measures that clearly fell short.
Its plan is checked like any other.
"""

import dataclasses
import math
import time
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._typing import Floats
from .belief import Assumption, Belief
from .carrier_problem import CarrierProblem, IterationCallback
from .gain_range import GainModel, Gains, Prediction
from .likeness import is_like
from .network import Network


@dataclass(frozen=True)
class HedgingOptions:
    """Found by trial on generated cities, for few solves and little loss on the predicted equipment."""

    #: The new weight of the scheduler under which the plan loses. At a half, plans still suit only the other.
    scheduler_weight: float = 0.65
    #: The step that shrinking starts from where no guardrail limits it.
    longest_step_db: float = 8.0
    #: A tighter limit aims at this share of the loss that is allowed.
    aim: float = 0.8
    #: Up to this many times that loss, fewer cells change. A short step has no room for alpha, and can lose more.
    near_miss: float = 1.5
    #: A small change of the carrier may lower a loss to this share. A measure is kept if that calls for it too.
    drift: float = 0.75


OPTIONS = HedgingOptions()


@dataclass(frozen=True)
class Caution:
    """How a plan is held back."""

    #: The assumption under which it first lost too much.
    against: Assumption | None = None
    #: The weights of the predicted assumptions in the objective, if they are not the usual ones.
    weights: tuple[float, ...] | None = None
    max_step_db: float | None = None
    #: The most cells that may change, as a share of those with a present setting.
    share_changed: float = 1.0


@dataclass(frozen=True)
class HedgingStart:
    """What a search for caution leaves for the next."""

    #: The carrier as it was when the search last began without any caution, and its districts.
    whole: CarrierProblem
    part: CarrierProblem
    #: The restrictions that the next search would need in any case, and so starts with.
    caution: Caution


@dataclass(frozen=True)
class CarrierResult:
    solution: _core.Solution
    iterations: int
    #: None without today's settings, and in the per-block model.
    gains: Gains | None = None
    caution: Caution = Caution()
    next_start: HedgingStart | None = None


def _favouring(belief: Belief, allocation: str) -> tuple[float, ...] | None:
    """Weights under which this scheduler counts for more. None if it is not predicted, or counts for enough."""
    weights, wanted = np.array(list(belief.predicted.values())), OPTIONS.scheduler_weight
    own = np.array([assumption.allocation == allocation for assumption in belief.predicted])
    if not 0 < (share := weights[own].sum() / weights.sum()) < wanted:
        return None
    return tuple(weights * np.where(own, wanted / share, (1 - wanted) / (1 - share)))


class _Search:
    def __init__(
        self, network: Network, model: GainModel, fits: Floats, progress: IterationCallback | None, caution: Caution
    ) -> None:
        self.network, self.model, self.fits, self.progress = network, model, fits, progress
        self.caution, self.iterations, self.began = caution, 0, time.perf_counter()
        #: The restrictions that a somewhat smaller loss would have called for too.
        self.least_caution = caution

    def solve(self, problem: CarrierProblem) -> _core.Solution:
        caution, limits, before, progress = self.caution, problem.limits, self.iterations, self.progress
        if caution.weights:
            weighted = zip(problem.inputs.scenarios, caution.weights, strict=True)
            problem = problem.with_inputs(scenarios=tuple(dataclasses.replace(one, weight=w) for one, w in weighted))
        if caution.max_step_db:
            limits = dataclasses.replace(limits, max_step_db=caution.max_step_db)
        if caution.share_changed < 1:
            most = int(caution.share_changed * self.network.known[problem.rows].sum())
            limits = dataclasses.replace(
                limits, max_changes=min(most, most if limits.max_changes is None else limits.max_changes)
            )
        if limits.time_limit_s is not None:
            limits = dataclasses.replace(limits, time_limit_s=limits.time_limit_s - (time.perf_counter() - self.began))
        problem = dataclasses.replace(problem, limits=limits)
        solution = problem.solve(self.fits, progress and (lambda count: progress(before + count)))
        self.iterations += solution.iterations
        return solution

    def loss(self, gains: Gains) -> float:
        """The worst relative loss, less any on the predicted equipment, which the user's limits or fairness ask for."""
        predicted = slice(len(gains.belief.predicted))
        chosen = gains.lows[predicted].min() if gains.by_assumption[predicted].mean() < 0 else 0
        return float(-np.expm1(gains.lows.min() - chosen))

    def tighter(self, problem: CarrierProblem, solution: _core.Solution, gains: Gains, share_allowed: float) -> Caution:
        """The next measure, after a plan of whose loss only `share_allowed` is allowed."""
        worst, least_db = (
            gains.belief.plausible[gains.lows.argmin()],
            _core.Grid(problem.settings.technology).p0_step_db,
        )
        caution = dataclasses.replace(self.caution, against=self.caution.against or worst)
        step_db = min(caution.max_step_db or problem.limits.max_step_db or math.inf, OPTIONS.longest_step_db)
        if solution.status == "time_limit":
            return dataclasses.replace(caution, share_changed=0)
        if not caution.weights and (weights := _favouring(gains.belief, worst.allocation)):
            return dataclasses.replace(caution, weights=weights)
        if step_db > least_db and share_allowed < OPTIONS.aim / OPTIONS.near_miss:
            # A loss grows about as the square of the step.
            shorter_db = min(round(step_db * math.sqrt(share_allowed)), math.ceil(step_db) - 1)
            return dataclasses.replace(caution, max_step_db=max(shorter_db, least_db))
        changed = Prediction.of(solution).setting.differ_from(problem.inputs.today)[self.network.known[problem.rows]]
        return dataclasses.replace(
            caution, share_changed=min(float(changed.mean()), caution.share_changed) * share_allowed
        )

    def within(self, problem: CarrierProblem, max_loss: float) -> tuple[_core.Solution, Gains]:
        while True:
            solution = self.solve(problem)
            gains = self.model.gains(problem, Prediction.of(solution))
            # One town's gain must not hide another's loss.
            worst = max((gains, *gains.towns), key=self.loss)
            # With no change left to drop, only those that bounds force remain.
            if (loss := self.loss(worst)) <= max_loss or self.caution.share_changed * len(problem.rows) < 1:
                return solution, gains
            tighter, after_drift = (
                self.tighter(problem, solution, worst, OPTIONS.aim * max_loss / (share * loss))
                for share in (1, OPTIONS.drift)
            )
            certain = tighter == after_drift and OPTIONS.drift * loss > max_loss and solution.status != "time_limit"
            if certain and self.caution is self.least_caution:
                self.least_caution = tighter
            self.caution = tighter
            problem = problem.starting_from(solution)


def solve_carrier(
    network: Network,
    problem: CarrierProblem,
    fits: Floats,
    progress: IterationCallback | None,
    start: HedgingStart | None,
) -> CarrierResult:
    if network.settings.model != "throughput" or not problem.judged.any():
        solution = problem.solve(fits, progress)
        return CarrierResult(solution, solution.iterations)
    if start is None or not is_like(problem, start.whole):
        start = HedgingStart(problem, problem.in_districts(network), Caution())
    last, max_loss = start.part, network.settings.guardrail("max_range_loss")
    part = problem if last is start.whole else problem.part(last.carrier, last.rows, last.judged)
    search = _Search(network, GainModel(network, problem, part), fits, progress, start.caution)
    if max_loss is not None and part is not problem and problem.belief.others:
        search.within(part, max_loss)
    solution, gains = search.within(problem, 1 if max_loss is None else max_loss)
    next_start = dataclasses.replace(start, caution=search.least_caution)
    return CarrierResult(solution, search.iterations, gains, search.caution, next_start)
