"""The forms of a cell's id: the 28-bit ECI, the eNB id with the local id, and either behind a PLMN (the ECGI)."""

import re
from functools import cached_property, lru_cache
from typing import NamedTuple

from .table import NO_CELL, Cells

#: The answer for an id that fits several cells.
SEVERAL_CELLS = NO_CELL - 1
LOCAL_IDS = 256
_GAP = "[-_:/ ]"
_PLMN = f"(?:([0-9]{{3}})[-_:/. ]?([0-9]{{2,3}}){_GAP})?"
_BY_PARTS = re.compile(f"{_PLMN}([0-9]{{1,9}}){_GAP}([0-9]{{1,3}})")
_BY_ECI = re.compile(f"{_PLMN}([0-9]{{1,12}}|0x[0-9a-f]{{1,8}})", re.IGNORECASE)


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


class _Entry(NamedTuple):
    row: int
    plmn: tuple[int, int] | None
    #: Whether this is the `local_cell_id` of a cell whose id gives another. Huawei numbers a cell in both ways.
    is_second_name: bool


class GlobalIndex:
    """Finds a cell whichever form the table and the question use."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    @cached_property
    def _entries(self) -> dict[tuple[int, int], list[_Entry]]:
        entries: dict[tuple[int, int], list[_Entry]] = {}
        enb_ids, local_ids = (self.cells.numbers(name, -1).astype(int).tolist() for name in ("enb_id", "local_cell_id"))
        for row, (name, enb_id, local_id) in enumerate(zip(self.cells.ids.to_list(), enb_ids, local_ids, strict=True)):
            own = global_id(name)
            # An id that contradicts the row's eNB only looks like an ECI.
            if own and min(enb_id, local_id) >= 0 and own.enb_id != enb_id:
                own = None
            if own:
                entries.setdefault(own[:2], []).append(_Entry(row, own.plmn, False))
            if min(enb_id, local_id) >= 0 and not (own and own.local_id == local_id):
                entries.setdefault((enb_id, local_id), []).append(_Entry(row, None, own is not None))
        return entries

    def row_of(self, name: str, *, from_enb: bool = False) -> int:
        """The cell's row, `NO_CELL` or `SEVERAL_CELLS`.

        An eNB that names its own cell may use any PLMN that shares it, or the cell's second name.
        """
        if (asked := global_id(name)) is None:
            return NO_CELL
        entries = self._entries.get(asked[:2], [])
        first_names = [entry for entry in entries if not entry.is_second_name]
        fitting = [entry for entry in first_names if None in (entry.plmn, asked.plmn) or entry.plmn == asked.plmn]
        if from_enb:
            fitting = fitting or first_names or entries
        return SEVERAL_CELLS if len(fitting) > 1 else fitting[0].row if fitting else NO_CELL
