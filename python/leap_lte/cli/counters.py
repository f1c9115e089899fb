"""`leap read-counters`, and the `--counters` of other commands."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import click

from ..errors import InputError
from . import display
from .options import CellsFile, Configuration, Json, Verbose, configured, keep_inputs
from .parameters import Flag, Positional

if TYPE_CHECKING:
    from ..cells.table import Cells
    from ..counters.busy_hour import BusyHours

_FLAG = "--counters"
CounterFiles = Annotated[
    list[Path] | None,
    Flag(_FLAG, metavar="FILE...", help="KPI exports or folders of them, up to the next option."),
]
TimeZone = Annotated[
    str | None,
    Flag(metavar="ZONE", help="The network's, like Europe/Berlin. Counters with a zone are converted to it."),
]
Since = Annotated[str | None, Flag(metavar="DAY", help="Use counters from this day or time on: 2030-01-31.")]
Until = Annotated[str | None, Flag(metavar="DAY", help="Use counters through this day, or up to this time.")]
ExcludeDay = Annotated[list[str] | None, Flag(metavar="DAY", help="Leave out this day's counters. It may be repeated.")]
HistoryFile = Annotated[
    Path | None,
    Flag("--history", metavar="FILE", help="When each setting began: cell_id, time, p0_dbm and alpha."),
]
REPORTS_FIRST = f"Every file between {_FLAG} and the next option is counters, so put the others before it"


class ManyCounters(click.Command):
    """Gives `--counters` every file up to the next option, as a shell's wildcard lists them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt: list[str] = []
        listing = False
        for word in args:
            if word.startswith("-"):
                listing = word.partition("=")[0] == _FLAG
            elif listing and spelt[-1] != _FLAG:
                spelt.append(_FLAG)
            spelt.append(word)
        has_several = len(spelt) > len(args)
        try:
            return super().parse_args(ctx, spelt)
        except click.MissingParameter as error:
            if has_several:
                raise click.MissingParameter(REPORTS_FIRST, ctx, error.param) from None
            raise


def with_days(
    config: Configuration,
    files: list[Path] | None,
    since: str | None,
    until: str | None,
    exclude_day: list[str] | None,
    history: Path | None = None,
) -> Configuration:
    if not (since or until or exclude_day or history):
        return config
    if history and not files:
        raise InputError(f"--history tells the settings under the rows of {_FLAG}, which is not given")
    if not files:
        raise InputError(f"--since, --until and --exclude-day choose among the rows of {_FLAG}, which is not given")
    from ..counters.selection import selecting

    return replace(config, mapping=selecting(config.mapping, since, until, exclude_day or None, history))


def busy_hours_of(config: Configuration, cells: "Cells", files: list[Path], time_zone: str | None) -> "BusyHours":
    from ..counters.busy_hour import busy_hours

    noise_figure_db = config.settings.noise_figure_db
    return busy_hours(cells, files, mapping=config.mapping, time_zone=time_zone, noise_figure_db=noise_figure_db)


def with_busy_hours(summary: dict[str, Any], busy: "BusyHours | None") -> dict[str, Any]:
    if busy is None:
        return summary
    counters = busy.summary()
    return summary | {"columns": (summary.get("columns") or {}) | counters.pop("columns"), "counters": counters}


def busy_lines(busy: "BusyHours | None") -> list[str]:
    return [line[0].upper() + line[1:] for line in busy.lines()] if busy else []


@configured("config", "mapping", "noise_figure_db")
def read_counters(
    config: Configuration,
    files: Annotated[list[Path], Positional(metavar="FILE...", help="KPI exports, archives or folders.")],
    output: Annotated[Path | None, Flag("--output", "-o", help="Write the table here, as CSV or Parquet.")] = None,
    cells: CellsFile = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Turn vendors' KPI exports into one counter table. Other commands take either, as --counters."""
    from ..counters.reader import read_counters

    config = with_days(config, files, since, until, exclude_day, history)
    keep_inputs(output, cells, history, *files)
    counters = read_counters(
        files, cells, mapping=config.mapping, time_zone=time_zone, noise_figure_db=config.settings.noise_figure_db
    )
    if output:
        counters.write(output)
    summary = counters.summary()
    line = (
        f"Used {summary['rows_used']:,} of {summary['rows_read']:,} rows: {summary['cells']:,} cell(s) "
        f"from {summary['first_time']} to {summary['last_time']}, with {', '.join(summary['quantities'])}"
    )
    display.emit(as_json, summary | {"output": output}, [line, *([f"Wrote {output}"] if output else [])], verbose)
