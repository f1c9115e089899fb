"""Numbers, flags and ids as people and spreadsheets write them.

Clean columns take one cast. Only the values that fail it are looked at again.
"""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Flags, Floats
from ..errors import InputError, quoted
from ..files import restore_formulas
from .batches import OVERFLOW, Batch
from .codes import coded_integers
from .decimal_marks import ambiguous, marks_shown, reaches_thousands, sample_of, with_decimal_points
from .sheet_surveys import NO_RESULT
from .spellings import FALSE_WORDS, TRUE_WORDS, plain

EMPTY_NUMBERS = (-999, -9999, 2147483647, -2147483648, 4294967295)
EMPTY_WORDS = ("", "nil", "null", "none", "nan", "na", "n/a", "#n/a", "-", "--", "\u2013", "\u2014", "\\n", "<na>")
#: What a spreadsheet shows for a formula that failed, in English, German, French and Spanish.
_FORMULA_ERROR = r"^(#[¡¿]?[A-ZÜ][A-ZÜ/0 ]+[!?]|Err:5[0-9]{2}|#{3,})$"
#: Printable ASCII that has no blank at either end, and starts with neither ' nor =.
_NOTHING_TO_TRIM = r"^[!-&(-<>-~]([ -~]*[!-~])?$"
#: The unit that may follow a number, by the ending of its column's name.
_UNITS = {"_mhz": "mhz|m", "_mbps": "mbps|mbit/s", "_deg": "°|deg"}


def empty_markers(batch: Batch) -> list[str]:
    return [*EMPTY_WORDS, *map(str, EMPTY_NUMBERS), *(str(marker).casefold() for marker in batch.layout.empty)]


def whole_if_possible(floats: pl.Series) -> pl.Series:
    """As integers if all are whole. NaN becomes null."""
    whole, known = floats.cast(pl.Int64, strict=False), floats.fill_nan(None)
    return whole if (whole == floats).sum() == known.count() else known


def trimmed(values: pl.Series) -> pl.Series:
    """As text, without surrounding blanks or Excel's ="..." wrapper; null where nothing is left."""
    text = (whole_if_possible(values) if values.dtype.is_float() else values).cast(pl.String)
    if text.str.contains(_NOTHING_TO_TRIM).all():
        return text
    text = text.str.strip_chars().str.strip_chars("\u200b\ufeff").str.replace(r'^="(.*)"$', "${1}")
    # macOS writes an accent as a character of its own.
    return restore_formulas(text.str.normalize("NFC")).replace("", None)


def checked_text(batch: Batch, column: str) -> pl.Series:
    """The column as trimmed text; null where it is empty or holds a marker for that."""
    text = trimmed(batch.frame[column])
    refuse_formula_errors(batch, column, text)
    return text.set(text.str.to_lowercase().is_in(empty_markers(batch)).fill_null(False), None)


def tidy_keywords(batch: Batch, *columns: str) -> None:
    """Rewrites words that were typed by hand, such as "Locked.", as we write them."""
    for column in (column for column in columns if column in batch.frame):
        refuse_formula_errors(batch, column, text := trimmed(batch.frame[column]))
        words = text.str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".")
        batch.frame = batch.frame.with_columns(words)


def without_float_tail(ids: pl.Series) -> pl.Series:
    """123.0 as 123."""
    return ids.str.replace(r"^(-?[0-9]+)[.,]0+$", "${1}")


def _unit_pattern(column: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if column.split("#")[0].endswith(ending)), "db|dbm|m|°")


def _tidy_numbers(batch: Batch, column: str, written: pl.Series) -> tuple[Floats, Flags, Flags]:
    """Of distinct values: the numbers, which are unreadable, and which state their unit, so that no scale applies."""
    values, text = batch.frame[column], trimmed(written).fill_null("")
    empty = text.str.to_lowercase().is_in(empty_markers(batch)).to_numpy()
    text = text.str.normalize("NFKC").str.replace(r"^'?[\u2212\u2013\-]\s*", "-")
    unit = rf"(?i)\s*({_unit_pattern(column)})$"
    # Where every number has the unit, a scale can only be meant for them.
    stated = text.str.contains(unit)
    if stated.any() and values.is_in(written.filter(stated).implode()).sum() == values.str.contains("[0-9]").sum():
        stated &= False
    text = text.str.replace(unit, "").str.replace(r"^([0-9][0-9.,]*)-$|^\(([0-9][0-9.,]*)\)$", "-${1}${2}")
    spaced = text.str.contains(r"^-?[0-9]{1,3}([ '\u2019][0-9]{3})+([.,][0-9]+)?$")
    text = text.str.replace_all(r"[ '\u2019]", "").zip_with(spaced, text)
    if column.removeprefix("reference_").removeprefix("old_").startswith("alpha"):
        stated |= text.str.contains("(?i)^al")
        text = _alpha_as_number(text)
    # A level in decibels is no percentage of anything.
    percent = text.str.ends_with("%") & (not re.search("_dbm?(#|$)", column))
    text = text.str.strip_suffix("%").zip_with(percent, text).str.strip_chars()

    def place(value: str) -> str:
        return batch.place(values.index_of(written[text.index_of(value) or 0]) or 0)

    numbers = with_decimal_points(batch, column, text, place).cast(pl.Float64, strict=False)
    found = (numbers / (1 + 99 * percent.cast(pl.Float64))).to_numpy()
    return found, np.isnan(found) & ~empty, (stated | percent).to_numpy()


def _cast_text(batch: Batch, column: str, text: pl.Series) -> pl.Series:
    """The numbers that one cast can be trusted with. The others are null."""
    sample = sample_of(text)
    # Most columns hold whole numbers, which parse three times faster as such.
    if sample.cast(pl.Int32, strict=False).null_count() == sample.null_count():
        return text.cast(pl.Int32, strict=False).cast(pl.Float64)
    shown = {batch.layout.decimal} if batch.layout.decimal else marks_shown(sample)
    numbers = (text.str.replace(",", ".", literal=True) if shown == {","} else text).cast(pl.Float64, strict=False)
    if shown != {"."} and reaches_thousands(column):
        numbers = numbers.set(text.str.contains(ambiguous(".")).fill_null(False), None)
    return numbers


def parse_numbers(batch: Batch, column: str, scale: float | None = None) -> tuple[Floats, Flags]:
    """The column in our unit, NaN where it is empty or unreadable, and where it is unreadable.

    `scale` replaces that of the mapping.
    """
    values = batch.frame[column]
    if values.dtype != pl.String and not values.dtype.is_numeric():
        values = values.cast(pl.String)
        batch = replace(batch, frame=batch.frame.with_columns(values))
    parsed = _cast_text(batch, column, values) if values.dtype == pl.String else values.cast(pl.Float64)
    numbers = parsed.to_numpy(writable=True)
    unreadable, stated = np.zeros((2, len(values)), bool)
    if parsed.null_count() > values.null_count():
        at = (parsed.is_null() & values.is_not_null()).arg_true().to_numpy()
        written = (left := values.gather(at)).unique(maintain_order=True)
        codes = left.cast(pl.Enum(written)).to_physical().to_numpy()
        numbers[at], unreadable[at], stated[at] = (each[codes] for each in _tidy_numbers(batch, column, written))
    if batch.layout.empty or not -999 < np.fmin.reduce(numbers, initial=0) <= np.fmax.reduce(numbers, initial=0) < 999:
        markers = pl.Series(empty_markers(batch)).cast(pl.Float64, strict=False).drop_nulls().to_numpy()
        unreadable |= np.isinf(numbers)
        numbers[np.isin(numbers, markers) | unreadable] = np.nan
    if scale := scale or batch.layout.scale.get(column.split("#")[0]):
        # 152 * 0.1 is not 15.2. A stated unit leaves only the sign to mend.
        numbers = np.round(numbers * np.where(stated, np.sign(scale), scale), 9)
    return numbers, unreadable


def parse_distinct_numbers(batch: Batch, column: str) -> tuple[NDArray[np.uint32], Floats, Flags]:
    """Each row's code, and by code what `parse_numbers` gives. It takes columns of codes too."""
    held = batch.frame[column]
    if coded := (held.to_numpy(), batch.dictionaries[column]) if column in batch.dictionaries else coded_integers(held):
        # A refusal is to name its row, so it is left to the whole column.
        with suppress(InputError):
            return coded[0], *parse_numbers(replace(batch, frame=coded[1].to_frame(column)), column)
    whole = replace(batch, frame=batch.column(column).to_frame())
    return np.arange(len(held), dtype=np.uint32), *parse_numbers(whole, column)


def refuse_first(batch: Batch, bad: Flags, column: str, cause: str) -> None:
    if bad.any():
        index = int(bad.argmax())
        value = batch.frame[column][index]
        name = batch.header.name_of(column)
        origin = "" if plain(name) == plain(column) else f" (the column is {quoted(name)})"
        shown = "is empty" if value is None else quoted(value)
        if value == NO_RESULT:
            shown, cause = "is a formula", "without a stored result; open the workbook in Excel and save it"
        elif isinstance(value, str) and re.match(_FORMULA_ERROR, value.strip()):
            cause = "is a spreadsheet's error; correct the formula, or put its value in its place"
        cause, mark, advice = cause.partition(";")
        raise InputError(f"{batch.place(index)}: {column} {shown} {cause}{origin}{mark}{advice}")


def refuse_formula_errors(batch: Batch, column: str, text: pl.Series) -> None:
    """For a column of `text`, where an error would pass for a name."""
    refuse_first(batch, text.str.contains(_FORMULA_ERROR).fill_null(False).to_numpy(), column, "is an error")


def doubt_failed_lookups(batch: Batch) -> None:
    """#N/A is a usual marker for empty, but is also what a lookup shows when its list has gone wrong."""
    for values in (each for each in batch.frame if each.dtype == pl.String):
        if len(rows := (values == "#N/A").arg_true()):
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            batch.doubt(
                f"{values.name} is #N/A in {batch.row(rows[0])}{more}, which is read as empty; "
                "if a formula should have found a value, correct it"
            )


def parse_flags(batch: Batch, column: str) -> Flags:
    words = without_float_tail(trimmed(batch.frame[column])).str.to_lowercase().fill_null("")
    known = words.is_in([*TRUE_WORDS, *FALSE_WORDS, *empty_markers(batch)])
    refuse_first(batch, ~known.to_numpy(), column, "is neither true nor false")
    return words.is_in(TRUE_WORDS).to_numpy()


def overlong_rows(batch: Batch) -> Flags:
    """Rows with more fields than the header, whose values may have shifted."""
    if OVERFLOW not in batch.frame or batch.frame[OVERFLOW].null_count() == len(batch.frame):
        return np.zeros(len(batch.frame), bool)
    return trimmed(batch.frame[OVERFLOW]).is_not_null().to_numpy()


def _alpha_as_number(text: pl.Series) -> pl.Series:
    """Rewrites the spellings of alpha that equipment uses (alpha 0.8, AL08, al1) as plain numbers."""
    return text.str.replace(r"(?i)^(?:alpha|al)\s*0([4-9])$", "0.${1}").str.replace(r"(?i)^(?:alpha|al)\s*", "")
