"""A few districts of a large network, which stand in for it while the candidates for a baseline are screened."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from .._typing import Flags, Floats
from ..cells.table import Cells
from ..measurements.histograms import Histograms
from ..measurements.statistics import merge
from .snapshot import Snapshot


@dataclass(frozen=True)
class DistrictOptions:
    """Found by trial on simulated cities and on Shanghai's sites, against the search without screening."""

    #: Each further carrier adds one.
    districts: int = 10
    district_cells: int = 40
    #: A network is screened if it has this many times the cells of its districts.
    least_ratio: float = 3
    #: A district is where a walk from its centre, from victim to interferer, is likeliest to be within so many steps.
    walk_steps: int = 3
    #: The districts rule a candidate out if it trails by this much log rate, plus so many standard errors.
    least_margin: float = 0.002
    standard_errors: float = 2.5


OPTIONS = DistrictOptions()


def _pairs_of(histograms: Histograms, victims: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Of each pair of these cells: its victim's place among them, its source, and its share of the victim's hits."""
    first, end = (histograms.pair_start[rows].astype(np.intp) for rows in (victims, victims + 1))
    place = np.repeat(np.arange(len(victims)), end - first)
    pairs = np.arange(len(place)) + (end - np.cumsum(end - first))[place]
    hits = histograms.pair_hits[pairs].astype(np.float64)
    return place, histograms.pair_source[pairs].astype(np.intp), hits / np.bincount(place, hits)[place]


def _district(histograms: Histograms, centre: int) -> NDArray[np.intp]:
    """The centre and the cells that disturb it most, directly or through others, nearest first."""
    nearness = np.zeros(len(histograms.totals))
    nearness[centre] = 1
    for _ in range(OPTIONS.walk_steps):
        place, source, share = _pairs_of(histograms, reached := np.flatnonzero(nearness))
        nearness += np.bincount(source, nearness[reached][place] * share, len(nearness))
    nearness[centre] = np.inf
    reached = np.flatnonzero(nearness)
    return reached[np.argsort(-nearness[reached], kind="stable")[: OPTIONS.district_cells]]


def _centres(snapshot: Snapshot, count: int) -> NDArray[np.intp]:
    """Cells that each stand for as much traffic, spread over the carriers and from small cells to large."""
    order = np.lexsort((snapshot.mean_loss_db, snapshot.cells.carrier))
    seen = np.cumsum(snapshot.cell_weight[order])
    centres: NDArray[np.intp] = order[np.searchsorted(seen, (np.arange(count) + 0.5) / count * seen[-1])]
    return centres


class Districts:
    """The districts as a network of their own. Each is judged by its inner half, whose interferers are mostly there."""

    def __init__(self, whole: Snapshot, count: int) -> None:
        statistics = whole.network.statistics
        districts = [_district(statistics.histograms, centre) for centre in _centres(whole, count)]
        #: The rows of the whole network's cell table that these cells have.
        self.rows = np.unique(np.concatenate(districts))
        cells = statistics.cells
        if whole.throughput:
            # Traffic that was not measured follows from the whole network, which the districts could not tell.
            cells = cells.with_columns(uplink_mbps=whole.throughput.traffic_mbps)
        settings = whole.network.settings
        part = merge([statistics], cells=Cells(cells.table[self.rows], cells.name), threads=settings.threads)
        self.snapshot = Snapshot(part, settings, mode=whole.mode, rate=whole.rate_model)
        self._weights = np.zeros((count, len(self.rows)))
        for weights, district in zip(self._weights, districts, strict=True):
            inner = district[: (len(district) + 1) // 2]
            weights[np.searchsorted(self.rows, inner)] = whole.cell_weight[inner] / whole.cell_weight[inner].sum()
        self.inner: Flags = self._weights.sum(axis=0) > 0

    def means(self, by_cell: Floats) -> Floats:
        """By district, with cells weighted as in the whole network."""
        means: Floats = (self._weights[:, self.inner] * by_cell[self.inner]).sum(axis=1)
        return means


_KNOWN: WeakKeyDictionary[Snapshot, Districts] = WeakKeyDictionary()


def districts_of(snapshot: Snapshot) -> Districts | None:
    """None for a network so small that they would save little. A snapshot's baselines share them."""
    count = OPTIONS.districts + len(snapshot.network.carriers) - 1
    if snapshot.network.serves.sum() < OPTIONS.least_ratio * count * OPTIONS.district_cells:
        return None
    if snapshot not in _KNOWN:
        _KNOWN[snapshot] = Districts(snapshot, count)
    return _KNOWN[snapshot]
