"""Columns as codes into a dictionary of their values, so that each distinct value is understood only once."""

from typing import TypeAlias

import polars as pl

from .. import _core

#: A frame, and the dictionary of each of its columns that holds codes.
CodedColumns: TypeAlias = tuple[pl.DataFrame, dict[str, pl.Series]]

#: A column of whole numbers that span no more than this is its own codes.
_MOST_NUMBERS = 4096


def _dictionary_name(column: str) -> str:
    """All columns of cell ids share one dictionary, as they hold the same thousands of values."""
    return "cell" if column.partition("#")[0] in ("serving_cell", "neighbour_cell") else column


def _values(lines: bytes) -> pl.Series:
    """Code 0 is the empty field. Any other empty line was an empty pair of quotes."""
    return pl.Series([lines.decode()]).str.split("\n")[0].scatter(0, None)


def coded_columns(block: bytes, separator: str, positions: dict[str, int]) -> CodedColumns | None:
    """The columns at `positions` of whole lines of reports, and the dictionaries of those that describe a cell.

    None if the lines need a full CSV reader, as they do if a field has a quote or a separator inside it.
    """
    names = list(dict.fromkeys(map(_dictionary_name, positions)))
    which = {column: names.index(_dictionary_name(column)) for column in positions}
    split = _core.split_lines(block, ord(separator), [(positions[column], which[column]) for column in positions])
    if split is None:
        return None
    values = list(map(_values, split[1]))
    kept = {column: values[which[column]] for column in positions if column.startswith(("serving_", "neighbour_"))}
    columns = {
        column: codes if column in kept else values[which[column]].gather(codes)
        for column, codes in zip(positions, split[0], strict=True)
    }
    return pl.DataFrame(columns), kept


def coded_integers(column: pl.Series) -> tuple[pl.Series, pl.Series] | None:
    """The codes and the dictionary of whole numbers that lie close together. None for any other column."""
    if column.dtype not in (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32):
        return None
    least, most = column.min(), column.max()
    if not isinstance(least, int) or not isinstance(most, int) or not -(2**30) < least <= most < 2**30:
        return None
    if most - least > _MOST_NUMBERS:
        return None
    codes = (column.cast(pl.Int32) - (least - 1)).fill_null(0).reinterpret(signed=False)
    return codes, pl.Series([None, *range(least, most + 1)], dtype=pl.Int32)
