"""`leap ingest` and `leap optimize`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from . import display
from .options import COUNTING, SOLVING, CellsFile, Configuration, Json, Reports, Strict, configured, keep_inputs

if TYPE_CHECKING:
    from ..statistics import Statistics


def counted(
    config: Configuration, reports: list[Path], cells: Path | None, strict: bool, show: Callable[[str], None]
) -> "Statistics":
    from ..ingestion import ingest

    return ingest(
        reports,
        config.cells(cells),
        bin_db=config.bin_db,
        mapping=config.mapping,
        strict=strict,
        threads=config.settings.threads,
        progress=lambda count: show(f"reading: {count:,} reports"),
    )


def account_line(summary: dict[str, Any]) -> str:
    return (
        f"Used {summary['reports_used']:,} of {summary['reports_read']:,} reports from {summary['files_read']:,} file(s): "
        f"{summary['cells']:,} serving cells, {summary['thin_cells']:,} of them thin"
    )


@configured(*COUNTING)
def ingest(
    config: Configuration,
    reports: Reports,
    cells: CellsFile = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The statistics file to write.")] = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Count reports into statistics, which optimize takes in their place."""
    if output is None:
        raise InputError("give -o FILE")
    from ..statistics_file import is_statistics_file

    # Adding reports to a statistics file in place loses nothing.
    keep_inputs(output, cells, *(path for path in reports if not is_statistics_file(path)))
    with display.progress() as show:
        statistics = counted(config, reports, cells, strict, show)
        statistics.save(output)
    summary = statistics.summary()
    display.emit(as_json, summary | {"output": output}, [account_line(summary), f"Wrote {output}"])


@configured(*SOLVING)
def optimize(
    config: Configuration,
    reports: Reports,
    cells: CellsFile = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The plan to write.")] = Path("plan.csv"),
    start: Annotated[Path | None, typer.Option(help="An earlier plan to start from.")] = None,
    strict: Strict = False,
    as_json: Json = False,
) -> None:
    """Find P0 and alpha for every cell that served a report."""
    from ..solver import optimize

    keep_inputs(output, cells, *reports)
    with display.progress() as show:
        statistics = counted(config, reports, cells, strict, show)
        plan = optimize(
            statistics, config.settings, start=start, progress=lambda count: show(f"solving: iteration {count:,}")
        )
    plan.write(output)
    summary, account = plan.summary(), statistics.summary()
    lines = [account_line(account), display.plan_line(summary), f"Wrote {output}"]
    display.emit(as_json, summary | {"ingestion": account, "output": output}, lines)
