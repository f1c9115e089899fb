"""The difference in differences between two groups of cells, and its interval."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from .._typing import Flags, Floats
from .changes import Days
from .options import OPTIONS

#: A normal distribution's standard deviation over its median absolute deviation.
_DEVIATION_PER_MAD = 1.4826


@dataclass(frozen=True)
class Noise:
    variance: float
    degrees_of_freedom: float

    def quantile(self, probability: float) -> float:
        return float(stdtrit(self.degrees_of_freedom, probability)) * math.sqrt(self.variance)

    def margin(self, tests: int = 1) -> float:
        """Half the width of the interval. Several `tests` share its risk, by Bonferroni's rule."""
        return self.quantile(1 - (1 - OPTIONS.confidence) / 2 / tests)


@dataclass(frozen=True)
class Estimate:
    """In the unit of the changes. Where the noise is unknown, the interval has no ends."""

    effect: float
    noise: Noise | None = None
    #: What the network may have done anyway, where no controls show it.
    drift: float = 0

    def margin(self, tests: int = 1) -> float:
        return self.noise.margin(tests) + self.drift if self.noise else math.inf

    @property
    def interval(self) -> tuple[float, float]:
        return self.effect - self.margin(), self.effect + self.margin()

    def sure_sign(self, tests: int = 1) -> int:
        """0 if the interval holds zero."""
        return int(np.sign(self.effect)) if abs(self.effect) > self.margin(tests) else 0

    @property
    def detectable(self) -> float:
        """The smallest effect that this noise lets show with the usual power."""
        return self.margin() + self.noise.quantile(OPTIONS.power) if self.noise else math.inf


def shares_of(weights: Floats, members: Flags) -> Floats:
    """They sum to 1 over `members`, if there are any, and are 0 elsewhere."""
    return np.asarray(weights * members / (weights[members].sum() or 1))


def _sum(*parts: Noise) -> Noise:
    """Welch and Satterthwaite's sum of independent variances."""
    variance = sum(part.variance for part in parts)
    spread = sum(part.variance**2 / part.degrees_of_freedom for part in parts)
    return Noise(variance, variance**2 / spread if spread else 1)


@dataclass(frozen=True)
class Sample:
    """One quantity's changes, by cell."""

    #: NaN where it is unknown.
    change: Floats
    days: Days
    weights: Floats
    #: A number for each site, or -1.
    site: NDArray[np.int64]
    #: Without controls, the interval is wider by this on each side.
    drift: float

    @property
    def known(self) -> Flags:
        return np.isfinite(self.change)

    def shares(self, members: Flags) -> Floats:
        return shares_of(self.weights, members & self.known)

    def mean(self, members: Flags) -> float:
        """0 for no cells."""
        return float(self.shares(members) @ np.nan_to_num(self.change))

    def _between(self, groups: list[Flags], cluster: NDArray[np.int64]) -> Noise | None:
        """The noise that the spread between clusters shows, by Bell and McCaffrey's CR2.

        A group of too few borrows the other's spread.
        """
        errors, own, inverse_counts = [], {}, []
        for at, members in enumerate(groups):
            shares, apart = self.shares(members), np.nan_to_num(self.change - self.mean(members))
            share = np.bincount(cluster, shares).astype(float)
            inverse_counts.append(float(share @ share))
            if np.count_nonzero(share) >= OPTIONS.min_clusters:
                errors.append(
                    np.bincount(cluster, shares * apart) / np.sqrt(np.maximum(1 - 2 * share + share @ share, 1e-12))
                )
                own[at] = Noise(float(errors[-1] @ errors[-1]), max(1 / inverse_counts[at] - 1, 1))
        if len(own) < 2:
            for at, noise in own.items():
                return Noise(noise.variance * sum(inverse_counts) / inverse_counts[at], noise.degrees_of_freedom)
            return None
        # What a site does to its cells in both groups cancels.
        error, count = errors[0] - errors[1], len(np.unique(cluster[groups[0] | groups[1]]))
        return Noise(float(error @ error), min(_sum(*own.values()).degrees_of_freedom, count - 1))

    def _between_days(self, shares: Floats, cluster: NDArray[np.int64]) -> float:
        """The variance that the days show, if clusters move independently."""
        days, sums = self.days, np.zeros((cluster.max() + 1, len(self.days.hours)))
        np.add.at(sums, cluster, shares[:, None] * days.residuals)
        return float((sums**2).sum(axis=0) @ days.hours) / days.degrees_of_freedom * days.variance_ratio

    def _noise(self, study: Flags, control: Flags) -> Noise:
        """Clustered both by site and by day, as by Cameron, Gelbach and Miller, and never less than either alone."""
        groups, cell = [members for members in (study, control) if members.any()], np.arange(len(study))
        clusters = [np.where(self.site < 0, self.site.max() + 1 + cell, self.site)]
        if min(len(np.unique(self.site[members & (self.site >= 0)])) for members in groups) < OPTIONS.min_clusters:
            clusters.append(cell)
        shares = self.shares(study) - self.shares(control)
        by_day = Noise(self._between_days(shares, np.zeros_like(cell)), self.days.degrees_of_freedom)
        noises = []
        for cluster in clusters:
            if by_cluster := self._between(groups, cluster):
                shared = max(by_day.variance - self._between_days(shares, cluster), 0)
                noises.append(_sum(by_cluster, Noise(shared, by_day.degrees_of_freedom)))
        return max([*noises, by_day], key=lambda noise: noise.variance)

    def estimate(self, study: Flags, control: Flags) -> Estimate:
        """The weighted mean change of `study` less that of `control`."""
        study, control = study & self.known, control & self.known
        effect = self.mean(study) - self.mean(control)
        if self.days.degrees_of_freedom < 1 or not study.any():
            return Estimate(effect)
        return Estimate(effect, self._noise(study, control), 0 if control.any() else self.drift)

    def odd_days(self, study: Flags, control: Flags) -> dict[str, float]:
        """The dates on which `study` stood far from its other days, against `control`, and by how much."""
        whole = 2 * self.days.hours > self.days.hours.max(initial=0)
        if self.days.degrees_of_freedom < OPTIONS.min_clusters:
            return {}
        apart = ((self.shares(study) - self.shares(control)) @ self.days.residuals)[whole]
        apart -= np.median(apart)
        limit = max(OPTIONS.odd_day_deviations * _DEVIATION_PER_MAD * float(np.median(np.abs(apart))), self.drift)
        return {str(date): float(by) for date, by in zip(self.days.dates[whole], apart, strict=True) if abs(by) > limit}

    def cell_margin(self, control: Flags) -> float:
        """How far one cell's change strays by chance: as far as the controls' do, or else as its days suggest."""
        if (count := len(changes := self.change[control & self.known])) >= OPTIONS.min_clusters:
            return Noise(float(changes.var(ddof=1)) * (1 + 1 / count), count - 1).margin()
        if (freedom := self.days.degrees_of_freedom) < 1:
            return math.inf
        count = int(self.known.sum())
        variance = self._between_days(self.known / math.sqrt(count), np.arange(len(control)))
        return Noise(variance, freedom * count).margin() + self.drift
