"""The difference in differences between two groups of cells, and its interval."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import stats

from .options import OPTIONS
from .row_changes import Changes


@dataclass(frozen=True)
class Noise:
    variance: float
    degrees_of_freedom: float

    def quantile(self, probability: float) -> float:
        return float(stats.t.ppf(probability, self.degrees_of_freedom)) * math.sqrt(self.variance)

    @property
    def margin(self) -> float:
        """Half the width of the interval."""
        return self.quantile((1 + OPTIONS.confidence) / 2)


@dataclass(frozen=True)
class Estimate:
    """In the unit of the changes. Where the noise is unknown, the interval has no ends."""

    effect: float
    low: float
    high: float
    noise: Noise | None


def _sum(*parts: Noise) -> Noise:
    """Welch and Satterthwaite's sum of independent variances."""
    variance = sum(part.variance for part in parts)
    spread = sum(part.variance**2 / part.degrees_of_freedom for part in parts)
    return Noise(variance, variance**2 / spread if spread else 1)


def _clusters(group: pl.DataFrame, by: str) -> pl.DataFrame:
    """Each cluster's `share` of a group, and its `error`: its part of the mean's error, by Bell and McCaffrey's CR2."""
    return (
        group.select(cluster=pl.coalesce(by, "cell_id"), error=pl.col("change") - pl.col("change").mean())
        .group_by("cluster")
        .agg(pl.col("error").sum() / len(group), share=pl.len() / len(group))
        .with_columns(pl.col("error") / (1 - pl.col("share")).sqrt())
    )


def _between(study: pl.DataFrame, control: pl.DataFrame, by: str) -> Noise | None:
    """The noise that the spread between sites or cells shows. A group of too few borrows the other's spread."""
    groups = [_clusters(group, by) for group in (study, control) if len(group)]
    counts = [1 / float((group["share"] ** 2).sum()) for group in groups]
    own = {
        at: Noise(float((group["error"] ** 2).sum()), max(counts[at] - 1, 1))
        for at, group in enumerate(groups)
        if len(group) >= OPTIONS.min_clusters
    }
    if len(own) < 2:
        for at, noise in own.items():
            return Noise(noise.variance * sum(counts[at] / count for count in counts), noise.degrees_of_freedom)
        return None
    # What a site does to its cells in both groups cancels.
    errors = pl.concat([groups[0], groups[1].with_columns(-pl.col("error"))]).group_by("cluster").sum()["error"]
    return Noise(float((errors**2).sum()), min(_sum(*own.values()).degrees_of_freedom, len(errors) - 1))


def daily_means(changes: Changes, group: pl.DataFrame) -> pl.DataFrame:
    days = changes.days.join(group, "cell_id", "semi").group_by("after", "day")
    return days.agg(pl.col("value", "intervals").mean()).sort("day")


def _between_days(changes: Changes, study: pl.DataFrame, control: pl.DataFrame) -> Noise | None:
    """The noise that the groups' difference shows from day to day, whatever the correlation among their cells."""
    days = daily_means(changes, study)
    if len(control):
        days = days.join(daily_means(changes, control), "day").with_columns(pl.col("value") - pl.col("value_right"))
    sides = [side.select("value", "intervals").to_numpy().T for side in days.partition_by("after")]
    if len(sides) < 2 or (freedom := len(days) - 1 - changes.day_kinds) < 1:
        return None
    squares = sum(weight @ (value - np.average(value, weights=weight)) ** 2 for value, weight in sides)
    return Noise(float(squares / freedom * sum(1 / weight.sum() for _, weight in sides)), freedom)


def mean_of(values: pl.Series) -> float:
    return float(values.to_numpy().mean()) if len(values) else 0.0


def estimate(changes: Changes, study: pl.DataFrame, control: pl.DataFrame, drift: float) -> Estimate:
    """The mean `change` of `study` less that of `control`, whose rows also have `cell_id` and `site`.

    Without controls, the interval takes in the noise of whole days too, and `drift` on each side.
    """
    effect, noises = mean_of(study["change"]) - mean_of(control["change"]), [_between(study, control, "site")]
    if min(group["site"].drop_nulls().n_unique() for group in (study, control)) < OPTIONS.min_clusters:
        noises.append(_between(study, control, "cell_id"))
        noises.append(_between_days(changes, study, control))
    noise = max(filter(None, noises), key=lambda found: found.variance, default=None)
    if not len(control):
        noise = _sum(*filter(None, (noises[0] or noises[1], noises[2]))) if noises[2] else None
    margin = noise.margin + drift * (not len(control)) if noise else math.inf
    return Estimate(effect, effect - margin, effect + margin, noise)


def cell_margin(changes: Changes, control: pl.DataFrame, drift: float) -> float:
    """How far one cell's change strays by chance: as far as the controls' do, or else as its days suggest."""
    if (count := len(control)) >= OPTIONS.min_clusters:
        return Noise(float(control["change"].to_numpy().var(ddof=1)) * (1 + 1 / count), count - 1).margin
    sides = changes.days.group_by("cell_id", "after").agg(variance=pl.col("value").var() / pl.len()).drop_nulls()
    return Noise(2 * mean_of(sides["variance"]), len(sides)).margin + drift if len(sides) else math.inf
