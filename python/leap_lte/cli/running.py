"""`leap run`."""

import logging
import signal
from pathlib import Path
from typing import Annotated

from ..errors import InputError, UnavailableError, log
from ..faults import machine_fault
from ..run_settings import RUN_SETTINGS
from . import display
from .exporting import FORMAT_HELP, Namespace
from .options import (
    SOLVING,
    CellsFile,
    Configuration,
    Database,
    Decay,
    Json,
    KeepPeriods,
    PeriodSeconds,
    Scheduler,
    Window,
    configured,
)
from .parameters import Flag


@configured(*SOLVING)
def run(
    config: Configuration,
    db: Database = None,
    inbox: Annotated[Path | None, Flag(help=RUN_SETTINGS["inbox"].help)] = None,
    outbox: Annotated[Path | None, Flag(help=RUN_SETTINGS["outbox"].help)] = None,
    cells: CellsFile = None,
    once: Annotated[bool, Flag("--once", help="Do one cycle and exit, for cron.")] = False,
    format: Annotated[
        str | None, Flag("--format", help=f"{FORMAT_HELP} [default: {RUN_SETTINGS['format'].default}]")
    ] = None,
    vendor_namespace: Namespace = None,
    period_s: PeriodSeconds = None,
    window: Window = None,
    decay: Decay = None,
    keep_periods: KeepPeriods = None,
    poll_s: Annotated[float | None, Flag(help=RUN_SETTINGS["poll_s"].described)] = None,
    settle_s: Annotated[float | None, Flag(help=RUN_SETTINGS["settle_s"].described)] = None,
    stale_after_s: Annotated[float | None, Flag(help=RUN_SETTINGS["stale_after_s"].described)] = None,
    metrics: Annotated[Path | None, Flag(help=RUN_SETTINGS["metrics"].described)] = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Take in reports as they arrive, and publish a plan, a change file and a rollback each period."""
    flags = {name: value for name, value in locals().items() if name not in ("config", "once", "as_json")}
    from ..loop.memory import map_large_blocks
    from ..loop.monitoring import JsonFormatter
    from ..loop.options import RunOptions
    from ..loop.service import Loop

    given = {name: value for name, value in (flags | {"today": config.today}).items() if value is not None}
    options = RunOptions.of({"db": config.database(None)} | config.run_section() | given)
    try:
        loop = Loop(options, config.settings, mapping=config.mapping, bin_db=config.bin_db)
    except InputError as error:
        # Exit code 2 tells systemd not to try again.
        if machine_fault(error):
            raise UnavailableError(str(error)) from error
        raise
    map_large_blocks()
    (printer := logging.StreamHandler()).setFormatter(JsonFormatter())
    handlers, level, log.handlers = log.handlers, log.level, [printer]
    log.setLevel(logging.INFO)
    previous = {number: signal.signal(number, lambda *_: loop.stop()) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        status = loop.run_once() if once else loop.run()
    finally:
        log.handlers = handlers
        log.setLevel(level)
        for number, handler in previous.items():
            signal.signal(number, handler)
    model = display.model_lines(status.summary()) if status.model else []
    display.emit(
        as_json,
        status.summary(),
        [f"{status.state.capitalize()}: {status.summary()['reason']}", *model] if once or status.error else ["Stopped"],
    )
    if status.error:
        raise SystemExit(2 if isinstance(status.error, InputError) else 1)
