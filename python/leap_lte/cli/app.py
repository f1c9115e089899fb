"""The subcommands of `leap`, and how its warnings and errors are printed."""

import atexit
import gc
import logging
import os
import sys
from importlib import import_module

import click

from .._core import __version__
from ..errors import InputError, UnavailableError, log
from ..faults import machine_fault
from .counters import ManyCounters
from .parameters import OrderedGroup, command

#: Each command's module, in the order of the help.
_MODULE_OF = {
    "demo": "simulating",
    "optimize": "planning",
    "ingest": "planning",
    "explain": "explaining",
    "evaluate": "scoring",
    "compare": "scoring",
    "hotspots": "scoring",
    "simulate": "simulating",
    "export": "exporting",
    "read-settings": "exporting",
    "read-counters": "counters",
    "verify": "verifying",
    "run": "running",
    "plans": "history",
}
_TAKE_COUNTERS = ("optimize", "explain", "evaluate", "hotspots", "verify")
#: Python looks for garbage after so many new objects. At its own 700, a tenth of start-up goes to that.
_OBJECTS_PER_COLLECTION = 100_000


def _app(arguments: list[str]) -> click.Group:
    """With only the command that is asked for, if one is, as setting up each takes time."""
    app = OrderedGroup(help="Per-cell LTE and NR uplink power control (P0 and alpha) from measurement reports.")
    click.version_option(__version__, message="leap-lte %(version)s", help="Print the version.")(app)
    for name in [first for first in arguments[:1] if first in _MODULE_OF] or _MODULE_OF:
        found = getattr(import_module(f".{_MODULE_OF[name]}", __package__), name.replace("-", "_"))
        kind = ManyCounters if name in _TAKE_COUNTERS else click.Command
        app.add_command(found if isinstance(found, click.Group) else command(found, name, kind))
    return app


def _tune_process() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # The last collection would visit every object, only for the process to end.
    atexit.register(gc.freeze)
    # NumPy's idle threads would spin for a tenth of a second, on cores that have other work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")


class _WarningPrinter(logging.Handler):
    """Prints each warning once, on whatever standard error is by then, which a progress display may have wrapped."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.seen:
            self.seen.add(message)
            print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Without `arguments`, the process is ours, and has them on its command line."""
    if arguments is None:
        _tune_process()
    printer = _WarningPrinter()
    log.addHandler(printer)
    try:
        _app(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="leap")
    except (InputError, UnavailableError, MemoryError, OSError) as error:
        print(f"error: {'out of memory' if isinstance(error, MemoryError) else error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) and not machine_fault(error, permissions=False) else 1)
    finally:
        log.removeHandler(printer)
