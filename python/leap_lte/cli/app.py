"""The subcommands of `leap`, and how its warnings and errors are printed."""

import logging
import sys
from typing import Annotated

import typer

from ..errors import InputError, UnavailableError, log
from ..faults import machine_fault
from . import counters, exporting, history, planning, running, scoring, simulating, verifying

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(simulating.demo)
app.command(cls=counters.ManyCounters)(planning.optimize)
app.command()(planning.ingest)
app.command(cls=counters.ManyCounters)(scoring.evaluate)
app.command()(scoring.compare)
app.command(cls=counters.ManyCounters)(scoring.hotspots)
app.command()(simulating.simulate)
app.command()(exporting.export)
app.command()(exporting.read_settings)
app.command()(counters.read_counters)
app.command(cls=counters.ManyCounters)(verifying.verify)
app.command()(running.run)
app.add_typer(history.app, name="plans")


def _print_version(wanted: bool) -> None:
    if wanted:
        from .._core import __version__

        print(f"leap-lte {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Per-cell LTE uplink power control (P0 and alpha) from measurement reports."""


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
    printer = _WarningPrinter()
    log.addHandler(printer)
    try:
        app(arguments, prog_name="leap")
    except (InputError, UnavailableError, MemoryError, OSError) as error:
        print(f"error: {'out of memory' if isinstance(error, MemoryError) else error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) and not machine_fault(error, permissions=False) else 1)
    finally:
        log.removeHandler(printer)
