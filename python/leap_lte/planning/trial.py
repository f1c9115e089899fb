"""The design of a cluster-randomised trial, with matched controls and a buffer against spillover.

Cells are clustered by their shares of each other's interference (single linkage). Study clusters are drawn at random,
and each is matched with its nearest neighbour, in standardised traits, among the clusters that the study does not
disturb. Of several draws, the best balanced is kept (rerandomisation).
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Flags, Floats
from ..cells.setting import ruling, settings_of
from ..errors import InputError
from .problem import Problem
from .throughput import ThroughputModel

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class TrialOptions:
    """Assumptions, not measurements."""

    #: Two cells are strong neighbours if either causes this share of the other's interference.
    strong_share: float = 0.1
    #: A control gets less than this share of its interference from all study cells together.
    most_exposure: float = 0.2
    #: One three-sector site. It is also the least size of either group.
    least_cluster: int = 3
    #: Four such sites.
    most_cluster: int = 12
    #: With fewer controls for each study cell, the controls' noise hides the effect.
    least_controls_per_study_cell: float = 0.25
    #: The random choices of study clusters that are compared.
    draws: int = 32


OPTIONS = TrialOptions()


@dataclass(frozen=True)
class Trial:
    """By row of the cell table."""

    study: Flags
    control: Flags

    def groups(self) -> pl.Series:
        labels = np.select([self.study, self.control], ["study", "control"], "")
        return pl.Series("trial_group", labels, pl.String).replace("", None)


@dataclass(frozen=True)
class Coupling:
    """For each pair, the share of the victim's interference that the source causes under today's settings."""

    source: Rows
    victim: Rows
    share: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Coupling":
        network, today = problem.network, problem.inputs.today
        histograms = network.statistics.histograms
        source, victim = histograms.pair_source.astype(np.intp), histograms.pair_victim.astype(np.intp)
        if problem.has_traffic and (network.cells.has_target | network.cells.has_window).any():
            # Under a closed loop, P0 and alpha do not tell the UEs' power.
            caused = np.nan_to_num(ThroughputModel(network).interference_shares(today.p0_dbm, today.alpha)[1])
        else:
            caused = np.nan_to_num(network.interference(today.p0_dbm, today.alpha, clipped_shares=True).by_p0)
        total = np.bincount(victim, caused, len(network.cells))[victim]
        return cls(source, victim, caused / np.where(total > 0, total, 1))

    def reach(self, study: Flags) -> Flags:
        """The study cells, their strong neighbours, and the cells that they disturb much together."""
        reached: Flags = np.bincount(self.victim, self.share * study[self.source], len(study)) >= OPTIONS.most_exposure
        strong = (self.share >= OPTIONS.strong_share) & (study[self.source] | study[self.victim])
        reached[self.source[strong]] = reached[self.victim[strong]] = True
        return reached | study


def clusters(coupling: Coupling, free: Flags, most_cells: int) -> list[Rows]:
    """Single linkage with a limit on size: the strongest pairs of `free` cells are joined first."""
    members = {row: [row] for row in np.flatnonzero(free).tolist()}
    label = list(range(len(free)))
    pairs = np.flatnonzero(free[coupling.source] & free[coupling.victim] & (coupling.share >= OPTIONS.strong_share))
    pairs = pairs[np.argsort(-coupling.share[pairs], kind="stable")]
    for source, victim in zip(coupling.source[pairs].tolist(), coupling.victim[pairs].tolist(), strict=True):
        kept, joined = label[source], label[victim]
        if kept != joined and len(members[kept]) + len(members[joined]) <= most_cells:
            for row in members[joined]:
                label[row] = kept
            members[kept] += members.pop(joined)
    return [np.array(rows, np.intp) for rows in members.values()]


def _traits(problem: Problem, free: Flags) -> Floats:
    """What makes cells alike, in standard deviations: a row for each cell."""
    inputs, statistics = problem.inputs, problem.network.statistics
    counts = statistics.histograms
    loss_db = np.bincount(counts.serving_cell, counts.serving_loss_db * counts.serving_count, len(free))
    columns = [np.log1p(inputs.load), loss_db / np.maximum(counts.totals, 1), problem.network.cells.is_pico]
    columns += [inputs.utilisation, np.log1p(inputs.uplink_mbps), *ruling(settings_of(problem.network.cells))]
    columns.append(problem.network.cells.has_target)
    traits = np.column_stack([column for column in columns if np.isfinite(column[free]).any()]).round(6)
    spread = np.nanstd(traits[free], axis=0).round(6)
    scaled: Floats = np.nan_to_num((traits - np.nanmean(traits[free], axis=0)) / np.where(spread > 0, spread, np.inf))
    return scaled


class _Draws:
    """Random trials from one set of clusters."""

    def __init__(self, problem: Problem, free: Flags, wanted: float) -> None:
        self.coupling, self.traits, self.wanted = Coupling.of(problem), _traits(problem, free), wanted
        # At least two clusters where the share allows, so that one district's events are not taken for the effect.
        most_cells = int(np.clip(wanted / 2, OPTIONS.least_cluster, OPTIONS.most_cluster))
        self.clusters = clusters(self.coupling, free, most_cells)
        self.sizes = np.array([len(rows) for rows in self.clusters])
        self.label = np.full(len(free), -1)
        self.label[np.concatenate(self.clusters)] = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.carrier = problem.network.cells.carrier[[rows[0] for rows in self.clusters]]
        self.cluster_traits = np.array([self.traits[rows].mean(axis=0) for rows in self.clusters])
        east_m, north_m = problem.network.cells.positions_m.round(-1).T
        #: NaN, which equals nothing, where the position is unknown.
        self.place = east_m + 1j * north_m
        self.rng = np.random.default_rng(problem.network.settings.seed)

    def _order(self, adjoining: bool) -> Rows:
        """The clusters at random, or outwards from a random one, which leaves more cells out of reach."""
        order = self.rng.permutation(len(self.sizes))
        if not adjoining:
            return order
        from scipy.sparse import csgraph, csr_array

        source, victim = self.label[self.coupling.source], self.label[self.coupling.victim]
        linked = (source >= 0) & (victim >= 0) & (self.coupling.share > 0)
        graph = csr_array((self.coupling.share[linked], (source[linked], victim[linked])), (len(order),) * 2)
        graph.data = 1 / graph.data
        distance = csgraph.dijkstra(graph, directed=False, indices=order[0])
        return order[np.argsort(distance[order], kind="stable")]

    def draw(self, adjoining: bool) -> Trial:
        chosen, count = [], 0
        for cluster in self._order(adjoining):
            if count + self.sizes[cluster] / 2 < self.wanted:
                chosen.append(cluster)
                count += self.sizes[cluster]
        study = np.isin(self.label, chosen)
        # Sectors of one site share their users and their faults, however little they hear each other.
        clear = (self.label >= 0) & ~self.coupling.reach(study) & ~np.isin(self.place, self.place[study])
        clear_sizes = np.bincount(self.label[clear], minlength=len(self.sizes))
        # A control cluster loses its cells that are in reach, and must keep half.
        available = 2 * clear_sizes >= self.sizes
        matched: list[np.intp] = []
        while chosen and count > 0:
            before = len(matched)
            for cluster in chosen:
                if len(rivals := np.flatnonzero(available & (self.carrier == self.carrier[cluster]))):
                    unlikeness = np.square(self.cluster_traits[rivals] - self.cluster_traits[cluster]).sum(axis=1)
                    matched.append(nearest := rivals[unlikeness.argmin()])
                    available[nearest] = False
                    count -= clear_sizes[nearest]
            if len(matched) == before:
                break
        return Trial(study, clear & np.isin(self.label, matched))

    def flaws(self, trial: Trial) -> float:
        """The share of controls that are lacking, plus the groups' mean difference in standard deviations."""
        lacking = max(1 - trial.control.sum() / trial.study.sum(), 0)
        return float(lacking + np.abs(self.traits[trial.study].mean(0) - self.traits[trial.control].mean(0)).mean())


def _is_judgeable(trial: Trial) -> bool:
    study, control = trial.study.sum(), trial.control.sum()
    return bool(
        min(study, control) >= OPTIONS.least_cluster and control >= OPTIONS.least_controls_per_study_cell * study
    )


def choose_trial(problem: Problem, share: float) -> Trial:
    """The best balanced of several random trials on about `share` of the cells. No predicted gain enters the choice."""
    cells, count = problem.network.cells, int(problem.planned.sum())
    if (unknown := problem.planned & ~problem.known).any():
        raise InputError(
            f"{cells.name}: a trial holds the other cells at today's settings, and there is no p0_dbm and alpha for "
            f"{problem.names(unknown)}"
        )
    free, wanted, least = problem.planned & ~problem.inputs.held, share * count, OPTIONS.least_cluster
    if free.sum() < max(2 * least, wanted):
        raise InputError(
            f"the network is too small for a trial: {free.sum():,} of its {count:,} cells may change, and a trial "
            f"needs {max(least, round(wanted)):,} to study and at least {least} as controls"
        )
    if round(wanted) < least:
        raise InputError(
            f"a trial of {share:g} of {count:,} cells is too small: it needs at least {least} cells; raise --trial"
        )
    draws = _Draws(problem, free, wanted)
    trials = [draws.draw(adjoining=turn % 2 == 1) for turn in range(OPTIONS.draws)]
    if not (judgeable := [trial for trial in trials if _is_judgeable(trial)]):
        raise InputError(
            f"the network is too small for a trial of {share:g}: with about {wanted:,.0f} of its {count:,} cells "
            f"changed, at most {max(trial.control.sum() for trial in trials):,} are not their strong neighbours and "
            "can be controls; lower --trial, or add the reports of more cells"
        )
    return min(judgeable, key=draws.flaws)
