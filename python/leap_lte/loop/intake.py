"""From the inbox to the store, so that no file keeps the others out.

A bad file is set aside. One that the machine cannot read or move stays where it is, and is tried again.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from polars.exceptions import PanicException

from ..cells.table import Cells
from ..errors import InputError, UnavailableError
from ..faults import FileUnavailableError, machine_fault
from ..measurements.readers.counters import IngestCounters
from ..store.ingestion import IngestResult
from ..store.periods import period_start
from ..store.store import Store
from ..tables.mapping import Mapping
from .column_log import note_reports
from .inbox import Inbox, open_for_writing
from .journal import Journal
from .late_writes import LateWrites
from .monitoring import Status, tell
from .options import RunOptions
from .retry import StoppedError, pause_s
from .trial import fatal_signal

#: A file that has ended a process is tried this seldom, as it may take all the machine's memory again.
_FATAL_PAUSE_S = 900.0
_REASONS_LOGGED = 20


@dataclass(frozen=True)
class Reading:
    """How files are read."""

    options: RunOptions
    cells: Cells
    mapping: Mapping
    bin_db: float | None
    threads: int
    sample: bool = False


@dataclass
class _Delay:
    reason: str
    #: The file as it was then. One that has changed is tried at once.
    stamp: object
    since: float
    pause_s: float = 0.0


class Intake:
    def __init__(
        self, inbox: Inbox, store: Store, status: Status, clock: Callable[[], float], check_stop: Callable[..., None]
    ) -> None:
        self.inbox, self.store, self.status, self.clock, self.check_stop = inbox, store, status, clock, check_stop
        self._late_writes, self._delays = LateWrites(inbox, status), dict[Path, _Delay]()
        #: Lists the files that are being read, and those known to end the process.
        self._journal, self._fatal = Journal(inbox.folder / ".leap-reading.json"), set[Path]()
        #: Those that it listed when the last process ended.
        self._suspects: set[Path] | None = None

    @property
    def files_delayed(self) -> int:
        return len(self._delays)

    def trouble(self) -> str | None:
        """Why finished files are still in the inbox."""
        reasons = [delay.reason for _, delay in sorted(self._delays.items())] + self.inbox.closed_folders
        more = f" (and {len(reasons) - 1:,} more)" if len(reasons) > 1 else ""
        return f"{reasons[0]}{more}; it stays in the inbox, and is tried again" if reasons else None

    def _delay(self, path: Path, reason: str) -> None:
        if path.exists():
            self._delays[path] = _Delay(reason, self.inbox.stamp(path), self.clock())

    def _is_due(self, path: Path) -> bool:
        delay = self._delays.get(path)
        if delay and delay.stamp == self.inbox.stamp(path) and 0 <= self.clock() - delay.since < delay.pause_s:
            return False
        self._delays.pop(path, None)
        try:
            path.open("rb").close()
        except OSError as error:
            self._delay(path, f"{path}: cannot be read just now: {error.strerror}")
            return False
        return True

    def _move(self, path: Path, counters: IngestCounters | None) -> None:
        """A file is moved only after its counts are committed. If that never happens, it is a duplicate next time."""
        totals, size_bytes = self.status.totals, self.inbox.size_seen(path)
        may_grow = open_for_writing(path) is not False or not self.inbox.unchanged(path)
        if counters and counters.skipped_files:
            rest = f"The other {counters.files_read:,} file(s) in it were counted, and count once if it is moved back."
            lines = counters.skipped_files + ([rest] if counters.files_read else [])
            place = self.inbox.set_aside(path, "\n".join(lines))
            tell(logging.WARNING, "rejected", "\n".join(lines[:_REASONS_LOGGED]), file=place)
            totals["files_rejected"] += 1
        else:
            totals["files_counted"] += counters is not None
            place = self.inbox.put_done(path, self.clock())
            totals["files_duplicate"] += counters is None
        if may_grow:
            self._late_writes.watch(place, size_bytes, self.clock())

    def _put_away(self, paths: list[Path], result: IngestResult) -> None:
        for path in paths:
            try:
                self._move(path, result.accounts.get(str(path)))
            except (OSError, InputError) as error:
                self._delay(path, f"{path}: cannot be moved: {machine_fault(error) or error}")
        self._late_writes.save()
        total = result.statistics.account
        if not total.files_read and all(path in self._delays for path in paths):
            return
        note_reports(self.status, total.layouts)
        self.status.totals.update(reports_used=total.reports_used, reports_dropped=sum(total.dropped.values()))
        fields = {
            name: getattr(total, name)
            for name in ("files_read", "reports_read", "reports_used", "dropped", "neighbours_dropped", "notes")
        }
        message = f"counted {total.reports_used:,} reports"
        tell(logging.INFO, "ingested", message, duplicates=len(result.duplicates), **fields)

    def _try_apart(self, paths: list[Path], reading: Reading) -> None:
        """Raises if the files, which may have ended a process before, end one of their own."""
        self._journal.write(dict.fromkeys(self._fatal))
        with self.store.view() as view:
            bin_db = view.bin_db() or reading.bin_db
        options = {"mapping": reading.mapping, "bin_db": bin_db, "threads": reading.threads, "sample": reading.sample}
        if number := fatal_signal(paths, reading.cells, options, self.check_stop):
            self._fatal.update(paths if len(paths) == 1 else [])
            raise FileUnavailableError(
                f"{paths[0]}: reading it ends the process (signal {number}), most likely for lack of memory"
            )
        self._fatal.difference_update(paths)

    def _count(self, files: dict[Path, float], reading: Reading) -> IngestResult:
        options = reading.options
        try:
            if suspects := [path for path in files if path in self._fatal or path in (self._suspects or ())]:
                self._try_apart(suspects, reading)
            # On a cluster, the process that a file can end is a worker.
            self._journal.write(dict.fromkeys([*self._fatal, *([] if options.scheduler else files)]))
            return self.store.ingest(
                list(files),
                reading.cells,
                measured_at=max(files.values()),
                period_s=options.period_s,
                dating=options.dating,
                bin_db=reading.bin_db,
                mapping=reading.mapping,
                threads=reading.threads,
                scheduler=options.scheduler,
                progress=self.check_stop,
                sample=reading.sample,
            )
        finally:
            self._journal.write(dict.fromkeys(self._fatal))

    def _take(self, files: dict[Path, float], reading: Reading) -> None:
        """After a failure that may be due to one file, each half is taken by itself."""
        self.check_stop()
        if not (files := {path: seconds for path, seconds in files.items() if self.inbox.unchanged(path)}):
            return
        try:
            result = self._count(files, reading)
        except StoppedError:
            raise
        except FileUnavailableError as error:
            reason = str(error)
        except (InputError, UnavailableError):
            # These are about the store or the cluster, unless a file has just been taken away.
            if all(map(self.inbox.unchanged, files)):
                raise
            return self._take(files, reading)
        except (Exception, PanicException) as error:
            cause = machine_fault(error) or f"{type(error).__name__}: {error}"
            reason = f"{next(iter(files))}: cannot be counted just now: {cause}"
        else:
            return self._put_away(list(files), result)
        entries, half = list(files.items()), len(files) // 2
        if not half:
            return self._delay(entries[0][0], reason)
        self._take(dict(entries[:half]), reading)
        self._take(dict(entries[half:]), reading)

    def look(self) -> tuple[dict[Path, float], int]:
        """As `Inbox.look`."""
        self.inbox.folder.mkdir(parents=True, exist_ok=True)
        self._late_writes.check(self.clock())
        return self.inbox.look(self.clock())

    def take(self, finished: dict[Path, float], reading: Reading) -> None:
        """Counts each file into the period of its time, and moves it."""
        if self._suspects is None:
            self._suspects = set(self._journal.read())
        self._delays = {path: delay for path, delay in self._delays.items() if path in finished}
        self._fatal &= finished.keys()
        due = {path: seconds for path, seconds in finished.items() if self._is_due(path)}
        by_period: dict[int, dict[Path, float]] = defaultdict(dict)
        for path, seconds in due.items():
            by_period[period_start(seconds, reading.options.period_s)][path] = seconds
        began = time.monotonic()
        for start in sorted(by_period):
            self._take(by_period[start], reading)
        self._suspects -= due.keys()
        for path in due.keys() & self._delays.keys():
            self._delays[path].pause_s = _FATAL_PAUSE_S if path in self._fatal else pause_s(time.monotonic() - began)
