"""MRO XML from Huawei, ZTE and Nokia equipment."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._typing import Flags, Floats
from ...cells.table import NO_CELL
from ...errors import InputError, quoted, some_of
from ...radio.technology import RSRP_INDEX_RANGE
from ...tables.archives import Member
from ...tables.mapping import Layout
from ...tables.text import TextFile
from .counters import IngestCounters
from .reports import Fault, Measurements, Reports, is_padding, screened
from .resolver import CellIndexes, CellResolver, Named, with_enb
from .times import span_of_texts
from .uplink_samples import HEADROOM_CODES, ZERO_HEADROOM_CODE, UplinkSums, add_sums

#: The core's markers for NIL and for a value that is not a whole number.
_MISSING, _UNREADABLE = -(2**31), -(2**31) + 1
#: The core's flags of a report.
_MALFORMED, _EVENT_TRIGGERED, _PERIODIC = 1, 2, 4
#: Reports may lie this far outside the header's period. Real ones are up to 30 s early.
_HEADER_SLACK_S = 3600
_EVENT_NOTE = "event reports (MRE) are skipped: they come mostly from the cell edge, and only periodic ones (MRO) count"


def _numbers(values: NDArray[np.int32]) -> Floats:
    return np.where(values == _MISSING, np.nan, values)


class MroFile:
    def __init__(self, member: Member, layout: Layout, indexes: CellIndexes, counters: IngestCounters) -> None:
        self.member, self.layout, self.cells, self.counters = member, layout, indexes.cells, counters
        self.resolver = CellResolver(indexes, member.name, counters)
        self.reports_before, self.has_periodic_reports = 0, False

    def _is_named(self, kind: str) -> bool:
        """Whether the file's own name, not its folder's, calls it MRO, MRE or MRS."""
        words = re.split("[^A-Z0-9]", PurePath(self.member.name).name.upper())
        return {"MRO", "MRE", "MRS"}.intersection(words) == {kind}

    def _event_triggered(self, flags: NDArray[np.int32]) -> Flags:
        """What a report says of itself comes before the file's name."""
        event: Flags = flags & _PERIODIC == 0 if self._is_named("MRE") else flags & _EVENT_TRIGGERED > 0
        if event.any():
            self.counters.note(_EVENT_NOTE)
        self.has_periodic_reports |= not event.all()
        return event

    def _rsrp_dbm(self, index: NDArray[np.int32]) -> Floats:
        """Some equipment writes dBm, which no index can be mistaken for."""
        rsrp_dbm = np.where(index >= RSRP_INDEX_RANGE[0], index + self.layout.rsrp_index_offset_dbm, index)
        return np.select([index <= _UNREADABLE, index > RSRP_INDEX_RANGE[1]], [np.nan, 0], rsrp_dbm)

    def _measured(self, named: Named, index: NDArray[np.int32]) -> Measurements:
        return Measurements.measured(self.cells, *named, self._rsrp_dbm(index), index == _UNREADABLE)

    def _serving(self, names: list[str], reports: NDArray[np.int32]) -> Measurements:
        which, index, earfcn, pci, _, flags, _ = reports.T
        named, event = self.resolver.own_cells(names).take(which), self._event_triggered(flags)
        if named.fault.any():
            self.resolver.by_pci(named, _numbers(pci), _numbers(earfcn), required=False)
        self.resolver.count_matches(named.fault[~event])
        # A report without an RSRP is counted as that, whether or not its cell is known.
        causes = {
            Fault.EVENT_TRIGGERED: event,
            Fault.MALFORMED_ROW: flags & _MALFORMED > 0,
            Fault.MISSING_RSRP: index == _MISSING,
        }
        fault = np.select(list(causes.values()), list(causes), named.fault).astype(np.uint8)
        named.cell[fault > 0] = NO_CELL
        return self._measured(Named(named.cell, fault), index)

    def _neighbours(self, serving: NDArray[np.uint32], heard: NDArray[np.int32]) -> Measurements:
        (index, earfcn, pci), named = heard.T, Named.nothing(len(heard))
        if len(heard) and self.cells.carrier.max() < 0:
            raise InputError(
                f"{self.cells.name}: has no column earfcn, which the neighbours in {self.member.name} need"
            )
        if (served := serving != NO_CELL).any():
            self.resolver.by_pci(named, _numbers(pci), _numbers(earfcn), serving, required=True)
        neighbours = self._measured(named, index)
        if (neighbours.fault == np.uint8(Fault.MISSING_CELL)).any():
            neighbours.clear_padding(is_padding(_numbers(index), self._rsrp_dbm(index)))
        neighbours.fault[~served] = Fault.EMPTY
        return neighbours

    def _screen(self, objects: list[tuple[str, str]], reports: NDArray[np.int32], heard: NDArray[np.int32]) -> Reports:
        reports, heard = reports.reshape(-1, 7), heard.reshape(-1, 3)
        which, slots, (_, earfcn, pci) = reports[:, 0], reports[:, 4], heard.T
        # Nokia may add ":earfcn:subframe" to an object's id.
        names = [with_enb(enb, object_id.partition(":")[0]) for enb, object_id in objects]
        serving, report = self._serving(names, reports), np.repeat(np.arange(len(reports)), slots)
        neighbours = self._neighbours(serving.cell[report], heard)

        def place(at: int) -> str:
            return f"{self.member.name}, report {self.reports_before + at + 1} (cell {quoted(names[which[at]])}"

        serving.note_examples(self.counters, "serving", lambda at: f"{place(at)})")
        neighbours.note_examples(
            self.counters, "neighbour", lambda at: f"{place(int(report[at]))}, PCI {pci[at]}, EARFCN {earfcn[at]})"
        )
        self.reports_before += len(reports)
        self._add_headroom(serving, reports[:, 6])
        return screened(serving, neighbours, slots, self.counters)

    def _add_headroom(self, serving: Measurements, code: NDArray[np.int32]) -> None:
        stated = (serving.fault == 0) & (code >= 0) & (code < HEADROOM_CODES)
        rows, which, counts = np.unique(serving.cell[stated], return_inverse=True, return_counts=True)
        lacking = np.bincount(which[code[stated] < ZERO_HEADROOM_CODE], minlength=len(rows))
        for row, count, without in zip(rows.tolist(), counts.tolist(), lacking.tolist(), strict=True):
            self._add_sums(row, UplinkSums(headroom_reports=count, reports_without_headroom=without))

    def _add_interference(self, samples: list[tuple[tuple[str, str], list[int]]]) -> None:
        if samples:
            rows = self.resolver.own_cells([with_enb(*name) for name, _ in samples]).cell
            for row, (_, sums) in zip(rows.tolist(), samples, strict=True):
                if row != NO_CELL:
                    self._add_sums(row, UplinkSums(*sums))

    def _add_sums(self, row: int, sums: UplinkSums) -> None:
        add_sums(self.counters.uplink_sums, {self.cells.ids[row]: list(sums)})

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
        self._add_interference(reader.interference())
        if self.has_periodic_reports:
            self._note_times(header_times, report_times)
