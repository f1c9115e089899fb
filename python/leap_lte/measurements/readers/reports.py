"""Measurement reports as arrays, and the screening that every reader's rows go through."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._typing import Flags, Floats
from ...cells.table import NO_CELL, Cells
from ...radio.technology import RSRP_RANGE_DBM
from .counters import IngestCounters


@dataclass
class Reports:
    """The neighbours of report r are at `neighbour_start[r]:neighbour_start[r + 1]`; an empty slot is `NO_CELL`."""

    serving: NDArray[np.uint32]
    serving_loss_db: NDArray[np.float32]
    neighbour_start: NDArray[np.uint64]
    neighbour: NDArray[np.uint32]
    neighbour_loss_db: NDArray[np.float32]

    def __len__(self) -> int:
        return len(self.serving)

    def subset(self, keep: Flags) -> "Reports":
        slots = np.diff(self.neighbour_start).astype(np.int64)
        kept = np.repeat(keep, slots)
        return Reports(
            self.serving[keep],
            self.serving_loss_db[keep],
            starts(slots[keep]),
            self.neighbour[kept],
            self.neighbour_loss_db[kept],
        )


def starts(lengths: NDArray[np.integer]) -> NDArray[np.uint64]:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]).view(np.uint64)


class Fault(IntEnum):
    """Why a measurement of a cell cannot be used. The core's `screening::fault` has the same numbers."""

    NONE = 0
    #: An unused slot or a blank row, which is not counted at all.
    EMPTY = 1
    MISSING_CELL = 2
    UNKNOWN_CELL = 3
    MISSING_RSRP = 4
    UNREADABLE_RSRP = 5
    RSRP_OUT_OF_RANGE = 6
    OTHER_CARRIER = 7
    UNKNOWN_PCI = 8
    AMBIGUOUS_CELL = 9
    MALFORMED_ROW = 10
    EVENT_TRIGGERED = 11
    SEVERAL_SERVING = 12

    def reason(self, role: str) -> str:
        noun = role if role == "neighbour" else "serving_cell"
        special = {
            Fault.MISSING_CELL: f"missing_{noun}",
            Fault.UNKNOWN_CELL: f"unknown_{noun}",
            Fault.UNKNOWN_PCI: f"unknown_{role}_pci",
            Fault.AMBIGUOUS_CELL: f"ambiguous_{noun}",
            Fault.SEVERAL_SERVING: "several_serving_cells",
            Fault.OTHER_CARRIER: "other_carrier",
            Fault.EVENT_TRIGGERED: "event_triggered",
        }
        return special.get(self, f"{role}_{self.name.lower()}")


Faults: TypeAlias = NDArray[np.uint8]
#: How many measurements have each fault.
Counts: TypeAlias = NDArray[np.int64]
#: Says where a measurement stands and what it holds, from its index.
Describer: TypeAlias = Callable[[int], str]


def _in_range(rsrp_dbm: Floats) -> Flags:
    return (rsrp_dbm >= RSRP_RANGE_DBM[0]) & (rsrp_dbm <= RSRP_RANGE_DBM[1])


def is_padding(as_written: Floats, rsrp_dbm: Floats) -> Flags:
    """Whether an RSRP beside no cell only fills its slot. As indexes, -1 and 0 would be in range."""
    return np.equal(as_written, -1) | np.equal(as_written, 0) | ~_in_range(rsrp_dbm)


@dataclass
class Measurements:
    """Cells named in reports, with their path loss. `cell` is `NO_CELL` wherever there is a fault."""

    cell: NDArray[np.uint32]
    loss_db: NDArray[np.float32]
    fault: Faults

    @classmethod
    def measured(
        cls, cells: Cells, cell: NDArray[np.uint32], fault: Faults, rsrp_dbm: Floats, unreadable: Flags
    ) -> "Measurements":
        """Adds the faults of the RSRP to those of the cell, where `MISSING_CELL` without an RSRP is an empty slot."""
        rsrp_dbm, unreadable = np.require(rsrp_dbm, np.float64, ["C", "A"]), np.require(unreadable, bool, ["C", "A"])
        return cls(cell, _core.measure(cells, RSRP_RANGE_DBM, cell, fault, rsrp_dbm, unreadable), fault)

    def clear_padding(self, padded_rsrp: Flags) -> None:
        """A slot that names no cell and holds no real RSRP is empty."""
        self.fault[padded_rsrp & (self.fault == Fault.MISSING_CELL)] = Fault.EMPTY

    def mark(self, where: Flags, fault: Fault) -> None:
        """Gives a fault to measurements that have none yet."""
        fresh = np.flatnonzero(where & (self.fault == 0))
        self.fault[fresh], self.cell[fresh] = fault, NO_CELL

    def keep_to_carrier(self, cells: Cells, serving: NDArray[np.uint32]) -> None:
        if cells.carrier.min() < cells.carrier.max():
            self.mark(
                cells.carrier.take(self.cell, mode="clip") != cells.carrier.take(serving, mode="clip"),
                Fault.OTHER_CARRIER,
            )

    def note_examples(self, counters: IngestCounters, role: str, describe: Describer) -> None:
        if self.fault.max(initial=0) > Fault.EMPTY:
            for fault in map(Fault, np.flatnonzero(np.bincount(self.fault)).tolist()):
                if fault > Fault.EMPTY and fault.reason(role) not in counters.examples:
                    counters.examples[fault.reason(role)] = describe(int((self.fault == fault).argmax()))


def _add_dropped(counts: Counts, role: str, dropped: dict[str, int]) -> tuple[int, int]:
    """Adds the faults to `dropped`. Returns how many measurements were read and used."""
    for fault in map(Fault, np.flatnonzero(counts).tolist()):
        if fault > Fault.EMPTY:
            dropped[fault.reason(role)] = dropped.get(fault.reason(role), 0) + int(counts[fault])
    return int(counts.sum() - counts[Fault.EMPTY]), int(counts[Fault.NONE])


def count_faults(faults: Faults) -> Counts:
    counts = np.bincount(faults[faults > 0], minlength=len(Fault))
    counts[Fault.NONE] = len(faults) - counts.sum()
    return counts


def enter_faults(serving: Counts, neighbours: Counts, counters: IngestCounters) -> None:
    """The neighbours are those of the usable reports."""
    read, used = _add_dropped(serving, "serving", counters.dropped)
    counters.reports_read += read
    counters.reports_used += used
    read, used = _add_dropped(neighbours, "neighbour", counters.neighbours_dropped)
    counters.neighbours_read += read
    counters.neighbours_used += used


def screened(
    serving: Measurements, neighbours: Measurements, slots: NDArray[np.integer], counters: IngestCounters
) -> Reports:
    """The usable reports, each having `slots` of the neighbours, with everything else entered in the counters."""
    reports = Reports(serving.cell, serving.loss_db, starts(slots), neighbours.cell, neighbours.loss_db)
    faults = neighbours.fault
    if serving.fault.any():
        reports, faults = reports.subset(serving.fault == 0), faults[np.repeat(serving.fault == 0, slots)]
    enter_faults(count_faults(serving.fault), count_faults(faults), counters)
    return reports
