"""Which cell a report means, in every format: by its id in any form, or by its PCI where it has no id."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Flags, Floats
from ...cells.identity import LOCAL_IDS, SEVERAL_CELLS, GlobalIndex
from ...cells.table import NO_CELL, Cells
from ...errors import InputError
from ...tables.values import EMPTY_NUMBERS, EMPTY_WORDS, trimmed, without_float_tail
from .counters import IngestCounters
from .pci import PciFinder
from .reports import Fault, Faults

#: What loggers put for no id, unless the table has such a cell: zeros, negative numbers, and all ones in 16 to 64 bits.
_PADDING = re.compile(
    r"0+([-_:]0+)*|([0-9]+[-_:])*-[0-9]+([-_:]-?[0-9]+)*|(0x)?7?f{4,}"
    f"|{2**16 - 1}|{2**28 - 1}|{2**63 - 1}|{2**64 - 1}"
)
_EMPTY_IDS = (*EMPTY_WORDS, *map(str, EMPTY_NUMBERS))
_NO_ID = SEVERAL_CELLS - 1


class Named(NamedTuple):
    """The cells that mentions name. `cell` is `NO_CELL` wherever there is a fault."""

    cell: NDArray[np.uint32]
    fault: Faults

    @classmethod
    def nothing(cls, count: int) -> "Named":
        return cls(np.full(count, NO_CELL, np.uint32), np.full(count, Fault.MISSING_CELL, np.uint8))

    def take(self, index: NDArray[np.integer]) -> "Named":
        return Named(self.cell[index], self.fault[index])


def with_enb(enb: str | None, name: str) -> str:
    """A local id with its eNB's in front. Any other id stands alone."""
    is_local = re.fullmatch("[0-9]{1,3}", name) and int(name) < LOCAL_IDS
    return f"{enb}-{name}" if is_local and enb and re.fullmatch("-?[0-9][-_0-9]*", enb) else name


def _stated(numbers: Floats) -> Flags:
    """Whether a PCI or EARFCN is more than padding."""
    return (numbers >= 0) & np.not_equal(numbers, 2**16 - 1) & (numbers < 2**28 - 1)


class CellIndexes:
    """The look-ups into one cell table, which all files share. Each is built when first needed."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.by_global_id, self.by_pci = cells, GlobalIndex(cells), PciFinder(cells)


class CellResolver:
    """Names the cells of one file."""

    def __init__(self, indexes: CellIndexes, file_name: str, counters: IngestCounters) -> None:
        self.cells, self.indexes, self.file_name, self.counters = indexes.cells, indexes, file_name, counters

    def _respelt(self, names: pl.Series, empty: Collection[str], from_enb: bool) -> list[int]:
        text = trimmed(names).fill_null("")
        whole = without_float_tail(text)
        rows: list[int] = np.where(
            (exact := self.cells.rows_of(text)) != NO_CELL, exact, self.cells.rows_of(whole)
        ).tolist()
        for at, name in enumerate(whole.to_list()):
            if rows[at] != NO_CELL:
                continue
            if name.lower() in empty or _PADDING.fullmatch(name.lower()):
                rows[at] = _NO_ID
            else:
                rows[at] = self.indexes.by_global_id.row_of(name, from_enb=from_enb)
                if rows[at] < SEVERAL_CELLS and not from_enb:
                    # Serial numbers can pass for ECIs, so a join across forms is said.
                    self.counters.note(
                        f"the reports write ids in another form than {self.cells.name}; they were joined by ECI"
                    )
        return rows

    def by_id(
        self, ids: pl.Series, enbs: pl.Series | None = None, empty: Collection[str] = _EMPTY_IDS, from_enb: bool = False
    ) -> Named:
        """An id that the table has as it stands costs one look-up. Each distinct other one is looked at once."""
        ids = trimmed(ids) if ids.dtype.is_float() else ids.cast(pl.String)
        cell = self.cells.rows_of(ids)
        fault = (cell == NO_CELL) * np.uint8(Fault.MISSING_CELL)
        if np.count_nonzero(fault) > ids.null_count():
            at = np.flatnonzero(ids.is_not_null().to_numpy() & (cell == NO_CELL))
            mentions = pl.DataFrame({"id": ids.gather(at)} | ({} if enbs is None else {"enb": enbs.gather(at)}))
            _, first, which = np.unique(mentions.hash_rows().to_numpy(), return_index=True, return_inverse=True)
            names = mentions["id"].gather(first)
            if enbs is not None:
                parts = (without_float_tail(trimmed(column)).fill_null("") for column in mentions[first])
                names = pl.Series([with_enb(enb, name) for name, enb in zip(*parts, strict=True)])
            found = np.array(self._respelt(names, empty, from_enb), np.uint32)[which]
            causes = {Fault.MISSING_CELL: _NO_ID, Fault.AMBIGUOUS_CELL: SEVERAL_CELLS, Fault.UNKNOWN_CELL: NO_CELL}
            fault[at] = np.select([found == answer for answer in causes.values()], list(causes), Fault.NONE)
            cell[at] = np.where(fault[at] == 0, found, NO_CELL)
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
        if self.cells.carrier.max() < 0 and len(np.unique(earfcn[_stated(earfcn)])) > 1:
            return f"{self.cells.name}: has no column earfcn, and {self.file_name} mixes carriers"
        return None

    def by_pci(
        self, named: Named, pci: Floats, earfcn: Floats, serving: NDArray[np.uint32] | None = None, *, required: bool
    ) -> None:
        """Fills in the mentions that have no id: serving cells, or with `serving`, their neighbours.

        A table that cannot answer is an error if PCIs are `required`, as in a file without ids.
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
        stated = _stated(earfcn) & (self.cells.carrier.max() >= 0)
        if serving is None:
            found = self.indexes.by_pci.find_serving(pci, np.where(stated, earfcn, np.nan))
        else:
            foreign = stated & (earfcn != self.cells.carrier.take(serving[at], mode="clip"))
            found = self.indexes.by_pci.find_neighbour(serving[at], pci, foreign)
        named.cell[at], named.fault[at] = found
