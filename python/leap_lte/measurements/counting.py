"""Counting files of reports on this machine's cores, each file whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from threading import Event, Lock
from typing import TypeAlias

from polars.exceptions import PanicException

from ..cells.table import Cells
from ..errors import InputError, UnavailableError
from ..faults import FileUnavailableError, machine_fault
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

#: An archive is given up after this many unusable files in a row. A million would hold up other files for minutes.
MAX_UNUSABLE_RUN = 10_000
#: So much more of an unusable file is read, to see whether it was counted when it still was usable.
_UNUSABLE_REST_BYTES = 64 << 20

ReportCallback: TypeAlias = Callable[[int], object]


@dataclass(frozen=True)
class MemberRecord:
    name: str
    #: As from `Member.digests`. None for a source that is not packed, and so is its only member.
    digests: list[str] | None
    counted: bool
    counters: IngestCounters | None = None


@dataclass(frozen=True)
class Tally:
    """What came of one source."""

    counters: IngestCounters
    #: Its files by their position, if the job is `hashed`.
    members: dict[int, MemberRecord] = field(default_factory=dict)


#: The histograms of all sources, and the tally of each.
Counted: TypeAlias = tuple[Histograms, list[Tally]]


@dataclass(frozen=True)
class Job:
    """All that a worker needs, besides its files."""

    cells: Cells
    layout: Layout
    bin_db: float
    #: Whether a file that cannot be read is an error, and not just skipped.
    strict: bool = False
    #: Whether to keep only a bounded sample of each cell's joint bins.
    sample: bool = False
    #: Whether a file whose ids match few cells, or none of whose reports is usable, counts as one that cannot be read.
    validate_each: bool = False
    #: Whether to take the digest of each unpacked file.
    hashed: bool = False
    #: The positions of the files to pass over, by the absolute path of their archive.
    left_out: dict[Path, set[int]] = field(default_factory=dict)

    def binner(self, threads: int) -> Binner:
        return Binner(self.cells, self.bin_db, threads, sample=self.sample)


class _StoppedError(Exception):
    """Another thread has failed or been interrupted."""


class _GivenUpError(Exception):
    """Leaves an archive, from however deep inside it."""


def _blame_machine(name: str, error: BaseException, permissions: bool) -> None:
    if fault := machine_fault(error, permissions=permissions):
        raise FileUnavailableError(f"{name}: cannot be read just now: {fault}") from error


def visit_files(
    source: RawSource, visit: Callable[[Member | Table], IngestCounters], strict: bool, hashed: bool = False
) -> IngestCounters:
    """Adds up the counters of each file in `source`. One that cannot be read is entered as skipped, unless `strict`.

    A fault of the machine is no reason to skip a file, and is raised.
    """
    total, name, skipped, visited, unusable_run = IngestCounters(), source_name(source), dict[str, None](), 0, 0

    def skip(error: InputError) -> None:
        nonlocal unusable_run
        _blame_machine(name, error, permissions=False)
        if strict:
            raise error
        skipped[str(error)], unusable_run = None, unusable_run + 1
        if unusable_run == MAX_UNUSABLE_RUN:
            raise _GivenUpError

    try:
        try:
            for file in members(source, hashed=hashed, skip=skip) if isinstance(source, Path) else [source]:
                try:
                    total.add(visit(file))
                    visited, unusable_run = visited + 1, 0
                except InputError as error:
                    skip(error)
        except InputError as error:
            skip(error)
    except _GivenUpError:
        cause = f"{name}: was given up after {MAX_UNUSABLE_RUN:,} unusable files in a row; unpack it first"
        skipped = {cause: None} | skipped
    if not visited and not skipped:
        skip(InputError(f"{name}: the archive holds no files"))
    total.skipped_files += skipped
    return total


def _name_of(file: Member | Table) -> str:
    return file.name if isinstance(file, Member) else source_name(file)


class ReportCounter:
    """One set of histograms, which several threads feed."""

    def __init__(self, job: Job, threads: int = 0, progress: ReportCallback | None = None) -> None:
        self.job, self.threads, self.progress, self.reader = job, threads, progress, ReportReader(job.cells, job.layout)
        self._binner, self._lock, self._stop, self._reports_seen = job.binner(threads), Lock(), Event(), 0

    def _tick(self, reports: int) -> None:
        if self._stop.is_set():
            raise _StoppedError
        self._reports_seen += reports
        if self.progress:
            self.progress(self._reports_seen)

    def _watched(self, batches: Iterable[Reports]) -> Iterator[Reports]:
        for batch in batches:
            self._tick(len(batch))
            yield batch

    def _read(self, source: Member | Table, counters: IngestCounters) -> Iterator[Reports]:
        """Whatever a library raises on a file becomes an error that names the file, or the machine's fault."""
        name = _name_of(source)
        try:
            yield from self.reader.read(source, counters)
        except (InputError, UnavailableError):
            raise
        except (OSError, ImportError) as error:
            # The file's own bytes are read under `damage_named`, so this is about temporary files or the installation.
            raise FileUnavailableError(f"{name}: cannot be read just now: {error}") from error
        except (Exception, PanicException) as error:
            _blame_machine(name, error, permissions=True)
            raise InputError(f"{name}: cannot be read: {type(error).__name__}: {str(error)[:200]}") from error

    def _validate(self, source: Member | Table, counters: IngestCounters) -> None:
        name = _name_of(source)
        self.reader.check_join(counters, name)
        if counters.reports_read and not counters.reports_used:
            raise InputError("; ".join([f"{name}: has no usable reports", *counters.warnings()]))

    def _count_file(self, source: Member | Table) -> tuple[IngestCounters, list[str]]:
        """Returns the file's counters and digests."""
        if isinstance(source, Member) and source.empty:
            # Without starting a reader and its thread, as an archive may hold very many.
            raise InputError(f"{source.name}: the file is empty")
        counters, held, own, repeats = IngestCounters(), [], None, 0
        for batch in self._watched(self._read(source, counters)):
            held.append(batch)
            if own is not None or sum(map(len, held)) > _REPORTS_HELD:
                own = own or self.job.binner(self.threads)
                repeats += sum(map(own.add_reports, held))
                held.clear()
        if self.job.validate_each:
            self._validate(source, counters)
        digests = source.digests() if self.job.hashed and isinstance(source, Member) else []
        with self._lock:
            repeats += sum(map(self._binner.add_reports, held))
            if own is not None:
                self._binner.absorb(own)
        counters.drop_neighbours("repeated_neighbour", repeats)
        return counters, digests

    def _count_source(self, source: RawSource) -> Tally:
        left_out = self.job.left_out.get(source.absolute(), set()) if isinstance(source, Path) else set()
        positions, records = count(), {}

        def visit(file: Member | Table) -> IngestCounters:
            self._tick(0)
            if (position := next(positions)) in left_out:
                return IngestCounters()
            packed = file if isinstance(file, Member) and file.layers else None
            try:
                counters, digests = self._count_file(file)
            except InputError:
                if packed and self.job.hashed:
                    with suppress(InputError):
                        records[position] = MemberRecord(packed.name, packed.digests(_UNUSABLE_REST_BYTES), False)
                raise
            if self.job.hashed:
                records[position] = MemberRecord(_name_of(file), digests if packed else None, True, counters)
            return counters

        return Tally(visit_files(source, visit, self.job.strict, self.job.hashed), records)

    def count(self, sources: list[RawSource]) -> Counted:
        workers = min(len(sources), self.threads or os.cpu_count() or 1)
        with ThreadPoolExecutor(max(workers, 1)) as pool:
            try:
                tallies = list((pool.map if workers > 1 else map)(self._count_source, sources))
            except BaseException:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise
        return self._binner.finish(), tallies
