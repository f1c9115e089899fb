"""Counting files into the store, each once.

A file is known by the SHA-256 of its unpacked content, which is taken while it is counted. So an archive is unpacked
once, unless it turns out to hold a known file: then the count is made again without that.
"""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..faults import FileUnavailableError, machine_fault
from ..measurements.counting import Counted, Job, MemberRecord, Tally
from ..measurements.ingestion import align_to_cells
from ..measurements.readers.counters import IngestCounters
from ..measurements.sources import RawSource, Source, raw_source, saved_statistics, source_name
from ..measurements.statistics import Statistics, merge
from . import blobs, periods
from .database import Database
from .dating import Dating, Files
from .digests import digest_of, rereadable

#: A larger file is hashed only once it has proved usable, so that junk is refused quickly.
_HASHED_FIRST_BYTES = 1 << 30
#: A lone Parquet file over this size is hashed while it is counted. Counting it in vain takes only a few times as long.
_HASHED_MEANWHILE_BYTES = 16 << 20

Count: TypeAlias = Callable[[Job, list[RawSource]], Counted]


@dataclass(frozen=True)
class IngestResult:
    """What one call of `Store.ingest` added."""

    statistics: Statistics
    #: The counters of each source that was read, by its name.
    accounts: dict[str, IngestCounters]
    #: The sources, and the files inside other sources, that the store had counted before.
    duplicates: list[str]

    def summary(self) -> dict[str, Any]:
        return self.statistics.summary() | {"duplicate_files": self.duplicates}


def _stamp(source: Source) -> tuple[int, int] | None:
    if not isinstance(source, Path) or not source.exists():
        return None
    if not source.is_file():
        raise InputError(f"{source}: is not a regular file; the store reads each file twice, to recognise it")
    return source.stat().st_size, source.stat().st_mtime_ns


def first_saved(sources: list[Source]) -> Statistics | None:
    """The first saved statistics that can be read. Counting says why any others cannot."""
    for source in sources:
        with suppress(InputError):
            if raw_source(source) is None:
                return saved_statistics(source)
    return None


def _read_saved(job: Job, source: Source) -> Statistics:
    saved, name = saved_statistics(source), source_name(source)
    if saved.bin_db != job.bin_db:
        raise InputError(f"{name}: has bins of {saved.bin_db:g} dB, not {job.bin_db:g}; ingest the reports again")
    return align_to_cells(job.cells, saved, name)


def _count(job: Job, sources: dict[int, Source], count: Count) -> tuple[Statistics, dict[int, Tally]]:
    """The sum of the sources, and the tally of each."""
    raw = {key: found for key, source in sources.items() if (found := raw_source(source)) is not None}
    histograms, raw_tallies = count(job, list(raw.values()))
    parts, tallies = [], dict(zip(raw, raw_tallies, strict=True))
    for key in (key for key in sources if key not in raw):
        name = source_name(sources[key])
        try:
            parts.append(_read_saved(job, sources[key]))
            tallies[key] = Tally(parts[-1].account, {0: MemberRecord(name, None, True, parts[-1].account)})
        except InputError as error:
            if fault := machine_fault(error, permissions=False):
                raise FileUnavailableError(f"{name}: cannot be read just now: {fault}") from error
            if job.strict:
                raise
            tallies[key] = Tally(IngestCounters(skipped_files=[str(error)]))
    total = Statistics(job.cells, histograms)
    total = merge([total, *parts], cells=job.cells) if parts else total
    account = IngestCounters.total(tally.counters for tally in tallies.values())
    return Statistics(job.cells, total.histograms, account, total.counts_per_report), tallies


class _Delivery:
    """The sources of one call, by their position, and which of their files are known to be duplicates."""

    def __init__(self, database: Database, sources: list[Source]) -> None:
        self.database, self.sources, self.stamps = database, sources, list(map(_stamp, sources))
        small = [key for key, stamp in enumerate(self.stamps) if stamp is None or stamp[0] <= _HASHED_FIRST_BYTES]
        #: The digest of each source as it lies on disk.
        self.digests: dict[int, str] = {}
        lone_parquet = len(sources) == 1 and isinstance(sources[0], Path) and sources[0].suffix == ".parquet"
        self._meanwhile = bool(lone_parquet and small and (self.stamps[0] or (0,))[0] > _HASHED_MEANWHILE_BYTES)
        self._hash([] if self._meanwhile else small)
        known = self._known(list(self.digests.values()))
        first = {digest: key for key, digest in reversed(self.digests.items())}
        #: For a source with the same bytes as an earlier one, that one.
        self.originals = {key: first[digest] for key, digest in self.digests.items() if first[digest] != key}
        self.fresh = {
            key: source
            for key, source in enumerate(sources)
            if key not in self.originals and self.digests.get(key) not in known
        }
        #: The names of the duplicates inside each source, by their position.
        self.left_out: dict[int, dict[int, str]] = {}

    def _hash(self, keys: list[int]) -> None:
        with ThreadPoolExecutor(4) as pool:
            digests = pool.map(digest_of, (self.sources[key] for key in keys))
            self.digests |= {key: digest for key, digest in zip(keys, digests, strict=True) if digest}

    def _known(self, digests: list[str]) -> set[str]:
        with self.database.reading() as connection:
            return periods.counted_before(connection, digests)

    def _proves_known(self, hashing: Future[None]) -> bool:
        hashing.result()
        return bool(self._known(list(self.digests.values())))

    def count(self, job: Job, count: Count) -> tuple[Statistics, dict[int, Tally]]:
        """The sum of the sources that are not known, and the tally of each."""
        if self._meanwhile:
            self._meanwhile = False
            with ThreadPoolExecutor(1) as pool:
                hashing = pool.submit(self._hash, [0])
                try:
                    counted = _count(self.narrowed(job), self.fresh, count)
                    if not self._proves_known(hashing):
                        return counted
                except InputError:
                    if not self._proves_known(hashing):
                        raise
            self.fresh.clear()
        return _count(self.narrowed(job), self.fresh, count)

    def check_unchanged(self) -> None:
        for source, stamp in zip(self.sources, self.stamps, strict=True):
            if _stamp(source) != stamp:
                raise FileUnavailableError(
                    f"{source_name(source)}: changed while it was being read, so nothing was stored"
                )

    def narrowed(self, job: Job) -> Job:
        left_out = {
            source.absolute(): set(self.left_out[key])
            for key, source in self.fresh.items()
            if key in self.left_out and isinstance(source, Path)
        }
        return dataclasses.replace(job, hashed=True, left_out=left_out)

    def new_digests(self, tallies: dict[int, Tally]) -> list[str] | None:
        """Those of the files that were counted. None if duplicates were read too, which are left out from now on."""
        self._hash([key for key, tally in tallies.items() if key not in self.digests and tally.counters.files_read])
        # Release 0.1 remembered files as they lay on disk, so every packed form is looked up too.
        forms = {
            (key, position): [*(member.digests or []), *([self.digests[key]] if key in self.digests else [])]
            for key in sorted(tallies)
            for position, member in tallies[key].members.items()
        }
        known = self._known(list({digest for digests in forms.values() for digest in digests}))
        new, clean = dict[str, None](), True
        for (key, position), digests in forms.items():
            member = tallies[key].members[position]
            if not known.isdisjoint(digests) or (digests and digests[0] in new):
                self.left_out.setdefault(key, {})[position], clean = member.name, False
            elif member.counted:
                if not digests or member.digests == []:
                    raise FileUnavailableError(f"{member.name}: could not be read to its end, so nothing was stored")
                new[digests[0]] = None
        for key, positions in self.left_out.items():
            tally = tallies.get(key)
            if tally and not tally.counters.skipped_files and positions.keys() >= tally.members.keys():
                del self.fresh[key]
        return list(new) if clean else None

    def part(self, job: Job, tallies: dict[int, Tally], files: Files, count: Count) -> tuple[Statistics, list[str]]:
        """Counts some of the files again. Returns their statistics and digests."""
        job, sources = self.narrowed(job), {key: self.fresh[key] for key in files}
        for key, source in sources.items():
            if isinstance(source, Path):
                job.left_out.setdefault(source.absolute(), set()).update(tallies[key].members.keys() - files[key])
        digests = [
            (tallies[key].members[position].digests or [self.digests[key]])[0]
            for key, positions in files.items()
            for position in positions
        ]
        statistics, _ = _count(job, sources, count)
        self.check_unchanged()
        return statistics, digests

    def result(self, statistics: Statistics, tallies: dict[int, Tally]) -> IngestResult:
        accounts = {key: tally.counters for key, tally in tallies.items() if key in self.fresh}
        for key, original in self.originals.items():
            # The copy of a file that was refused has not been counted either.
            if original in accounts and accounts[original].skipped_files and not accounts[original].files_read:
                accounts[key] = IngestCounters(skipped_files=accounts[original].skipped_files)
        duplicates = [
            name
            for key, source in enumerate(self.sources)
            for name in (self.left_out.get(key, {}).values() if key in accounts else [source_name(source)])
        ]
        names = [str(source) if isinstance(source, Path) else source_name(source) for source in self.sources]
        by_name: dict[str, IngestCounters] = {}
        for key, account in accounts.items():
            # Tables in memory share one name.
            by_name[names[key]] = by_name[names[key]] + account if names[key] in by_name else account
        return IngestResult(statistics, by_name, duplicates)


def ingest_once(
    database: Database,
    job: Job,
    sources: list[Source],
    count: Count,
    times: dict[str, float],
    dating: Dating | None = None,
) -> IngestResult:
    """Counts outside any transaction, and saves in one. If another writer took a file meanwhile, it starts again."""
    delivery = _Delivery(database, list(map(rereadable, sources)))
    while True:
        statistics, tallies = delivery.count(job, count)
        counted = delivery.new_digests(tallies)
        delivery.check_unchanged()
        if counted is None:
            continue
        if counted:
            dated = dating.batches(tallies, times["measured_at"], times["ingested_at"]) if dating else [({}, {})]
            batches = []
            for own_times, files in dated:
                part, digests = delivery.part(job, tallies, files, count) if len(dated) > 1 else (statistics, counted)
                batches.append((part, list(blobs.pack_histograms(part.histograms)), digests, times | own_times))
            with database.writing() as connection:
                if periods.counted_before(connection, counted):
                    continue
                if periods.stored_bin_db(connection) not in (None, job.bin_db):
                    raise InputError(f"database {database.name}: has bins of another size than {job.bin_db:g} dB")
                for batch in batches:
                    periods.save(connection, *batch)
        return delivery.result(statistics, tallies)
