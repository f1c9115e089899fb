"""How the loop runs: the [run] section of a configuration."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..config import check_number, reject_unknown
from ..errors import InputError, quoted
from ..exporting.formats import format_named
from ..store.store import DEFAULT_ADDRESS, DEFAULT_PERIOD_S, DEFAULT_WINDOW

_PATHS = ("inbox", "outbox", "cells", "today", "metrics")
_RANGES: dict[str, tuple[type, float, float]] = {
    "period_s": (Real, 1, 10**9),
    "window": (Integral, 1, 10**9),
    "decay": (Real, 0.01, 1),
    "poll_s": (Real, 0.01, 10**9),
    "settle_s": (Real, 0, 10**9),
    "stale_after_s": (Real, 0, math.inf),
    "min_coverage": (Real, 0, 1),
    "load_jump": (Real, 0, math.inf),
    "min_gap_s": (Real, 0, math.inf),
    "keep_periods": (Integral, 1, 10**9),
    "keep_plans": (Integral, 1, 10**9),
    "keep_done_days": (Real, 0, math.inf),
}


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """`docs/operations.md` describes each field."""

    inbox: Path
    outbox: Path
    cells: Path
    #: Left out of the repr, as it may hold a password.
    db: str = dataclasses.field(default=DEFAULT_ADDRESS, repr=False)
    today: Path | None = None
    format: str = "csv"
    vendor_namespace: str | None = None
    #: None means leap.prom in the outbox.
    metrics: Path | None = None
    scheduler: str | None = None
    period_s: float = DEFAULT_PERIOD_S
    window: int = DEFAULT_WINDOW
    decay: float = 1.0
    poll_s: float = 5.0
    settle_s: float = 3.0
    #: None means eight periods.
    stale_after_s: float | None = None
    min_coverage: float = 0.7
    load_jump: float = 0.5
    min_gap_s: float = 10.0
    #: None means a day of 15-minute periods, or the window if that is longer.
    keep_periods: int | None = None
    keep_plans: int | None = None
    keep_done_days: float = 7.0

    def __post_init__(self) -> None:
        for name in (field.name for field in dataclasses.fields(self) if getattr(self, field.name) is not None):
            value = getattr(self, name)
            if name in _RANGES:
                check_number(name, value, *_RANGES[name])
            elif not isinstance(value, str | Path):
                raise InputError(f"{name} must be text, not {quoted(value)}")
            else:
                object.__setattr__(self, name, Path(value) if name in _PATHS else str(value))
        format_named(self.format)
        if self.periods_kept < self.window:
            raise InputError(f"keep_periods must be at least the window of {self.window}")
        for folder in (self.inbox, self.outbox):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder}: is not a folder")
        inbox, outbox = self.inbox.resolve(), self.outbox.resolve()
        if inbox.is_relative_to(outbox) or outbox.is_relative_to(inbox):
            raise InputError("the inbox and the outbox must be separate folders, neither inside the other")

    @classmethod
    def of(cls, values: dict[str, Any]) -> "RunOptions":
        reject_unknown(values, [field.name for field in dataclasses.fields(cls)], "key in [run]")
        for name in ("inbox", "outbox", "cells"):
            if name not in values:
                raise InputError(f"give --{name}, or {name} under [run] in the --config file")
        return cls(**values)

    @property
    def periods_kept(self) -> int:
        return max(96, self.window) if self.keep_periods is None else self.keep_periods

    @property
    def stale_s(self) -> float:
        return 8 * self.period_s if self.stale_after_s is None else self.stale_after_s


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
