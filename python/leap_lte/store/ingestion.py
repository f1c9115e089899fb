"""Counting files into the store, each once."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, UnavailableError
from ..measurements.counting import Counted, Job
from ..measurements.ingestion import align_to_cells
from ..measurements.readers.counters import IngestCounters
from ..measurements.sources import RawSource, Source, raw_source, saved_statistics, source_name
from ..measurements.statistics import Statistics, merge
from ..tables.batches import as_polars
from . import blobs, periods
from .database import Database


@dataclass(frozen=True)
class IngestResult:
    """What one call of `Store.ingest` added."""

    statistics: Statistics
    #: The counters of each source that was read, by its name.
    accounts: dict[str, IngestCounters]
    #: The sources that the store had counted before.
    duplicates: list[str]

    def summary(self) -> dict[str, Any]:
        return self.statistics.summary() | {"duplicate_files": self.duplicates}


def _digest(source: Source) -> str:
    if isinstance(source, Path):
        try:
            with source.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            # Counting it fails too, and says why.
            return str(source)
    digest = hashlib.sha256()
    if isinstance(source, Statistics):
        digest.update(source.cells.ids.to_frame().write_csv().encode())
        for array in source.histograms.arrays().values():
            digest.update(array.data)
    else:
        for rows in as_polars(source, source_name(source)).collect().iter_slices(100_000):
            digest.update(rows.write_ndjson().encode())
    return digest.hexdigest()


def _stamp(source: Source) -> tuple[int, int] | None:
    if not isinstance(source, Path) or not source.exists():
        return None
    if not source.is_file():
        raise InputError(f"{source}: is not a regular file; the store reads each file twice, to recognise it")
    return source.stat().st_size, source.stat().st_mtime_ns


def _read_saved(job: Job, source: Source) -> Statistics:
    saved, name = saved_statistics(source), source_name(source)
    if saved.bin_db != job.bin_db:
        raise InputError(f"{name}: has bins of {saved.bin_db:g} dB, not {job.bin_db:g}; ingest the reports again")
    return align_to_cells(job.cells, saved, name)


def _count(
    job: Job, sources: dict[str, Source], count: Callable[[list[RawSource]], Counted]
) -> tuple[Statistics, dict[str, IngestCounters]]:
    """The sum of the sources, and the counters of each by its digest."""
    raw = {key: found for key, source in sources.items() if (found := raw_source(source)) is not None}
    saved = {key: source for key, source in sources.items() if key not in raw}
    histograms, raw_counters = count(list(raw.values()))
    parts, by_digest = [], dict(zip(raw, raw_counters, strict=True))
    for key, source in saved.items():
        try:
            parts.append(_read_saved(job, source))
            by_digest[key] = parts[-1].account
        except InputError as error:
            if job.strict:
                raise
            by_digest[key] = IngestCounters(skipped_files=[str(error)])
    total = (
        merge([Statistics(job.cells, histograms), *parts], cells=job.cells)
        if parts
        else Statistics(job.cells, histograms)
    )
    return Statistics(
        job.cells, total.histograms, sum(by_digest.values(), IngestCounters()), total.counts_per_report
    ), by_digest


def ingest_once(
    database: Database,
    job: Job,
    sources: list[Source],
    count: Callable[[list[RawSource]], Counted],
    times: dict[str, float],
) -> IngestResult:
    """Counts outside any transaction, and saves in one. If another writer took a file meanwhile, it starts again."""
    stamps = list(map(_stamp, sources))
    with ThreadPoolExecutor(4) as pool:
        digests = list(pool.map(_digest, sources))
    first = {digest: position for position, digest in reversed(list(enumerate(digests)))}
    while True:
        with database.reading() as connection:
            known = periods.counted_before(connection, digests)
        is_fresh = [first[digest] == position and digest not in known for position, digest in enumerate(digests)]
        fresh = {digest: source for digest, source, wanted in zip(digests, sources, is_fresh, strict=True) if wanted}
        statistics, by_digest = _count(job, fresh, count)
        for source, stamp in zip(sources, stamps, strict=True):
            if _stamp(source) != stamp:
                raise UnavailableError(f"{source}: changed while it was being read, so nothing was stored")
        if counted := [digest for digest, counters in by_digest.items() if counters.files_read]:
            pieces = list(blobs.pack_histograms(statistics.histograms))
            with database.writing() as connection:
                if periods.counted_before(connection, counted):
                    continue
                if periods.stored_bin_db(connection) not in (None, job.bin_db):
                    raise InputError(f"database {database.name}: has bins of another size than {job.bin_db:g} dB")
                periods.save(connection, statistics, pieces, counted, times)
        duplicates = [source_name(source) for source, wanted in zip(sources, is_fresh, strict=True) if not wanted]
        return IngestResult(
            statistics, {source_name(fresh[digest]): counters for digest, counters in by_digest.items()}, duplicates
        )
