"""MRO XML from Huawei, ZTE and Nokia equipment."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import _core
from ..._typing import Floats
from ...cells.table import NO_CELL, Cells
from ...errors import InputError, quoted
from ...radio.technology import RSRP_INDEX_RANGE
from ...tables.archives import Member
from ...tables.mapping import Layout
from ...tables.text import TextFile
from .counters import IngestCounters
from .pci import PciFinder
from .reports import Fault, Faults, Measurements, Reports, screened

#: The core's markers for NIL and for a value that is not a whole number.
_MISSING, _UNREADABLE = -(2**31), -(2**31) + 1
_LOCAL_IDS = 256


def spellings(enb: str, object_id: str) -> list[str]:
    """How a cell table may name an MRO object: by its 28-bit ECI, or by eNB and local id.

    An object's id is the ECI, the local id alone, or "eNB-local"; Nokia may add ":earfcn:subframe".
    """
    name = object_id.partition(":")[0]
    if match := re.fullmatch(r"(?:[0-9]+-[0-9]+-)?([0-9]{1,9})[-_]([0-9]{1,3})", name):
        enb_id, local_id = int(match[1]), int(match[2])
    elif not re.fullmatch("[0-9]{1,12}", name):
        return [name]
    elif int(name) < _LOCAL_IDS and re.fullmatch("[0-9]{1,9}", enb):
        enb_id, local_id = int(enb), int(name)
    else:
        enb_id, local_id = divmod(int(name), _LOCAL_IDS)
    return [str(enb_id * _LOCAL_IDS + local_id), f"{enb_id}-{local_id}", f"{enb_id}_{local_id}"]


class MroFile:
    def __init__(
        self, member: Member, layout: Layout, cells: Cells, finder: PciFinder, counters: IngestCounters
    ) -> None:
        self.member, self.layout, self.cells, self.finder, self.counters = member, layout, cells, finder, counters
        self.reports_before = 0

    def _rsrp_dbm(self, index: NDArray[np.int32]) -> Floats:
        """Some equipment writes dBm, which no index can be mistaken for."""
        rsrp_dbm = np.where(index >= RSRP_INDEX_RANGE[0], index + self.layout.rsrp_index_offset_dbm, index)
        return np.select([index <= _UNREADABLE, index > RSRP_INDEX_RANGE[1]], [np.nan, 0], rsrp_dbm)

    def _measured(self, cell: NDArray[np.uint32], fault: Faults, index: NDArray[np.int32]) -> Measurements:
        fault[(index == _UNREADABLE) & (fault == 0)], cell[index == _UNREADABLE] = Fault.UNREADABLE_RSRP, NO_CELL
        return Measurements.measured(self.cells, cell, fault, self._rsrp_dbm(index))

    def _row_of(self, names: list[str]) -> int:
        rows = self.cells.rows_of(pl.Series(names))
        return int(next((row for row in rows if row != NO_CELL), self.cells.row_by_eci.get(names[0], NO_CELL)))

    def _screen(self, objects: list[tuple[str, str]], reports: NDArray[np.int32], heard: NDArray[np.int32]) -> Reports:
        which, index, slots, malformed = reports.reshape(-1, 4).T
        names, (heard_index, earfcn, pci) = [spellings(*key) for key in objects], heard.reshape(-1, 3).T
        cell = np.array([self._row_of(options) for options in names], np.uint32)[which]
        self.counters.ids_read += len(cell)
        self.counters.ids_matched += int((cell != NO_CELL).sum())
        # A report without an RSRP is counted as that, whether or not its cell is known.
        causes = {
            Fault.MALFORMED_ROW: malformed > 0,
            Fault.MISSING_RSRP: index == _MISSING,
            Fault.UNKNOWN_CELL: cell == NO_CELL,
        }
        fault = np.select(list(causes.values()), list(causes), Fault.NONE).astype(np.uint8)
        cell[fault > 0] = NO_CELL
        serving, report = self._measured(cell, fault, index), np.repeat(np.arange(len(cell)), slots)

        carrier = self.cells.carrier.take(cell[report], mode="clip")
        if len(report) and self.cells.carrier.max() < 0:
            raise InputError(
                f"{self.cells.name}: has no column earfcn, which the neighbours in {self.member.name} need"
            )
        found = self.finder.find(
            cell[report], np.where(pci == _MISSING, np.nan, pci), (earfcn != _MISSING) & (earfcn != carrier)
        )
        neighbours = self._measured(*found, heard_index)
        neighbours.fault[serving.fault[report] > 0] = Fault.EMPTY

        def place(at: int) -> str:
            return f"{self.member.name}, report {self.reports_before + at + 1} (cell {quoted(names[which[at]][0])}"

        serving.note_examples(self.counters, "serving", lambda at: f"{place(at)})")
        neighbours.note_examples(
            self.counters, "neighbour", lambda at: f"{place(int(report[at]))}, PCI {pci[at]}, EARFCN {earfcn[at]})"
        )
        self.reports_before += len(cell)
        return screened(serving, neighbours, slots, self.counters)

    def reports(self) -> Iterator[Reports]:
        chunks = filter(None, TextFile(self.member, self.layout).chunks())
        reader = _core.MroReader(lambda: next(chunks, b""))
        while True:
            try:
                batch = reader.next_batch()
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"{self.member.name}, {error}") from None
            if batch is None:
                return
            yield self._screen(*batch)
