"""Options that several commands share, and their merging with a --config file."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, quoted

if TYPE_CHECKING:
    from ..cells.table import Cells
    from ..settings import Settings
    from ..tables.mapping import Mapping

Reports = Annotated[
    list[Path], typer.Argument(metavar="REPORTS...", help="Report files, archives or folders, or a statistics file.")
]
OptionalReports = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[REPORTS...]", help="Report files, archives or folders, or a statistics file."),
]
CellsFile = Annotated[Path | None, typer.Option("--cells", help="The cell table.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Strict = Annotated[bool, typer.Option("--strict", help="Stop at a file that cannot be read, instead of skipping it.")]
ReportFile = Annotated[Path | None, typer.Option("--report", help="Write an HTML report here.")]
Mode = Annotated[str, typer.Option(help="realised, or paper (rates at the SINR target).")]
Rate = Annotated[str, typer.Option(help="shannon, or attenuated (TR 36.942).")]
Database = Annotated[
    str | None,
    typer.Option("--db", metavar="URL", help="The store: an SQLite file, or a sqlite:/// or postgresql:// URL."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the files over the Dask cluster at this address.")
]
PeriodSeconds = Annotated[float | None, typer.Option("--period-s", help="The length of a period. [default: 900]")]
Window = Annotated[int | None, typer.Option(help="How many of the store's newest periods to plan from. [default: 4]")]
Decay = Annotated[
    float | None, typer.Option(help="What each period counts for, against the one after it. [default: 1]")
]
KeepPeriods = Annotated[int | None, typer.Option(min=1, help="Delete all but this many of the store's newest periods.")]

#: Name to type, help and other spellings. A value left at None comes from --config, or else is the default.
_FLAGS: dict[str, tuple[Any, ...]] = {
    "config": (Path, "A TOML file of settings, named like these flags with underscores."),
    "mapping": (Path, "A TOML file that describes the layout and units of the input tables."),
    "today": (Path, "A Nokia RAML or Ericsson Bulk CM dump, whose settings replace those of the cell table."),
    "threads": (int, "Threads to use. [default: one per core]"),
    "bin_db": (float, "Histogram bin size. [default: 1]", "--bin-size"),
    "iot_cap_db": (float, "The cap on each cell's mean interference over thermal. [default: 20]", "--iot-cap"),
    "pmax_dbm": (float, "UE power limit per resource block. [default: 20]"),
    "noise_figure_db": (float, "[default: 5]"),
    "min_sinr_db": (float, "The SINR floor at the cell edge. [default: -10]"),
    "calibrate": (bool, "Add a floor of interference that reproduces measured_iot_db. [default: on]"),
    "method": (str, "sl, sl-paper, ce or exact. [default: sl]"),
    "seed": (int, "[default: 0]"),
    "cushion_db": (float, "How far under the cap to plan. [default: two bins]"),
    "edge_quantile": (float, "The quantile of loss that is a cell's edge. [default: 0.95]"),
    "fairness": (float, "1 maximises the geometric-mean rate; up to 4 favours the cell edge. [default: 1]"),
    "paper_iterations": (int, "Iterations of sl-paper. [default: 50000]", "--iterations"),
    "time_limit_s": (float, "Return the best valid plan after about this long.", "--time-limit"),
    "guardrails": (bool, "Cautious defaults for the next four. [default: on]"),
    "max_step_db": (float, "The most that a cell's UE power may change from today. [default: 4]"),
    "max_loss": (float, "The share of its predicted rate that a cell may lose against today. [default: 0.15]"),
    "min_gain": (float, "Change a cell only for at least this gain, as a share of its own rate. [default: 0.01]"),
    "min_reports": (int, "A cell with fewer reports is thin, and is not optimised. [default: 20]"),
    "max_changes": (int, "Change at most this many cells."),
}
READING = ("config", "mapping", "threads")
COUNTING = (*READING, "today", "bin_db")
RADIO = (*READING, "today", "iot_cap_db", "pmax_dbm", "noise_figure_db", "min_sinr_db", "calibrate")
SOLVING = tuple(_FLAGS)


@dataclass(frozen=True)
class Configuration:
    settings: "Settings"
    mapping: "Mapping"
    bin_db: float | None
    #: The [run] section of the --config file, with its folder for relative paths.
    run: Any = field(default_factory=dict)
    folder: Path = Path()
    today: Path | None = None

    def run_section(self) -> dict[str, Any]:
        from ..loop.options import anchored

        return anchored(self.run, self.folder)

    def database(self, given: str | None) -> str:
        from ..store.store import DEFAULT_ADDRESS

        return str(self.run_section().get("db", self.folder / DEFAULT_ADDRESS)) if given is None else given

    def store_options(self, **flags: Any) -> dict[str, Any]:
        """The flags that were given, and for the others what [run] says, if anything."""
        merged = {name: self.run_section().get(name) if value is None else value for name, value in flags.items()}
        return {name: value for name, value in merged.items() if value is not None}

    def cells(self, path: Path | None) -> "Cells | None":
        from ..cells.reader import read_cells

        if path is None and self.today:
            raise InputError("--today needs the cell table too (--cells)")
        return None if path is None else read_cells(path, mapping=self.mapping, today=self.today)


def _configuration(flags: dict[str, Any]) -> Configuration:
    from ..config import read_toml
    from ..settings import Settings, check_bin_db
    from ..tables.mapping import Mapping

    path, mapping_path = flags.pop("config", None), flags.pop("mapping", None)
    stored = read_toml(path) if path else {}
    try:
        mapping = Mapping.of({section: stored.pop(section) for section in ("cells", "reports") if section in stored})
        bin_db, run = check_bin_db(stored.pop("bin_db")) if "bin_db" in stored else None, stored.pop("run", {})
        settings = Settings.of(**stored)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bin_db, today = flags.pop("bin_db", bin_db), flags.pop("today", None)
    return Configuration(
        Settings.of(settings, **flags),
        Mapping.of(mapping_path or mapping),
        bin_db,
        run,
        path.parent if path else Path(),
        today,
    )


def configured(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command the named flags, which reach it merged into its first parameter, a `Configuration`."""

    def parameter(name: str) -> inspect.Parameter:
        kind, text, *aliases = _FLAGS[name]
        flag = name.replace("_", "-")
        option = typer.Option(
            f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}", *aliases, help=text, show_default=False
        )
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
        )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: value for name in names if (value := arguments.pop(name)) is not None}
            command(_configuration(flags), **arguments)

        parameters = [*list(inspect.signature(command).parameters.values())[1:], *map(parameter, names)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {entry.name: entry.annotation for entry in parameters}
        return run

    return decorate


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {quoted(text)}") from None


def keep_inputs(output: Path | None, *inputs: Path | None) -> None:
    """Refuses an output that would replace one of the inputs."""
    if output and output.is_file() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: is an input, and would be overwritten; choose another output")
