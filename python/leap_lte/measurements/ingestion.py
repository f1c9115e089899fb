"""Reports in, statistics out."""

from pathlib import Path

from ..cells.reader import read_cells
from ..cells.table import NO_CELL, Cells
from ..errors import InputError, log, some_of
from ..settings import DEFAULT_BIN_DB, check_bin_db
from ..tables.batches import TableSource
from ..tables.mapping import Mapping, MappingSource
from .cluster import count_on_cluster
from .counting import Counted, Counter, Job, ReportCallback
from .readers.account import Account
from .readers.sources import ReportReader, list_sources, source_name
from .statistics import Statistics, merge, rows_between
from .statistics_file import is_statistics_file


def count_files(
    job: Job, sources: list[TableSource], threads: int, scheduler: str | None, progress: ReportCallback | None
) -> Counted:
    if scheduler is None or not sources:
        return Counter(job, threads, progress).count(sources)
    return count_on_cluster(job, sources, scheduler, threads, progress)


def check_any_read(account: Account) -> None:
    if account.skipped_files and not account.files_read:
        others = len(account.skipped_files) - 1
        raise InputError(
            account.skipped_files[0] + (f" ({others:,} more files could not be read either)" if others else "")
        )


def check_usable(reader: ReportReader, account: Account, name: str) -> None:
    """Stops a run whose reports give nothing to plan from, and warns of whatever was dropped."""
    check_any_read(account)
    reader.check_join(account, name)
    if not account.reports_used:
        raise InputError("; ".join([f"{name}: has no usable reports", *account.warnings()]))
    for line in account.warnings():
        log.warning(line)


def describe_sources(sources: list[TableSource]) -> str:
    return source_name(sources[0]) + (f" and {len(sources) - 1:,} more" if len(sources) > 1 else "")


def under_table(cells: Cells, saved: Statistics, name: str) -> Statistics:
    if cells.ids.equals(saved.cells.ids) and (cells.carrier == saved.cells.carrier).all():
        return saved.with_cells(cells)
    gone = (rows_between(saved.cells, cells) == NO_CELL) & (saved.reports > 0)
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
    scheduler: str | None = None,
    progress: ReportCallback | None = None,
) -> Statistics:
    """Counts measurement reports into statistics.

    `reports` is a file, a folder, a pandas, Polars or Arrow table, saved statistics, or a list of these. `cells` is the
    cell table; saved statistics carry their own. `bin_db` is 1 unless saved statistics say otherwise. Among several
    files, one that cannot be read is named and skipped whole, unless `strict`. `scheduler` is the address of a Dask
    cluster to spread the files over. `progress` gets the reports read so far.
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
            saved.append(part if table is None else under_table(table, part, name))
        else:
            raw.append(source)
    if raw:
        if table is None:
            raise InputError(
                f"{source_name(raw[0])}: is not a statistics file, and reports need a cell table (--cells)"
            )
        job = Job(table, mapping.reports, check_bin_db(DEFAULT_BIN_DB if bin_db is None else bin_db), strict)
        histograms, accounts = count_files(job, raw, threads, scheduler, progress)
        saved.append(Statistics(table, histograms, sum(accounts, Account())))
        check_usable(
            ReportReader(table, job.layout), sum((part.account for part in saved), Account()), describe_sources(raw)
        )
    return saved[0] if len(saved) == 1 else merge(saved, cells=table, threads=threads)
