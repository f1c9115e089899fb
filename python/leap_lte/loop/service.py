"""The periodic loop: inbox to store, store to plan, plan to outbox.

All that it must remember is in the store, and each step can be done twice, so it may be killed anywhere.
"""

import gc
import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

from polars.exceptions import PanicException

from ..cells.reader import read_cells
from ..cells.table import Cells
from ..errors import InputError, UnavailableError
from ..faults import machine_fault
from ..files import write_text
from ..planning.count_choice import sample_would_do
from ..settings import Settings
from ..store.lock import InstanceLock, TakenError
from ..store.plans import iso_time
from ..store.store import Store
from ..tables.mapping import Mapping, MappingSource
from .column_log import note_cells
from .counter_intake import CounterIntake
from .decision import Decision, decide
from .gate import HeldError, admit_table, check_plan, exported
from .inbox import Inbox, open_for_writing
from .intake import Intake, Reading
from .memory import release_free_memory
from .monitoring import Status, tell
from .options import RunOptions
from .outbox import Outbox, folder_name
from .retry import StoppedError, pause_s

#: A plan that could not be made from the same cell table is tried again after this long.
_RETRY_S = 60.0
_LOGGED = ("model", "assumptions", "predicted_gain", "predicted_gain_range", "gain_unsure")


def _classified(error: BaseException) -> Exception:
    """An `InputError` needs a person. After anything else, trying again may help."""
    if isinstance(error, InputError) and not machine_fault(error):
        return InputError(str(error))
    if isinstance(error, InputError | UnavailableError | OSError):
        return UnavailableError(str(error))
    return UnavailableError(machine_fault(error) or f"{type(error).__name__}: {error}")


class Loop:
    """The service behind `leap run`: it counts the files that arrive in an inbox, and publishes plans to an outbox.

    Args:
        options: The folders, the database, the period and the rules for holding a plan.
        settings: The settings of every solve.
        mapping: Column names, scales and encoding of unusual files: a TOML file or a dictionary (`docs/inputs.md`).
        bin_db: The width of a bin of path loss, in dB. None means the store's, or 1 in a new store.
        clock: Returns the time, in seconds since 1970.

    Example:
        >>> paths = city.write("inbox")
        >>> options = RunOptions(inbox="inbox", outbox="outbox", cells=paths["cells"], settle_s=0)
        >>> Loop(options).run_once().state
        'published'
    """

    def __init__(
        self,
        options: RunOptions,
        settings: Settings | None = None,
        *,
        mapping: MappingSource = None,
        bin_db: float | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if settings and settings.trial is not None:
            raise InputError("the loop would choose other trial cells in each period; use leap optimize --trial")
        self.options, self.settings, self.mapping, self.bin_db = (
            options,
            settings or Settings(),
            Mapping.of(mapping),
            bin_db,
        )
        self.store, self.outbox, self.clock = Store(options.db, clock=clock), Outbox(options.outbox), clock
        database = self.store.database.path
        own = [Path(f"{database}{ending}") for ending in ("", "-journal", ".lock") if database]
        self.inbox = Inbox(
            options.inbox, options.settle_s, filter(None, (options.cells, options.today, options.metrics, *own))
        )
        self.status, self._lock, self._stopping = Status(), InstanceLock(self.store.database), False
        self._intake = Intake(self.inbox, self.store, self.status, clock, self._check_stop)
        self._counters = CounterIntake(options, self.inbox.spared, self.store, self.status, clock, self._check_stop)
        self._cells: tuple[object, Cells] | None = None
        self._failure: tuple[float, Exception] | None = None

    def stop(self) -> None:
        """Makes `run` return soon. It may be called from a signal handler or another thread."""
        self._stopping = True

    def _check_stop(self, _: int = 0) -> None:
        if self._stopping:
            raise StoppedError

    def _sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._check_stop()
            time.sleep(min(left, 0.05))

    def _read_cells(self) -> Cells:
        """Reads the table again when it has changed, once nothing is writing it: half a table would look whole."""

        def stamps() -> list[tuple[float, int, int]]:
            return [(status.st_mtime, status.st_size, status.st_ino) for status in (path.stat() for path in paths)]

        named = (self.options.cells, self.options.today)
        paths = [file for path in named if path for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
        for path in paths:
            if not path.exists():
                raise InputError(f"{path}: no such file")
        if self._cells is None or self._cells[0] != stamps():
            before = stamps()
            self._sleep(min(max(before, default=(0,))[0] - self.clock(), 0) + self.options.settle_s)
            busy = any(map(open_for_writing, paths)) or stamps() != before
            cells = None if busy else read_cells(self.options.cells, mapping=self.mapping, today=self.options.today)
            if cells is None or stamps() != before:
                raise UnavailableError(
                    f"{self.options.cells}: it, or the dump of today's settings, is still being written"
                )
            note_cells(self.status, cells)
            # The settings come from the dump, if there is one.
            written_at = max((stamp[0] for stamp in before[bool(self.options.today) :]), default=None)
            admit_table(self.store, cells, self.options, written_at)
            self._cells, self._failure = (before, cells), None
        return self._cells[1]

    def _empty_inbox(self, cells: Cells, once: bool) -> None:
        finished, unfinished = self._intake.look()
        if once and unfinished:
            self._sleep(self.options.settle_s + 0.01)
            finished, unfinished = self._intake.look()
        self.status.gauges["files_unfinished"] = unfinished
        sample = sample_would_do(self.settings, cells, self.bin_db)
        reading = Reading(self.options, cells, self.mapping, self.bin_db, self.settings.threads, sample)
        self._intake.take(finished, reading)

    def _finish_interrupted_publication(self) -> None:
        for newest in self.store.plans(limit=1):
            if newest["published_at"] is None and self.outbox.has(newest):
                self.outbox.point_at(newest)
                self.store.mark_published(newest["id"])

    def _publish(self, decision: Decision) -> None:
        options = self.options
        if self._failure and 0 < self._failure[0] - self.clock() <= _RETRY_S:
            raise self._failure[1].with_traceback(None)
        self.outbox.check_writable()
        release_free_memory()
        began = time.monotonic()
        try:
            draft = self.store.draft(
                self.settings, options.window, options.decay, progress=self._check_stop, inputs=decision.inputs
            )
            files = exported(draft, options)
            check_plan(self.store, draft, files, options)
        except (InputError, HeldError, MemoryError) as error:
            kind = next(kind for kind in (HeldError, MemoryError, InputError) if isinstance(error, kind))
            self._failure = self.clock() + min(_RETRY_S, options.period_s), kind(str(error))
            raise
        self._lock.hold()
        plan = self.store.keep(draft)
        described = self.store.describe(plan.id)
        try:
            folder = self.outbox.publish(plan, files, described | {"published_at": iso_time(self.clock())})
        except (InputError, OSError) as error:
            if not self.outbox.has(described):
                self.store.discard(described["id"])
                wait_s = min(pause_s(time.monotonic() - began), _RETRY_S)
                self._failure = self.clock() + wait_s, UnavailableError(str(error))
            raise
        self.store.mark_published(described["id"])
        self.status.totals["plans_published"] += 1
        tell(
            logging.INFO,
            "published",
            f"published plan {plan.id}: {decision.reason}",
            plan=plan.id,
            status=plan.status,
            **{name: described[name] for name in _LOGGED},
            changed=len(files.changed),
            folder=folder,
        )

    def _decide(self, once: bool) -> Decision:
        decision = decide(self.store, self.options, self.settings, self.clock(), once)
        self.status.gauges |= decision.gauges
        self.status.fallen_cells = decision.fallen_cells
        self.status.folder = folder_name(decision.last.described()) if decision.last else None
        if decision.last:
            self.status.model = decision.last.settings.model
            self.status.assumptions = decision.last.summary.get("assumptions", [])
            self.status.predicted_gain_range = decision.last.summary["predicted_gain_range"]
            self.status.equipment = decision.last.summary["equipment"]
        return decision

    def _work(self, once: bool) -> tuple[str, str]:
        self._lock.hold()
        self._finish_interrupted_publication()
        # First, as it may free the disk that the rest needs.
        self.inbox.prune_done(self.options.keep_done_days, self.clock())
        counted = self.status.totals["files_counted"]
        self._empty_inbox(cells := self._read_cells(), once)
        self._counters.take(cells, self.mapping, self.settings.noise_figure_db)
        self._check_stop()
        self.store.measure_plans()
        decision = self._decide(once)
        if decision.state == "published":
            self._publish(decision)
            self._decide(once)
        if decision.state == "published" or self.status.totals["files_counted"] > counted:
            self.store.prune(self.options.periods_kept, self.options.keep_plans)
            self.outbox.prune(self.options.periods_kept, int(self.status.gauges.get("plan_id", 0)))
            gc.collect()
            release_free_memory()
        return decision.state, decision.reason

    def _work_or_hold(self, once: bool) -> tuple[str, str]:
        try:
            return self._work(once)
        except HeldError as hold:
            last = self._decide(once).last
            return "held", f"{hold}; holding plan {last.id}" if last else str(hold)

    def _has_known_a_table(self) -> bool:
        with suppress(InputError, UnavailableError), self.store.view() as view:
            return view.latest_table() is not None
        return False

    def _cycle(self, once: bool) -> None:
        status, began = self.status, time.perf_counter()
        before, status.error = (status.state, status.reason), None
        try:
            status.state, status.reason = self._work_or_hold(once)
            if trouble := self._intake.trouble():
                status.error = UnavailableError(trouble)
                status.state, status.reason = "error", f"{trouble}. Otherwise {status.state}: {status.reason}"
        except (TakenError, StoppedError):
            raise
        except (Exception, PanicException) as error:
            status.error = _classified(error)
            status.state, status.reason = "error", f"{status.error}; the last plan stands, and the inbox is kept"
        status.totals["errors"] += status.error is not None
        status.gauges["files_delayed"] = self._intake.files_delayed
        if (status.state, status.reason) != before and status.state != "published":
            tell(
                {"error": logging.ERROR, "held": logging.WARNING}.get(status.state, logging.INFO),
                status.state,
                status.reason,
            )
        status.gauges |= {"last_cycle_timestamp_seconds": self.clock(), "cycle_seconds": time.perf_counter() - began}
        try:
            self.outbox.put("status.json", json.dumps(status.summary(), indent=1))
            if self.options.metrics:
                write_text(self.options.metrics, status.prometheus())
            else:
                self.outbox.put("leap.prom", status.prometheus())
        except (InputError, OSError) as error:
            tell(logging.ERROR, "error", f"the status cannot be written: {error}")

    def _cycle_in_turn(self) -> None:
        """Waits for a server's lock, as its holder may have lost power. The outbox is the holder's meanwhile."""
        for attempt in count():
            try:
                return self._cycle(once=False)
            except TakenError as error:
                if self.store.database.path:
                    raise
                if not attempt:
                    tell(logging.WARNING, "standby", f"{error}, or has died unnoticed; waiting for it to end")
            self._sleep(self.options.poll_s)

    def _serve(self, once: bool) -> Status:
        tell(
            logging.INFO,
            "started",
            f"watching {self.options.inbox}",
            db=self.store.database.name,
            outbox=self.options.outbox,
        )
        try:
            if once:
                self._cycle(once)
            else:
                self._cycle_in_turn()
            while not once:
                # A cell table that is wrong from the start is a mistake to report; later it may be corrected in time.
                if self._cells is None and isinstance(self.status.error, InputError) and not self._has_known_a_table():
                    break
                self._sleep(self.options.poll_s)
                self._cycle_in_turn()
        except StoppedError:
            self.status.error = None
            tell(logging.INFO, "stopped", "stopped; unfinished work is taken up at the next start")
        finally:
            self._lock.release()
        return self.status

    def run_once(self) -> Status:
        """Runs one cycle, as from cron, and recomputes whenever there is something new.

        Returns:
            The `state` (published, waiting, held or error) and its `reason`. A failure is in `error`.
        """
        return self._serve(once=True)

    def run(self) -> Status:
        """Runs cycles until `stop` is called, or ends at once if a new store's first cell table cannot be used.

        Returns:
            The status of the last cycle, as from `run_once`.
        """
        return self._serve(once=False)
