"""The window that describes the network now: without batches from the future, an outage ago, or another power."""

from dataclasses import dataclass
from functools import cache, partial

from sqlalchemy import Connection

from ..cells.table import Cells
from . import periods
from .periods import Input


@dataclass(frozen=True)
class CurrentWindow:
    inputs: list[Input]
    #: The time of the batch that came last, if it is left out as being from the future.
    future_at: float | None
    #: The cells whose `rs_power_dbm` has changed since batches were counted, which are left out for that.
    other_power: list[str]


def current_window(
    connection: Connection, cells: Cells, period_count: int, decay: float, now: float, longest_gap_s: float
) -> CurrentWindow:
    batches = periods.with_reports(connection)
    future = periods.from_the_future(batches, now)
    changed_since = cache(partial(periods.changed_power, connection, cells))
    usable, starts, other_power, after = [], set[int](), dict[str, None](), None
    for batch in sorted(batches, key=lambda batch: (batch.period_start, batch.measured_at), reverse=True):
        if batch.id in future:
            continue
        starts.add(batch.period_start)
        if len(starts) > period_count or (len(starts) > 1 and after and after - batch.measured_at > longest_gap_s):
            break
        after = batch.measured_at
        if changed := changed_since(batch.cell_table, batch.bin_db):
            other_power |= dict.fromkeys(changed)
        else:
            usable.append(batch)
    future_at = batches[-1].measured_at if batches and batches[-1].id in future else None
    return CurrentWindow(periods.weighted(usable, period_count, decay), future_at, list(other_power))
