"""Finding the cell that a report names only by PCI and channel."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._typing import Flags, Floats
from ...cells.table import NO_CELL, Cells, carrier_key
from .reports import Fault, Faults

#: A cell farther than this from the serving cell is not the one that was heard.
MAX_DISTANCE_M = 50_000
#: The second nearest cell must be this many times farther than the nearest.
CLEAR_MARGIN = 1.1
_PCI_COUNT = 1024
#: Cells of different PCI or carrier are this far apart along a third axis, so that one tree serves all.
_GROUP_SPACING_M = 1e6


def _is_pci(numbers: Floats) -> Flags:
    return (numbers >= 0) & (numbers < _PCI_COUNT) & np.equal(numbers, np.round(numbers))


class PciFinder:
    def __init__(self, cells: Cells) -> None:
        self.cells, self._pci = cells, cells.numbers("pci", -1).astype(np.int64)
        self.has_pcis = bool((self._pci >= 0).any())
        #: Whether the table gives any channel for LTE, and for NR.
        self.has_channels = np.bincount(cells.is_nr[cells.channel >= 0], minlength=2) > 0
        self._technologies: list[bool] = np.unique(cells.is_nr).tolist()

    @cached_property
    def _index(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], Any]:
        """The sorted (carrier, PCI) keys, their cell counts, their first cells, and the cells that have a PCI."""
        rows = np.flatnonzero(self._pci >= 0)
        keys = self.cells.carrier[rows] * _PCI_COUNT + self._pci[rows]
        distinct, first, group, count = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        return distinct, count, rows[first], (rows, group)

    @cached_property
    def _tree(self) -> tuple[Any, NDArray[np.int64], NDArray[np.bool_]]:
        """A tree of the located cells, their rows, and whether each key has a cell without a position."""
        from scipy.spatial import KDTree

        distinct, _, _, (rows, group) = self._index
        points = np.column_stack([self.cells.positions_m[rows], group * _GROUP_SPACING_M])
        located = ~np.isnan(points).any(axis=1)
        unlocated = np.bincount(group[~located], minlength=len(distinct)) > 0
        return KDTree(points[located]), np.append(rows[located], NO_CELL), unlocated

    def _choose(self, serving: NDArray[np.int64], pci: NDArray[np.int64]) -> tuple[NDArray[np.uint32], Faults]:
        distinct, count, first, _ = self._index
        key = self.cells.carrier[serving] * _PCI_COUNT + pci
        group = np.searchsorted(distinct, key).clip(max=len(distinct) - 1)
        cell, origin = first[group], self.cells.positions_m[serving]
        fault = np.where(distinct[group] == key, Fault.NONE, Fault.UNKNOWN_PCI).astype(np.uint8)
        if (shared := (fault == 0) & (count[group] > 1)).any():
            tree, rows, unlocated = self._tree
            fault[shared] = Fault.AMBIGUOUS_CELL
            asked = np.flatnonzero(shared & ~unlocated[group] & ~np.isnan(origin).any(axis=1))
            distance_m, found = tree.query(np.column_stack([origin[asked], group[asked] * _GROUP_SPACING_M]), k=2)
            cell[asked] = rows[found[:, 0]]
            fault[asked[distance_m[:, 1] > CLEAR_MARGIN * distance_m[:, 0] + 1]] = Fault.NONE
        # A list of heard cells often includes the serving one.
        itself = self._pci[serving] == pci
        cell[itself], fault[itself] = serving[itself], Fault.NONE
        distance_m = np.hypot(*(self.cells.positions_m.take(cell, axis=0, mode="clip") - origin).T)
        fault[(fault == 0) & (distance_m > MAX_DISTANCE_M)] = Fault.UNKNOWN_PCI
        return np.where(fault == 0, cell, NO_CELL).astype(np.uint32), fault

    def _fitting(self, pci: NDArray[np.int64], channel: Floats, is_nr: bool) -> tuple[NDArray[np.int64], Any]:
        """How many cells of one technology have each PCI, and one of them."""
        distinct, count, first, (rows, _) = self._index
        rows = rows[self.cells.is_nr[rows] == is_nr]
        anywhere = np.isnan(channel) | (not self.has_channels[int(is_nr)])
        # A number that is no channel must not reach into the other technology's keys.
        is_channel = np.equal(channel, np.floor(channel)) & (channel < carrier_key(0, True))
        key = carrier_key(np.where(is_channel, channel, 0), is_nr) * _PCI_COUNT + pci
        group = np.searchsorted(distinct, key).clip(max=len(distinct) - 1)
        count_by_pci, row_by_pci = np.bincount(self._pci[rows], minlength=_PCI_COUNT), np.zeros(_PCI_COUNT, np.int64)
        row_by_pci[self._pci[rows]] = rows
        fitting = np.where(anywhere, count_by_pci[pci], count[group] * (is_channel & (distinct[group] == key)))
        return fitting, np.where(anywhere, row_by_pci[pci], first[group])

    def find_serving(
        self, pci: Floats, channel: Floats, is_nr: Flags | bool | None
    ) -> tuple[NDArray[np.uint32], Faults]:
        """The only cell with each PCI on its channel and in its technology. Either may be unknown: NaN, or None."""
        valid = _is_pci(pci)
        number, (fitting, cell) = np.where(valid, pci, 0).astype(np.int64), np.zeros((2, len(pci)), np.int64)
        for in_nr in self._technologies:
            count, row = self._fitting(number, channel, in_nr)
            count *= valid if is_nr is None else valid & (is_nr == in_nr)
            fitting, cell = fitting + count, np.where(count > 0, row, cell)
        fault = np.select([fitting == 0, fitting > 1], [Fault.UNKNOWN_PCI, Fault.AMBIGUOUS_CELL], Fault.NONE)
        return np.where(fitting == 1, cell, NO_CELL).astype(np.uint32), fault.astype(np.uint8)

    def find_neighbour(
        self, serving: NDArray[np.uint32], pci: Floats, foreign: NDArray[np.bool_]
    ) -> tuple[NDArray[np.uint32], Faults]:
        """The nearest cell with each PCI on its serving cell's carrier. `foreign` marks those on another."""
        cell, fault = np.full(len(pci), NO_CELL, np.uint32), np.full(len(pci), Fault.UNKNOWN_PCI, np.uint8)
        fault[foreign] = Fault.OTHER_CARRIER
        asked = ~foreign & (serving != NO_CELL) & _is_pci(pci)
        if asked.any():
            questions, answer_of = np.unique(
                serving[asked] * np.int64(_PCI_COUNT) + pci[asked].astype(np.int64), return_inverse=True
            )
            found, faults = self._choose(*np.divmod(questions, _PCI_COUNT))
            cell[asked], fault[asked] = found[answer_of], faults[answer_of]
        return cell, fault
