"""Statistics by period: saving a batch, choosing a window, adding it up, pruning."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from sqlalchemy import Connection, bindparam, delete, insert, select

from .._typing import Floats
from ..cells.table import NO_CELL, Cells
from ..config import check_number
from ..errors import InputError, quoted, some_of
from ..measurements.histograms import Binner
from ..measurements.readers.counters import IngestCounters
from ..measurements.statistics import Statistics, rows_between
from . import blobs, cell_tables
from .database import inserted_id
from .schema import arrays, batches, files

#: With decay, a report of the newest period counts this many times, so that older ones can count a whole number less.
FULL_WEIGHT = 256
#: A file is recognised for this long, and for as long as its period is kept.
FILE_MEMORY_S = 7 * 86_400
#: Clocks differ by less than this. Reports dated further ahead are from the future.
CLOCK_TOLERANCE_S = 300
#: The years 1000 to 9998. Other times cannot be written as dates in every zone.
_FIRST_TIME_S, LAST_TIME_S = -30_610_224_000, 253_370_764_800


@dataclass(frozen=True)
class Input:
    """One batch of a window."""

    batch: int
    period_start: int
    measured_at: float
    reports: int
    weight: int


@dataclass(frozen=True)
class Batch:
    id: int
    period_start: int
    measured_at: float
    ingested_at: float | None
    cell_table: str
    bin_db: float
    reports: int


def check_time(name: str, seconds: Any) -> None:
    """A time that cannot be written as a date would stop every listing of the plans that it enters."""
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not _FIRST_TIME_S <= float(seconds) <= LAST_TIME_S:
        raise InputError(f"{name} must be a datetime, or seconds since 1970 up to the year 9998, not {quoted(seconds)}")


def period_start(seconds: float, period_s: float) -> int:
    return int(float(seconds) // float(period_s) * float(period_s))


def counted_before(connection: Connection, digests: Sequence[str]) -> set[str]:
    pieces = (digests[start : start + 500] for start in range(0, len(digests), 500))
    return {
        found
        for piece in pieces
        for found in connection.scalars(select(files.c.digest).where(files.c.digest.in_(piece)))
    }


def stored_bin_db(connection: Connection) -> float | None:
    bin_db: float | None = connection.scalar(select(batches.c.bin_db).limit(1))
    return bin_db


def save(
    connection: Connection,
    statistics: Statistics,
    pieces: Iterable[tuple[str, int, bytes]],
    digests: Sequence[str],
    times: dict[str, float],
) -> None:
    """`times` has `period_start`, `measured_at` and `ingested_at`."""
    # Only counts are kept: the examples quote rows, which may hold anything.
    account = dataclasses.asdict(dataclasses.replace(statistics.account, examples={}, skipped_files=[], notes=[]))
    row = insert(batches).values(
        period_start=times["period_start"],
        measured_at=float(times["measured_at"]),
        cell_table=cell_tables.save(connection, statistics.cells),
        bin_db=statistics.bin_db,
        counts_per_report=statistics.counts_per_report,
        account=account,
    )
    batch = inserted_id(connection, row)
    for name, position, data in pieces:
        connection.execute(insert(arrays).values(batch=batch, name=name, position=position, data=data))
    connection.execute(
        insert(files),
        [{"digest": digest, "batch": batch, "ingested_at": float(times["ingested_at"])} for digest in digests],
    )


def with_reports(connection: Connection) -> list[Batch]:
    """In order of arrival. A period in which every file was empty would push one with reports out of the window."""
    ingested_at = select(files.c.ingested_at).where(files.c.batch == batches.c.id).limit(1).scalar_subquery()
    rows = connection.execute(select(batches, ingested_at.label("ingested_at")).order_by(batches.c.id))
    return [
        Batch(row.id, row.period_start, row.measured_at, row.ingested_at, row.cell_table, row.bin_db, reports)
        for row in rows
        if (reports := row.account["reports_used"])
    ]


def from_the_future(found: Sequence[Batch], now: float) -> set[int]:
    """The ids of batches dated later than the clock has read since they came. Waiting does not make that date right."""
    future, earliest = set(), now
    for batch in reversed(found):
        earliest = min(earliest, math.inf if batch.ingested_at is None else batch.ingested_at)
        if batch.measured_at > earliest + CLOCK_TOLERANCE_S:
            future.add(batch.id)
    return future


def changed_power(connection: Connection, cells: Cells, counted_under: str, bin_db: float) -> list[str]:
    """The cells whose `rs_power_dbm` is half a bin or more from that in the stored table `counted_under`."""
    before = cell_tables.load(connection, counted_under)
    then_dbm = np.append(before.rs_power_dbm, np.nan).take(before.rows_of(cells.ids), mode="clip")
    return cells.ids.filter(np.abs(cells.rs_power_dbm - then_dbm) >= bin_db / 2).to_list()


def power_warnings(connection: Connection, inputs: Sequence[Input], cells: Cells) -> list[str]:
    tables = sorted({(row.cell_table, row.bin_db) for row in _rows(connection, inputs)})
    changed = dict.fromkeys(cell for table in tables for cell in changed_power(connection, cells, *table))
    line = (
        f"reports were counted under another rs_power_dbm of {some_of(list(changed))}. If that was a mistake, "
        "their path losses are wrong: use a window of later periods, or ingest the reports into a new store"
    )
    return [line] if changed else []


def _newest_periods(found: Iterable[Batch], count: int) -> list[int]:
    return sorted({batch.period_start for batch in found}, reverse=True)[:count]


def weighted(found: Sequence[Batch], periods: int, decay: float) -> list[Input]:
    """The batches of the newest periods. Each period counts `decay` times as much as the one after it."""
    check_number("window", periods, Integral, 1, 10**9)
    check_number("decay", decay, Real, 0.01, 1)
    starts = _newest_periods(found, periods)
    full = FULL_WEIGHT if decay < 1 and len(starts) > 1 else 1
    weights = {start: round(full * decay**age) for age, start in enumerate(starts)}
    return [
        Input(batch.id, batch.period_start, batch.measured_at, batch.reports, weight)
        for batch in sorted(found, key=lambda batch: batch.id)
        if (weight := weights.get(batch.period_start))
    ]


def window(connection: Connection, periods: int, decay: float) -> list[Input]:
    return weighted(with_reports(connection), periods, decay)


def _pieces(connection: Connection, batch: int, name: str) -> Iterator[bytes]:
    wanted = select(arrays.c.data).where(arrays.c.batch == batch, arrays.c.name == name)
    with connection.scalars(wanted.order_by(arrays.c.position)) as pieces:
        yield from pieces


def _rows(connection: Connection, inputs: Sequence[Input]) -> list[Any]:
    rows = [connection.execute(select(batches).where(batches.c.id == entry.batch)).one_or_none() for entry in inputs]
    if None in rows:
        raise InputError("the periods that the plan was made from have been pruned; keep_periods sets how many stay")
    return rows


def add_up(
    connection: Connection, inputs: Sequence[Input], cells: Cells, threads: int, *, sample: bool = False
) -> Statistics:
    """With `sample`, exact periods are thinned too. Periods that were stored as samples always give a sample."""
    if not inputs:
        raise InputError("the store holds no reports; leap ingest --db adds some")
    rows = _rows(connection, inputs)
    rows_of = cache(lambda digest: rows_between(cell_tables.load(connection, digest), cells))
    unit = int(np.lcm.reduce([row.counts_per_report for row in rows]))
    depths = (blobs.unpack_array("sample_depth", _pieces(connection, row.id, "sample_depth")) for row in rows)
    binner = Binner(cells, rows[0].bin_db, threads, sample=sample or any(map(len, depths)))
    for entry, row in zip(inputs, rows, strict=True):
        histograms = blobs.unpack_histograms(row.bin_db, partial(_pieces, connection, row.id))
        binner.add_histograms(histograms, rows_of(row.cell_table), entry.weight * unit // row.counts_per_report)
        del histograms
    account = sum((IngestCounters(**row.account) for row in rows), IngestCounters())
    return Statistics(cells, binner.finish(), account, unit * max(entry.weight for entry in inputs))


def reports_by_cell(connection: Connection, inputs: Sequence[Input], cells: Cells) -> Floats:
    """Unweighted, and without reading the joint histograms."""
    reports, table_of = np.zeros(len(cells)), cache(partial(cell_tables.load, connection))
    for row in _rows(connection, inputs):
        pieces_of, rows = partial(_pieces, connection, row.id), rows_between(table_of(row.cell_table), cells)
        starts, counts = (blobs.unpack_array(name, pieces_of(name)) for name in ("serving_start", "serving_count"))
        totals = np.diff(np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])[starts])
        reports[rows[rows != NO_CELL]] += totals[rows != NO_CELL] / row.counts_per_report
    return reports


def prune(connection: Connection, keep_periods: int, now: float) -> int:
    """Returns the number of periods deleted."""
    check_number("keep_periods", keep_periods, Integral, 1, 10**9)
    found = with_reports(connection)
    future = from_the_future(found, now)
    # Periods from the future are counted apart, or they would push out the real ones.
    oldest_real, oldest_future = (
        min(_newest_periods((batch for batch in found if (batch.id in future) == ahead), keep_periods), default=0)
        for ahead in (False, True)
    )
    # Written into the statement, as SQLite before 3.32 takes only 999 parameters.
    is_future = batches.c.id.in_(bindparam("future", sorted(future), expanding=True, literal_execute=True))
    old = (batches.c.period_start < oldest_real) | (is_future & (batches.c.period_start < oldest_future))
    count = len(connection.scalars(select(batches.c.period_start).where(old).distinct()).all())
    if count:
        connection.execute(delete(arrays).where(arrays.c.batch.in_(select(batches.c.id).where(old))))
        connection.execute(delete(batches).where(old))
        connection.execute(
            delete(files).where(files.c.ingested_at < now - FILE_MEMORY_S, files.c.batch.not_in(select(batches.c.id)))
        )
    return count
