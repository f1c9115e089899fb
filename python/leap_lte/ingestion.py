"""Reports in, statistics out."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Lock
from typing import TypeAlias

from .cells import NO_CELL, Cells
from .errors import InputError, log, some_of
from .histograms import Binner
from .reading.account import Account
from .reading.archives import members
from .reading.cell_table import read_cells
from .reading.mapping import Mapping, MappingSource
from .reading.reports import Reports
from .reading.sources import ReportReader, list_sources, source_name
from .reading.tables import TableSource
from .settings import DEFAULT_BIN_DB, check_bin_db
from .statistics import Statistics, merge
from .statistics_file import is_statistics_file

#: A file's reports wait until it has been read to its end. Past this many, they wait as histograms of their own.
_REPORTS_HELD = 500_000

ReportCallback: TypeAlias = Callable[[int], object]


class _StoppedError(Exception):
    """Another thread has failed or been interrupted."""


def visit_files(source: TableSource, visit: Callable[[TableSource], Account], strict: bool) -> Account:
    """Adds up the accounts of each file in `source`. One that cannot be read is entered as skipped, unless `strict`."""
    total = Account()

    def skip(error: InputError) -> None:
        if strict:
            raise error
        if str(error) not in total.skipped_files:
            total.skipped_files.append(str(error))

    try:
        for file in members(source) if isinstance(source, Path) else [source]:
            try:
                total += visit(file)
            except InputError as error:
                skip(error)
    except InputError as error:
        skip(error)
    return total


@dataclass
class Counter:
    """Counts files into one set of histograms, each file whole or not at all. Several threads may feed it."""

    reader: ReportReader
    bin_db: float
    threads: int = 0
    #: Whether a file that cannot be read is an error, and not just skipped.
    strict: bool = False
    progress: ReportCallback | None = None

    def __post_init__(self) -> None:
        self._binner, self._lock, self._stop, self._reports_seen = self._new_binner(), Lock(), Event(), 0

    def _new_binner(self) -> Binner:
        return Binner(len(self.reader.cells), self.bin_db, self.threads)

    def _watched(self, batches: Iterable[Reports]) -> Iterator[Reports]:
        for batch in batches:
            if self._stop.is_set():
                raise _StoppedError
            self._reports_seen += len(batch)
            if self.progress:
                self.progress(self._reports_seen)
            yield batch

    def _count_file(self, source: TableSource) -> Account:
        account, held, own, repeats = Account(), [], None, 0
        for batch in self._watched(self.reader.read(source, account)):
            held.append(batch)
            if own is not None or sum(map(len, held)) > _REPORTS_HELD:
                own = own or self._new_binner()
                repeats += sum(map(own.add_reports, held))
                held.clear()
        with self._lock:
            repeats += sum(map(self._binner.add_reports, held))
            if own is not None:
                self._binner = self._binner.joined(own)
        account.drop_neighbours("repeated_neighbour", repeats)
        return account

    def _count_source(self, source: TableSource) -> Account:
        return visit_files(source, self._count_file, self.strict)

    def count(self, sources: list[TableSource]) -> Statistics:
        workers = min(len(sources), self.threads or os.cpu_count() or 1)
        with ThreadPoolExecutor(max(workers, 1)) as pool:
            try:
                account = sum((pool.map if workers > 1 else map)(self._count_source, sources), Account())
            except BaseException:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise
        return Statistics(self.reader.cells, self._binner.finish(), account)


def check_usable(reader: ReportReader, account: Account, name: str) -> None:
    """Stops a run whose reports give nothing to plan from, and warns of whatever was dropped."""
    if account.skipped_files and not account.files_read:
        others = len(account.skipped_files) - 1
        raise InputError(account.skipped_files[0] + (f" ({others:,} more files could not be read either)" if others else ""))
    reader.check_join(account, name)
    if not account.reports_used:
        raise InputError("; ".join([f"{name}: has no usable reports", *account.warnings()]))
    for line in account.warnings():
        log.warning(line)


def describe_sources(sources: list[TableSource]) -> str:
    return source_name(sources[0]) + (f" and {len(sources) - 1:,} more" if len(sources) > 1 else "")


def _under(cells: Cells, saved: Statistics, name: str) -> Statistics:
    if cells.ids.equals(saved.cells.ids) and (cells.carrier == saved.cells.carrier).all():
        return saved.with_cells(cells)
    gone = (saved.rows_in(cells) == NO_CELL) & (saved.reports > 0)
    if gone.sum() == (saved.reports > 0).sum():
        raise InputError(f"{name}: none of its serving cells is in {cells.name}")
    if gone.any():
        names = some_of(saved.cells.ids.filter(gone).to_list())
        log.warning(f"{name}: {names} are not in {cells.name}, or changed carrier, and are left out")
    return saved.with_cells(cells)


def ingest(
    reports: TableSource,
    cells: TableSource = None,
    *,
    bin_db: float | None = None,
    mapping: MappingSource = None,
    strict: bool = False,
    threads: int = 0,
    progress: ReportCallback | None = None,
) -> Statistics:
    """Counts measurement reports into statistics.

    `reports` is a file, a folder, a pandas, Polars or Arrow table, saved statistics, or a list of these. `cells` is the
    cell table; saved statistics carry their own. `bin_db` is 1 unless saved statistics say otherwise. Among several
    files, one that cannot be read is named and skipped whole, unless `strict`. `progress` gets the reports read so far.
    """
    mapping, saved, raw = Mapping.of(mapping), [], []
    table = None if cells is None else read_cells(cells, mapping=mapping)
    for source in list_sources(reports):
        if isinstance(source, Statistics) or is_statistics_file(source):
            part = source if isinstance(source, Statistics) else Statistics.read(source)
            name = str(source) if isinstance(source, Path) else "the statistics"
            if bin_db not in (None, part.bin_db):
                raise InputError(f"{name}: has bins of {part.bin_db:g} dB, not {bin_db:g}; ingest the reports again")
            bin_db = part.bin_db
            saved.append(part if table is None else _under(table, part, name))
        else:
            raw.append(source)
    if raw:
        if table is None:
            raise InputError(f"{source_name(raw[0])}: is not a statistics file, and reports need a cell table (--cells)")
        reader = ReportReader(table, mapping.reports)
        counted = Counter(reader, check_bin_db(DEFAULT_BIN_DB if bin_db is None else bin_db), threads, strict, progress).count(raw)
        check_usable(reader, sum((part.account for part in saved), counted.account), describe_sources(raw))
        saved.append(counted)
    return saved[0] if len(saved) == 1 else merge(saved, cells=table, threads=threads)
