"""The TOML mapping that describes a layout or unit the readers cannot tell by themselves."""

import codecs
import dataclasses
import math
from dataclasses import dataclass, field
from datetime import date
from numbers import Real
from typing import Any, TypeAlias

from ..config import read_toml, reject_unknown
from ..declarations import check_options, option
from ..errors import InputError, quoted
from ..files import PathLike
from ..radio.technology import LTE, NR
from .counter_headers import COUNTER_COLUMNS
from .spellings import CELL_COLUMNS, REPORT_COLUMNS

#: Each section of a mapping, and the columns that it can name.
SECTIONS = {"cells": CELL_COLUMNS, "reports": REPORT_COLUMNS, "counters": COUNTER_COLUMNS}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """One section of a mapping. Whatever is None is detected."""

    section: str
    #: Our name to the file's. In a neighbour's column, {n} stands for the slot number. "" is no column.
    columns: dict[str, str] = field(default_factory=dict)
    #: Our name to the factor that gives our unit.
    scale: dict[str, float] = field(default_factory=dict)
    #: More markers for an empty value.
    empty: list[str] = field(default_factory=list)
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    date_order: str | None = option(
        None, "The order of day, month and year in counters.", choices=("dmy", "mdy", "ymd")
    )
    #: As for `strptime`, for counters.
    time_format: str | None = None
    #: The network's, for counters.
    time_zone: str | None = None
    #: The length of every interval of the counters.
    interval_s: int | None = None
    #: Which days of the counters are used.
    since: date | str | None = None
    until: date | str | None = None
    exclude_day: list[date | str] = field(default_factory=list)
    #: A file or table of the times at which the settings under the counters began.
    history: Any = None
    rsrp: str | None = option(None, "The unit of RSRP.", choices=("dbm", "index"))
    rsrp_index_offset_dbm: float = option(
        LTE.rsrp_index_offset_dbm, "What index 0 stands for in LTE.", unit="dBm", limits=(-200, 0)
    )
    nr_rsrp_index_offset_dbm: float = option(
        NR.rsrp_index_offset_dbm, "What index 0 stands for in NR.", unit="dBm", limits=(-200, 0)
    )
    min_matched_share: float = option(
        0.5, "A run stops if fewer of the reports' cell ids are in the cell table.", limits=(0, 1)
    )

    @classmethod
    def parse(cls, section: str, values: Any) -> "Layout":
        if not isinstance(values, dict):
            raise InputError(f"[{section}] must be a section")
        known = [key.name for key in dataclasses.fields(cls) if key.name != "section"]
        reject_unknown(values, known, f"key in [{section}]")
        layout = cls(section=section, **values)
        layout._check(list(SECTIONS.get(section, REPORT_COLUMNS)))
        return layout

    def _check(self, names: list[str]) -> None:
        def require(key: str, holds: bool, expected: str) -> None:
            if not holds:
                raise InputError(f"{key} in [{self.section}] must be {expected}, not {quoted(getattr(self, key))}")

        for key, kind, noun in (("columns", str, "names"), ("scale", Real, "numbers")):
            table = getattr(self, key)
            holds = isinstance(table, dict) and all(isinstance(value, kind) for value in table.values())
            require(key, holds, f"a table of {noun}")
            reject_unknown(table, names, f"column in [{self.section}.{key}]")
        require("scale", all(math.isfinite(scale) and scale for scale in self.scale.values()), "factors other than 0")
        require("time_zone", isinstance(self.time_zone, str | None), "a name such as Europe/Berlin")
        is_format = isinstance(self.time_format, str) and "%y" in self.time_format.lower()
        require("time_format", self.time_format is None or is_format, 'a format with a year, such as "%d.%m.%Y %H:%M"')
        is_length = type(self.interval_s) is int and 60 <= self.interval_s <= 31 * 86_400
        require("interval_s", self.interval_s is None or is_length, "whole seconds, from a minute to a month")
        require("history", not isinstance(self.history, Real | date | list), "one file or table")
        require("empty", isinstance(self.empty, list), "a list")
        require("separator", self.separator is None or len(str(self.separator).encode()) == 1, "one character")
        require("decimal", self.decimal in (None, ".", ","), '"." or ","')
        require("encoding", self.encoding is None or _is_text_codec(self.encoding), "an encoding such as gbk or cp1250")
        check_options(self, f" in [{self.section}]")

    def hint(self, setting: str, in_plan: str = "correct the file") -> str:
        """Advice to use a key of the mapping. A plan has no mapping."""
        if self.section == "plan":
            return in_plan
        return f"set {setting} under [{self.section}] in a --mapping file"

    def hint_to_ignore(self, column: str) -> str:
        return self.hint(f'columns.{column} = ""')


def _is_text_codec(name: str) -> bool:
    try:
        return isinstance(codecs.getincrementaldecoder(name)().decode(b""), str)
    except (LookupError, TypeError, ValueError):
        return False


@dataclass(frozen=True)
class Mapping:
    cells: Layout = field(default_factory=lambda: Layout(section="cells"))
    reports: Layout = field(default_factory=lambda: Layout(section="reports"))
    counters: Layout = field(default_factory=lambda: Layout(section="counters"))

    @classmethod
    def of(cls, source: "MappingSource") -> "Mapping":
        """From a TOML file, or a dict of the same shape."""
        if isinstance(source, Mapping):
            return source
        values = {} if source is None else source if isinstance(source, dict) else read_toml(source)
        try:
            reject_unknown(values, list(SECTIONS), "section")
            return cls(**{section: Layout.parse(section, layout) for section, layout in values.items()})
        except InputError as error:
            raise InputError(f"{'mapping' if isinstance(source, dict) else source}: {error}") from None


MappingSource: TypeAlias = Mapping | PathLike | dict[str, Any] | None
