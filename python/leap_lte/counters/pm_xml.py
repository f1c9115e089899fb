"""The counter files of network elements: `measCollecFile` of TS 32.435 and `measDataFile` of TS 28.532."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from xml.parsers import expat

import polars as pl

from ..errors import InputError, quoted, some_of
from ..tables.archives import Member
from ..tables.batches import Batch
from ..tables.counter_headers import PLACING_COLUMNS, find_counter_columns, is_counter_name
from ..tables.mapping import Layout
from ..tables.spellings import plain
from ..tables.text import TextFile

MAX_DEPTH = 32
#: Of one tag, comment, name or value.
MAX_PIECE_BYTES = 1 << 20
#: The parser remembers each name of an element or attribute. The two schemas have about 50.
MAX_XML_NAMES = 1_000
#: Of the counters that are read. Others are passed over, however many.
MAX_VALUES = 10_000_000
#: The column that is true for a row with nothing but suspect values.
SUSPECT = "suspect"

_CHUNK_BYTES = 1 << 16
_NAMES_SHOWN = 6
_ROOTS = ("meascollecfile", "measdatafile")
_DURATION = r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,5})M)?(?:(\d{1,7})(?:\.0+)?S)?)?"
#: Such as a relation or a slice, whose counters may have the same names as the cell's.
_PART_OF_CELL = r"(?i)(EUtranCell(FDD|TDD)?|NRCell[CD]U)=[^,]*,|(LNCEL|NRCELL)-\d+/"


class NoUplinkCountersError(InputError):
    """A sound file, about other things."""


@dataclass
class PmBatch(Batch):
    suspect_values: int = 0

    def row(self, index: int) -> str:
        return f"cell {quoted(self.frame['cell_name'][int(index)])}"


@dataclass
class _Row:
    values: dict[str, str | None] = field(default_factory=dict)
    suspect_values: int = 0


class _Parser:
    """Keeps the values of the counters that are read, and nothing of the others."""

    def __init__(self, name: str, layout: Layout) -> None:
        self.name, self.mapped = name, layout.columns
        #: By cell, start and end.
        self.rows: dict[tuple[str, str, str], _Row] = {}
        self.other_names: list[str] = []
        self._xml = expat.ParserCreate("utf-8")
        self._xml.StartElementHandler, self._xml.EndElementHandler = self._start, self._end
        self._xml.CharacterDataHandler, self._xml.StartDoctypeDeclHandler = self._characters, self._doctype
        self._xml.buffer_text = True
        self._xml_names: set[str] = set()
        self._open: list[str] = []
        self._fed_bytes = self._parsed_bytes = self._kept_values = self._types = self._results = 0
        self._prefix = self._sender = self._element = self._object = self._position = self._text = ""
        self._begin: datetime | None = None
        self._period: dict[str, str] = {}
        #: The names of the counters to read in this block, by position.
        self._wanted: dict[str, str] = {}
        self._values: dict[str, str] = {}
        self._is_suspect = False

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.name}, line {self._xml.CurrentLineNumber}: {cause}")

    def feed(self, chunk: bytes, is_last: bool = False) -> None:
        try:
            self._xml.Parse(chunk, is_last)
        except expat.ExpatError as error:
            raise self._refusal(f"the XML is damaged or cut short ({expat.ErrorString(error.code)})") from None
        self._fed_bytes += len(chunk)
        # The index is -1 while the parser waits for the rest of a long tag.
        self._parsed_bytes = max(self._parsed_bytes, self._xml.CurrentByteIndex)
        self._limit_piece(self._fed_bytes - self._parsed_bytes)

    def _limit_piece(self, size_bytes: int) -> None:
        if size_bytes > MAX_PIECE_BYTES:
            raise self._refusal(f"a tag or value is longer than the limit of {MAX_PIECE_BYTES >> 20} MB")

    def _doctype(self, root: str, _system: str | None, _public: str | None, _has_subset: int) -> None:
        self._check_root(root)
        raise self._refusal("has a DOCTYPE, which PM XML does not have and which could define entities; remove it")

    def _check_root(self, tag: str) -> None:
        if tag.rpartition(":")[2].lower() not in _ROOTS:
            raise InputError(
                f"{self.name}: is XML or HTML that starts with {quoted(tag)}, but counters in XML must be a "
                "measCollecFile (TS 32.435) or measDataFile (TS 28.532); export that, CSV or Excel"
            )

    def _start(self, written: str, attributes: dict[str, str]) -> None:
        if not self._open:
            self._check_root(written)
        self._open.append(tag := written.rpartition(":")[2].lower())
        self._xml_names.update((written,), attributes)
        if len(self._open) > MAX_DEPTH:
            raise self._refusal(f"elements are nested deeper than the limit of {MAX_DEPTH}")
        if len(self._xml_names) > MAX_XML_NAMES:
            raise self._refusal(f"has more than the limit of {MAX_XML_NAMES:,} kinds of element and attribute")
        self._text = ""
        if tag in ("r", "meastype"):
            self._position = attributes.get("p", "").strip().lstrip("0")
        elif tag == "measvalue":
            self._object, self._values = attributes.get("measObjLdn", "").strip(), {}
            self._results, self._is_suspect = 0, False
        elif tag == "measinfo":
            self._wanted, self._period, self._types = {}, {}, 0
        elif tag == "granperiod":
            self._period = attributes
        elif tag in ("managedelement", "measentity", "measuredentity"):
            self._element = attributes.get("localDn") or self._sender or attributes.get("userLabel", "")
        elif tag == "filesender":
            self._element = self._sender = attributes.get("localDn") or attributes.get("senderName", "")
        elif tag == "fileheader":
            self._prefix = attributes.get("dnPrefix", "")
        elif "beginTime" in attributes:
            with suppress(ValueError):
                self._begin = datetime.fromisoformat(attributes["beginTime"])

    def _characters(self, text: str) -> None:
        if self._open[-1] in ("meastypes", "measresults"):
            # A list may be of any length. Its last word may go on in the next piece.
            words = (self._text + text).split()
            self._text = words.pop() if words and not text[-1].isspace() else ""
            self._listed(self._open[-1], words)
        elif self._open[-1] in ("meastype", "suspect") or (self._open[-1] == "r" and self._position in self._wanted):
            self._text += text
        self._limit_piece(len(self._text))

    def _listed(self, tag: str, words: list[str]) -> None:
        if tag == "meastypes":
            for word in words:
                self._name_counter(str(self._types + 1), word)
            return
        for position, name in self._wanted.items():
            if position.isdecimal() and 0 <= (at := int(position[:18]) - 1 - self._results) < len(words):
                self._values[name] = words[at]
        self._results += len(words)

    def _name_counter(self, position: str, name: str) -> None:
        self._types += 1
        if is_counter_name(name, self.mapped):
            if position in self._wanted or len(self._wanted) >= MAX_XML_NAMES:
                raise self._refusal(f"the counter {quoted(name)} has no position of its own")
            self._wanted[position] = name
        elif position in self._wanted:
            raise self._refusal(f"the counter {quoted(name)} has no position of its own")
        elif len(self.other_names) < _NAMES_SHOWN and name not in self.other_names:
            self.other_names.append(name)

    def _end(self, _written: str) -> None:
        tag, text, self._text = self._open.pop(), self._text.strip(), ""
        if tag == "r" and self._position in self._wanted:
            self._values[self._wanted[self._position]] = text
        elif tag == "meastype":
            self._name_counter(self._position or str(self._types + 1), text)
        elif tag in ("meastypes", "measresults"):
            self._listed(tag, text.split())
            if tag == "measresults" and self._wanted and self._results not in (0, self._types):
                raise self._refusal(f"{quoted(self._object)} has {self._results} values for {self._types} counters")
        elif tag == "suspect":
            self._is_suspect = text.lower() in ("true", "1")
        elif tag == "measvalue" and self._wanted and not re.search(_PART_OF_CELL, self._object):
            self._keep()

    def _interval(self) -> tuple[str, str]:
        duration, end_text = (self._period.get(key, "").strip() for key in ("duration", "endTime"))
        with suppress(ValueError, OverflowError):
            if match := re.fullmatch(_DURATION, duration):
                days, hours, minutes, seconds = map(int, match.groups("0"))
                length = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
                # An element may close its period some seconds off the minute.
                end = (datetime.fromisoformat(end_text) + timedelta(seconds=30)).replace(second=0, microsecond=0)
                if length >= timedelta(minutes=1):
                    # The header knows the offset before a clock change.
                    start = self._begin if self._begin and self._begin == end - length else end - length
                    return start.isoformat(), end.isoformat()
        raise self._refusal(
            "granPeriod needs a duration of a minute or more, like PT900S, and an endTime like "
            f"2030-01-31T14:00:00+01:00, but has {quoted(duration)} and {quoted(end_text)}"
        )

    def _keep(self) -> None:
        self._kept_values += len(self._wanted)
        if self._kept_values > MAX_VALUES:
            raise self._refusal(f"has more than the limit of {MAX_VALUES:,} uplink values; export it in parts")
        # A cell's own name may come again at another site.
        cell = self._object
        for parent in (self._element, self._prefix):
            cell = cell if not cell or not parent or f"{cell},".startswith(f"{parent},") else f"{parent},{cell}"
        row = self.rows.setdefault((cell, *self._interval()), _Row())
        for name in self._wanted.values():
            value = self._values.get(name, "")
            row.values.setdefault(name, None)
            if value.upper() in ("", "NIL", "NULL"):
                continue
            if self._is_suspect:
                row.suspect_values += 1
            else:
                # Commas part the bins of a distribution, and must not pass for those of thousands.
                row.values[name] = f"[{value[:40]}]" if "," in value else value


def _heading(cell: str) -> str:
    """A heading for the names of such cells, which keeps an NR cell apart from its namesake in LTE."""
    match = re.search(r"(?i)(?:^|[,/])(NRCell|EUtranCell)\w*=", cell)
    return "cell_name" if not match else "NRCellDU" if match[1].lower() == "nrcell" else "EUtranCell"


def pm_batches(member: Member, layout: Layout) -> Iterator[PmBatch]:
    """One row for each cell and period. Cells with other counters, as LTE's beside NR's, make tables of their own."""
    parser = _Parser(member.name, layout)
    for chunk in TextFile(member, layout).chunks(_CHUNK_BYTES):
        parser.feed(chunk)
    parser.feed(b"", is_last=True)
    kinds: dict[tuple[str, ...], list[tuple[tuple[str, str, str], _Row]]] = {}
    for key, row in parser.rows.items():
        kinds.setdefault((_heading(key[0]), *sorted(row.values)), []).append((key, row))
    named = {column: name for column, name in layout.columns.items() if column not in PLACING_COLUMNS}
    is_read = False
    for (heading, *counters), rows in kinds.items():
        mapped = {column: name for column, name in named.items() if not name or plain(name) in map(plain, counters)}
        header = find_counter_columns([heading, "time", "end_time", *counters], mapped)
        if header.missing:
            continue
        if header.conflict:
            raise InputError(f"{member.name}: {header.conflict}; {layout.hint('the one to read in columns')}")
        values = [(*key, *map(row.values.get, counters)) for key, row in rows]
        frame = pl.DataFrame(values, dict.fromkeys(map(str, range(len(header.names))), pl.String), orient="row")
        frame = frame.select(pl.nth(at).alias(column) for column, at in header.positions.items())
        suspect = pl.Series(SUSPECT, [row.suspect_values > 0 and not any(row.values.values()) for _, row in rows])
        own = replace(layout, columns=mapped, decimal=".", time_format=None, interval_s=None)
        batch = PmBatch(member.name, frame.with_columns(suspect), 1, own, header)
        batch.suspect_values, is_read = sum(row.suspect_values for _, row in rows), True
        yield batch
    if not is_read:
        others = f"; its counters include {some_of(parser.other_names, _NAMES_SHOWN)}" if parser.other_names else ""
        raise NoUplinkCountersError(
            f"{member.name}: is PM XML with no cell's uplink PRB use, traffic, throughput, interference or load"
            f"{others}. Add counters such as RRU.PrbTotUl to the measurement job, or, if it has them under other "
            "names, give those under [counters.columns] in a --mapping file"
        )
