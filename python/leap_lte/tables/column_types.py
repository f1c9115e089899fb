"""Typed columns as the text, numbers and times that the readers know, with the meaning that they have as text."""

import re

import polars as pl

from ..errors import InputError, quoted

_ID_COLUMN = re.compile("(_id|_cell|cell_name|nci|earfcn)(#|_|$)")
#: From here on, a type skips whole numbers.
_EXACT_UP_TO = {pl.Float16(): 2**11, pl.Float32(): 2**24, pl.Float64(): 2**53}


def _clock_text(durations: pl.Series) -> pl.Series:
    """As 01:15:00."""
    seconds = durations.dt.total_seconds(fractional=True).round().cast(pl.Int64)
    texts = {
        each: f"{'-' * (each < 0)}{abs(each) // 3600:02}:{abs(each) // 60 % 60:02}:{abs(each) % 60:02}"
        for each in seconds.drop_nulls().unique()
    }
    return seconds.replace_strict(texts, default=None, return_dtype=pl.String)


def _widened(floats: pl.Series) -> pl.Series:
    """As the shortest decimals that the type stores in this way: 15.2, not 15.199999809."""
    wide = floats.cast(pl.Float64)
    if floats.dtype == pl.Float16:
        distinct = wide.drop_nulls().unique()
        return wide.replace(distinct, [float(str(each)) for each in distinct.to_numpy().astype("float16")])
    # Levels have few decimals, and rounding is many times faster than writing them out.
    rounded = wide.round(2)
    if ((rounded.cast(pl.Float32) == floats) & ((wide.abs() < 10_000) | wide.is_nan())).all():
        return rounded
    return floats.cast(pl.String).cast(pl.Float64)


def plain_column(values: pl.Series, table_name: str, label: str) -> pl.Series:
    """`values` are under our name for them, and `label` is the table's."""

    def refusal(cause: str) -> InputError:
        return InputError(f"{table_name}: column {quoted(label)} {cause}")

    if isinstance(values.dtype, pl.BaseExtension):
        raise refusal(f"holds values of the type {values.dtype.ext_name()}; save it as text or numbers")
    dtype, is_id = values.dtype, bool(_ID_COLUMN.search(values.name))
    if dtype.is_nested() or dtype.is_object():
        raise refusal(f"holds {dtype}, not text or numbers; give it one plain value in each row")
    if dtype.is_float():
        if is_id and (values.is_finite() & (values.abs() >= _EXACT_UP_TO[dtype])).any():  # type: ignore[index]
            raise refusal(
                f"holds ids of {_EXACT_UP_TO[dtype]:,} or more as {dtype}, which has rounded them; "  # type: ignore[index]
                "write it again from its source, as integers or text"
            )
        values = values if dtype == pl.Float64 else _widened(values)
        return values.fill_nan(None) if is_id else values
    if dtype.is_decimal():
        text = values.cast(pl.String)
        return text.str.replace(r"\.0*$", "") if is_id else text.cast(pl.Float64)
    if dtype == pl.Duration:
        if values.name == "interval":
            return values.dt.total_seconds(fractional=True).round().cast(pl.Int64).cast(pl.String) + " s"
        return _clock_text(values)
    if dtype == pl.Binary:
        try:
            return values.cast(pl.String)
        except pl.exceptions.PolarsError:
            raise refusal("holds bytes that are not UTF-8 text; save it as text or numbers") from None
    return values if dtype.is_integer() or dtype in (pl.Datetime, pl.Date) else values.cast(pl.String)
