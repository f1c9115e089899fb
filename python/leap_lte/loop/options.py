"""How the loop runs: the [run] section of a configuration."""

from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..config import reject_unknown
from ..declarations import check_options, documented
from ..errors import InputError, quoted
from ..exporting.formats import format_named
from ..run_settings import DEFAULT_PERIODS_KEPT, DEFAULT_STALE_PERIODS, RUN_SETTINGS, RunSettings
from ..store.dating import Dating

_PATHS = tuple(name for name, declared in RUN_SETTINGS.items() if declared.kind is Path)


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"time_zone {quoted(name)} is not known here; give one like Asia/Shanghai or UTC") from None


@documented
@dataclass(frozen=True, kw_only=True)
class RunOptions(RunSettings):
    """Where a `Loop` reads and writes, and when it plans. Each field is also a key of [run] in the --config file.

    A value that is not allowed raises `InputError`.

    Example:
        >>> options = RunOptions(inbox="in", outbox="out", cells="cells.csv", window=8)
        >>> loop = Loop(options)
    """

    def __post_init__(self) -> None:
        check_options(self)
        format_named(self.format)
        _zone(self.time_zone)
        if self.periods_kept < self.window:
            raise InputError(f"keep_periods must be at least the window of {self.window}")
        for folder in filter(None, (self.inbox, self.outbox, self.counters)):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder}: is not a folder")
        inbox, outbox = self.inbox.resolve(), self.outbox.resolve()
        if inbox.is_relative_to(outbox) or outbox.is_relative_to(inbox):
            raise InputError("the inbox and the outbox must be separate folders, neither inside the other")
        counters = self.counters.resolve() if self.counters else None
        if counters and any(counters.is_relative_to(own) or own.is_relative_to(counters) for own in (inbox, outbox)):
            raise InputError("the folder of counters must lie apart from the inbox and the outbox")

    @classmethod
    def of(cls, values: dict[str, Any]) -> "RunOptions":
        """From `values`, the keys of a [run] section."""
        reject_unknown(values, RUN_SETTINGS, "key in [run]")
        for name, declared in RUN_SETTINGS.items():
            if declared.default is MISSING and name not in values:
                raise InputError(f"give --{name}, or {name} under [run] in the --config file")
        return cls(**values)

    @property
    def periods_kept(self) -> int:
        """`keep_periods`, or its default."""
        return max(DEFAULT_PERIODS_KEPT, self.window) if self.keep_periods is None else self.keep_periods

    @property
    def stale_s(self) -> float:
        """`stale_after_s`, or its default, in seconds."""
        return DEFAULT_STALE_PERIODS * self.period_s if self.stale_after_s is None else self.stale_after_s

    @property
    def dating(self) -> Dating:
        """How the time inside a file gives its period."""
        kept_s = self.stale_s + self.periods_kept * self.period_s
        return Dating(self.period_s, self.stale_s, kept_s, _zone(self.time_zone))


def anchored(section: Any, folder: Path) -> dict[str, Any]:
    """A [run] section, with its relative paths taken from `folder`."""
    if not isinstance(section, dict):
        raise InputError("[run] must be a section")
    values = dict(section)
    for name, value in section.items():
        if isinstance(value, str) and (name in _PATHS or (name == "db" and "://" not in value)):
            values[name] = str(folder / Path(value).expanduser())
        elif name == "db" and isinstance(value, str) and value.startswith("sqlite:///"):
            values[name] = str(folder / value.removeprefix("sqlite:///"))
    return values
