"""Whether a point or a comma in a column of numbers is its decimal mark, or separates thousands."""

import re
from collections.abc import Callable

import polars as pl

from ..errors import InputError, quoted
from .batches import OVERFLOW, Batch

#: So many values, from all over a column, are a first look at how it is written.
_SAMPLE_VALUES = 1000
_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
#: Levels, angles and shares never reach the thousands.
_SMALL = re.compile(r"(_dbm?|_deg|_share|alpha|alpha_m..|itude|utilisation|availability|pci)(#|$)")
_NO_NUMBERS = re.compile(f"(_id|name|cell|time|date|hour|fdn|{OVERFLOW})(#|$)")


def ambiguous(mark: str) -> str:
    """The pattern of 1.350 or 1,350."""
    return rf"^[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"


def _grouped(mark: str) -> str:
    """The pattern of a number whose thousands `mark` separates. India has groups of two before the last."""
    return rf"^[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{2,3}})*[{mark}][0-9]{{3}}([{_OTHER[mark]}][0-9]*)?$"


def reaches_thousands(column: str) -> bool:
    return not _SMALL.search(column)


def sample_of(values: pl.Series) -> pl.Series:
    return values.gather_every(len(values) // _SAMPLE_VALUES + 1)


def marks_shown(text: pl.Series) -> set[str]:
    """The decimal marks of those values that can be read in only one way."""
    text = text.filter(~text.str.contains(ambiguous(".,")))
    return {
        mark
        for mark, other in _OTHER.items()
        if text.str.contains(rf"^[-+]?[0-9]*[{mark}][0-9]+([eE][-+]?[0-9]+| ?%)?$|{_grouped(other)}").any()
    }


def _marks_of_table(batch: Batch) -> set[str]:
    columns = (each for each in batch.frame if each.dtype == pl.String and not _NO_NUMBERS.search(each.name))
    return {mark for each in columns for mark in marks_shown(sample_of(each))}


def _is_decimal(batch: Batch, column: str, mark: str, unclear: pl.Series, place: Callable[[str], str]) -> bool:
    """For values such as 1.350, in a column whose other values do not tell."""
    name, example, shown = batch.header.name_of(column), unclear[0], _marks_of_table(batch)
    hint = batch.layout.hint(
        'decimal = "," or "."', "write the column without thousands separators, and with 4 decimals"
    )
    if shown == {mark} or (mark == "," and batch.comma_is_decimal and not shown):
        return True
    if shown == {_OTHER[mark]} and reaches_thousands(column):
        batch.doubt(
            f"the {_NAMES[mark]} in {quoted(name)} is read as separating thousands, as other columns have a decimal "
            f"{_NAMES[_OTHER[mark]]}; if that is wrong, {hint}"
        )
        return False
    if mark == "." and not shown and not batch.comma_is_decimal:
        if batch.frame[column].str.contains("^[1-9][0-9]{0,2}$").any():
            batch.doubt(f"the point in {quoted(name)} is read as a decimal point; if it separates thousands, {hint}")
        return True
    if batch.comma_is_decimal and not reaches_thousands(column):
        return True
    raise InputError(
        f"{place(example)}: the {_NAMES[mark]} in {column} {quoted(example)} is ambiguous, "
        f"as it may mark decimals or thousands; {hint}"
    )


def with_decimal_points(batch: Batch, column: str, text: pl.Series, place: Callable[[str], str]) -> pl.Series:
    """`text`, some values of `column`, without thousands separators. `place` says where one of them stands.

    The mapping decides first, then the column's other values, then the other columns, then the file's separator.
    """
    stated, result = batch.layout.decimal, text
    for mark in _NAMES:
        groups, unclear = text.str.contains(_grouped(mark)), text.str.contains(ambiguous(mark))
        if unclear.any():
            # A workbook's own numbers have a decimal point, and no zero at their end.
            stored = batch.has_stored_numbers and not text.filter(unclear).str.ends_with("0").any()
            if mark == "." and (stored or not reaches_thousands(column)):
                is_decimal = True
            elif stated:
                is_decimal = stated == mark
            else:
                shown = marks_shown(text) | marks_shown(sample_of(batch.frame[column]))
                shown = shown or marks_shown(batch.frame[column])
                told = len(shown) == 1 and (mark in shown or reaches_thousands(column))
                is_decimal = mark in shown if told else _is_decimal(batch, column, mark, text.filter(unclear), place)
            groups = groups & ~unclear if is_decimal else groups
        result = text.str.replace_all(mark, "", literal=True).zip_with(groups, result)
    return result if stated == "." else result.str.replace(",", ".", literal=True)
