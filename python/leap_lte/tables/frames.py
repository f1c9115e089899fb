"""Tables in memory (pandas, Arrow, dictionaries) as Polars tables. No column's type stops the others being read."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from ..errors import InputError, quoted

_NESTED = (list, tuple, set, dict, np.ndarray)


def _is_pandas(value: object) -> bool:
    return type(value).__module__.startswith("pandas")


def _as_text(values: Sequence[Any]) -> pl.Series:
    """Durations, bytes and nested values keep a type, as `str` does not give what they stand for."""
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, _NESTED) for kind in kinds):
        return pl.Series([None if value is None else [str(value)] for value in values], dtype=pl.List(pl.String))
    if kinds and all(issubclass(kind, timedelta) for kind in kinds):
        return pl.Series(values, dtype=pl.Duration("us"))
    if bytes in kinds:
        encoded = [value if value is None or isinstance(value, bytes) else str(value).encode() for value in values]
        return pl.Series(encoded, dtype=pl.Binary)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _from_pandas(values: Any) -> pl.Series:
    """Needs no PyArrow, and takes columns of mixed types."""
    dtype = values.dtype.categories.dtype if values.dtype.name == "category" else values.dtype
    if values.dtype.kind in "fiub" and isinstance(values.dtype, np.dtype) and values.dtype.itemsize <= 8:
        return pl.Series(values.to_numpy())
    # A narrow float must keep its type, which shows what it has lost.
    if dtype.kind == "f" and (size := getattr(dtype, "itemsize", 8)) < 8:
        return pl.Series(values.to_numpy(f"f{size}", na_value=np.nan))
    return _as_text([None if gap else value for value, gap in zip(values.tolist(), values.isna(), strict=True)])


def _from_arrow(values: Any) -> pl.Series:
    # Polars has no such decimals, nor zones such as +05:30.
    if "decimal256" in (kind := str(values.type)) or "tz=+" in kind or "tz=-" in kind:
        return _as_text(values.to_pylist())
    try:
        return pl.Series(values)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return _as_text(values.to_pylist())


def _has_long_integer(values: Sequence[Any]) -> bool:
    """Polars would round it beside a float, and empty it past 128 bits."""
    return any(type(value) is int and abs(value) >= 2**53 for value in values)


def _from_python(values: Any) -> Any:
    """A column, or a lone value that every row has."""
    if _is_pandas(values) and hasattr(values, "isna"):
        return _from_pandas(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "mMO":
        unit = "O" if values.dtype.kind == "O" else f"{values.dtype.kind}8[us]"
        values = values.astype(unit).tolist()
    if isinstance(values, dict | set):
        raise TypeError(f"it is a {type(values).__name__}; give its values as a list, in the order of the rows")
    if not isinstance(values, list | tuple):
        return _from_arrow(values) if hasattr(values, "to_pylist") else values
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1 and kinds <= {np.float16, np.float32}:
        return pl.Series(np.array([np.nan if value is None else value for value in values], kinds.pop()))
    is_naive = kinds == {datetime} and not any(value and value.tzinfo for value in values)
    is_number = kinds <= {int, float, np.int64, np.float64} and not _has_long_integer(values)
    if is_naive or is_number or kinds in ({str}, {bool}):
        return values
    # Polars would move times to UTC, and empty the values that do not fit the first one's type.
    return _as_text([None if type(value).__name__ in ("NAType", "NaTType") else value for value in values])


def _table(table_name: str, columns: Iterable[tuple[object, Any]], convert: Callable[[Any], Any]) -> pl.LazyFrame:
    named: dict[str, Any] = {}
    for label, values in columns:
        # Polars needs names that differ. A header is matched without its spaces, so a repeat still shows.
        name = str(label)
        while name in named:
            name += " "
        try:
            named[name] = convert(values)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{table_name}: column {quoted(str(label))} cannot be read: {error}") from error
    return pl.DataFrame(named, strict=False).lazy()


def as_polars(table: Any, name: str) -> pl.LazyFrame:
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table.lazy()
    if _is_pandas(table) and hasattr(table, "columns"):
        levels = [level for level in table.index.names if level and level not in table.columns]
        table = table.reset_index(levels) if levels else table
        return _table(name, table.items(), _from_pandas)
    if isinstance(table, dict):
        return _table(name, table.items(), _from_python)
    table = table.read_all() if hasattr(table, "read_all") else table
    if hasattr(table, "column_names") and hasattr(table, "columns"):
        return _table(name, zip(table.column_names, table.columns, strict=True), _from_arrow)
    if hasattr(table, "__arrow_c_stream__"):
        return pl.DataFrame(table, strict=False).lazy()
    raise InputError(f"{name} must be a path or a pandas, Polars or Arrow table, not {type(table).__name__}")
