"""The posterior over the candidate equipment, by grid approximation, and the few assumptions that stand for it.

    weight = prior * likelihood / evidence,      evidence = the sum of prior * likelihood over the grid

A plan is made for the posterior medians, and its range covers the ends of the credible intervals.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._typing import Floats
from ..belief import Assumption, Belief
from .candidates import Candidates
from .options import POSTERIOR, PRIOR

#: A bit/s/Hz more of top rate takes this much more SINR to reach: 10 log10(2) / 0.6.
_DB_PER_BPS_HZ = 5.0


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values, kind="stable")
    return float(
        values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum()).clip(max=len(order) - 1)]
    )


def _interval(values: Floats, weights: Floats) -> list[float]:
    return [_quantile(values, weights, share) for share in (POSTERIOR.tail, 1 - POSTERIOR.tail)]


@dataclass(frozen=True)
class Posterior:
    """For cells whose settings have an effect."""

    candidates: Candidates
    weights: Floats
    #: The log of the marginal likelihood.
    log_evidence: float

    @classmethod
    def of(cls, candidates: Candidates, log_likelihood: Floats, prior: Floats | None = None) -> Self:
        top = log_likelihood.max()
        weights = (candidates.prior if prior is None else prior) * np.exp(log_likelihood - top)
        return cls(candidates, weights / weights.sum(), float(np.log(weights.sum()) + top))

    def as_prior(self) -> Floats:
        """For the other kind of cell on the carrier, which may have the same equipment or not."""
        return PRIOR.kinds_alike * self.weights + (1 - PRIOR.kinds_alike) * self.candidates.prior

    def _directions(self) -> list[Floats]:
        """By point: the properties on even scales, and how near a typical UE is to the top rate, which decides most."""
        values = self.candidates.values
        scaled = {
            name: each if name in ("link_gain_db", "max_modulation") else 10 * np.log10(each)
            for name, each in values.items()
        }
        gain_db = scaled.get("link_gain_db", scaled.get("rx_antennas"))
        if gain_db is None or "max_modulation" not in scaled:
            return list(scaled.values())
        return [*scaled.values(), gain_db - _DB_PER_BPS_HZ * scaled["max_modulation"]]

    def _nearest(self, scheduler: int, shares: dict[int, float]) -> Assumption:
        """The likeliest point of one scheduler near the given quantiles of some directions."""
        weights, directions = self.weights[scheduler], self._directions()
        nearness = np.log(np.maximum(weights / self.candidates.prior[scheduler], 1e-300))
        for place, share in shares.items():
            values = directions[place]
            width = np.ptp(_interval(values, weights)) + 0.02 * np.ptp(values)
            nearness = nearness - 0.5 * ((values - _quantile(values, weights, share)) / (0.1 * width)) ** 2
        return self.candidates.assumption(scheduler * len(weights) + int(nearness.argmax()))

    def centre(self, scheduler: int | None = None) -> Assumption:
        scheduler = int(self.weights.sum(axis=1).argmax()) if scheduler is None else scheduler
        return self._nearest(scheduler, dict.fromkeys(range(len(self._directions())), 0.5))

    def intervals(self) -> dict[str, list[Any]]:
        """By property: what is plausible."""
        by_point, by_scheduler = self.weights.sum(axis=0), self.weights.sum(axis=1)
        found: dict[str, list[Any]] = {
            name: [float(f"{end:.3g}") for end in _interval(values, by_point)]
            for name, values in self.candidates.values.items()
        }
        if len(by_scheduler) > 1:
            plausible = zip(self.candidates.schedulers, by_scheduler, strict=True)
            found["allocation"] = [name for name, share in plausible if share >= POSTERIOR.plausible_scheduler]
        return found

    def learnt(self) -> dict[str, list[Any]]:
        """The intervals that are much narrower than the prior's."""
        before = dataclasses.replace(self, weights=self.candidates.prior).intervals()

        def width(name: str, interval: list[Any]) -> float:
            if name == "allocation":
                return len(interval) - 1
            return float(np.ptp(interval if name in ("link_gain_db", "max_modulation") else np.log(interval)))

        after = self.intervals().items()
        return {
            name: left for name, left in after if width(name, left) <= POSTERIOR.narrowed * width(name, before[name])
        }

    def belief(self) -> Belief:
        """Each likely scheduler at its median, and each plausible one at both ends of each direction."""
        shares, directions = self.weights.sum(axis=1), range(len(self._directions()))
        likely = [
            place for place, share in enumerate(shares) if share >= min(POSTERIOR.predicted_scheduler, shares.max())
        ]
        predicted = {self.centre(place): round(float(shares[place]), 3) for place in likely}
        others = [
            assumption
            for place in np.flatnonzero(shares >= POSTERIOR.plausible_scheduler).tolist()
            for assumption in (
                self.centre(place),
                *(
                    self._nearest(place, {direction: share})
                    for direction in directions
                    for share in (POSTERIOR.tail, 1 - POSTERIOR.tail)
                ),
            )
        ]
        return Belief(predicted, tuple(each for each in dict.fromkeys(others) if each not in predicted), self.learnt())
