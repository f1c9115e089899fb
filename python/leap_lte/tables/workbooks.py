"""The sheets of an Excel workbook, within a limit on the memory that they take."""

import zipfile
import zlib
from xml.parsers import expat

import polars as pl

from ..errors import InputError, quoted
from .sheet_surveys import Survey, surveys_of

#: The most rows of a sheet in .xls and in .xlsx.
FULL_SHEET_ROWS = (2**16, 2**20)
_EPOCH_DAY = "^(1899-12-3[01]|190[04]-01-0[1-9]) [0-9]{2}:"


def _with_bare_clocks(values: pl.Series) -> pl.Series:
    """The reader gives a time of day or a duration a date at the start of the workbook's epoch."""
    clocks = {}
    for text in values.filter(values.str.contains(_EPOCH_DAY)).unique():
        days = 0 if text.startswith("1899") else int(text[8:10]) - text.startswith("1904")
        clocks[text] = f"{24 * days + int(text[11:13]):02}{text[13:]}"
    return values.replace(clocks) if clocks else values


def read_sheets(name: str, content: bytes, only: str | None) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The sheets as text, or `only` one of them, and the causes for which others are left out."""
    import fastexcel

    damage = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError)
    sheets, unread = {}, []
    try:
        surveys, book = surveys_of(name, content), fastexcel.read_excel(content)
        if only is not None and only not in book.sheet_names:
            raise ValueError(f"no sheet {quoted(only)}")
        for title in [only] if only else book.sheet_names:
            survey = surveys.get(title, Survey())
            if survey.too_sparse:
                unread.append(f"sheet {quoted(title)} {survey.complaint()}")
            else:
                sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
                first_column = min((column.absolute_index for column in sheet.selected_columns), default=0) + 1
                shown = survey.as_shown(pl.DataFrame(sheet), first_column)
                sheets[title] = pl.DataFrame([_with_bare_clocks(values) for values in shown])
    except KeyError as error:
        raise InputError(f"{name}: cannot be read as a table: the workbook lacks {error}") from error
    except (*damage, ValueError) as error:
        raise InputError(f"{name}: cannot be read as a table: {str(error).partition(chr(10))[0][:200]}") from error
    return sheets, unread
