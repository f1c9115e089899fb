"""The forms of a cell's id: LTE's 28-bit ECI or NR's 36-bit NCI, the node's id with the local id, and either behind a
PLMN (the ECGI or NCGI)."""

import re
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .table import NO_CELL, Cells

#: The answer for an id that fits several cells.
SEVERAL_CELLS = NO_CELL - 1
LOCAL_IDS = 256
_GAP = "[-_:/ ]"
_PLMN = f"(?:([0-9]{{3}})[-_:/. ]?([0-9]{{2,3}}){_GAP})?"
_BY_PARTS = re.compile(f"{_PLMN}([0-9]{{1,9}}){_GAP}([0-9]{{1,3}})")
_BY_ECI = re.compile(f"{_PLMN}([0-9]{{1,12}}|0x[0-9a-f]{{1,8}})", re.IGNORECASE)
#: TS 38.300, 8.2: the gNB id takes 22 to 32 of the NCI's bits, and the local id the rest.
_NCI_BITS, _LOCAL_BITS = 36, range(4, 15)
NR_LOCAL_IDS = 2 ** _LOCAL_BITS[-1]
_BY_NR_PARTS = re.compile(f"{_PLMN}([0-9]{{1,10}}){_GAP}([0-9]{{1,5}})")
_BY_NCI = re.compile(f"{_PLMN}([0-9]{{1,12}}|0x[0-9a-f]{{1,9}})", re.IGNORECASE)
#: Stands for the gNB id in a key whose other part is a whole NCI.
_WHOLE = -1


class GlobalId(NamedTuple):
    """TS 36.300, 8.2. `plmn` is the MCC and MNC, where the id has them."""

    enb_id: int
    local_id: int
    plmn: tuple[int, int] | None


@lru_cache(1 << 16)
def global_id(name: str) -> GlobalId | None:
    """None for a name of another form, and for a number so small that it is a local id or a serial number."""
    if match := _BY_PARTS.fullmatch(name):
        enb_id, local_id = int(match[3]), int(match[4])
    elif match := _BY_ECI.fullmatch(name):
        enb_id, local_id = divmod(int(match[3], 10 if match[3].isdigit() else 16), LOCAL_IDS)
        if not enb_id:
            return None
    else:
        return None
    return GlobalId(enb_id, local_id, (int(match[1]), int(match[2])) if match[1] else None)


@lru_cache(1 << 16)
def _nr_id(name: str) -> GlobalId | None:
    """An NCI does not say where its gNB id ends, so it stays whole."""
    if (match := _BY_NR_PARTS.fullmatch(name)) and int(match[4]) < NR_LOCAL_IDS:
        gnb_id, number = int(match[3]), int(match[4])
    elif match := _BY_NCI.fullmatch(name):
        gnb_id, number = _WHOLE, int(match[3], 10 if match[3].isdigit() else 16)
    else:
        return None
    return GlobalId(gnb_id, number, (int(match[1]), int(match[2])) if match[1] else None)


def _local_bits(nci: int, gnb_id: int) -> int | None:
    """The length of the local id, if the NCI can be one of this gNB's."""
    return next((bits for bits in _LOCAL_BITS if nci >> bits == gnb_id), None)


def _nr_keys(own: GlobalId | None, nci: int, gnb_id: int, local_id: int, gnb_bits: int) -> list[tuple[int, int]]:
    """The forms that follow from a row, where -1 is an empty value. The length of the gNB id is never guessed."""
    if own and own.enb_id != _WHOLE:
        gnb_id, local_id = own[:2] if gnb_id in (-1, own.enb_id) else (gnb_id, local_id)
    elif own and nci < 0 and own.local_id >= LOCAL_IDS and (gnb_id < 0 or _local_bits(own.local_id, gnb_id)):
        nci = own.local_id
    bits = _NCI_BITS - gnb_bits if gnb_bits > 0 else _local_bits(nci, gnb_id) if min(nci, gnb_id) >= 0 else None
    if bits and nci >= 0:
        gnb_id, local_id = divmod(nci, 1 << bits)
    elif bits and gnb_id >= 0 and 0 <= local_id < 1 << bits:
        nci = gnb_id << bits | local_id
    return [(_WHOLE, nci)] * (nci >= 0) + [(gnb_id, local_id)] * (min(gnb_id, local_id) >= 0)


class _Entry(NamedTuple):
    row: int
    plmn: tuple[int, int] | None
    #: Whether this is the `local_cell_id` of a cell whose id gives another. Huawei numbers a cell in both ways.
    is_second_name: bool


def _number_in_node(name: str, count: int) -> int:
    """The local id that a cell's id is, if it is a number below `count`; else -1."""
    return int(name) if re.fullmatch("[0-9]{1,5}", name) and int(name) < count else -1


class GlobalIndex:
    """Finds a cell whichever form the table and the question use."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    @cached_property
    def _entries(self) -> dict[tuple[int, int], list[_Entry]]:
        entries: dict[tuple[int, int], list[_Entry]] = {}
        enb_ids, local_ids = (self.cells.numbers(name, -1).astype(int).tolist() for name in ("enb_id", "local_cell_id"))
        for row, (name, enb_id, local_id) in enumerate(zip(self.cells.ids.to_list(), enb_ids, local_ids, strict=True)):
            if self.cells.is_nr[row]:
                continue
            own = global_id(name)
            if own is None and local_id < 0:
                local_id = _number_in_node(name, LOCAL_IDS)
            # An id that contradicts the row's eNB only looks like an ECI.
            if own and min(enb_id, local_id) >= 0 and own.enb_id != enb_id:
                own = None
            if own:
                entries.setdefault(own[:2], []).append(_Entry(row, own.plmn, False))
            if min(enb_id, local_id) >= 0 and not (own and own.local_id == local_id):
                entries.setdefault((enb_id, local_id), []).append(_Entry(row, None, own is not None))
        return entries

    @cached_property
    def _nr_entries(self) -> dict[tuple[int, int], list[_Entry]]:
        entries: dict[tuple[int, int], list[_Entry]] = {}
        columns = ("nci", "enb_id", "local_cell_id", "gnb_id_bits")
        numbers = np.column_stack([self.cells.numbers(column, -1) for column in columns]).astype(np.int64)
        for row in np.flatnonzero(self.cells.is_nr).tolist():
            own, (nci, gnb_id, local_id, gnb_bits) = _nr_id(self.cells.ids[row]), numbers[row].tolist()
            if local_id < 0 <= gnb_id and own and _local_bits(own.local_id, gnb_id) is None:
                local_id = _number_in_node(self.cells.ids[row], NR_LOCAL_IDS)
            keys = _nr_keys(own, nci, gnb_id, local_id, gnb_bits)
            for key in keys:
                entries.setdefault(key, []).append(_Entry(row, own.plmn if own else None, False))
            if min(gnb_id, local_id) >= 0 and (gnb_id, local_id) not in keys:
                entries.setdefault((gnb_id, local_id), []).append(_Entry(row, None, True))
        return entries

    def enb_groups(self) -> NDArray[np.intp]:
        """By row, a number that the cells of one eNB share. A cell whose eNB is not known has one to itself."""
        groups, first_rows = np.arange(len(self.cells)), dict[tuple[int, tuple[int, int] | None], int]()
        for (enb_id, _), entries in self._entries.items():
            for entry in entries:
                if not entry.is_second_name:
                    groups[entry.row] = first_rows.setdefault((enb_id, entry.plmn), entry.row)
        return groups

    def _nr_rows(self, name: str, from_enb: bool) -> list[int]:
        if not self._nr_entries or (asked := _nr_id(name)) is None:
            return []
        key = asked[:2]
        # The NCI of a gNB with a low id is small enough to have been taken for a local id.
        if key not in self._nr_entries and _local_bits(asked.local_id, asked.enb_id):
            key = _WHOLE, asked.local_id
        return _fitting(self._nr_entries.get(key, []), asked, from_enb)

    def row_of(self, name: str, *, from_enb: bool = False, is_nr: bool | None = None) -> int:
        """The cell's row, `NO_CELL` or `SEVERAL_CELLS`. `is_nr` is None where the technology is not known.

        A node that names its own cell may use any PLMN that shares it, or the cell's second name.
        """
        rows = [] if is_nr is False else self._nr_rows(name, from_enb)
        if not is_nr and (asked := global_id(name)):
            rows += _fitting(self._entries.get(asked[:2], []), asked, from_enb)
        return SEVERAL_CELLS if len(rows) > 1 else rows[0] if rows else NO_CELL


def _fitting(entries: list[_Entry], asked: GlobalId, from_enb: bool) -> list[int]:
    first_names = [entry for entry in entries if not entry.is_second_name]
    fitting = [entry for entry in first_names if None in (entry.plmn, asked.plmn) or entry.plmn == asked.plmn]
    return [entry.row for entry in (fitting or first_names or entries if from_enb else fitting)]
