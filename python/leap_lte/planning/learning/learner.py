"""From counters that span several settings to a belief about each carrier's equipment, by Bayesian calibration.

`likelihood` and `posterior` have the equations. Bayes factors, the ratios of marginal likelihoods, tell whether the
changes had any effect, and whether the counters contradict the stated equipment.
"""

import dataclasses

import numpy as np
import polars as pl

from ..._typing import Flags, Floats
from ...cells.setting import SETTING
from ...cells.table import Cells
from ...errors import log
from ...measurements.statistics import Statistics
from ...settings import Settings
from ..belief import LEARNT_COLUMN, PROPERTIES, Assumption, Belief
from ..carrier_problem import CarrierProblem
from ..equipment_account import carrier_name, flag_of, phrase
from ..network import MAYBE_NO_EFFECT, Carrier, Network
from ..problem import Problem
from .candidates import Candidates, responses
from .evidence import Evidence, evidence_of
from .likelihood import Comparison
from .options import EVIDENCE, POSTERIOR, PRIOR, QUANTITIES
from .posterior import Posterior


class _Pool:
    """The cells of one kind on a carrier, which are taken to have the same equipment."""

    def __init__(self, evidence: Evidence, cells: Flags, reference: dict[str, Floats]) -> None:
        each = {
            name: Comparison(evidence, daily, QUANTITIES[name], cells, reference[name])
            for name, daily in evidence.observed.items()
        }
        self.comparisons = {name: one for name, one in each.items() if one.cell_count >= EVIDENCE.least_cells}

    def log_likelihood(self, modelled: dict[str, Floats], interpolation: Floats) -> Floats:
        """By scheduler and point, from responses by scheduler and coarse point."""
        total = np.zeros((len(next(iter(modelled.values()))), len(interpolation)))
        for name, comparison in self.comparisons.items():
            total += [comparison.log_likelihood(coarse, interpolation) for coarse in modelled[name]]
        return total


class _CarrierLearner:
    def __init__(self, network: Network, part: CarrierProblem, evidence: Evidence) -> None:
        self.network, self.evidence = network, evidence
        # Outside interference is taken to have stayed as it is today.
        floors = part.rough_scorer(network.equipment, [Assumption()]).cells().noise_floor_db
        self.part = part = part.with_inputs(noise_floor_db=floors)
        self.candidates = Candidates(network.equipment)
        self.modelled = self.candidates.responses(part, evidence)
        unmoved = [evidence.settings[0]] * len(evidence.settings)
        self.unmoved = responses(part, evidence, network.equipment, [Assumption()], unmoved)
        reference = {
            name: np.concatenate([values.reshape(-1, *values.shape[2:]), self.unmoved[name]])
            for name, values in self.modelled.items()
        }
        small = network.cells.is_pico[part.rows]
        kinds = [part.judged & ~small, part.judged & small]
        self.pools = [_Pool(evidence, cells, reference) for cells in kinds]
        self.mixed = all(cells.any() for cells in kinds)

    def _posteriors(self, candidates: Candidates, modelled: dict[str, Floats]) -> tuple[Posterior, Posterior, float]:
        """Those of the macro cells and of the small cells, and the log of the marginal likelihood of both."""
        macro, small = (pool.log_likelihood(modelled, candidates.interpolation) for pool in self.pools)
        alone = [Posterior.of(candidates, each) for each in (macro, small)]
        of_macro, of_small = (
            Posterior.of(candidates, macro, alone[1].as_prior()),
            Posterior.of(candidates, small, alone[0].as_prior()),
        )
        if not self.pools[0].comparisons:
            of_macro = alone[1]
        return of_macro, of_small, alone[0].log_evidence + of_small.log_evidence

    def learn(self) -> tuple[Belief, list[str]]:
        stated = self.network.equipment
        macro, small, log_evidence = self._posteriors(self.candidates, self.modelled)
        unmoved = {name: values[None] for name, values in self.unmoved.items()}
        log_no_effect = sum(pool.log_likelihood(unmoved, np.ones((1, 1))).item() for pool in self.pools)
        warnings, log_free = self._question_stated(max(log_evidence, log_no_effect))
        log_odds = log_no_effect - max(log_evidence, log_free) + np.log(PRIOR.no_effect / (1 - PRIOR.no_effect))
        no_effect = round(float(0.5 + 0.5 * np.tanh(log_odds / 2)), 3)
        belief = macro.belief()
        # Counters that did not move fit a closed loop as well as any equipment, and so teach nothing of that.
        if not belief.learnt or no_effect >= MAYBE_NO_EFFECT:
            belief = stated.prior()
        elif self.mixed and all(pool.comparisons for pool in self.pools) and _differ(macro, small):
            belief = _with_small_cells(belief, small.centre())
        return dataclasses.replace(belief, no_effect=no_effect, settings_seen=len(self.evidence.settings)), warnings

    def _question_stated(self, log_evidence: float) -> tuple[list[str], float]:
        """Learns again as if nothing were stated. Returns any warning, and the log of that marginal likelihood."""
        stated = self.network.equipment
        names = [name for name in PROPERTIES if name != "iot_average" and stated.values(name)]
        if not names:
            return [], -np.inf
        free = Candidates(stated.forgotten())
        posterior, _, log_free = self._posteriors(free, free.responses(self.part, self.evidence))
        if log_free - log_evidence < POSTERIOR.contradiction:
            return [], log_free
        fitting = posterior.centre()
        instead = ", ".join(phrase(name, getattr(fitting, name)) for name in posterior.intervals())
        return [
            "the counters' response to changes of settings contradicts the stated equipment, which is kept all the "
            f"same; check {', '.join(map(flag_of, names))} and the cell table. With two antennas, these fit best: "
            + instead
        ], log_free


def _differ(one: Posterior, other: Posterior) -> bool:
    """Whether they share less than half of their probability."""
    return bool(np.minimum(one.weights, other.weights).sum() < 0.5)


def _with_small_cells(belief: Belief, small_cells: Assumption) -> Belief:
    return dataclasses.replace(
        belief,
        predicted={
            dataclasses.replace(each, small_cells=small_cells): weight for each, weight in belief.predicted.items()
        },
        others=tuple(dataclasses.replace(each, small_cells=small_cells) for each in belief.others),
    )


def _changed_ids(counters: pl.DataFrame) -> pl.Series:
    """The cells that ran more than one setting."""
    if not (columns := [name for name in SETTING if name in counters]):
        return counters["cell_id"].clear()
    moved = pl.any_horizontal(pl.col(name).max() > pl.col(name).min() for name in columns)
    return counters.group_by("cell_id").agg(moved=moved).filter("moved")["cell_id"]


def _learn_carrier(
    problem: Problem, carrier: Carrier, counters: pl.DataFrame, changed: Flags
) -> tuple[Belief, list[str]] | None:
    network = problem.network
    # The districts of a large carrier are drawn round the cells that are not held.
    inputs = dataclasses.replace(problem.inputs, held=~changed)
    whole = CarrierProblem.of(network, carrier, inputs, problem.limits(carrier))
    judged = (network.serves & ~network.unmodelled_loops)[carrier.rows]
    part = dataclasses.replace(whole, judged=judged).in_districts(network)
    part = part.with_inputs(held=np.zeros(len(part.rows), bool))
    if not (changed[part.rows] & part.judged).any():
        return None
    if (evidence := evidence_of(counters, network.cells.ids[part.rows], part.inputs.running)) is None:
        return None
    learner = _CarrierLearner(network, part, evidence)
    return learner.learn() if any(pool.comparisons for pool in learner.pools) else None


def with_learnt_equipment(
    statistics: Statistics, settings: Settings, counters: pl.DataFrame
) -> tuple[Statistics, list[str]]:
    """`statistics` with what the counters teach in its cell table, and the warnings of that.

    `counters` is the table of `Counters`, with the setting that each row was measured under. Nothing is learnt on a
    carrier whose settings never changed, or in the per-block model.
    """
    cells = statistics.cells
    if LEARNT_COLUMN in cells.table:
        statistics = dataclasses.replace(
            statistics, cells=(cells := Cells(cells.table.drop(LEARNT_COLUMN), cells.name, cells.columns))
        )
    changed = cells.ids.is_in(_changed_ids(counters).implode()).to_numpy()
    if not changed.any() or (network := Network(statistics, settings)).settings.model != "throughput":
        return statistics, []
    problem, warnings = Problem(network, scoring_only=True), []
    texts = pl.repeat(None, len(cells), dtype=pl.String, eager=True).alias(LEARNT_COLUMN)
    for carrier in network.carriers:
        if changed[carrier.rows].any() and (found := _learn_carrier(problem, carrier, counters, changed)):
            texts.scatter(carrier.rows, found[0].to_json())
            warnings += [carrier_name(network, carrier) + line for line in found[1]]
    for line in warnings:
        log.warning(line)
    if texts.null_count() == len(texts):
        return statistics, warnings
    return dataclasses.replace(
        statistics, cells=Cells(cells.table.with_columns(texts), cells.name, cells.columns)
    ), warnings
