"""MRO XML from Huawei, ZTE and Nokia eNBs, and its counterpart from gNBs."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._typing import Flags, Floats
from ...cells.table import NO_CELL
from ...errors import InputError, quoted, some_of
from ...radio.technology import LTE
from ...tables.archives import Member
from ...tables.mapping import Layout
from ...tables.text import TextFile
from ...tables.times import span_of_texts
from .connections import connection_sums
from .counters import IngestCounters
from .reports import Fault, Measurements, Reports, is_padding, screened
from .resolver import CellIndexes, CellResolver, Named, with_enb
from .rsrp_index import index_dbm, offset_note
from .uplink_samples import HEADROOM_CODES, ZERO_HEADROOM_CODE, UplinkSums, add_sums

#: The core's markers for NIL and for a value that is not a whole number.
_MISSING, _UNREADABLE = -(2**31), -(2**31) + 1
#: Its marker for the channel of a neighbour that is not of the serving cell's technology.
_OTHER_TECHNOLOGY = -(2**31) + 2
#: The core's flags of a report.
_MALFORMED, _EVENT_TRIGGERED, _PERIODIC, _NR = 1, 2, 4, 8
#: Reports may lie this far outside the header's period. Real ones are up to 30 s early.
_HEADER_SLACK_S = 3600
#: So much is unpacked and parsed at a time, which stays in the cache.
_CHUNK_BYTES = 256 << 10
_EVENT_NOTE = "event reports (MRE) are skipped: they come mostly from the cell edge, and only periodic ones (MRO) count"


_Column: TypeAlias = NDArray[np.int32]


class _Batch(NamedTuple):
    """As `measurements/mro/batch.rs` of the core describes it."""

    objects: list[tuple[str, str]]
    serving: _Column
    heard: _Column
    reports: list[_Column]
    neighbours: list[_Column]
    connections: _Column


def _numbers(values: _Column) -> Floats:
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

    def _event_triggered(self, flags: _Column) -> Flags:
        """What a report says of itself comes before the file's name."""
        event: Flags = flags & _PERIODIC == 0 if self._is_named("MRE") else flags & _EVENT_TRIGGERED > 0
        if event.any():
            self.counters.note(_EVENT_NOTE)
        self.has_periodic_reports |= not event.all()
        return event

    def _rsrp_dbm(self, index: _Column, is_nr: Flags | None) -> Floats:
        """Some equipment writes dBm, which no index can be mistaken for. `is_nr` is None where all is LTE."""
        lowest, highest = LTE.rsrp_index_range
        rsrp_dbm = np.add(index, self.layout.rsrp_index_offset_dbm, dtype=np.float64)
        if len(odd := np.flatnonzero((index < lowest) | (index > highest))):
            written = index[odd]
            rsrp_dbm[odd] = np.where(written > highest, 0, written)
            rsrp_dbm[odd[written <= _UNREADABLE]] = np.nan
        if is_nr is not None:
            at = np.flatnonzero(is_nr & (index >= lowest))
            rsrp_dbm[at] = index_dbm(index[at].astype(np.float64), self.layout, is_nr=True)
        return rsrp_dbm

    def _measured(self, named: Named, index: _Column, is_nr: Flags | None) -> Measurements:
        return Measurements.measured(self.cells, *named, self._rsrp_dbm(index, is_nr), index == _UNREADABLE)

    def _objects(self, batch: _Batch, is_nr: Flags | None) -> tuple[list[str], Named, Flags]:
        """The name of each object, its cell, and whether it is NR."""
        in_nr = np.zeros(len(batch.objects), bool)
        if is_nr is not None:
            self.resolver.require_nr()
            in_nr[batch.serving[3 * batch.reports[0][is_nr]]] = True
            if note := offset_note(self.layout):
                self.counters.note(note)
        # Nokia may add ":earfcn:subframe" to an object's id.
        names = [
            with_enb(node, object_id.partition(":")[0], nr)
            for (node, object_id), nr in zip(batch.objects, in_nr.tolist(), strict=True)
        ]
        named = self.resolver.own_cells(names, is_nr=False)
        if len(at := np.flatnonzero(in_nr)):
            named.cell[at], named.fault[at] = self.resolver.own_cells([names[each] for each in at], is_nr=True)
        return names, named, in_nr

    def _serving_cells(self, objects: Named, in_nr: Flags, distinct: _Column) -> Named:
        which, earfcn, pci = distinct.reshape(-1, 3).T
        named = objects.take(which)
        if named.fault.any():
            self.resolver.by_pci(named, _numbers(pci), _numbers(earfcn), required=False, is_nr=in_nr[which])
        return named

    def _serving(self, named: Named, index: _Column, flags: _Column, event: Flags, is_nr: Flags | None) -> Measurements:
        self.resolver.count_matches(named.fault[~event])
        # Each cause overrides those before it: a report without an RSRP is counted as that, whatever its cell.
        for fault, where in (
            (Fault.MISSING_RSRP, index == _MISSING),
            (Fault.MALFORMED_ROW, flags & _MALFORMED > 0),
            (Fault.EVENT_TRIGGERED, event),
        ):
            if where.any():
                named.fault[where], named.cell[where] = fault, NO_CELL
        return self._measured(named, index, is_nr)

    def _heard_cells(self, serving: Named, distinct: _Column, any_served: bool) -> Named:
        which, earfcn, pci = distinct.reshape(-1, 3).T
        if len(which) and not self.resolver.indexes.by_pci.has_channels.any():
            raise InputError(
                f"{self.cells.name}: has no column earfcn, which the neighbours in {self.member.name} need"
            )
        named = Named.nothing(len(which))
        named.fault[earfcn == _OTHER_TECHNOLOGY] = Fault.OTHER_CARRIER
        if any_served:
            self.resolver.by_pci(named, _numbers(pci), _numbers(earfcn), serving.cell[which], required=True, is_nr=None)
        return named

    def _neighbours(
        self, heard: Named, which: _Column, index: _Column, served: Flags, is_nr: Flags | None
    ) -> Measurements:
        neighbours = self._measured(Named(heard.cell.take(which), heard.fault.take(which)), index, is_nr)
        if (neighbours.fault == np.uint8(Fault.MISSING_CELL)).any():
            neighbours.clear_padding(is_padding(_numbers(index), self._rsrp_dbm(index, is_nr)))
        if not served.all():
            neighbours.fault[~served] = Fault.EMPTY
        return neighbours

    def _screen(self, batch: _Batch) -> Reports:
        which_serving, serving_index, slots, flags, headroom, _ = batch.reports
        which_heard, index = batch.neighbours
        is_nr = flags & _NR > 0 if flags.max() >= _NR else None
        names, objects, in_nr = self._objects(batch, is_nr)
        event, serving_cells = self._event_triggered(flags), self._serving_cells(objects, in_nr, batch.serving)
        each = Named(serving_cells.cell.take(which_serving), serving_cells.fault.take(which_serving))
        serving = self._serving(each, serving_index, flags, event, is_nr)
        served = np.repeat(serving.cell != NO_CELL, slots)
        heard_cells = self._heard_cells(serving_cells, batch.heard, bool(served.any()))
        neighbours = self._neighbours(
            heard_cells, which_heard, index, served, None if is_nr is None else np.repeat(is_nr, slots)
        )

        def place(at: int) -> str:
            name = names[batch.serving[3 * which_serving[at]]]
            return f"{self.member.name}, report {self.reports_before + at + 1} (cell {quoted(name)}"

        def neighbour_place(at: int) -> str:
            _, earfcn, pci = batch.heard.reshape(-1, 3)[which_heard[at]]
            report = int(slots.cumsum().searchsorted(at, "right"))
            channel = f"{'NR-ARFCN' if flags[report] & _NR else 'EARFCN'} {earfcn}"
            return f"{place(report)}, PCI {pci}, {'other technology' if earfcn == _OTHER_TECHNOLOGY else channel})"

        serving.note_examples(self.counters, "serving", lambda at: f"{place(at)})")
        neighbours.note_examples(self.counters, "neighbour", neighbour_place)
        self.reports_before += len(slots)
        stated = (serving.fault == 0) & (headroom >= 0) & (headroom < HEADROOM_CODES)
        self._add_headroom(serving_cells, which_serving[stated], headroom[stated])
        self._add_connections(batch, serving.cell)
        return screened(serving, neighbours, slots, self.counters)

    def _add_headroom(self, serving: Named, which: _Column, code: _Column) -> None:
        if len(which):
            counts = np.bincount(2 * which + (code < ZERO_HEADROOM_CODE), minlength=2 * len(serving.cell))
            for row, (having, lacking) in sorted(
                zip(serving.cell.tolist(), counts.reshape(-1, 2).tolist(), strict=True)
            ):
                if having or lacking:
                    self._add_sums(row, UplinkSums(headroom_reports=having + lacking, reports_without_headroom=lacking))

    def _add_connections(self, batch: _Batch, cell: NDArray[np.uint32]) -> None:
        _, rsrp_index, _, _, headroom, sinr = batch.reports
        places = batch.connections.reshape(-1, 3).T
        first, steady, last = cell.take(places)
        if (used := (first != NO_CELL) & (first == steady) & (first == last)).any():
            places = places.compress(used, axis=1)
            rsrp_dbm = self._rsrp_dbm(rsrp_index.take(places.ravel()), None).reshape(places.shape)
            for row, sums in connection_sums(first[used], places, rsrp_dbm, headroom.take(places), sinr.take(places)):
                add_sums(self.counters.connection_sums, {self.cells.ids[row]: sums})

    def _add_interference(self, samples: list[tuple[tuple[str, str], list[int]]]) -> None:
        if samples:
            rows = self.resolver.own_cells([with_enb(*name) for name, _ in samples], is_nr=False).cell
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
        lack = f"{self.member.name}: has no block with MR.LteScRSRP or MR.NRScSSRSRP"
        if self._is_named("MRS") or re.search(r"\.[0-9]{2}(\s|$)", columns):
            raise InputError(f"{lack} and looks like MRS (histograms), not MRO (single reports)")
        # An idle eNB may write only its blocks of noise and packet loss, which is no error.
        if columns:
            self.counters.notes.append(f"{lack}; its columns are {some_of(columns.split())}")

    def reports(self) -> Iterator[Reports]:
        text = TextFile(self.member, self.layout)
        chunks = filter(None, text.chunks(_CHUNK_BYTES))
        first = next(chunks, b"")
        if re.search(rb"(?i)<(\w+:)?meas(Collec|Data)File\b", first[:4096]):
            raise InputError(
                f"{self.member.name}: is PM XML, which holds counters and no reports; "
                "give it as --counters, or deliver it to the loop's folder of counters"
            )
        chunks_again = chain([first], chunks)
        reader = _core.MroReader(lambda: next(chunks_again, b""))
        while True:
            try:
                batch = reader.next_batch()
            except InputError:
                raise
            except ValueError as error:
                # Damage to the archive is the better explanation, and only its checksum may show it.
                text.rest_of_block()
                raise InputError(f"{self.member.name}, {error}") from None
            if batch is None:
                break
            yield self._screen(_Batch(*batch))
        header_times, report_times, has_serving_rsrp, other_columns = reader.outline()
        if not has_serving_rsrp:
            self._explain_no_rsrp(other_columns)
        self._add_interference(reader.interference())
        if self.has_periodic_reports:
            self._note_times(header_times, report_times)
