"""Checking the columns that describe a carrier, by the rules of its technology."""

import numpy as np

from .._typing import Flags, Floats
from ..errors import quoted
from ..radio.technology import LTE, NR
from ..tables.batches import Batch
from ..tables.values import refuse_first
from .table import Cells

_ONE_A_CARRIER = ("scs_khz", "ue_power_dbm")


def _listed(values: list[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def check_spacings(batch: Batch, scs_khz: Floats, is_nr: Flags) -> None:
    stated, spacings = ~np.isnan(scs_khz), list(NR.bandwidths_mhz)
    refuse_first(batch, stated & is_nr & ~np.isin(scs_khz, spacings), "scs_khz", f"is not one of {_listed(spacings)}")
    cause = f"where LTE has only {LTE.default_scs_khz:g}; if the cell is NR, state it in a column technology"
    refuse_first(batch, stated & ~is_nr & (scs_khz != LTE.default_scs_khz), "scs_khz", cause)


def _check_one_value(batch: Batch, cells: Cells, column: str) -> None:
    values = cells.numbers(column)
    rows = np.flatnonzero(~np.isnan(values) & cells.ids.is_not_null().to_numpy())
    _, firsts, carrier = np.unique(cells.carrier[rows], return_index=True, return_inverse=True)
    first = np.arange(len(cells))
    first[rows] = rows[firsts][carrier]
    if (differs := np.abs(values - values[first]) > 0).any():
        other = int(first[differs.argmax()])
        cause = f"but is {quoted(batch.frame[column][other])} in row {batch.first_row + other}, on the same carrier"
        advice = "; a carrier has one value" + ", and earfcn tells carriers apart" * bool(cells.channel[other] < 0)
        refuse_first(batch, differs, column, cause + advice)


def _check_bandwidths(batch: Batch, cells: Cells) -> None:
    width_mhz, advice = cells.numbers("bandwidth_mhz"), batch.layout.hint_to_ignore("bandwidth_mhz")
    for technology in (LTE, NR):
        for scs_khz, widths in technology.bandwidths_mhz.items():
            alike = (cells.is_nr == (technology is NR)) & (cells.scs_khz == scs_khz) & ~np.isnan(width_mhz)
            whose = f", which NR has at an scs_khz of {scs_khz:g}" * (technology is NR)
            cause = f"is not one of {_listed(widths)}{whose}; to ignore the column, {advice}"
            refuse_first(batch, alike & ~np.isin(width_mhz, widths), "bandwidth_mhz", cause)


def check_carriers(batch: Batch, cells: Cells) -> None:
    """`cells` has a row for each of the batch's."""
    check_spacings(batch, cells.numbers("scs_khz"), cells.is_nr)
    for column in _ONE_A_CARRIER:
        _check_one_value(batch, cells, column)
    _check_bandwidths(batch, cells)
