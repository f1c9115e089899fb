"""Cluster sampling of a large network: a few districts, which stand in for it as a network of their own.

The centres are a systematic sample with probability proportional to a cell's weight. A district is the cells that a
short random walk from its centre, from victim to interferer, visits most.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._typing import Flags, Floats
from ..cells.table import Cells
from ..measurements.histograms import Histograms
from ..measurements.statistics import Statistics, merge
from .network import Network


@dataclass(frozen=True)
class DistrictOptions:
    """Found by trial on simulated cities and on Shanghai's sites, against the whole network."""

    #: Each further carrier adds one.
    districts: int = 10
    district_cells: int = 40
    #: A network has districts if it has this many times their cells.
    least_ratio: float = 3
    #: The length of the random walk that finds a district's cells.
    walk_steps: int = 3


OPTIONS = DistrictOptions()


def _pairs_of(histograms: Histograms, victims: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp], Floats]:
    """Of each pair of these cells: its victim's place among them, its source, and its share of the victim's count."""
    first, end = (histograms.pair_start[rows].astype(np.intp) for rows in (victims, victims + 1))
    place = np.repeat(np.arange(len(victims)), end - first)
    pairs = np.arange(len(place)) + (end - np.cumsum(end - first))[place]
    counts = histograms.pair_hits[pairs].astype(np.float64)
    return place, histograms.pair_source[pairs].astype(np.intp), counts / np.bincount(place, counts)[place]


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


def _centres(network: Network, weight: Floats, count: int) -> NDArray[np.intp]:
    """Cells that each stand for as much weight, spread over the carriers and from small cells to large."""
    histograms = network.statistics.histograms
    middle = (histograms.serving_start[:-1] + histograms.serving_start[1:]) // 2
    middle_bin = histograms.serving_bin.take(middle.astype(np.intp), mode="clip")
    order = np.lexsort((middle_bin, network.cells.carrier))
    seen = np.cumsum(weight[order])
    centres: NDArray[np.intp] = order[np.searchsorted(seen, (np.arange(count) + 0.5) / count * seen[-1])]
    return centres


def has_districts(cells: int, carriers: int = 1) -> bool:
    """False for a network so small that they would save little."""
    return cells >= OPTIONS.least_ratio * (OPTIONS.districts + carriers - 1) * OPTIONS.district_cells


class Districts:
    """Each district is judged by its inner half, whose interferers are mostly there. `weight` is by cell."""

    def __init__(self, whole: Network, weight: Floats) -> None:
        self._statistics, self._threads = whole.statistics, whole.settings.threads
        count = OPTIONS.districts + len(np.unique(whole.cells.carrier[weight > 0])) - 1
        districts = [_district(whole.statistics.histograms, centre) for centre in _centres(whole, weight, count)]
        #: The rows of the whole network's cell table that these cells have.
        self.rows = np.unique(np.concatenate(districts))
        self._weights = np.zeros((len(districts), len(self.rows)))
        for weights, district in zip(self._weights, districts, strict=True):
            inner = district[: (len(district) + 1) // 2]
            weights[np.searchsorted(self.rows, inner)] = weight[inner] / weight[inner].sum()
        self.inner: Flags = self._weights.sum(axis=0) > 0

    def statistics(self, cells: Cells) -> Statistics:
        """`cells` is a table of the whole network."""
        part = Cells(cells.table[self.rows], cells.name)
        return merge([self._statistics], cells=part, threads=self._threads)

    def means(self, by_cell: Floats) -> Floats:
        """By district, with cells weighted as in the whole network."""
        means: Floats = (self._weights[:, self.inner] * by_cell[self.inner]).sum(axis=1)
        return means
