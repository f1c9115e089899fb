"""MRO XML from Huawei, ZTE and Nokia equipment."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import _core
from ..._typing import Flags, Floats
from ...cells.table import NO_CELL, Cells
from ...errors import InputError, quoted, some_of
from ...radio.technology import RSRP_INDEX_RANGE
from ...tables.archives import Member
from ...tables.mapping import Layout
from ...tables.text import TextFile
from .counters import IngestCounters
from .pci import PciFinder
from .reports import Fault, Faults, Measurements, Reports, screened
from .times import span_of_texts

#: The core's markers for NIL and for a value that is not a whole number.
_MISSING, _UNREADABLE = -(2**31), -(2**31) + 1
#: The core's flags of a report.
_MALFORMED, _EVENT_TRIGGERED, _PERIODIC = 1, 2, 4
#: Reports may lie this far outside the header's period. Real ones are up to 30 s early.
_HEADER_SLACK_S = 3600
_LOCAL_IDS = 256
_EVENT_NOTE = "event reports (MRE) are skipped: they come mostly from the cell edge, and only periodic ones (MRO) count"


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
        self.reports_before, self.has_periodic_reports = 0, False

    def _is_named(self, kind: str) -> bool:
        """Whether the file's own name, not its folder's, calls it MRO, MRE or MRS."""
        words = re.split("[^A-Z0-9]", PurePath(self.member.name).name.upper())
        return {"MRO", "MRE", "MRS"}.intersection(words) == {kind}

    def _event_triggered(self, flags: NDArray[np.int32]) -> Flags:
        """What a report says of itself comes before the file's name."""
        event: Flags = flags & _PERIODIC == 0 if self._is_named("MRE") else flags & _EVENT_TRIGGERED > 0
        if event.any() and _EVENT_NOTE not in self.counters.notes:
            self.counters.notes.append(_EVENT_NOTE)
        self.has_periodic_reports |= not event.all()
        return event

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
        which, index, _, _, slots, flags = reports.reshape(-1, 6).T
        event = self._event_triggered(flags)
        names, (heard_index, earfcn, pci) = [spellings(*key) for key in objects], heard.reshape(-1, 3).T
        cell = np.array([self._row_of(options) for options in names], np.uint32)[which]
        self.counters.ids_read += int((~event).sum())
        self.counters.ids_matched += int((cell[~event] != NO_CELL).sum())
        # A report without an RSRP is counted as that, whether or not its cell is known.
        causes = {
            Fault.EVENT_TRIGGERED: event,
            Fault.MALFORMED_ROW: flags & _MALFORMED > 0,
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

    def _note_times(self, header_times: list[str], report_times: list[str]) -> None:
        """The header's period, which one wrong stamp cannot move, unless the reports' stamps all lie outside it."""
        header, stamps = span_of_texts(header_times[:2]), span_of_texts(report_times)
        if header and stamps:
            gap_s = max(header.earliest_s - stamps.latest_s, stamps.earliest_s - header.latest_s)
            header = None if gap_s > _HEADER_SLACK_S and header.lacks_zone == stamps.lacks_zone else header
        if span := header or stamps or span_of_texts(header_times[2:]):
            self.counters.note_times(*span)

    def _explain_no_rsrp(self, columns: str) -> None:
        lack = f"{self.member.name}: has no block with MR.LteScRSRP"
        if self._is_named("MRS") or re.search(r"\.[0-9]{2}(\s|$)", columns):
            raise InputError(f"{lack} and looks like MRS (histograms), not MRO (single reports)")
        if re.search(r"(?i)\bNRSc", columns):
            raise InputError(f"{lack} and looks like the MRO of NR cells, not of LTE ones")
        # An idle eNB may write only its blocks of noise and packet loss, which is no error.
        if columns:
            self.counters.notes.append(f"{lack}; its columns are {some_of(columns.split())}")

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
                break
            yield self._screen(*batch)
        header_times, report_times, has_serving_rsrp, other_columns = reader.outline()
        if not has_serving_rsrp:
            self._explain_no_rsrp(other_columns)
        if self.has_periodic_reports:
            self._note_times(header_times, report_times)
