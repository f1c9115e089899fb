"""The radio technology of a cell, from the ways in which tables write it or betray it."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Flags
from ..errors import quoted, some_of
from ..radio.technology import LTE, NR
from ..tables.batches import Batch
from ..tables.spellings import NR_CELL_COLUMNS, NR_TWIN, plain
from ..tables.values import checked_text, trimmed
from .table import Cells

#: The first that fits counts, so a carrier that LTE shares with NR is LTE. L1800 and N78 are operators' layers.
_PATTERNS = {
    "nb-iot": "nbiot|^nb[0-9]*$",
    "lte": "lte|eutra|4g|^45g|^l[0-9]+|^enb|^enodeb",
    "nr": "^nr|nr$|5g|newradio|^n[0-9]+|^n?sa$|^gnb|^gnodeb",
    "umts": "umts|wcdma|tdscdma|utra|hspa|3g|^u[0-9]+",
    "gsm": "gsm|geran|gprs|2g|^g[0-9]+",
    "cdma": "cdma|evdo",
}
#: These say how a carrier is duplexed, which leaves its technology open.
_DUPLEX = re.compile("[ft]dd[0-9]*")
#: Up to this share of a carrier's PCIs may be past LTE's by mistake. Half of NR's are.
_STRAY_PCI_SHARE = 0.1


def _named(batch: Batch, text: pl.Series) -> pl.Series:
    named = {
        word: next((name for name, pattern in _PATTERNS.items() if re.search(pattern, plain(word))), None)
        for word in text.drop_nulls().unique(maintain_order=True)
    }
    if unknown := [word for word, name in named.items() if name is None and not _DUPLEX.fullmatch(plain(word))]:
        batch.doubt(f"technology {some_of(unknown)} is not understood, and is left empty; write lte or nr")
    return pl.Series(text.name, [named.get(word) for word in text], pl.String)


def is_nr_in(technology: pl.Series) -> Flags:
    return (technology == NR.name).fill_null(False).to_numpy()


def stated_technologies(batch: Batch) -> pl.Series:
    """The column `technology` as lte, nr and so on; null where it is absent, or names no technology."""
    if "technology" not in batch.frame:
        return pl.Series("technology", [None] * len(batch.frame), pl.String)
    return _named(batch, checked_text(batch, "technology"))


def merge_nr_columns(batch: Batch, stated: pl.Series) -> dict[str, Flags]:
    """Gives NR cells their values from the columns that a table of both technologies has for NR alone.

    Returns the rows that take a value from each column that only NR has, under words that name the column.
    """
    filled = {
        column: checked_text(batch, column).is_not_null().to_numpy()
        for column in batch.frame.columns
        if column.removesuffix(NR_TWIN) in NR_CELL_COLUMNS
    }
    signs, names = {}, {column: quoted(batch.header.name_of(column)) for column in filled}
    for column in (column for column in NR_CELL_COLUMNS if column in filled):
        if any(re.fullmatch(pattern, plain(batch.header.name_of(column))) for pattern in NR_CELL_COLUMNS[column]):
            signs[f"column {names[column]}"] = filled[column]
    twins = {column: column + NR_TWIN for column in NR_CELL_COLUMNS if column + NR_TWIN in filled}
    signs |= {f"column {names[twin]}": filled[twin] & ~filled[column] for column, twin in twins.items()}
    unstated = stated.is_null().to_numpy()
    is_nr = is_nr_in(stated) | unstated & np.any(list(signs.values()), axis=0)
    for column, twin in twins.items():
        taken = filled[twin] & is_nr
        if (both := filled[twin] & unstated & ~is_nr).any():
            batch.doubt(
                f"row {batch.first_row + both.argmax()} has both {names[column]} and {names[twin]} but no "
                f"technology; {both.sum():,} such cell(s) take {names[column]}"
            )
        if column in batch.layout.scale and taken.any():
            batch.doubt(f"scale.{column} applies to {names[twin]} too")
        merged = trimmed(batch.frame[twin]).zip_with(pl.Series(taken), trimmed(batch.frame[column]))
        batch.frame = batch.frame.with_columns(merged.alias(column)).drop(twin)
    return signs


def with_evident_nr(batch: Batch, stated: pl.Series, signs: dict[str, Flags], cells: Cells) -> pl.Series:
    """`stated`, with nr for the cells that have no technology and can only be NR. `signs` are reasons found so far."""
    unstated = (stated.is_null() & cells.ids.is_not_null()).to_numpy()
    channels, on = np.unique(cells.channel, return_inverse=True)

    def count(flags: Flags) -> NDArray[np.int64]:
        """For each cell, how many on its channel have the flag."""
        return np.bincount(on[flags], minlength=len(channels))[on]

    pci, stated_nr = cells.numbers("pci"), is_nr_in(stated)
    may_be_nr = count(stated.is_not_null().to_numpy() & ~stated_nr) == 0
    high_pcis = count(unstated & (pci > LTE.highest_pci))
    signs = signs | {
        "scs_khz": cells.numbers("scs_khz") > LTE.default_scs_khz,
        "a channel number past LTE's": (cells.channel > LTE.highest_channel) & (cells.channel <= NR.highest_channel),
        f"PCIs over {LTE.highest_pci} on their carrier": may_be_nr
        & (high_pcis > _STRAY_PCI_SHARE * count(unstated & (pci >= 0))),
    }
    evident = stated_nr | unstated & np.any(list(signs.values()), axis=0)
    signs["the NR cells on their channel"] = may_be_nr & (cells.channel >= 0) & (count(evident) > 0)
    for reason, sign in signs.items():
        if (found := unstated & sign).any():
            batch.doubt(
                f"{found.sum():,} cell(s) without a technology, from row {batch.first_row + found.argmax()}, are taken "
                f"as NR because of {reason}; if they are not, state it in a column technology"
            )
            stated, unstated = stated.set(pl.Series(found), NR.name), unstated & ~found
    return stated
