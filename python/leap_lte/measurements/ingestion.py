"""Reports in, statistics out."""

from collections.abc import Sequence
from pathlib import Path

from ..cells.reader import CellSource, read_cells
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, some_of
from ..settings import DEFAULT_BIN_DB, check_bin_db
from ..tables.mapping import Mapping, MappingSource
from .counting import Counted, Job, ReportCallback, ReportCounter
from .readers.counters import IngestCounters
from .readers.report_reader import ReportReader
from .sources import RawSource, ReportSource, Source, list_sources, raw_source, saved_statistics, source_name
from .statistics import Statistics, merge, rows_between


def count_files(
    job: Job, sources: list[RawSource], threads: int, scheduler: str | None, progress: ReportCallback | None
) -> Counted:
    if scheduler is None or not sources:
        return ReportCounter(job, threads, progress).count(sources)
    from .cluster import count_on_cluster

    return count_on_cluster(job, sources, scheduler, threads, progress)


def check_any_read(counters: IngestCounters) -> None:
    if counters.skipped_files and not counters.files_read:
        others = len(counters.skipped_files) - 1
        raise InputError(
            counters.skipped_files[0] + (f" ({others:,} more files could not be read either)" if others else "")
        )


def check_usable(reader: ReportReader, counters: IngestCounters, name: str) -> None:
    """Stops a run whose reports give nothing to plan from, and warns of whatever was dropped."""
    check_any_read(counters)
    reader.check_join(counters, name)
    if not counters.reports_used:
        raise InputError("; ".join([f"{name}: has no usable reports", *counters.warnings()]))
    for line in counters.warnings():
        log.warning(line)


def describe_sources(sources: Sequence[Source]) -> str:
    return source_name(sources[0]) + (f" and {len(sources) - 1:,} more" if len(sources) > 1 else "")


def align_to_cells(cells: Cells, saved: Statistics, name: str) -> Statistics:
    if cells.ids.equals(saved.cells.ids) and (cells.carrier == saved.cells.carrier).all():
        return saved.with_cells(cells)
    gone = (rows_between(saved.cells, cells) == NO_CELL) & (saved.reports > 0)
    if gone.sum() == (saved.reports > 0).sum():
        raise InputError(f"{name}: none of its serving cells is in {cells.name}")
    if gone.any():
        names = some_of(saved.cells.ids.filter(gone).to_list())
        log.warning(f"{name}: {names} are not in {cells.name}, or changed carrier, and are left out")
    return saved.with_cells(cells)


def bins_for(reports: list[Source] | list[Path], bin_db: float | None) -> float | None:
    """The `bin_db` that makes `ingest` prefer these bins, while saved statistics keep the ones that they have."""
    return bin_db if all(raw_source(source) is not None for source in list_sources(reports)) else None


def ingest(
    reports: ReportSource,
    cells: CellSource | None = None,
    *,
    bin_db: float | None = None,
    mapping: MappingSource = None,
    strict: bool = False,
    threads: int = 0,
    scheduler: str | None = None,
    progress: ReportCallback | None = None,
    sample: bool = False,
) -> Statistics:
    """Counts measurement reports into statistics.

    Args:
        reports: A file, a folder, a pandas, Polars or Arrow table, saved statistics, or a list of these.
        cells: The cell table. Saved statistics carry their own.
        bin_db: The width of a bin of path loss, in dB. It is 1 unless saved statistics say otherwise.
        mapping: Column names, scales and encoding of unusual files: a TOML file or a dictionary (`docs/inputs.md`).
        strict: Whether a file that cannot be read is an error. Otherwise, among several, it is named and skipped whole.
        threads: How many to use; 0 means all cores.
        scheduler: The address of a Dask cluster to spread the files over.
        progress: Called with the number of reports read so far.
        sample: Whether a large network's joint histograms may be estimated from a bounded sample, which is quicker
            and smaller. Every report is still screened, and counted for its serving cell.

    Returns:
        The statistics. Their `account` says what was dropped, and why.

    Example:
        >>> statistics = ingest("reports.csv", cells="cells.csv")
        >>> statistics.account.dropped
        {}
    """
    mapping, saved, raw = Mapping.of(mapping), [], []
    table = None if cells is None else read_cells(cells, mapping=mapping)
    for source in list_sources(reports):
        if (uncounted := raw_source(source)) is None:
            part = saved_statistics(source)
            name = str(source) if isinstance(source, Path) else "the statistics"
            if bin_db not in (None, part.bin_db):
                raise InputError(f"{name}: has bins of {part.bin_db:g} dB, not {bin_db:g}; ingest the reports again")
            bin_db = part.bin_db
            saved.append(part if table is None else align_to_cells(table, part, name))
        else:
            raw.append(uncounted)
    if raw:
        if table is None:
            raise InputError(
                f"{source_name(raw[0])}: is not a statistics file, and reports need a cell table (--cells)"
            )
        job = Job(table, mapping.reports, check_bin_db(DEFAULT_BIN_DB if bin_db is None else bin_db), strict, sample)
        histograms, tallies = count_files(job, raw, threads, scheduler, progress)
        by_source = [tally.counters for tally in tallies]
        saved.append(Statistics(table, histograms, IngestCounters.total(by_source)))
        check_usable(
            ReportReader(table, job.layout),
            sum((part.account for part in saved), IngestCounters()),
            describe_sources(raw),
        )
    return saved[0] if len(saved) == 1 else merge(saved, cells=table, threads=threads)
