"""The cells in Nokia RAML and Ericsson Bulk CM files, streamed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from ..errors import InputError
from ..radio.technology import NR
from ..tables.archives import Member
from ..tables.mapping import Layout
from ..tables.text import MAX_LINE_BYTES, TextFile
from .dumped_equipment import ERICSSON_PARAMETERS, NOKIA_PARAMETERS, NOKIA_WINDOW, rx_antennas

MAX_DEPTH = 64
_FEED_BYTES = 1 << 16
_COMMENT = rb"<!--(?:(?!-->).)*+-->"
#: The start of a file, and a DOCTYPE that at most names a DTD.
_BARE_DOCTYPE = re.compile(
    rb"((?:\s|<\?(?:(?!\?>).)*+\?>|%b)*+)" % _COMMENT
    + rb"""(<!DOCTYPE\s+[\w:.-]+(?:\s+(?:SYSTEM|PUBLIC)(?:\s*(?:"[^"]*"|'[^']*')){1,2})?\s*"""
    + rb"(?:\[(?:\s|%b)*+\]\s*)?>)" % _COMMENT,
    re.DOTALL,
)
_ERICSSON_CELLS = ("EUtranCellFDD", "EUtranCellTDD", "NRCellDU")
#: A standard object, and the vendor's container inside it that is no object of its own, but adds attributes.
_EXTENSIONS = (*((kind, kind) for kind in _ERICSSON_CELLS), ("ENBFunction", "ENodeBFunction"))
#: The vendors' parameters, by our column. Those about equipment keep their own names.
_NOKIA = {
    "p0NomPusch": "p0_dbm",
    "ulpcAlpha": "alpha",
    "actUlpcMethod": "power_control_mode",
    "cellName": "cell_name",
    "lcrId": "local_cell_id",
    "phyCellId": "pci",
    "physCellId": "nr_pci",
    "earfcnDL": "earfcn",
    "earfcn": "earfcn",
} | {name: name for name in NOKIA_PARAMETERS}
_ERICSSON = {
    "pZeroNominalPusch": "p0_dbm",
    "alpha": "alpha",
    "cellId": "local_cell_id",
    "earfcndl": "earfcn",
    "earfcn": "earfcn",
    "eNBId": "enb_id",
    "pZeroNomPuschGrant": "nr_p0_dbm",
    "nRPCI": "nr_pci",
} | {name: name for name in ERICSSON_PARAMETERS}
#: Ericsson's antennas belong to these objects, which a cell refers to.
_SECTOR_CARRIERS = ("SectorCarrier", "NRSectorCarrier")
_CARRIER_REFERENCES = ("sectorCarrierRef", "nRSectorCarrierRef")
#: What Nokia has in an NR cell's list `ulPowerControlCommon`.
_NOKIA_NR = {"p0NominalPusch": "nr_p0_dbm", "alpha": "nr_alpha"}
#: What an NR cell keeps, and under which column. Its ids would pass for an ECI.
_OF_NR = {"nr_p0_dbm": "p0_dbm", "nr_alpha": "alpha", "nr_pci": "pci", "cell_name": "cell_name"} | {
    name: name for name in ("actUlClosedLoopPwrCtrl", "ul256QamEnabled")
}
#: The attributes of the standard objects of TS 28.658.
_STANDARD = {
    "cellLocalId": "local_cell_id",
    "pci": "pci",
    "earfcnDl": "earfcn",
    "earfcn": "earfcn",
    "enbId": "enb_id",
    "eNBId": "enb_id",
}


@dataclass
class _Object:
    kind: str
    id: str
    line: int
    #: The attribute `name` of a RAML element, or else its tag.
    parameter: str
    values: dict[str, str] = field(default_factory=dict)
    #: The ids of a cell's sector carriers.
    carriers: list[str] = field(default_factory=list)


class _Dump:
    """Collects one record of text per cell, with the `line` that it starts on."""

    def __init__(self, name: str) -> None:
        self.name, self.parser = name, expat.ParserCreate("utf-8")
        self.tags: list[str] = []
        self.objects: list[_Object] = []
        self.cells: dict[str, dict[str, str]] = {}
        #: Sector carriers are known by their parent's name and their own id, and may come after their cells.
        self.carriers_of_cell: dict[str, list[tuple[str, str]]] = {}
        self.antennas_of_carrier: dict[tuple[str, str], str | None] = {}
        self.text = ""
        self.parser.StartDoctypeDeclHandler = lambda *_: self.refuse(
            "a DOCTYPE that declares anything is not accepted, and entities are never expanded"
        )
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._open, self._close
        self.parser.CharacterDataHandler, self.parser.buffer_text = self._add_text, True

    def refuse(self, cause: str) -> None:
        raise InputError(f"{self.name}, line {self.parser.CurrentLineNumber}: {cause}")

    def _add_text(self, text: str) -> None:
        self.text += text
        if len(self.text) > MAX_LINE_BYTES:
            self.refuse(f"a value is longer than the limit of {MAX_LINE_BYTES >> 20} MB")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.tags and tag not in ("raml", "bulkCmConfigDataFile"):
            self.refuse("the root element is neither raml nor bulkCmConfigDataFile")
        if len(self.tags) == MAX_DEPTH:
            self.refuse(f"elements are nested deeper than the limit of {MAX_DEPTH}")
        self.tags.append(tag)
        self.text, parameter = "", attributes.get("name", tag)
        if tag == "managedObject":
            tag, attributes = attributes.get("class", "").rpartition(":")[2], {"id": attributes.get("distName", "")}
        self.objects.append(_Object(tag, attributes.get("id", ""), self.parser.CurrentLineNumber, parameter))

    def _close(self, _: str) -> None:
        tag, closed, text = self.tags.pop(), self.objects.pop(), self.text.strip()
        self.text = ""
        if self.tags[:1] == ["raml"]:
            self._close_nokia(tag, closed, text)
        elif self.tags:
            self._close_ericsson(tag, closed, text)

    def _record(self, column: str, name: str, found: _Object) -> None:
        values = found.values
        if found.kind in ("NRCELL", "NRCellDU"):
            values = {ours: values[key] for key, ours in _OF_NR.items() if key in values} | {"technology": NR.name}
        self.cells.setdefault(name, {column: name, "line": str(found.line)}).update(values)

    def _close_nokia(self, tag: str, closed: _Object, text: str) -> None:
        # In LTE, a `p` inside a list belongs to another feature.
        if tag == "p" and self.tags[-1] == "managedObject" and closed.parameter in _NOKIA:
            self.objects[-1].values[_NOKIA[closed.parameter]] = text
        elif tag == "p" and self.tags[-3:-1] == ["managedObject", "list"]:
            if self.objects[-2].parameter == "ulPowerControlCommon" and closed.parameter in _NOKIA_NR:
                self.objects[-3].values[_NOKIA_NR[closed.parameter]] = text
            elif self.objects[-2].parameter == "ulpcPuschConfig" and closed.parameter in NOKIA_WINDOW:
                self.objects[-3].values[closed.parameter] = text
        elif tag == "managedObject" and closed.kind == "NRCELL":
            self._record("dist_name", closed.id, closed)
        elif tag == "managedObject" and closed.kind in ("LNCEL", "LNCEL_FDD", "LNCEL_TDD"):
            if enb := re.search("LNBTS-([0-9]+)/", closed.id):
                closed.values["enb_id"] = enb[1]
            self._record("dist_name", closed.id if closed.kind == "LNCEL" else closed.id.rpartition("/")[0], closed)

    def _close_ericsson(self, tag: str, closed: _Object, text: str) -> None:
        in_container = len(self.tags) > 3 and self.tags[-3:-1] == ["VsDataContainer", "attributes"]
        if tag == "vsDataType" and len(self.tags) > 2:
            self.objects[-2].kind = text.removeprefix("vsData")
        elif tag in _ERICSSON and in_container:
            self.objects[-3].values[_ERICSSON[tag]] = text
        elif tag in _CARRIER_REFERENCES and in_container and text:
            self.objects[-3].carriers.append(text.rpartition("=")[2])
        elif tag in _STANDARD and self.tags[-1] == "attributes" and self.tags[-2] in (*_ERICSSON_CELLS, "ENBFunction"):
            self.objects[-2].values[_STANDARD[tag]] = text
        elif tag == "VsDataContainer" and (self.tags[-1], closed.kind) in _EXTENSIONS:
            self.objects[-1].values |= closed.values
            self.objects[-1].carriers += closed.carriers
        elif tag == "VsDataContainer" and closed.kind in _SECTOR_CARRIERS:
            self.antennas_of_carrier[_fdn(self.objects), closed.id] = rx_antennas(closed.values)
        elif closed.kind in _ERICSSON_CELLS and tag in ("VsDataContainer", closed.kind) and closed.id:
            closed.values = self.objects[-1].values | closed.values | {"cell_name": closed.id}
            self._record("fdn", name := _fdn([*self.objects, closed]), closed)
            if closed.carriers:
                self.carriers_of_cell[name] = [(_fdn(self.objects), carrier) for carrier in closed.carriers]

    def records(self) -> Iterator[dict[str, str]]:
        for name, record in self.cells.items():
            counts = {self.antennas_of_carrier.get(carrier) for carrier in self.carriers_of_cell.get(name, ())}
            count = counts.pop() if len(counts) == 1 else None
            yield record | {"noOfUsedRxAntennas": count} if count else record


def _fdn(path: list[_Object]) -> str:
    return ",".join(f"{above.kind}={above.id}" for above in path if above.id)


def _without_doctype(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """With a DTD that it has not read, the parser would drop unknown entities from names without a word."""
    first = next(chunks, b"")
    if match := _BARE_DOCTYPE.match(first):
        first = match[1] + b"\n" * match[2].count(b"\n") + first[match.end() :]
    yield first
    yield from chunks


def dumped_cells(member: Member) -> Iterator[dict[str, str]]:
    if member.kind != "xml":
        raise InputError(f"{member.name}: is not a RAML or Bulk CM file")
    dump, fed_bytes = _Dump(member.name), 0
    try:
        for chunk in _without_doctype(TextFile(member, Layout(section="cells")).chunks()):
            for start in range(0, len(chunk), _FEED_BYTES):
                dump.parser.Parse(piece := chunk[start : start + _FEED_BYTES])
                fed_bytes += len(piece)
                # The parser may put off an unfinished tag until its buffer has doubled.
                if fed_bytes - dump.parser.CurrentByteIndex > 2 * MAX_LINE_BYTES + _FEED_BYTES:
                    dump.refuse(f"a tag is longer than the limit of {MAX_LINE_BYTES >> 20} MB")
        dump.parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(
            f"{member.name}, line {error.lineno}: the XML is damaged ({expat.ErrorString(error.code)})"
        ) from None
    yield from dump.records()
