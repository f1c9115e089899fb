"""Which cell a report means, in every format: by its id in any form, or by its PCI where it has no id."""

import re
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import _core
from ..._typing import Flags, Floats
from ...cells.identity import LOCAL_IDS, NR_LOCAL_IDS, SEVERAL_CELLS, GlobalIndex
from ...cells.table import NO_CELL, Cells
from ...errors import InputError
from ...tables.values import EMPTY_NUMBERS, EMPTY_WORDS, trimmed, whole_if_possible, without_float_tail
from .counters import IngestCounters
from .pci import PciFinder
from .reports import Fault, Faults

#: What loggers put for no id, unless the table has such a cell: zeros, negative numbers, and all ones in 16 to 64 bits.
_PADDING = re.compile(
    r"0+([-_:]0+)*|([0-9]+[-_:])*-[0-9]+([-_:]-?[0-9]+)*|(0x)?7?f{4,}"
    f"|{2**16 - 1}|{2**28 - 1}|{2**63 - 1}|{2**64 - 1}"
)
_EMPTY_IDS = (*EMPTY_WORDS, *map(str, EMPTY_NUMBERS))
#: A file's ids are forgotten when there are so many more of them than cells, as in a column that holds no ids at all.
_MOST_STRAY_IDS = 500_000


class Named(NamedTuple):
    """The cells that mentions name. `cell` is `NO_CELL` wherever there is a fault."""

    cell: NDArray[np.uint32]
    fault: Faults

    @classmethod
    def nothing(cls, count: int) -> "Named":
        return cls(np.full(count, NO_CELL, np.uint32), np.full(count, Fault.MISSING_CELL, np.uint8))

    def take(self, index: NDArray[np.integer]) -> "Named":
        return Named(*_core.decode_cells(self.cell, self.fault, np.require(index, np.uint32, ["C", "A"])))


def with_enb(enb: str | None, name: str, is_nr: bool | None = False) -> str:
    """A local id with its eNB's or gNB's in front. Any other id stands alone."""
    if is_nr is False:
        is_local = re.fullmatch("[0-9]{1,3}", name) and int(name) < LOCAL_IDS
    else:
        is_local = re.fullmatch("[0-9]{1,5}", name) and int(name) < NR_LOCAL_IDS
        # Where the technology is not known, the ECI of an eNB with a low id is as small.
        is_local = is_local and (is_nr or int(name) < LOCAL_IDS or str(int(name) // LOCAL_IDS) != enb)
    return f"{enb}-{name}" if is_local and enb and re.fullmatch("-?[0-9][-_0-9]*", enb) else name


def _hashable(ids: pl.Series) -> pl.Series:
    """As whole numbers or as text, whose hashes mean the same in every batch."""
    ids = whole_if_possible(ids) if ids.dtype.is_float() else ids
    return ids if ids.dtype.is_integer() else trimmed(ids) if ids.dtype.is_float() else ids.cast(pl.String)


def _stated(numbers: Floats) -> Flags:
    """Whether a PCI or EARFCN is more than padding."""
    return (numbers >= 0) & np.not_equal(numbers, 2**16 - 1) & (numbers < 2**28 - 1)


class CellIndexes:
    """The look-ups into one cell table, which all files share. Each is built when first needed."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.by_global_id, self.by_pci = cells, GlobalIndex(cells), PciFinder(cells)
        self.has_nr = bool(cells.is_nr.any())

    @cached_property
    def row_by_id(self) -> dict[str, int]:
        """For a few ids at a time, where one call of Polars would cost more than all the look-ups."""
        return {name: row for row, name in enumerate(self.cells.ids.to_list())}


class CellResolver:
    """Names the cells of one file."""

    def __init__(self, indexes: CellIndexes, file_name: str, counters: IngestCounters) -> None:
        self.cells, self.indexes, self.file_name, self.counters = indexes.cells, indexes, file_name, counters
        #: What the ids met so far stand for, by the types that they were hashed in and their technology.
        self._known: dict[tuple[str, ...], _core.CellIndex] = {}

    def require_nr(self) -> None:
        """For a file that says that its serving cells are NR."""
        if not self.indexes.has_nr:
            raise InputError(
                f"{self.file_name}: holds reports of NR cells, and {self.cells.name} has none; "
                "if its cells are NR, state it in a column technology"
            )

    def _by_other_form(
        self, names: list[str], rows: NDArray[np.uint32], empty: Collection[str], from_enb: bool, is_nr: bool | None
    ) -> Named:
        """Looks again at the names whose `rows` are `NO_CELL`, or cells of the wrong technology."""
        if is_nr is not None and self.indexes.has_nr:
            rows = np.where(self.cells.is_nr.take(rows, mode="clip") == is_nr, rows, NO_CELL)
        named = Named(rows.copy(), np.zeros(len(rows), np.uint8))
        for at in np.flatnonzero(rows == NO_CELL).tolist():
            name = names[at].lower()
            if name in empty or _PADDING.fullmatch(name):
                named.fault[at] = Fault.MISSING_CELL
            elif (row := self.indexes.by_global_id.row_of(name, from_enb=from_enb, is_nr=is_nr)) in (
                NO_CELL,
                SEVERAL_CELLS,
            ):
                named.fault[at] = Fault.UNKNOWN_CELL if row == NO_CELL else Fault.AMBIGUOUS_CELL
            else:
                named.cell[at] = row
        return named

    def own_cells(self, names: list[str], is_nr: bool) -> Named:
        """The cells that an eNB or gNB names as its own."""
        rows = np.array([self.indexes.row_by_id.get(name, NO_CELL) for name in names], np.uint32)
        return self._by_other_form(names, rows, _EMPTY_IDS, from_enb=True, is_nr=is_nr)

    def _respelt(self, mentions: pl.DataFrame, empty: Collection[str], is_nr: bool | None) -> Named:
        """For ids, each perhaps with its eNB's, that the table does not have as they stand."""
        text = trimmed(mentions["id"]).fill_null("")
        names = without_float_tail(text).to_list()
        if "enb" in mentions:
            names = [
                with_enb(*each, is_nr) for each in zip(without_float_tail(trimmed(mentions["enb"])), names, strict=True)
            ]
        exact = self.cells.rows_of(text)
        rows = np.where(exact != NO_CELL, exact, self.cells.rows_of(pl.Series(names)))
        named = self._by_other_form(names, rows, empty, from_enb=False, is_nr=is_nr)
        if (named.cell != rows).any():
            # Serial numbers can pass for ECIs, so a join across forms is said.
            by = "ECI" if is_nr is False else "NCI" if is_nr else "ECI or NCI"
            self.counters.note(
                f"the reports write ids in another form than {self.cells.name}; they were joined by {by}"
            )
        return named

    def _look_up(self, mentions: pl.DataFrame, empty: Collection[str], is_nr: bool | None) -> Named:
        cell = self.cells.rows_of(mentions["id"])
        if is_nr is not None:
            cell = np.where(self.cells.is_nr.take(cell, mode="clip") == is_nr, cell, NO_CELL)
        fault = (cell == NO_CELL) * np.uint8(Fault.MISSING_CELL)
        if len(at := np.flatnonzero(mentions["id"].is_not_null().to_numpy() & (cell == NO_CELL))):
            cell[at], fault[at] = self._respelt(mentions[at].cast({"id": pl.String}), empty, is_nr)
        return Named(cell, fault)

    def by_id(self, ids: pl.Series, enbs: pl.Series | None, empty: Collection[str], is_nr: bool | None) -> Named:
        """Each distinct id, with its eNB's, is looked at once in a file. After that it costs one look-up."""
        given = {"id": ids} if enbs is None else {"id": ids, "enb": enbs}
        mentions = pl.DataFrame({name: _hashable(column) for name, column in given.items()})
        hashes = (mentions["id"].hash() if enbs is None else mentions.hash_rows()).to_numpy()
        is_nr = is_nr if self.indexes.has_nr else bool(is_nr)
        types = tuple(map(str, [*mentions.dtypes, is_nr]))
        if types not in self._known or len(self._known[types]) > len(self.cells) + _MOST_STRAY_IDS:
            self._known[types] = _core.CellIndex()
        cell, fault, unseen = self._known[types].find(hashes)
        if len(unseen):
            self._known[types].add(hashes[unseen], *self._look_up(mentions[unseen], empty, is_nr))
            cell, fault, _ = self._known[types].find(hashes)
        return Named(cell, fault)

    def count_matches(self, fault: Faults) -> None:
        """Enters how many of these mentions fit a cell of the table, which shows whether the join is right."""
        matched, unknown = len(fault) - int(np.count_nonzero(fault)), 0
        if matched < len(fault):
            matched += int(np.count_nonzero(fault == np.uint8(Fault.AMBIGUOUS_CELL)))
            unknown = sum(
                int(np.count_nonzero(fault == np.uint8(kind))) for kind in (Fault.UNKNOWN_CELL, Fault.UNKNOWN_PCI)
            )
        self.counters.ids_matched += matched
        self.counters.ids_read += matched + unknown

    def _lack(self, earfcn: Floats) -> str | None:
        """What keeps the table from answering for PCIs on these carriers."""
        if not self.indexes.by_pci.has_pcis:
            return f"{self.cells.name}: has no column pci, and the reports name cells by PCI"
        if not self.indexes.by_pci.has_channels.any() and len(np.unique(earfcn[_stated(earfcn)])) > 1:
            return f"{self.cells.name}: has no column earfcn, and {self.file_name} mixes carriers"
        return None

    def by_pci(
        self,
        named: Named,
        pci: Floats,
        earfcn: Floats,
        serving: NDArray[np.uint32] | None = None,
        *,
        required: bool,
        is_nr: Flags | bool | None,
    ) -> None:
        """Fills in the mentions that have no id: serving cells, or with `serving`, their neighbours.

        A table that cannot answer is an error if PCIs are `required`, as in a file without ids. `is_nr` is what
        the file says of the cells' technology, if anything.
        """
        asked = (named.fault == np.uint8(Fault.MISSING_CELL)) & _stated(pci)
        if not asked.any():
            return
        at = slice(None) if asked.all() else np.flatnonzero(asked)
        pci, earfcn = pci[at], earfcn[at]
        if lack := self._lack(earfcn):
            if required:
                raise InputError(lack)
            self.counters.note(f"{lack}, so cells without an id are dropped")
            return
        finder, stated = self.indexes.by_pci, _stated(earfcn)
        said_nr = is_nr[at] if isinstance(is_nr, np.ndarray) else is_nr
        if serving is None:
            found = finder.find_serving(pci, np.where(stated, earfcn, np.nan), said_nr)
        else:
            serves_nr = self.cells.is_nr.take(serving[at], mode="clip") if self.indexes.has_nr else np.False_
            stated &= finder.has_channels.take(serves_nr)
            foreign = stated & (earfcn != self.cells.channel.take(serving[at], mode="clip"))
            if said_nr is not None:
                foreign |= serves_nr != said_nr
            found = finder.find_neighbour(serving[at], pci, foreign)
        named.cell[at], named.fault[at] = found
