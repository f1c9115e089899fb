"""A first pass over a workbook, for its size and for what its reader loses: per cent signs and failed formulas."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from xml.parsers import expat

import polars as pl

from ..errors import log, quoted
from .archives import MAX_EXPANSION_RATIO, RATIO_GRACE_BYTES

#: A sheet is read as one rectangle around its values, at about 50 bytes a cell whether that is empty or not.
#: Past this many cells, one in `MAX_CELLS_PER_VALUE` must hold a value.
SPARSE_GRACE_CELLS = 2_000_000
MAX_CELLS_PER_VALUE = 20
#: Stands where a formula has no stored result, as in a workbook that a script has saved.
NO_RESULT = "#NO RESULT!"
#: The built-in number formats 0% and 0.00% of ECMA-376.
_PERCENT_FORMATS = ("9", "10")
_CELL_REFERENCE = re.compile("([A-Za-z]+)([0-9]+)")
#: A binary record's kind and size, in groups of 7 bits.
_RECORD_HEAD = re.compile(rb"([\x80-\xff]?[\x00-\x7f])([\x80-\xff]{0,3}[\x00-\x7f])")
#: Kinds of record (MS-XLSB 2.3).
_ROW, _VALUES, _ERROR_VALUES, _SHEET = 0, range(2, 12), (3, 11), 156
#: By their code in both binary formats (BErr in MS-XLSB).
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


class Survey:
    """Where the values of a sheet lie, and how they are shown. Cells that are only formatted do not count."""

    def __init__(self) -> None:
        self.last_row = self.last_column = self.values = 0
        #: Rows from 0, by column from 1.
        self.percentages: dict[int, list[int]] = {}
        #: What to show in place of nothing, by column and row likewise.
        self.faults: dict[int, dict[int, str]] = {}

    def add_error(self, row: int, column: int, code: int) -> None:
        self.faults.setdefault(column, {})[row - 1] = _ERRORS.get(code, "#ERROR!")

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
            columns.append(values)
        return pl.DataFrame(columns)


class _XmlSurvey(Survey):
    def __init__(self, percent_styles: set[str]) -> None:
        super().__init__()
        self._percent_styles, self._row, self._column = percent_styles, 0, 0
        self._tag, self._type, self._is_percent, self._is_formula = "", "n", False, False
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


def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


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
        if tag == "numFmt" and _shows_percent(attributes.get("formatCode", "")):
            formats.add(attributes["numFmtId"])
        elif tag in ("cellXfs", "cellStyleXfs"):
            index = 0 if tag == "cellXfs" else None
        elif tag == "xf" and index is not None:
            found |= {str(index)} if attributes.get("numFmtId") in formats else set()
            index += 1
    return found


def _targets(archive: zipfile.ZipFile, links: str) -> dict[str, str]:
    """The workbook's parts, by the id under which it refers to them."""
    return {
        link["Id"]: "xl/" + link["Target"].lower().removeprefix("/").removeprefix("xl/")
        for tag, link in _elements(archive, links)
        if tag == "Relationship"
    }


def _xlsx_surveys(archive: zipfile.ZipFile, parts: dict[str, str]) -> dict[str, Survey]:
    styles = _percent_styles(_elements(archive, parts["xl/styles.xml"])) if "xl/styles.xml" in parts else set()
    targets = _targets(archive, parts["xl/_rels/workbook.xml.rels"])
    surveys, book = {}, _elements(archive, parts["xl/workbook.xml"])
    for tag, sheet in book:
        if tag == "sheet":
            surveys[sheet["name"]] = survey = _XmlSurvey(styles)
            _walk(archive, parts[targets[sheet["id"]]], survey.visit, survey.read)
    # Some scripts store 0 for every formula, and ask Excel to work them out on opening.
    is_pending = any(tag == "calcPr" and settings.get("fullCalcOnLoad") in ("1", "true") for tag, settings in book)
    if is_pending and not any(survey.has_results for survey in surveys.values()):
        for survey in surveys.values():
            for column, row in survey.zeros:
                survey.faults[column][row] = NO_RESULT
    return dict(surveys)


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while head := _RECORD_HEAD.match(part, at):
        kind, size = (sum((byte & 127) << 7 * place for place, byte in enumerate(each)) for each in head.groups())
        at = head.end() + size
        yield kind, part[head.end() : at]


def _binary_survey(sheet: bytes) -> Survey:
    survey, row = Survey(), 0
    for kind, record in _records(sheet):
        number = int.from_bytes(record[:4], "little") + 1
        if kind == _ROW:
            row = number
        elif kind in _VALUES:
            survey.add_value(row, number)
            if kind in _ERROR_VALUES:
                survey.add_error(row, number, int.from_bytes(record[8:9]))
    if survey.too_sparse:
        raise ValueError(f"a sheet {survey.complaint()}")
    return survey


def _xlsb_surveys(archive: zipfile.ZipFile, parts: dict[str, str]) -> dict[str, Survey]:
    sheets = (key for key in parts if re.fullmatch(r"xl/\w*sheets/[^/]*\.bin", key))
    by_part = {key: _binary_survey(archive.read(parts[key])) for key in sheets}
    targets, surveys = _targets(archive, parts["xl/_rels/workbook.bin.rels"]), {}
    for kind, record in _records(archive.read(parts["xl/workbook.bin"])):
        if kind == _SHEET:
            # The link and the title each follow their length in characters.
            end = 12 + 2 * int.from_bytes(record[8:12], "little")
            if target := targets.get(record[12:end].decode("utf-16-le")):
                surveys[record[end + 4 :].decode("utf-16-le")] = by_part[target]
    return surveys


def _xls_surveys(name: str, content: bytes) -> dict[str, Survey]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True)
    # It reports damage with exceptions of many kinds, and is stricter than the reader of the values.
    except Exception:
        log.warning(f"{name}: errors of formulas cannot be told from empty cells in this file; save it as .xlsx")
        return {}
    formats = {key for key, each in book.format_map.items() if _shows_percent(each.format_str or "")}
    styles = {index for index, style in enumerate(book.xf_list) if style.format_key in formats}
    surveys = {}
    for sheet in book.sheets():
        surveys[sheet.name] = survey = Survey()
        for row, cells in enumerate(sheet.get_rows(), 1):
            for column, cell in enumerate(cells, 1):
                if cell.ctype not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                    survey.add_value(row, column)
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    survey.add_error(row, column, cell.value)
                elif cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in styles:
                    survey.percentages.setdefault(column, []).append(row - 1)
    return surveys


def surveys_of(name: str, content: bytes) -> dict[str, Survey]:
    """By the sheet's name. A failed allocation would end the process, so this comes before the reading."""
    if not content.startswith(b"PK"):
        return _xls_surveys(name, content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limit_bytes = max(RATIO_GRACE_BYTES, MAX_EXPANSION_RATIO * len(content))
        if sum(part.file_size for part in archive.infolist()) > limit_bytes:
            raise ValueError(f"it expands to more than the limit of {limit_bytes >> 20:,} MB")
        parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
        if "xl/workbook.bin" in parts:
            return _xlsb_surveys(archive, parts)
        if "xl/workbook.xml" not in parts:
            raise ValueError("it is an Office file, but not an Excel workbook")
        return _xlsx_surveys(archive, parts)
