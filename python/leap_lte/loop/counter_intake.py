"""From the folder of counters to the store. Whatever goes wrong here, the loop plans on with the load that it has."""

import logging
from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
from polars.exceptions import PanicException

from ..cells.table import Cells
from ..counters.busy_hour import DAYS
from ..counters.feeds import UndecidedError
from ..counters.reader import read_feeds
from ..counters.selection import NothingSelectedError
from ..counters.table import Counters
from ..errors import InputError, UnavailableError, quiet
from ..faults import machine_fault
from ..files import write_text
from ..store.database_errors import StoreError
from ..store.store import Store
from ..tables.mapping import Layout, Mapping
from .inbox import Inbox
from .monitoring import Status, tell
from .options import RunOptions

#: No local clock is further ahead of UTC.
_MOST_AHEAD = timedelta(hours=15)
#: Names the file that is being read, so that one which ends the process is set aside. One end may be by chance.
_MARKER = ".reading"
_MOST_TRIES = 2
#: Reports and plans get their turn between so many files.
_FILES_PER_CYCLE = 200
_RETRY_S = 60.0
#: Two days of quarter hours. What these leave open, more files will not settle.
_MOST_WAITING = 192


class CounterIntake:
    def __init__(
        self,
        options: RunOptions,
        spared: Iterable[Path],
        store: Store,
        status: Status,
        clock: Callable[[], float],
        check_stop: Callable[[], None],
    ) -> None:
        self.options, self.store, self.status, self.clock, self.check_stop = options, store, status, clock, check_stop
        self.inbox = Inbox(options.counters, options.settle_s, spared) if options.counters else None
        self._failed_at: dict[Path, float] = {}
        self._told: set[str] = set()
        #: The files that stay in the folder until their feed shows its units and period, under the mapping `_layout`.
        self._waiting: dict[Path, str] = {}
        self._layout: Layout | None = None

    def _warn_once(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            tell(logging.WARNING, "counters", message)

    def _utc(self) -> datetime:
        return datetime.fromtimestamp(self.clock(), UTC).replace(tzinfo=None)

    def _read(self, path: Path, cells: Cells, mapping: Mapping, noise_figure_db: float) -> tuple[Counters, list[Path]]:
        """Together with the files of its feed that wait for it."""
        with self.store.view() as view:
            earlier = view.counter_feeds()

        def read(paths: list[Path]) -> Counters:
            return read_feeds(paths, cells, mapping.counters, self.options.time_zone, noise_figure_db, earlier)

        def waiting(feeds: Container[str]) -> list[Path]:
            return [other for other, feed in self._waiting.items() if feed in feeds]

        try:
            if not (others := waiting((alone := read([path])).feeds)):
                return alone, [path]
        except UndecidedError as error:
            if not (others := waiting([error.feed])):
                raise
        return read([*others, path]), [*others, path]

    def _store(self, path: Path, cells: Cells, mapping: Mapping, noise_figure_db: float) -> list[Path]:
        with quiet():
            counters, paths = self._read(path, cells, mapping, noise_figure_db)
            # One row from the future would push the true week out of the store.
            past = counters.table.filter(pl.col("time") <= self._utc() + _MOST_AHEAD)
            if not len(past):
                raise InputError(f"{path}: its counters are dated in the future, from {counters.table['time'].min()!s}")
            if future := len(counters.table) - len(past):
                counters = replace(counters, table=past, dropped=counters.dropped | {"future": future})
            zone = self.options.time_zone or mapping.counters.time_zone
            busy = self.store.add_counters(counters, whole_days=True, time_zone=zone)
        for line in busy.counters.warnings():
            tell(logging.WARNING, "counters", line)
        if busy.cells_waiting:
            self._warn_once(
                f"the counters of {len(busy.cells_waiting):,} cell(s) cover too few hours of the day to show the busy "
                "hour, so these keep the load that they have until a whole day is in"
            )
        tell(logging.INFO, "counters", "; ".join([f"stored {len(past):,} rows", *busy.lines()]), **busy.summary())
        return paths

    def _wait(self, inbox: Inbox, path: Path, error: UndecidedError) -> None:
        if error.feed not in self._waiting.values():
            tell(logging.WARNING, "counters", f"{error}. Until then it waits for more files like it")
        self._waiting[path] = error.feed
        alike = [other for other, feed in self._waiting.items() if feed == error.feed]
        if len(alike) > _MOST_WAITING:
            del self._waiting[alike[0]]
            self._reject(inbox, alike[0], str(error))

    def _reject(self, inbox: Inbox, path: Path, reason: str) -> None:
        tell(logging.WARNING, "rejected", reason, file=inbox.set_aside(path, reason))
        self.status.totals["files_rejected"] += 1

    def _take_file(self, inbox: Inbox, path: Path, cells: Cells, mapping: Mapping, noise_figure_db: float) -> None:
        marker, mark = inbox.folder / _MARKER, ascii((str(path), inbox.stamp(path)))
        tries = marker.read_text(errors="replace").count(mark) if marker.is_file() else 0
        if tries >= _MOST_TRIES:
            marker.unlink()
            return self._reject(inbox, path, f"{path}: the process ended while reading it; move it back to try again")
        write_text(marker, mark * (tries + 1))
        try:
            stored = self._store(path, cells, mapping, noise_figure_db)
        except UndecidedError as error:
            self._wait(inbox, path, error)
        except NothingSelectedError as error:
            tell(logging.INFO, "counters", str(error))
            if inbox.unchanged(path):
                inbox.put_done(path, self.clock())
        except (Exception, PanicException) as error:
            if isinstance(error, UnavailableError | StoreError) or machine_fault(error):
                raise
            cause = str(error) if isinstance(error, InputError) else f"{path}: {type(error).__name__}: {error}"
            if inbox.unchanged(path):
                self._reject(inbox, path, cause)
        else:
            # A file that has grown meanwhile is read again, and its rows replace themselves.
            for each in stored:
                self._waiting.pop(each, None)
                if inbox.unchanged(each):
                    inbox.put_done(each, self.clock())
        finally:
            marker.unlink(missing_ok=True)

    def _empty(self, inbox: Inbox, cells: Cells, mapping: Mapping, noise_figure_db: float) -> None:
        try:
            inbox.folder.mkdir(parents=True, exist_ok=True)
            inbox.prune_done(self.options.keep_done_days, self.clock())
            finished = inbox.look(self.clock())[0]
        except OSError as error:
            return self._warn_once(f"{inbox.folder}: cannot be read just now: {error.strerror}")
        self._failed_at = {path: at for path, at in self._failed_at.items() if 0 <= self.clock() - at < _RETRY_S}
        same_mapping, self._layout = self._layout == mapping.counters, mapping.counters
        self._waiting = {path: feed for path, feed in self._waiting.items() if same_mapping and path in finished}
        due = sorted(
            finished.keys() - self._failed_at.keys() - self._waiting.keys(), key=lambda path: (finished[path], path)
        )
        for path in due[:_FILES_PER_CYCLE]:
            self.check_stop()
            try:
                self._take_file(inbox, path, cells, mapping, noise_figure_db)
            except StoreError:
                raise
            except (Exception, PanicException) as error:
                self._failed_at[path] = self.clock()
                self._warn_once(f"{path}: cannot be stored just now: {machine_fault(error) or error}")
        for line in inbox.closed_folders:
            self._warn_once(line)

    def take(self, cells: Cells, mapping: Mapping, noise_figure_db: float) -> None:
        """Stores and moves the finished files, the oldest first, as a later export corrects an earlier."""
        if self.inbox:
            self._empty(self.inbox, cells, mapping, noise_figure_db)
        with self.store.view() as view:
            until = view.counters_until()
        if until and self._utc() - until > timedelta(days=DAYS):
            self._warn_once(f"the newest counters are from {until:%Y-%m-%d}, and plans still take their load")
