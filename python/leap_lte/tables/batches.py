"""CSV, Excel, Parquet and in-memory tables as batches of the columns that a caller recognises."""

import csv
import io
import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, chain, count, islice, takewhile
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import polars as pl

from ..errors import InputError, log, quoted, some_of
from ..files import PathLike
from .ahead import map_ahead, read_ahead
from .archives import Member, list_files, members
from .codes import CodedColumns, coded_columns
from .column_types import plain_column
from .frames import as_polars
from .headers import Header
from .mapping import Layout
from .parquet import partitions, scan_parquet
from .spellings import FALSE_WORDS, TRUE_WORDS
from .text import TextFile
from .times import DateReading
from .workbooks import FULL_SHEET_ROWS, read_sheets


class ArrowTable(Protocol):
    def __arrow_c_stream__(self) -> object: ...


class PandasTable(Protocol):
    """Stands for `pandas.DataFrame`, as pandas need not be installed."""

    def reset_index(self) -> Any: ...


#: A table in memory. A dictionary holds the values of each column under its name.
Table: TypeAlias = pl.DataFrame | pl.LazyFrame | PandasTable | ArrowTable | dict[str, Any]
TableSource: TypeAlias = PathLike | Table
Recogniser: TypeAlias = Callable[[Sequence[str]], Header]

BATCH_ROWS = 100_000
#: A Parquet file is read so many rows at a time. The pages at each cut are unpacked twice.
_SLICE_ROWS = 2 * BATCH_ROWS
#: Splitting lines takes about twice as long as any other stage of reading reports.
_SPLITTERS = 2
#: The header is looked for in this many rows.
TITLE_ROWS = 50
#: So many rows show whether a column holds flags.
_SAMPLE_ROWS = 200
SEPARATORS = ",;\t|"
#: The column that catches fields past the end of the header.
OVERFLOW = "overflow"


@dataclass
class Batch:
    """Rows under our column names, as text or in whatever type the source had."""

    name: str
    frame: pl.DataFrame
    first_row: int
    layout: Layout
    header: Header
    #: Whether the separator says that a comma in a number is a decimal comma.
    comma_is_decimal: bool = False
    guessed_encoding: str | None = None
    #: What a row under the header says of a column's unit.
    units: dict[str, str] = field(default_factory=dict)
    #: Readings that the user should check.
    doubts: list[str] = field(default_factory=list)
    #: In a table of reports, a column named here holds codes: the positions of its values in its dictionary.
    dictionaries: dict[str, pl.Series] = field(default_factory=dict)
    #: Whether some of the text stands for numbers that a workbook stores as such.
    has_stored_numbers: bool = False
    #: Of each sheet or file that the table goes on over: its first index, its name, and that row's number in it.
    parts: Sequence[tuple[int, str, int]] = ()
    #: How its dates are read, where other tables have had a say in that.
    dates: DateReading | None = None

    def column(self, name: str) -> pl.Series:
        """The values of a column, whether it holds them or their codes."""
        held = self.frame[name]
        return self.dictionaries[name].gather(held).alias(name) if name in self.dictionaries else held

    def label(self, column: str) -> str:
        """The table's name for a column, with any unit that stands under it."""
        return f"{self.header.name_of(column)} {self.units.get(column, '')}".strip()

    def doubt(self, text: str) -> None:
        self.doubts += [text] * (text not in self.doubts)

    def row(self, index: int) -> str:
        """The row as the user finds it."""
        for start, part, first_row in reversed(self.parts):
            if start <= index:
                return f"row {first_row + int(index) - start} of {part}"
        return f"row {self.first_row + int(index)}"

    def place(self, index: int) -> str:
        return f"{self.name}, {self.row(index)}"


Batches: TypeAlias = Generator[Batch, None, None]


@contextmanager
def _library_errors(name: str, *others: type[Exception]) -> Iterator[None]:
    caught: tuple[type[BaseException], ...] = (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        *others,
    )
    try:
        yield
    except InputError:
        raise
    except caught as error:
        raise InputError(f"{name}: cannot be read as a table: {str(error).partition(chr(10))[0][:200]}") from error


def _settled(header: Header, sample: Callable[[int], Iterable[object]]) -> Header:
    """The reading of a header that the values under it bear out. `sample` gives the first values at a position."""
    if header.if_flags is None:
        return header
    position, other = header.if_flags
    words = {str(value).strip().casefold() for value in sample(position) if value is not None} - {""}
    # A single cell may well be called 1, but then nothing else names it.
    named_otherwise = {"serving_cell", "serving_pci"} & other.positions.keys()
    return other if named_otherwise and words and words <= {*TRUE_WORDS, *FALSE_WORDS} else header


def _best_header(name: str, layout: Layout, candidates: Iterable[tuple[Header, Any]]) -> tuple[Header, Any]:
    """The first candidate that lacks no column. Otherwise the message is about the one that came closest."""
    closest = None
    for header, origin in candidates:
        if header.complaint() is None:
            return header, origin
        rank = (not header.missing, len(header.positions), sum(map(bool, header.names)))
        if rank[2] and (closest is None or rank > closest[0]):
            closest = rank, header
    if closest is None:
        raise InputError(f"{name}: the file is empty")
    hint = f"; or name them under [{layout.section}.columns] in a --mapping file" if layout.section != "plan" else ""
    if closest[1].missing and (keys := [key for key in partitions(name) if key not in closest[1].names]):
        hint += f". The partition {some_of(keys)} in the folders' names is read as a column only in Parquet"
    raise InputError(f"{name}: {closest[1].complaint()}. Correct the header{hint}")


def _read_block(block: bytes, separator: str, width: int, positions: dict[str, int]) -> pl.DataFrame:
    # A line of our own fixes the width, whatever the block's first row is like.
    names = separator.join(f'"{position}"' for position in range(width)).encode() + b"\n"
    wanted = sorted(set(positions.values()))
    frame = pl.read_csv(
        names + block, separator=separator, infer_schema=False, columns=wanted, truncate_ragged_lines=True
    )
    return frame.select(pl.col(str(position)).alias(name) for name, position in positions.items())


def _loosely_quoted(block: bytes, separator: str) -> bool:
    """Whether a quote stands inside a field or after a space, where Polars would misread it."""
    if b'"' not in block:
        return False
    well_quoted = rb'(?<![^\n%b])"[^"]*+(?:""[^"]*+)*+"(?=[\n%b])' % ((re.escape(separator.encode()),) * 2)
    return b'"' in re.sub(well_quoted, b"", block)


def _requoted(name: str, first_row: int, block: bytes, separator: str) -> bytes:
    tidy = io.StringIO()
    reader = csv.reader(io.StringIO(block.decode()), delimiter=separator, skipinitialspace=separator != " ")
    writer, last_line = csv.writer(tidy, delimiter=separator, lineterminator="\n"), 0
    try:
        for row in reader:
            if reader.line_num > last_line + 1 and any(separator in value and "\n" in value for value in row):
                raise csv.Error
            writer.writerow(row)
            last_line = reader.line_num
    except csv.Error:
        raise InputError(f"{name}, row {first_row + last_line}: a quote is opened and never closed") from None
    return tidy.getvalue().encode()


def _text_batches(member: Member, layout: Layout, recognise: Recogniser) -> Batches:
    file = TextFile(member, layout)
    blocks = file.blocks()
    first = next(blocks, b"")
    lines = first.split(b"\n", TITLE_ROWS)[:TITLE_ROWS]

    def sample(row: int, separator: str, position: int) -> list[str]:
        below = first.split(b"\n", row + _SAMPLE_ROWS)[row:-1]
        with _library_errors(member.name, csv.Error):
            rows = csv.reader((line.decode() for line in below), delimiter=separator, skipinitialspace=True)
            return [fields[position] for fields in rows if position < len(fields)]

    def candidates() -> Iterator[tuple[Header, tuple[int, int, str]]]:
        for row in range(len(lines)):
            for separator in layout.separator or SEPARATORS:
                # A quoted name may run over several lines.
                reader = csv.reader((line.decode() + "\n" for line in lines[row:]), delimiter=separator)
                try:
                    names = [name.strip() for name in next(reader)]
                except csv.Error:
                    continue
                header = _settled(recognise(names), partial(sample, row + reader.line_num, separator))
                yield header, (row, reader.line_num, separator)

    header, (row, header_lines, separator) = _best_header(member.name, layout, candidates())
    body = first[sum(len(line) + 1 for line in lines[: row + header_lines]) :]
    positions, next_row = header.positions | {OVERFLOW: len(header.names)}, row + 2
    parts: Iterable[bytes | CodedColumns] = chain([body], blocks)
    if layout.section == "reports":
        parts = map_ahead(
            lambda block: coded_columns(block, separator, positions) or block, chain([body], blocks), _SPLITTERS
        )
    for block in parts:
        if not isinstance(block, bytes):
            frame, dictionaries = block
        else:
            if _loosely_quoted(block, separator):
                block = _requoted(member.name, next_row, block, separator)
            with _library_errors(f"{member.name}, from row {next_row}"):
                frame, dictionaries = _read_block(block, separator, len(header.names) + 1, positions), {}
        batch = Batch(member.name, frame, next_row, layout, header, separator == ";", file.guessed_encoding)
        yield replace(batch, dictionaries=dictionaries)
        next_row += len(frame)


def _joined(name: str, parts: list[tuple[str, Batch]]) -> Batch:
    """One table from its sheets or files, each with the words that name it."""
    first, starts = parts[0][1], accumulate((len(part.frame) for _, part in parts), initial=0)
    origins = [(start, label, part.first_row) for start, (label, part) in zip(starts, parts, strict=False)]
    frame = pl.concat(part.frame.select(first.frame.columns) for _, part in parts)
    return replace(first, name=name, frame=frame, parts=origins if parts[1:] else ())


def _excel_batches(member: Member, layout: Layout, recognise: Recogniser) -> Batches:
    with _library_errors(member.name):
        sheets, unread = read_sheets(member.name, member.stream.read(), layout.sheet)

    def candidates(title: str) -> Iterator[tuple[Header, int]]:
        for row, names in enumerate(islice(sheets[title].iter_rows(), TITLE_ROWS)):
            header = recognise([(name or "").strip() for name in names])
            yield _settled(header, sheets[title].slice(row + 1, _SAMPLE_ROWS).to_series), row + 1

    # By the names of the columns that are used. `full` is the last sheet, if it had no room for another row.
    tables: dict[frozenset[tuple[str, str]], dict[str, Batch]] = {}
    full: tuple[Header, int] | None = None
    for title, sheet in sheets.items():
        found = next((each for each in candidates(title) if each[0].complaint() is None), None)
        found = found or (full if full and sheet.width == len(full[0].names) else None)
        full = (found[0], 0) if found and len(sheet) in FULL_SHEET_ROWS else None
        if found:
            header, start = found
            frame = sheet.slice(start).select(pl.nth(at).alias(column) for column, at in header.positions.items())
            names = frozenset((column, header.name_of(column).casefold()) for column in header.positions)
            batch = Batch(member.name, frame, start + 1, layout, header, has_stored_numbers=True)
            tables.setdefault(names, {})[title] = batch
    if unread and not tables:
        raise InputError(f"{member.name}: {unread[0]}")
    if not tables:
        _best_header(member.name, layout, chain.from_iterable(map(candidates, sheets)))
    for cause in unread:
        log.warning(f"{member.name}: one sheet is not read: {cause}")
    titles = [quoted(next(iter(parts))) for parts in tables.values()]
    # Counters of different kinds are joined by cell and time, from sheets as from files.
    if titles[1:] and layout.section != "counters":
        hint = layout.hint("sheet", "save the plan's sheet alone")
        raise InputError(f"{member.name}: sheets {', '.join(titles)} all fit, and their columns differ; {hint}")
    for title, parts in zip(titles, tables.values(), strict=True):
        if len(parts) > 1:
            log.warning(
                f"{member.name}: sheets {some_of(list(parts))} have the same columns, and are read as one table"
            )
        name = member.name + f", sheet {title}" * bool(titles[1:])
        yield _joined(name, [(f"sheet {quoted(each)}", part) for each, part in parts.items()])


def _streamed(table: pl.LazyFrame) -> Iterable[pl.DataFrame]:
    return table.collect_batches(chunk_size=BATCH_ROWS)


def _sliced(table: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    """For a table whose slices are cheap. Streaming would read far ahead of us, and hold all that in memory."""
    slices = (table.slice(start, _SLICE_ROWS).collect() for start in count(0, _SLICE_ROWS))
    for rows in read_ahead(takewhile(len, slices)):
        yield from rows.iter_slices(BATCH_ROWS)


def _frame_batches(
    name: str,
    table: pl.LazyFrame,
    layout: Layout,
    recognise: Recogniser,
    frames_of: Callable[[pl.LazyFrame], Iterable[pl.DataFrame]] = _sliced,
) -> Batches:
    with _library_errors(name):
        schema = table.collect_schema()
        header = _settled(recognise(schema.names()), lambda at: table.head(_SAMPLE_ROWS).collect().to_series(at))
        header, _ = _best_header(name, layout, [(header, None)])
        selected, row = table.select(pl.nth(at).alias(column) for column, at in header.positions.items()), 1
        for frame in frames_of(selected):
            columns = [plain_column(values, name, header.name_of(values.name)) for values in frame]
            yield Batch(name, pl.DataFrame(columns), row, layout, header)
            row += len(frame)


def _parquet_batches(member: Member, layout: Layout, recognise: Recogniser) -> Batches:
    with _library_errors(member.name, ValueError):
        table, unzoned = scan_parquet(member)
    with closing(_frame_batches(member.name, table, layout, recognise)) as batches:
        for batch in batches:
            if used := [name for name in unzoned if name in map(batch.header.name_of, batch.header.positions)]:
                log.warning(
                    f"{member.name}: the INT96 times in {some_of(used)} state no zone, and are read as local time; "
                    "if they are UTC, as Hive's are, save them as INT64 timestamps or as text with a zone"
                )
            unzoned = []
            yield batch


def member_batches(member: Member, layout: Layout, recognise: Recogniser) -> Batches:
    if member.kind == "xml":
        advice = "; give a RAML or Bulk CM dump as --today, beside the cell table" if layout.section == "cells" else ""
        raise InputError(f"{member.name}: is XML or HTML, not a table{advice}")
    if member.kind == "parquet":
        return _parquet_batches(member, layout, recognise)
    return (_excel_batches if member.kind == "excel" else _text_batches)(member, layout, recognise)


def table_batches(source: TableSource, layout: Layout, recognise: Recogniser) -> Batches:
    if isinstance(source, str | os.PathLike):
        for member in chain.from_iterable(map(members, list_files([source]) if Path(source).is_dir() else [source])):
            yield from member_batches(member, layout, recognise)
    else:
        name = f"the {layout.section} table"
        with _library_errors(name, TypeError, ValueError, OverflowError):
            table = as_polars(source, name)
        frames_of = _streamed if isinstance(source, pl.LazyFrame) else _sliced
        yield from _frame_batches(name, table, layout, recognise, frames_of)


def whole_table(source: TableSource, layout: Layout, recognise: Recogniser) -> Batch:
    """A small table in one piece."""
    batches = list(table_batches(source, layout, recognise))
    name = str(source) if isinstance(source, str | os.PathLike) else f"the {layout.section} table"
    files = {batch.name for batch in batches}
    is_data_set = (
        all(file.endswith(".parquet") for file in files)
        and len({(*each.frame.schema.items(),) for each in batches}) == 1
    )
    if len(files) > 1 and not is_data_set:
        raise InputError(f"{name}: holds several files, where one table is needed; name the one to read")
    if not any(len(batch.frame) for batch in batches):
        raise InputError(f"{name}: has no rows")
    if len(files) > 1:
        return _joined(name, [(quoted(os.path.relpath(batch.name, name)), batch) for batch in batches])
    return replace(batches[-1], frame=pl.concat(batch.frame for batch in batches), first_row=batches[0].first_row)
