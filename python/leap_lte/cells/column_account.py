"""What a run says about the columns that it read, and about what is off for want of others."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import log, quoted, some_of
from ..tables.column_use import ColumnUse
from ..tables.mapping import Layout
from .table import Cells

#: What is off for a cell that has none of these columns.
_NEEDS = {
    "guardrails": ("p0_dbm", "alpha"),
    "measured traffic": ("prb_utilisation", "uplink_mbps"),
    "calibration": ("measured_iot_db",),
    "separate carriers": ("earfcn",),
}
_IGNORED_SHOWN = 12
_IGNORED_SHOWN_BRIEFLY = 3
_LAYOUTS_SHOWN = 5
_LINE_WIDTH = 118
#: Our own names for the columns of a wide table's neighbours.
_OWN_NEIGHBOUR_NAME = re.compile(r"n\d+_(cell|rsrp_dbm|pci|earfcn)")


def _lacking(cells: Cells, feature: str) -> int:
    return int(np.isnan([cells.numbers(column) for column in _NEEDS[feature]]).all(axis=0).sum())


def _off(cells: Cells) -> Iterator[str]:
    for feature, columns in _NEEDS.items():
        if lacking := _lacking(cells, feature):
            share = f" for {lacking:,} of {len(cells):,} cells" if lacking < len(cells) else ""
            yield f"{feature}{share} (no {' or '.join(columns)})"


def warn_of_unused(cells: Cells, layout: Layout, needs_traffic: bool) -> None:
    """A column under a name that nobody foresaw may hold what the plan most depends on."""
    if cells.columns and (ignored := cells.columns["ignored"]):
        wanted = [
            feature
            for feature in ("guardrails", "measured traffic")[: 1 + needs_traffic]
            if _lacking(cells, feature) == len(cells) and layout.columns.keys().isdisjoint(_NEEDS[feature])
        ]
        if wanted:
            needs = " and ".join(f"{feature} (no {' or '.join(_NEEDS[feature])})" for feature in wanted)
            log.warning(
                f"{cells.name}: {needs} {'is' if wanted == ['measured traffic'] else 'are'} off, and "
                f"{some_of(ignored, _IGNORED_SHOWN)} {'are' if ignored[1:] else 'is'} ignored; "
                "name any such column under [cells.columns] in a --mapping file"
            )


def column_account(cells: Cells, reports: Sequence[ColumnUse] = ()) -> dict[str, Any]:
    """The use of the cell table's columns (None if it was not read from a table), that of each layout of reports,
    and what is `off`."""
    return {"cells": cells.columns, "reports": list(reports), "off": list(_off(cells))}


def _sources(used: dict[str, str]) -> list[str]:
    names: dict[str, list[str]] = {}
    for column, name in used.items():
        names.setdefault(column.partition("#")[0], []).append(name)
    return [
        column if found == [column] else f"{column} from {' to '.join(map(quoted, found[:1] + found[1:][-1:]))}"
        for column, found in names.items()
    ]


def _use_line(label: str, use: ColumnUse) -> str:
    ignored = some_of(use["ignored"], _IGNORED_SHOWN) or "none"
    return f"{label} columns used: {', '.join(_sources(use['used']))}. Ignored: {ignored}"


def _off_lines(off: Sequence[str]) -> list[str]:
    return [f"Off: {'; '.join(off)}"] if off else []


def brief_column_lines(account: dict[str, Any]) -> list[str]:
    """Only what may surprise: columns that were read under another name or ignored, and what is off."""
    lines = []
    tables = {"Cell table": [account["cells"]] if account.get("cells") else []}
    tables |= {"Report": account.get("reports", []), "Counter": account.get("counters", [])}
    for label, uses in tables.items():
        guesses = (
            {
                ours: name
                for ours, name in use["used"].items()
                if ours != name and not _OWN_NEIGHBOUR_NAME.fullmatch(name)
            }
            for use in uses
        )
        if read := list(dict.fromkeys(part for used in guesses for part in _sources(used))):
            text = f"{label} columns read: {read[0]}"
            for part in read[1:]:
                fits = len(text.rpartition("\n")[2]) + len(part) < _LINE_WIDTH
                text += (", " if fits else ",\n  ") + part
            lines.append(text)
        if ignored := list(dict.fromkeys(name for use in uses for name in use["ignored"])):
            lines.append(f"{label} columns ignored: {some_of(ignored, _IGNORED_SHOWN_BRIEFLY)}")
    # Calibration only refines a plan, and few tables have its column.
    return lines + _off_lines([each for each in account.get("off", []) if not each.startswith("calibration")])


def column_lines(account: dict[str, Any]) -> list[str]:
    """An account, or a part of one, in words."""
    lines = [_use_line("Cell table", account["cells"])] if account.get("cells") else []
    layouts = account.get("reports", [])
    lines += [_use_line("Report", use) for use in layouts[:_LAYOUTS_SHOWN]]
    if more := len(layouts[_LAYOUTS_SHOWN:]):
        lines.append(f"Reports have {more:,} more layout(s), which --json lists")
    lines += [_use_line("Counter", use) for use in account.get("counters", [])[:_LAYOUTS_SHOWN]]
    return lines + _off_lines(account.get("off", []))
