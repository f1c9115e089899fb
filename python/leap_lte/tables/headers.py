"""Recognising columns by name, whatever their case, spacing or synonym. A mapping always comes first."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import quoted, some_of
from .spellings import CELL_COLUMNS, DISPENSABLE_CELL_COLUMNS, LOOSE_CELL_COLUMNS, NR_CELL_COLUMNS, NR_TWIN, plain

__all__ = ["CELL_COLUMNS", "Header", "find_cell_columns", "find_columns", "neighbour_slots", "plain"]


@dataclass
class Header:
    """One row read as a header: where our columns are, and what stops it from being one."""

    names: Sequence[str]
    #: A numbered neighbour's column is named like `neighbour_cell#3`.
    positions: dict[str, int] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    conflict: str | None = None
    #: A position, and the header that this row is instead if that column holds only true and false.
    if_flags: "tuple[int, Header] | None" = None

    def __post_init__(self) -> None:
        self.plain_names = [plain(name) for name in self.names]

    def complaint(self) -> str | None:
        if self.missing:
            found = some_of([name for name in self.names if name], 12) or "none"
            return f"no column {', '.join(self.missing)}; the columns are {found}"
        return self.conflict

    def spelt(self, *spellings: str) -> list[int]:
        """The positions of the columns that have one of these plain names."""
        return [position for position, name in enumerate(self.plain_names) if name in spellings]

    def fitting(self, pattern: str) -> list[int]:
        """The positions of the unused columns whose plain names fit `pattern`."""
        return [at for at in self.unused() if re.fullmatch(pattern, self.plain_names[at])]

    def name_of(self, column: str) -> str:
        """What the table calls one of our columns."""
        return self.names[self.positions[column]] if column in self.positions else column

    def unused(self) -> list[int]:
        return [at for at, name in enumerate(self.names) if name and at not in self.positions.values()]

    def assign(self, column: str, positions: list[int]) -> None:
        if len(positions) > 1:
            self.conflict = f"{some_of([self.names[i] for i in positions])} could each be {column.split('#')[0]}"
        self.positions[column] = positions[0]

    def claim(self, column: str, *ranked: list[int], dispensable: bool = False) -> None:
        """Gives `column` the one free position in the first of `ranked` that has any.

        Several are a conflict, unless the column is `dispensable`, which then goes without.
        """
        for positions in ranked:
            if free := [position for position in positions if position not in self.positions.values()]:
                if len(free) == 1 or not dispensable:
                    self.assign(column, free)
                return

    def follow(self, mapped: Mapping[str, str]) -> None:
        """Takes the columns that a mapping names. One may serve twice, and an empty name stands for no column."""
        for column, name in mapped.items():
            if not name:
                continue
            exact = [at for at, found in enumerate(self.names) if found == name]
            if positions := exact or (self.spelt(plain(name)) if plain(name) else []):
                self.assign(column, positions)
            else:
                self.missing.append(f"{quoted(name)} (mapped to {column})")

    def require(self, columns: Sequence[str], mapped: Mapping[str, str]) -> None:
        self.missing += [column for column in columns if column not in self.positions and not mapped.get(column)]


def find_columns(
    names: Sequence[str], known: Mapping[str, tuple[str, ...]], mapped: Mapping[str, str], required: Sequence[str]
) -> Header:
    header = Header(names)
    header.follow(mapped)
    for column, synonyms in known.items():
        if column not in mapped:
            dispensable = column in DISPENSABLE_CELL_COLUMNS
            header.claim(column, header.spelt(plain(column)), header.spelt(*synonyms), dispensable=dispensable)
    header.require(required, mapped)
    return header


def find_cell_columns(names: Sequence[str], mapped: Mapping[str, str], required: Sequence[str]) -> Header:
    header = find_columns(names, CELL_COLUMNS, mapped, ())
    for column, pattern in LOOSE_CELL_COLUMNS.items():
        if column not in mapped and column not in header.positions:
            header.claim(column, header.fitting(pattern), dispensable=column in DISPENSABLE_CELL_COLUMNS)
    for column, patterns in NR_CELL_COLUMNS.items():
        if column not in mapped and column not in ("cell_id", "nci"):
            header.claim(column + NR_TWIN * (column in header.positions), *map(header.fitting, patterns))
    if "cell_id" not in header.positions and "cell_id" not in mapped:
        header.claim("cell_id", *map(header.fitting, NR_CELL_COLUMNS["cell_id"]))
        for column in ("nci", "cell_name"):
            if column in header.positions:
                header.positions.setdefault("cell_id", header.positions[column])
    header.require(required, mapped)
    return header


def neighbour_slots(columns: Mapping[str, object]) -> list[str]:
    """The suffixes of the neighbours' columns, in order: "#1", "#2" ... if wide, just "" if long."""
    named = [name for name in columns if name.startswith("neighbour_") and not name.startswith("neighbour_earfcn")]
    numbers = sorted({int(name.split("#")[1]) for name in named if "#" in name})
    return [f"#{number}" for number in numbers] or ([""] if named else [])
