"""Options that several commands share, and their merging with a --config file."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from .. import _core
from ..config import read_toml
from ..declarations import Option
from ..errors import InputError, quoted
from ..run_settings import DEFAULT_ADDRESS, RUN_SETTINGS
from ..settings import BIN_DB, MODEL, PROBLEM, SETTINGS, Settings, check_bin_db, settings_in
from .parameters import Flag, Positional

if TYPE_CHECKING:
    from ..cells.table import Cells
    from ..tables.mapping import Mapping

Reports = Annotated[
    list[Path], Positional(metavar="REPORTS...", help="Report files, archives or folders, or a statistics file.")
]
OptionalReports = Annotated[
    list[Path] | None,
    Positional(metavar="[REPORTS...]", help="Report files, archives or folders, or a statistics file."),
]
CellsFile = Annotated[Path | None, Flag("--cells", help="The cell table.")]
Json = Annotated[bool, Flag("--json", help="Print one JSON object on standard output.")]
Verbose = Annotated[bool, Flag("--verbose", "-v", help="Also print the details: every assumption, column and table.")]
Strict = Annotated[bool, Flag("--strict", help="Stop at a file that cannot be read, instead of skipping it.")]
ReportFile = Annotated[Path | None, Flag("--report", help="Write an HTML report here.")]
Mode = Annotated[str, Flag(help="realised, or paper (rates at the SINR target).")]
Rate = Annotated[
    str,
    Flag(help="The link model: " + "; ".join(f"{name} ({text})" for name, text in _core.link_models()) + "."),
]
Database = Annotated[str | None, Flag("--db", metavar="URL", help=RUN_SETTINGS["db"].help)]
Scheduler = Annotated[
    str | None, Flag(metavar="ADDRESS", help="Spread the files over the Dask cluster at this address.")
]
PeriodSeconds = Annotated[float | None, Flag("--period-s", help=RUN_SETTINGS["period_s"].described)]
Window = Annotated[int | None, Flag(help=RUN_SETTINGS["window"].described)]
Decay = Annotated[float | None, Flag(help=RUN_SETTINGS["decay"].described)]
KeepPeriods = Annotated[int | None, Flag(least=1, help="Delete all but this many of the store's newest periods.")]

_FILES = {
    "config": "A TOML file of settings, named like these flags with underscores.",
    "mapping": "A TOML file that describes the layout and units of the input tables.",
    "today": "A Nokia RAML or Ericsson Bulk CM dump, whose settings replace those of the cell table.",
}
#: A flag that is not given comes from --config, or else from the plan at hand, or else is the default.
_FLAGS = {name: Option(text, name, Path) for name, text in _FILES.items()} | {"bin_db": BIN_DB} | SETTINGS
READING = ("config", "mapping", "threads")
COUNTING = (*READING, "today", "bin_db")
SCORING = (*COUNTING, *settings_in(MODEL))
BOUNDING = (*SCORING, *settings_in(PROBLEM))
SOLVING = tuple(_FLAGS)


@dataclass(frozen=True)
class Configuration:
    #: Its `given` are the flags and the keys of the --config file, which alone may override a plan's own settings.
    settings: Settings
    mapping: "Mapping"
    bin_db: float | None
    #: The [run] section of the --config file, with its folder for relative paths.
    run: Any = field(default_factory=dict)
    folder: Path = Path()
    today: Path | None = None
    #: Whether --counters gives the traffic, so that the cell table need not.
    has_counters: bool = False

    def run_section(self) -> dict[str, Any]:
        from ..loop.options import anchored

        return anchored(self.run, self.folder)

    def database(self, given: str | None) -> str:
        return str(self.run_section().get("db", self.folder / DEFAULT_ADDRESS)) if given is None else given

    def store_options(self, **flags: Any) -> dict[str, Any]:
        """The flags that were given, and for the others what [run] says, if anything."""
        merged = {name: self.run_section().get(name) if value is None else value for name, value in flags.items()}
        return {name: value for name, value in merged.items() if value is not None}

    def cells(self, path: Path | None) -> "Cells | None":
        from ..cells.reader import read_cells

        if path is None and self.today:
            raise InputError("--today needs the cell table too (--cells)")
        if path is None:
            return None
        return read_cells(path, mapping=self.mapping, today=self.today, needs_traffic=not self.has_counters)


def _configuration(flags: dict[str, Any]) -> Configuration:
    from ..tables.mapping import SECTIONS, Mapping

    path, mapping_path = flags.pop("config", None), flags.pop("mapping", None)
    stored = read_toml(path) if path else {}
    try:
        mapping = Mapping.of({section: stored.pop(section) for section in SECTIONS if section in stored})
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
        declared, flag = _FLAGS[name], name.replace("_", "-")
        kind: Any = declared.kind
        option = Flag(
            f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}",
            *declared.aliases,
            help=declared.help if name in _FILES else declared.described,
        )
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
        )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: value for name in names if (value := arguments.pop(name)) is not None}
            command(replace(_configuration(flags), has_counters=bool(arguments.get("counters"))), **arguments)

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
