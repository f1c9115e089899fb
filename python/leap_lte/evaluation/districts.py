"""The districts of a large network, in which the candidates for a baseline are screened."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from ..planning.districts import Districts, has_districts
from .snapshot import Snapshot


@dataclass(frozen=True)
class ScreeningOptions:
    """Found by trial on simulated cities and on Shanghai's sites, against the search without screening."""

    #: The districts rule a candidate out if it trails by this much log rate, plus so many standard errors.
    least_margin: float = 0.002
    standard_errors: float = 2.5


OPTIONS = ScreeningOptions()


class ScoredDistricts(Districts):
    def __init__(self, whole: Snapshot) -> None:
        super().__init__(whole.network, whole.cell_weight)
        cells = whole.network.cells
        if whole.throughput:
            # Traffic that was not measured follows from the whole network, which the districts could not tell.
            cells = cells.with_columns(uplink_mbps=whole.throughput.traffic_mbps)
        self.snapshot = Snapshot(self.statistics(cells), whole.network.settings, mode=whole.mode, rate=whole.rate_model)


_KNOWN: WeakKeyDictionary[Snapshot, ScoredDistricts] = WeakKeyDictionary()


def districts_of(snapshot: Snapshot) -> ScoredDistricts | None:
    """None for a network so small that they would save little. A snapshot's baselines share them."""
    if not has_districts(int(snapshot.network.serves.sum()), len(snapshot.network.carriers)):
        return None
    if snapshot not in _KNOWN:
        _KNOWN[snapshot] = ScoredDistricts(snapshot)
    return _KNOWN[snapshot]
