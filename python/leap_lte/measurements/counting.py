"""Counting files of reports on this machine's cores, each file whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Lock
from typing import TypeAlias

from ..cells.table import Cells
from ..errors import InputError
from ..tables.ahead import read_ahead
from ..tables.archives import Member, members
from ..tables.batches import Table
from ..tables.mapping import Layout
from .histograms import Binner, Histograms
from .readers.counters import IngestCounters
from .readers.report_reader import ReportReader
from .readers.reports import Reports
from .sources import RawSource, source_name

#: A file's reports wait until it has been read to its end. Past this many, they wait as histograms of their own.
_REPORTS_HELD = 200_000

ReportCallback: TypeAlias = Callable[[int], object]
#: The histograms of all sources, and the counters of each.
Counted: TypeAlias = tuple[Histograms, list[IngestCounters]]


@dataclass(frozen=True)
class Job:
    """All that a worker needs, besides its files."""

    cells: Cells
    layout: Layout
    bin_db: float
    #: Whether a file that cannot be read is an error, and not just skipped.
    strict: bool = False
    #: Whether a file whose ids match few cells, or none of whose reports is usable, counts as one that cannot be read.
    validate_each: bool = False


class _StoppedError(Exception):
    """Another thread has failed or been interrupted."""


def visit_files(source: RawSource, visit: Callable[[Member | Table], IngestCounters], strict: bool) -> IngestCounters:
    """Adds up the counters of each file in `source`. One that cannot be read is entered as skipped, unless `strict`."""
    total = IngestCounters()

    def skip(error: InputError) -> None:
        if strict:
            raise error
        if str(error) not in total.skipped_files:
            total.skipped_files.append(str(error))

    try:
        files: Iterable[Member | Table] = members(source) if isinstance(source, Path) else [source]
        for file in files:
            try:
                total += visit(file)
            except InputError as error:
                skip(error)
    except InputError as error:
        skip(error)
    if not total.files_read and not total.skipped_files:
        skip(InputError(f"{source}: the archive holds no files"))
    return total


class ReportCounter:
    """One set of histograms, which several threads feed."""

    def __init__(self, job: Job, threads: int = 0, progress: ReportCallback | None = None) -> None:
        self.job, self.threads, self.progress, self.reader = job, threads, progress, ReportReader(job.cells, job.layout)
        self._binner, self._lock, self._stop, self._reports_seen = self._new_binner(), Lock(), Event(), 0

    def _new_binner(self) -> Binner:
        return Binner(len(self.job.cells), self.job.bin_db, self.threads)

    def _watched(self, batches: Iterable[Reports]) -> Iterator[Reports]:
        for batch in batches:
            if self._stop.is_set():
                raise _StoppedError
            self._reports_seen += len(batch)
            if self.progress:
                self.progress(self._reports_seen)
            yield batch

    def _validate(self, source: Member | Table, counters: IngestCounters) -> None:
        name = source.name if isinstance(source, Member) else source_name(source)
        self.reader.check_join(counters, name)
        if counters.reports_read and not counters.reports_used:
            raise InputError("; ".join([f"{name}: has no usable reports", *counters.warnings()]))

    def _count_file(self, source: Member | Table) -> IngestCounters:
        counters, held, own, repeats = IngestCounters(), [], None, 0
        for batch in self._watched(read_ahead(self.reader.read(source, counters))):
            held.append(batch)
            if own is not None or sum(map(len, held)) > _REPORTS_HELD:
                own = own or self._new_binner()
                repeats += sum(map(own.add_reports, held))
                held.clear()
        if self.job.validate_each:
            self._validate(source, counters)
        with self._lock:
            repeats += sum(map(self._binner.add_reports, held))
            if own is not None:
                self._binner.absorb(own)
        counters.drop_neighbours("repeated_neighbour", repeats)
        return counters

    def _count_source(self, source: RawSource) -> IngestCounters:
        return visit_files(source, self._count_file, self.job.strict)

    def count(self, sources: list[RawSource]) -> Counted:
        workers = min(len(sources), self.threads or os.cpu_count() or 1)
        with ThreadPoolExecutor(max(workers, 1)) as pool:
            try:
                counters = list((pool.map if workers > 1 else map)(self._count_source, sources))
            except BaseException:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise
        return self._binner.finish(), counters
