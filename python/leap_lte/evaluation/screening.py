"""Multi-fidelity ranking and selection: a baseline's best candidate, with few evaluations of the whole network.

Districts are the cheap model. With d the leader's mean log rate less a candidate's, by district, it is dropped if

    mean(d) > margin + standard_errors * std(d) / sqrt(districts)

docs/performance.md measures it.
"""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._typing import Flags, Floats
from ..radio.model import rate_bps_hz
from . import districts
from .snapshot import Evaluation, Snapshot

#: A cap that even silence would miss is out of reach for any scheme, and rules no setting out.
_REACHABLE_MARGIN_DB = 0.01
#: Reports cannot place IoT this finely, and a miss by less would cost the baseline a whole dB of P0.
_CAP_TOLERANCE_DB = 0.1

Candidate = TypeVar("Candidate", bound=Hashable)


class Merit(NamedTuple):
    """More is better: first under the cap, then in rate."""

    #: The worst cell's distance from its cap: negative if it is over, and otherwise 0.
    under_cap_db: float
    log_rate: float


class Screened(NamedTuple):
    """A candidate in the districts."""

    merit: Merit
    log_rates: Floats
    mean_iot_db: float


def _under_cap_db(evaluation: Evaluation, among: Flags) -> float:
    snapshot = evaluation.snapshot
    capped = among & (snapshot.cap_db > snapshot.noise_floor_db + _REACHABLE_MARGIN_DB)
    return float(np.min((snapshot.cap_db + _CAP_TOLERANCE_DB - evaluation.iot_db)[capped], initial=0))


def _log_rates(evaluation: Evaluation) -> Floats:
    """By cell, of throughput or of the Shannon rate, which no UE is without."""
    if evaluation.snapshot.rate_model == "shannon":
        return np.log(evaluation.cell_geomean)
    return np.log(evaluation.geomean_by_cell(rate_bps_hz(evaluation.sinr_db, "shannon")))


class Screening(Generic[Candidate]):
    """Keeps the best candidate evaluated in the whole network. Districts tell which others are worth evaluating."""

    def __init__(self, snapshot: Snapshot, score: Callable[[Snapshot, Candidate], Evaluation], *, capped: bool) -> None:
        self.snapshot, self.districts, self._capped = snapshot, districts.districts_of(snapshot), capped
        self._score: Callable[[Snapshot, Candidate], Evaluation] = score
        #: Of the candidates that were evaluated in full.
        self.merits: dict[Candidate, Merit] = {}
        self._screened: dict[Candidate, Screened] = {}
        self._leader: tuple[Candidate, Evaluation] | None = None

    @property
    def winner(self) -> Evaluation:
        assert self._leader
        return self._leader[1]

    def merit(self, candidate: Candidate) -> Merit:
        """In the whole network."""
        if candidate not in self.merits:
            evaluation, weight = self._score(self.snapshot, candidate), self.snapshot.cell_weight
            log_rate = float(np.average(_log_rates(evaluation)[weight > 0], weights=weight[weight > 0]))
            under_cap_db = _under_cap_db(evaluation, self.snapshot.network.involved & self._capped)
            merit = self.merits[candidate] = Merit(under_cap_db, log_rate)
            if self._leader is None or merit > self.merits[self._leader[0]]:
                self._leader = candidate, evaluation
        return self.merits[candidate]

    def screened(self, candidate: Candidate) -> Screened:
        assert self.districts
        if candidate not in self._screened:
            evaluation = self._score(self.districts.snapshot, candidate)
            log_rates = self.districts.means(_log_rates(evaluation))
            merit = Merit(_under_cap_db(evaluation, self.districts.inner & self._capped), float(log_rates.mean()))
            self._screened[candidate] = Screened(merit, log_rates, self.districts.means(evaluation.iot_db).mean())
        return self._screened[candidate]

    def may_win(self, candidate: Candidate) -> bool:
        """False if the candidate's rate in the districts is significantly under the leader's."""
        if not self.districts or not self._leader or self.merits[leader := self._leader[0]].under_cap_db:
            return True
        lead = self.screened(leader).log_rates - self.screened(candidate).log_rates
        errors = {other: merit.log_rate - self.screened(other).merit.log_rate for other, merit in self.merits.items()}
        # An error is a log rate in the whole network less that in the districts. The margin is the most by which any
        # evaluated candidate's error exceeds the leader's, as this candidate's error may be as large.
        margin = max(districts.OPTIONS.least_margin, max(errors.values()) - errors[leader])
        return bool(lead.mean() <= margin + districts.OPTIONS.standard_errors * lead.std(ddof=1) / np.sqrt(len(lead)))
