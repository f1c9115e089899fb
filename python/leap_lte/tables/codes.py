"""Columns as codes into a dictionary of their values, so that each distinct value is understood only once."""

from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .. import _core

#: A frame, and the dictionary of each of its columns that holds codes.
CodedColumns: TypeAlias = tuple[pl.DataFrame, dict[str, pl.Series]]

#: A column of whole numbers that span no more than this is its own codes.
_MOST_NUMBERS = 4096
#: Python splits a text shorter than this in less time than Polars takes to start.
_FEW_BYTES = 20_000


def _dictionary_name(column: str) -> str:
    """All columns of cell ids share one dictionary, as they hold the same thousands of values."""
    return "cell" if column.partition("#")[0] in ("serving_cell", "neighbour_cell") else column


def _values(lines: bytes) -> pl.Series:
    """Code 0 is the empty field. Any other empty line was an empty pair of quotes."""
    if len(lines) < _FEW_BYTES:
        return pl.Series([None, *lines.decode().split("\n")[1:]], dtype=pl.String)
    values: pl.Series = pl.Series([lines.decode()]).str.split("\n")[0]
    return values.scatter(0, None)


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
        column: codes if column in kept else values[which[column]].gather(pl.Series(codes))
        for column, codes in zip(positions, split[0], strict=True)
    }
    return pl.DataFrame(columns), kept


def coded_integers(column: pl.Series) -> tuple[NDArray[np.uint32], pl.Series] | None:
    """The codes and the dictionary of whole numbers that lie close together. None for any other column."""
    if column.dtype not in (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32):
        return None
    least, most = column.min(), column.max()
    if not isinstance(least, int) or not isinstance(most, int) or not -(2**30) < least <= most < 2**30:
        return None
    if most - least > _MOST_NUMBERS:
        return None
    numbers = column.cast(pl.Int32)
    numbers = numbers.fill_null(least - 1) if numbers.has_nulls() else numbers
    return (numbers.to_numpy() - (least - 1)).view(np.uint32), pl.Series(
        [None, *range(least, most + 1)], dtype=pl.Int32
    )
