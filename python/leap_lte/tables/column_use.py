"""Which column of a table was used for what, and which were ignored."""

import difflib
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import TypedDict

from ..errors import quoted, some_of
from .batches import Batch
from .spellings import CELL_COLUMNS, CELL_KEYWORDS, LOOSE_CELL_COLUMNS, REPORT_COLUMNS, plain

#: How alike two names must be for one to pass as a slip of the other. One wrong letter in five reaches it.
_ALIKE = 0.8
_NOT_OURS = re.compile("rsrq|rssi|sinr|snr|^dl|dl$|downlink|pdsch|pucch|下行")
_PLACING = ("pci", "latitude", "longitude", "technology")
_PAST = re.compile("old|current|today|previous|before|continuous")
_UPLINK = "(^ul|ul$|uplink|上行|ul(prb|rb|traffic|vol|data|inter|noise|act)|(prb|traffic|volume|interference)ul)"
#: For each quantity of counters: words for it, and the columns that supply it.
_COUNTER_KEYWORDS = {
    "prb_utilisation": ("prb|resourceblock", "prb_"),
    "uplink_volume": ("volume|payload|流量", "uplink_"),
    "uplink_mbps": ("traffic", "uplink_"),
    "interference_dbm": ("interference|noise|干扰", "interference|measured_iot"),
    "load": ("active.*(ue|user)", "load|active_ue"),
}


class ColumnUse(TypedDict):
    """Plain values, so that it is stored and printed as it is."""

    #: Our name to the table's. The columns of neighbour 3 are named like `neighbour_cell#3`.
    used: dict[str, str]
    ignored: list[str]
    #: Near misses, and readings that are open to doubt.
    warnings: list[str]


@lru_cache(maxsize=4096)
def _resembled(name: str, in_reports: bool) -> str | None:
    known = REPORT_COLUMNS if in_reports else CELL_COLUMNS
    columns = {spelling: column for column, synonyms in known.items() for spelling in (plain(column), *synonyms)}
    close = difflib.get_close_matches(name, [spelling for spelling in columns if len(spelling) > 3], 1, _ALIKE)
    return columns[close[0]] if close else None


def _near_cell_column(name: str, used: dict[str, str]) -> str | None:
    for column, pattern in LOOSE_CELL_COLUMNS.items():
        if column in CELL_KEYWORDS and re.fullmatch(pattern, name):
            return column
    for column, pattern in CELL_KEYWORDS.items():
        # A second column of settings may be the true one.
        if re.search(pattern, name) and (column not in used or column in ("p0_dbm", "alpha")):
            return column
    similar = _resembled(name, in_reports=False)
    return similar if similar in (*CELL_KEYWORDS, *_PLACING) and similar not in used else None


def _near_report_column(name: str, used: dict[str, str]) -> str | None:
    number = re.search("[0-9]{1,3}", name)
    column = _resembled(re.sub("[0-9]", "", name), in_reports=True) or ""
    slot = f"#{int(number[0])}" if number and column.startswith("neighbour") else ""
    named = column == "neighbour_cell" and f"neighbour_pci{slot}" in used
    return column if column.startswith("neighbour") and column + slot not in used and not named else None


def _near_plan_column(name: str, used: dict[str, str]) -> str | None:
    """A column that was added by hand may hold the setting that is meant."""
    if "changed" not in used and difflib.get_close_matches(name, ["changed"], 1, _ALIKE):
        return "changed"
    column = _near_cell_column(name, used)
    return column if column in ("p0_dbm", "alpha", "technology") and not _PAST.search(name) else None


def _near_counter_column(name: str, used: dict[str, str]) -> str | None:
    for column, (pattern, sources) in _COUNTER_KEYWORDS.items():
        alike = difflib.get_close_matches(name, [plain(column)], 1, _ALIKE)
        if (alike or re.match(f"(?=.*{_UPLINK}).*({pattern})", name)) and not any(
            re.match(sources, each) for each in used
        ):
            return column
    return None


_NEAR = {
    "cells": _near_cell_column,
    "reports": _near_report_column,
    "counters": _near_counter_column,
    "plan": _near_plan_column,
}


def _near_misses(batch: Batch, used: dict[str, str], ignored: list[str]) -> Iterator[str]:
    near = _NEAR[batch.layout.section]
    misses: dict[str, list[str]] = {}
    for name in ignored:
        column = None if _NOT_OURS.search(plain(name)) else near(plain(name), used)
        if column and column not in batch.layout.columns:
            misses.setdefault(column, []).append(name)
    for column, names in misses.items():
        beside = f", for which {quoted(used[column])} is used" if column in used else ""
        remedy = "correct the header or " + batch.layout.hint(f"columns.{column}")
        if batch.layout.section == "plan":
            remedy = f"put its values under {column}"
        yield f"ignored {some_of(names)}, which may be meant as {column}{beside}; if so, {remedy}"


def column_use(batch: Batch) -> ColumnUse:
    header = batch.header
    used = {column: header.names[at] for column, at in sorted(header.positions.items(), key=lambda item: item[1])}
    ignored = [header.names[at] for at in header.unused()]
    return {"used": used, "ignored": ignored, "warnings": list(_near_misses(batch, used, ignored))}


def noting_layout(batches: Iterable[Batch], layouts: list[ColumnUse]) -> Iterator[Batch]:
    """The batches of one table, whose use of columns is added to `layouts`."""
    for index, batch in enumerate(batches):
        if not index:
            layouts.append(column_use(batch))
        yield batch
