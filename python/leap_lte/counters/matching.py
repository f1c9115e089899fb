"""Which cell a row of counters is about."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.identity import LOCAL_IDS, NR_LOCAL_IDS, SEVERAL_CELLS, GlobalIndex
from ..cells.reader import read_ids
from ..cells.table import NO_CELL, Cells
from ..errors import some_of
from ..radio.technology import LTE
from ..tables.batches import Batch
from ..tables.spellings import plain
from ..tables.values import trimmed, without_float_tail

ID_COLUMNS = ("cell_id", "cell_name", "enb_id", "local_cell_id")
_MARKS = ("(LTE)", "(NR)")
_ADD_NAMES = "give that table a column cell_name with these names"
_NAME_COLUMNS = ("cell_id", "cell_name", "dist_name", "fdn")
#: The cell's own name within an Ericsson FDN or a Huawei object.
_INNER_NAME = re.compile(r"(?i)(?:EUtranCell[FT]DD|NRCell[CD]U|Cell Name|小区名称)=([^,]+)")
_NR_NAME, _LTE_NAME = "nr|nci|ncgi|gnb|gnodeb", "eutran|eci|ecgi|enodeb|lnbts|lncel"


class CellFinder:
    """Finds a cell by any name that the cell table has for it. A name that several cells share finds none."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self._index = cells, GlobalIndex(cells)
        self._ids: list[str] = cells.ids.to_list()
        self._names: dict[bool | None, dict[str, int]] = {}

    def _rows(self, is_nr: bool | None) -> dict[str, int]:
        """Of the cells of that technology, or of all. Exact names come before those in lower case."""
        if is_nr not in self._names:
            fits = [is_nr is None or each == is_nr for each in self.cells.is_nr.tolist()]
            columns = [self.cells.texts(column).to_list() for column in _NAME_COLUMNS if column in self.cells.table]
            found: dict[str, int] = {}
            for spelt in (str, str.casefold, _inner):
                for names in columns:
                    rows: dict[str, int] = {}
                    for row, name in enumerate(names):
                        if name and fits[row]:
                            key = spelt(name)
                            rows[key] = SEVERAL_CELLS if key in rows else row
                    found = rows | found
            self._names[is_nr] = found
        return self._names[is_nr]

    def _named(self, name: str, is_nr: bool | None) -> int | None:
        rows = self._rows(is_nr)
        return rows[name] if name in rows else rows.get(name.casefold(), rows.get(_inner(name)))

    def id_of(self, name: str, is_nr: bool | None = None) -> str | None:
        row = self._named(name, is_nr)
        row = self._index.row_of(name, from_enb=True, is_nr=is_nr) if row is None else row
        return None if row in (NO_CELL, SEVERAL_CELLS) else self._ids[row]

    def kept_apart(self, name: str, is_nr: bool | None) -> str:
        """A name for a cell that the table lacks, which its namesake of the other technology does not answer to."""
        if is_nr is None or self._named(name, is_nr) is not None or self._named(name, not is_nr) is None:
            return name
        return f"{_inner(name) if _INNER_NAME.search(name) else name} {_MARKS[is_nr]}"

    def why_none(self, names: list[str]) -> str:
        shown, table = some_of(names, 3), self.cells.name
        if all(name.endswith(_MARKS) for name in names):
            return f"its cells ({shown}) are of another technology than their namesakes in {table}; check technology"
        if all(self._named(name, None) == SEVERAL_CELLS for name in names):
            return f"each of its names ({shown}) fits several cells of {table}; export the cells' ids too"
        advice = "its cell_name has other names" if "cell_name" in self.cells.table else _ADD_NAMES
        return f"none of its cells ({shown}) is in {table} ({some_of(self._ids, 3)}); {advice}"

    def scs_khz(self, ids: pl.Series) -> Floats:
        """The subcarrier spacing of each cell, or LTE's for one that the table lacks."""
        return np.append(self.cells.scs_khz, LTE.default_scs_khz).take(self.cells.rows_of(ids), mode="clip")


def names_nr(batch: Batch) -> bool | None:
    """Whether the columns that name the cells are NR's or LTE's. None if they could be either."""
    columns = ("cell_id", "cell_name", "enb_id")
    names = [plain(batch.header.name_of(column)) for column in columns if column in batch.frame]
    nr, lte = (any(re.match(pattern, name) for name in names) for pattern in (_NR_NAME, _LTE_NAME))
    return None if nr == lte else nr


def _inner(name: str) -> str:
    return (match[1].strip() if (match := _INNER_NAME.search(name)) else name).casefold()


def _names(batch: Batch) -> list[pl.Series]:
    """The ways in which the table names each row's cell, the surest first."""
    text = {
        column: without_float_tail(trimmed(batch.frame[column]))
        for column in ("enb_id", "local_cell_id")
        if column in batch.frame
    }
    names = []
    if "cell_name" in batch.frame:
        names.append(read_ids(replace(batch, frame=batch.frame.select(cell_id="cell_name"))))
    ids = read_ids(batch) if "cell_id" in batch.frame else None
    count = NR_LOCAL_IDS if names_nr(batch) and "enb_id" in text else LOCAL_IDS
    is_local = ids is not None and bool((ids.drop_nulls().cast(pl.Int64, strict=False) < count).fill_null(False).all())
    local_ids = ids if is_local else text.get("local_cell_id")
    if local_ids is not None and "enb_id" in text:
        names.append(text["enb_id"] + "-" + local_ids)
    if ids is not None and not is_local:
        return [ids, *names]
    # A number within its site says nothing of a cell of another site, so it serves only where it is ours or alone.
    ours = ids is not None and batch.header.name_of("cell_id") in ("cell_id", batch.layout.columns.get("cell_id"))
    if local_ids is not None and (not names or (ours and local_ids.n_unique() == names[0].n_unique())):
        names.append(local_ids)
    return names


def read_cell_ids(batch: Batch, finder: CellFinder | None) -> pl.Series:
    """The cell table's id of each row's cell, or else the export's own name for it."""
    names, is_nr = _names(batch), names_nr(batch)
    matched = [
        each.replace_strict({name: finder.id_of(name, is_nr) for name in unique}, default=None, return_dtype=pl.String)
        for each in names
        if finder and len(unique := each.drop_nulls().unique())
    ]
    if finder and is_nr is not None:
        names = [
            pl.Series([name and finder.kept_apart(name, is_nr) for name in each], dtype=pl.String) for each in names
        ]
    choices = pl.DataFrame({str(rank): each for rank, each in enumerate(matched + names)})
    return choices.select(cell_id=pl.coalesce(pl.all())).to_series()
