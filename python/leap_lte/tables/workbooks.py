"""The sheets of an Excel workbook, within a limit on the memory that they take."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable
from xml.parsers import expat

import polars as pl

from ..errors import InputError, quoted
from .archives import MAX_EXPANSION_RATIO, RATIO_GRACE_BYTES

#: A sheet is read as one rectangle around its values, at about 50 bytes a cell whether that is empty or not.
#: Past this many cells, one in `MAX_CELLS_PER_VALUE` must hold a value.
SPARSE_GRACE_CELLS = 2_000_000
MAX_CELLS_PER_VALUE = 20
#: Stands where a formula has no stored result, as in a workbook that a script has saved.
NO_RESULT = "#NO RESULT!"
#: The most rows of a sheet in .xls and in .xlsx.
FULL_SHEET_ROWS = (2**16, 2**20)
#: The built-in number formats 0% and 0.00% of ECMA-376.
_PERCENT_FORMATS = ("9", "10")
#: A binary record's kind and size, in groups of 7 bits.
_RECORD_HEAD = re.compile(rb"([\x80-\xff]?[\x00-\x7f])([\x80-\xff]{0,3}[\x00-\x7f])")
_EPOCH_DAY = "^(1899-12-3[01]|190[04]-01-0[1-9]) [0-9]{2}:"
_CELL_REFERENCE = re.compile("([A-Za-z]+)([0-9]+)")


def _walk(
    archive: zipfile.ZipFile,
    part: str,
    visit: Callable[[str, dict[str, str]], None],
    read: Callable[[str], None] | None = None,
) -> None:
    def refuse(*_: object) -> None:
        raise ValueError(f"its part {quoted(part)} has a DOCTYPE")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = visit, refuse
    parser.buffer_text, parser.CharacterDataHandler = True, read
    with archive.open(part) as stream:
        parser.ParseFile(stream)


def _elements(archive: zipfile.ZipFile, part: str) -> list[tuple[str, dict[str, str]]]:
    """The name and attributes of each element, without namespaces."""
    found = []

    def visit(tag: str, attributes: dict[str, str]) -> None:
        found.append((tag.rpartition(":")[2], {name.rpartition(":")[2]: text for name, text in attributes.items()}))

    _walk(archive, part, visit)
    return found


def _percent_styles(styles: list[tuple[str, dict[str, str]]]) -> set[str]:
    """The numbers of the cell styles that show 0.6 as 60%."""
    formats, found, index = set(_PERCENT_FORMATS), set(), None
    for tag, attributes in styles:
        if tag == "numFmt" and "%" in re.sub(r'"[^"]*"|[\\_*].', "", attributes.get("formatCode", "")):
            formats.add(attributes["numFmtId"])
        elif tag in ("cellXfs", "cellStyleXfs"):
            index = 0 if tag == "cellXfs" else None
        elif tag == "xf" and index is not None:
            found |= {str(index)} if attributes.get("numFmtId") in formats else set()
            index += 1
    return found


class _Survey:
    """Where the values of a sheet lie, and what its reader loses: per cent signs, errors, formulas without a result.

    Cells that are only formatted do not count.
    """

    def __init__(self, percent_styles: set[str]) -> None:
        self._percent_styles, self._row, self._column = percent_styles, 0, 0
        self._tag, self._type, self._is_percent, self._is_formula = "", "n", False, False
        self.last_row = self.last_column = self.values = 0
        #: Rows from 0, by column from 1.
        self.percentages: dict[int, list[int]] = {}
        #: What to show in place of nothing, by column and row likewise.
        self.faults: dict[int, dict[int, str]] = {}
        #: The column and row of the formulas whose result is 0, and whether any has another.
        self.zeros: list[tuple[int, int]] = []
        self.has_results = False

    def visit(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            self._column += 1
            self._type, self._is_formula = attributes.get("t", "n"), False
            self._is_percent = attributes.get("s") in self._percent_styles and self._type == "n"
            if match := _CELL_REFERENCE.fullmatch(attributes.get("r", "")):
                self._row, self._column = int(match[2]), 0
                for letter in match[1].upper():
                    self._column = 26 * self._column + ord(letter) - ord("A") + 1
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag in ("extLst", "conditionalFormatting", "dataValidations"):
            # Their formulas are of no cell.
            self._column, self._is_formula = 0, False
        elif tag == "f" and self._column and not self._is_formula:
            self._is_formula = True
            self.add_value(self._row, self._column)
            self.faults.setdefault(self._column, {})[self._row - 1] = NO_RESULT
        elif tag in ("v", "is"):
            if not self._is_formula:
                self.add_value(self._row, self._column)
            elif tag == "is" or self._type == "str":
                # Empty text is a result.
                self.faults[self._column].pop(self._row - 1, None)

    def read(self, text: str) -> None:
        if self._tag != "v" or not (text := text.strip()):
            return
        if self._is_formula:
            self.faults[self._column].pop(self._row - 1, None)
            if text == "0" and self._type == "n":
                self.zeros.append((self._column, self._row - 1))
            else:
                self.has_results = True
        if self._type == "e":
            self.faults.setdefault(self._column, {})[self._row - 1] = text
        elif self._is_percent:
            self.percentages.setdefault(self._column, []).append(self._row - 1)

    def add_value(self, row: int, column: int) -> None:
        self.values += 1
        self.last_row, self.last_column = max(self.last_row, row), max(self.last_column, column)

    def complaint(self) -> str:
        return (
            f"has {self.values:,} value(s) spread over {self.last_row:,} rows and {self.last_column:,} columns; "
            "delete the stray ones far from the table"
        )

    @property
    def too_sparse(self) -> bool:
        return self.last_row * self.last_column > max(SPARSE_GRACE_CELLS, MAX_CELLS_PER_VALUE * self.values)

    def as_shown(self, sheet: pl.DataFrame, first_column: int) -> pl.DataFrame:
        """With errors, and with percentages as the user sees them, so that they are not scaled a second time.

        The reader leaves out the empty columns to the left of `first_column`.
        """
        rows_needed = max((max(faults) + 1 for faults in self.faults.values() if faults), default=0)
        columns = []
        for column, values in enumerate(sheet.cast(pl.String), first_column):
            values = values.extend_constant(None, max(0, rows_needed - len(values)))
            if rows := [row for row in self.percentages.get(column, ()) if 0 <= row < len(values)]:
                shown = (100 * values.gather(rows).cast(pl.Float64, strict=False)).round(9).cast(pl.String) + "%"
                values = values.scatter(rows, shown)
            if faults := {row: text for row, text in sorted(self.faults.get(column, {}).items()) if row >= 0}:
                values = values.scatter(list(faults), list(faults.values()))
            columns.append(_with_bare_clocks(values))
        return pl.DataFrame(columns)


def _with_bare_clocks(values: pl.Series) -> pl.Series:
    """The reader gives a time of day or a duration a date at the start of the workbook's epoch."""
    clocks = {}
    for text in values.filter(values.str.contains(_EPOCH_DAY)).unique():
        days = 0 if text.startswith("1899") else int(text[8:10]) - text.startswith("1904")
        clocks[text] = f"{24 * days + int(text[11:13]):02}{text[13:]}"
    return values.replace(clocks) if clocks else values


def _binary_survey(sheet: bytes) -> _Survey:
    """Of a sheet in an .xlsb file. Record 0 starts a row, and records 2 to 11 are values (MS-XLSB 2.3)."""
    survey, at, row = _Survey(set()), 0, 0
    while head := _RECORD_HEAD.match(sheet, at):
        kind, size = (sum((byte & 127) << 7 * place for place, byte in enumerate(part)) for part in head.groups())
        number, at = int.from_bytes(sheet[head.end() : head.end() + 4], "little") + 1, head.end() + size
        if kind == 0:
            row = number
        elif 2 <= kind <= 11:
            survey.add_value(row, number)
    return survey


def _surveys(content: bytes) -> dict[str, _Survey]:
    """By the sheet's name. A failed allocation would end the process, so this comes before the reading."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limit_bytes = max(RATIO_GRACE_BYTES, MAX_EXPANSION_RATIO * len(content))
        if sum(part.file_size for part in archive.infolist()) > limit_bytes:
            raise ValueError(f"it expands to more than the limit of {limit_bytes >> 20:,} MB")
        parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        if "xl/workbook.bin" in parts:
            for part in (name for key, name in parts.items() if re.fullmatch(r"xl/\w*sheets/[^/]*\.bin", key)):
                if (survey := _binary_survey(archive.read(part))).too_sparse:
                    raise ValueError(f"a sheet {survey.complaint()}")
            return {}
        if "xl/workbook.xml" not in parts:
            raise ValueError("it is an Office file, but not an Excel workbook")
        styles = _percent_styles(_elements(archive, parts["xl/styles.xml"])) if "xl/styles.xml" in parts else set()
        targets = {
            link["Id"]: "xl/" + link["Target"].lower().removeprefix("/").removeprefix("xl/")
            for tag, link in _elements(archive, parts["xl/_rels/workbook.xml.rels"])
            if tag == "Relationship"
        }
        surveys, book = {}, _elements(archive, parts["xl/workbook.xml"])
        for tag, sheet in book:
            if tag == "sheet":
                surveys[sheet["name"]] = survey = _Survey(styles)
                _walk(archive, parts[targets[sheet["id"]]], survey.visit, survey.read)
    # Some scripts store 0 for every formula, and ask Excel to work them out on opening.
    is_pending = any(tag == "calcPr" and settings.get("fullCalcOnLoad") in ("1", "true") for tag, settings in book)
    if is_pending and not any(survey.has_results for survey in surveys.values()):
        for survey in surveys.values():
            for column, row in survey.zeros:
                survey.faults[column][row] = NO_RESULT
    return surveys


def read_sheets(name: str, content: bytes, only: str | None) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """The sheets as text, or `only` one of them, and the causes for which others are left out."""
    import fastexcel

    damage = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError)
    sheets, unread = {}, []
    try:
        surveys, book = _surveys(content), fastexcel.read_excel(content)
        if only is not None and only not in book.sheet_names:
            raise ValueError(f"no sheet {quoted(only)}")
        for title in [only] if only else book.sheet_names:
            survey = surveys.get(title, _Survey(set()))
            if survey.too_sparse:
                unread.append(f"sheet {quoted(title)} {survey.complaint()}")
            else:
                sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
                first_column = min((column.absolute_index for column in sheet.selected_columns), default=0) + 1
                sheets[title] = survey.as_shown(pl.DataFrame(sheet), first_column)
    except KeyError as error:
        raise InputError(f"{name}: cannot be read as a table: the workbook lacks {error}") from error
    except (*damage, ValueError) as error:
        raise InputError(f"{name}: cannot be read as a table: {str(error).partition(chr(10))[0][:200]}") from error
    return sheets, unread
