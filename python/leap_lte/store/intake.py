"""Counting files into the store, each once."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, UnavailableError
from ..measurements.counting import Counted, Job
from ..measurements.ingestion import under_table
from ..measurements.readers.account import Account
from ..measurements.readers.sources import source_name
from ..measurements.statistics import Statistics, merge
from ..measurements.statistics_file import is_statistics_file
from ..tables.batches import TableSource, as_polars
from . import blobs, periods
from .database import Database


@dataclass(frozen=True)
class Intake:
    """What one call of `Store.ingest` added."""

    statistics: Statistics
    #: The account of each source that was read, by its name.
    accounts: dict[str, Account]
    #: The sources that the store had counted before.
    duplicates: list[str]

    def summary(self) -> dict[str, Any]:
        return self.statistics.summary() | {"duplicate_files": self.duplicates}


def _digest(source: TableSource) -> str:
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


def _stamp(source: TableSource) -> tuple[int, int] | None:
    if not isinstance(source, Path) or not source.exists():
        return None
    if not source.is_file():
        raise InputError(f"{source}: is not a regular file; the store reads each file twice, to recognise it")
    return source.stat().st_size, source.stat().st_mtime_ns


def _read_saved(job: Job, source: TableSource) -> Statistics:
    saved, name = source if isinstance(source, Statistics) else Statistics.read(source), source_name(source)
    if saved.bin_db != job.bin_db:
        raise InputError(f"{name}: has bins of {saved.bin_db:g} dB, not {job.bin_db:g}; ingest the reports again")
    return under_table(job.cells, saved, name)


def _count(
    job: Job, sources: dict[str, TableSource], count: Callable[[list[TableSource]], Counted]
) -> tuple[Statistics, dict[str, Account]]:
    """The sum of the sources, and the account of each by its digest."""
    saved = {
        key: source for key, source in sources.items() if isinstance(source, Statistics) or is_statistics_file(source)
    }
    raw = {key: source for key, source in sources.items() if key not in saved}
    histograms, raw_accounts = count(list(raw.values()))
    parts, accounts = [], dict(zip(raw, raw_accounts, strict=True))
    for key, source in saved.items():
        try:
            parts.append(_read_saved(job, source))
            accounts[key] = parts[-1].account
        except InputError as error:
            if job.strict:
                raise
            accounts[key] = Account(skipped_files=[str(error)])
    total = (
        merge([Statistics(job.cells, histograms), *parts], cells=job.cells)
        if parts
        else Statistics(job.cells, histograms)
    )
    return Statistics(job.cells, total.histograms, sum(accounts.values(), Account()), total.counts_per_report), accounts


def take_in(
    database: Database,
    job: Job,
    sources: list[TableSource],
    count: Callable[[list[TableSource]], Counted],
    times: dict[str, float],
) -> Intake:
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
        statistics, accounts = _count(job, fresh, count)
        for source, stamp in zip(sources, stamps, strict=True):
            if _stamp(source) != stamp:
                raise UnavailableError(f"{source}: changed while it was being read, so nothing was stored")
        if counted := [digest for digest, account in accounts.items() if account.files_read]:
            pieces = list(blobs.pack_histograms(statistics.histograms))
            with database.writing() as connection:
                if periods.counted_before(connection, counted):
                    continue
                if periods.stored_bin_db(connection) not in (None, job.bin_db):
                    raise InputError(f"database {database.name}: has bins of another size than {job.bin_db:g} dB")
                periods.save(connection, statistics, pieces, counted, times)
        duplicates = [source_name(source) for source, wanted in zip(sources, is_fresh, strict=True) if not wanted]
        return Intake(
            statistics, {source_name(fresh[digest]): account for digest, account in accounts.items()}, duplicates
        )
