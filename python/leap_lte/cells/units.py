"""The unit of a column of the cell table, where its header or its values state one other than ours."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import polars as pl

from .._typing import Flags, Floats
from ..errors import quoted
from ..radio.technology import LTE, NR
from ..tables.batches import Batch
from ..tables.spellings import plain
from ..tables.values import parse_numbers, refuse_first, trimmed

SHARES = ("prb_utilisation", "uplink_share")
#: TS 36.101, table 5.6-1.
_MHZ_OF_BLOCKS = {6: 1.4, 15: 3.0, 25: 5.0, 50: 10.0, 75: 15.0, 100: 20.0}


def _in_percent(name: str) -> bool:
    return "%" in unicodedata.normalize("NFKC", name) or bool(re.search("pct|perc", plain(name)))


def _shares(batch: Batch, column: str, numbers: Floats) -> Floats:
    name, scale = batch.label(column), batch.layout.scale.get(column)
    marked = trimmed(batch.frame[column]).str.normalize("NFKC").str.ends_with("%").fill_null(False).to_numpy()
    bare = numbers[~marked & ~np.isnan(numbers)]
    if scale is None and _in_percent(name) and len(bare):
        if marked.any() or bare.max() > 1:
            return np.where(marked, numbers, np.round(numbers / 100, 9))
        # A spreadsheet shows 0.35 as 35%, and stores 0.35.
        batch.doubt(
            f"{quoted(name)} says percent, but no value is over 1, so 1 is read as 100%; "
            f"if it means 1%, {batch.layout.hint(f'scale.{column} = 0.01')}"
        )
    elif scale == 0.01 and len(bare) and 0 < bare.max() <= 0.01:
        batch.doubt(f"{quoted(name)} is at most 1% once scaled; if it holds shares already, remove scale.{column}")
    return numbers


def _bandwidths_mhz(batch: Batch, column: str, numbers: Floats, is_nr: Flags) -> Floats:
    name, stated = plain(batch.label(column)), ~np.isnan(numbers)
    if name.endswith("mhz"):
        return numbers
    widths = [width for technology in (LTE, NR) for widths in technology.bandwidths_mhz.values() for width in widths]
    if np.isin(numbers[stated] / 1000, widths).all():
        return numbers / 1000
    if re.search("rbs?(ul|uplink)?$", name):
        cause = f"counts blocks, but NR's is read in MHz only; to ignore it, {batch.layout.hint_to_ignore(column)}"
        refuse_first(batch, stated & is_nr, column, cause)
    # 15 is a width in both units, so blocks must show in the name or in another value.
    known = numbers[stated & ~is_nr]
    if np.isin(known, list(_MHZ_OF_BLOCKS)).all() and ("rb" in name or (known != 15).any()):
        return np.where(is_nr, numbers, [_MHZ_OF_BLOCKS.get(blocks, np.nan) for blocks in numbers])
    return numbers


def _spelt_bandwidths(text: pl.Series, is_nr: Flags) -> pl.Series:
    """LTE's counts of blocks as equipment writes them (CELL_BW_N50, n50, 50 PRB), and NR's CELL_BW_100M, in MHz."""
    text = text.str.replace(r"(?i)^\s*cell_bw_([0-9]+m)\s*$", "${1}")
    blocks = text.str.extract_groups(r"(?i)^\s*(?:(?:cell_bw_)?n([0-9]+)|([0-9]+)\s*p?rbs?)\s*$").struct.unnest()
    count = blocks.select(pl.coalesce(pl.all())).to_series()
    width = count.replace_strict({str(key): str(mhz) for key, mhz in _MHZ_OF_BLOCKS.items()}, default=None)
    return width.zip_with(width.is_not_null() & pl.Series(~is_nr), text)


def _spelt_spacings(text: pl.Series) -> pl.Series:
    """30kHz, kHz30, SCS30 and SCS_30KHZ as 30."""
    return text.str.replace(r"(?i)^\s*(?:scs)?[ _-]*(?:khz)?[ _-]*([0-9]+)[ _]*(?:khz|k)?\s*$", "${1}")


def _spelt_antennas(text: pl.Series) -> pl.Series:
    """2T4R, 4R and 4 RX as 4."""
    return text.str.replace(r"(?i)^\s*(?:[0-9]+\s*tx?[ _/-]*)?([0-9]+)\s*rx?\s*$", "${1}")


def numbers_in_our_unit(batch: Batch, column: str, is_nr: Flags) -> tuple[Floats, Flags]:
    """Like `parse_numbers`. A scale in the mapping comes before whatever the header says."""
    if column == "bandwidth_mhz" and batch.frame[column].dtype == pl.String and column not in batch.layout.scale:
        batch.frame = batch.frame.with_columns(_spelt_bandwidths(batch.frame[column], is_nr).alias(column))
    if column == "rx_antennas" and batch.frame[column].dtype == pl.String:
        batch.frame = batch.frame.with_columns(_spelt_antennas(batch.frame[column]))
    if column == "scs_khz" and batch.frame[column].dtype == pl.String:
        batch.frame = batch.frame.with_columns(_spelt_spacings(batch.frame[column]))
    numbers, unreadable = parse_numbers(batch, column)
    name = plain(batch.label(column))
    if column in SHARES:
        return _shares(batch, column, numbers), unreadable
    if column in batch.layout.scale:
        return numbers, unreadable
    if column == "bandwidth_mhz":
        return _bandwidths_mhz(batch, column, numbers, is_nr), unreadable
    if column == "uplink_mbps":
        if column not in batch.layout.columns and re.search("throughput|thp|tput", name):
            batch.doubt(
                f"{quoted(batch.header.name_of(column))} is read as the cell's traffic, averaged over all the time; "
                f"if it is a rate while sending, {batch.layout.hint_to_ignore(column)}"
            )
        return numbers / (1000 if re.search("kb(ps|it)", name) else 1), unreadable
    if column == "load" and column not in batch.layout.columns and _in_percent(batch.header.name_of(column)):
        batch.doubt(
            f"{quoted(batch.header.name_of(column))} is read as load, the mean of active UEs; "
            f"if it is the share of blocks in use, {batch.layout.hint('columns.prb_utilisation')}"
        )
    return numbers, unreadable


def scale_hint(batch: Batch, column: str, is_valid: Callable[[Floats], Flags], units: dict[float, str]) -> str:
    """Advice to use the first of `units` in which the whole column is valid. Without one, there is no advice."""
    present = batch.layout.scale.get(column, 1)
    for scale, unit in ({1: ""} | units).items():
        numbers = parse_numbers(batch, column, scale)[0]
        if scale != present and is_valid(numbers[~np.isnan(numbers)]).all():
            if scale == 1:
                return f"; it is valid without scale.{column} = {present:g}, so remove that from the mapping"
            remedy = batch.layout.hint(f"scale.{column} = {scale:g}", f"multiply the column by {scale:g}")
            return f"; if it is {unit}, {remedy}"
    return f" (after scale.{column} = {present:g})" if present != 1 else ""
