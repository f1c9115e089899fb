"""The words and rules of the cell table's columns about the receiver, the scheduler and closed loops."""

import re

import polars as pl

from ..errors import quoted
from ..tables.batches import Batch
from ..tables.spellings import plain
from ..tables.values import checked_text, refuse_first, without_float_tail
from .modes import says_open_loop
from .table import Cells

MODULATIONS = ("16qam", "64qam", "256qam")
ALLOCATIONS = ("headroom", "spread", "fill")
RX_ANTENNAS_RANGE = (1, 256)
SINR_RANGE_DB = (-20, 50)
LOOP_COLUMNS = ("closed_loop_target_db", "closed_loop_low_db", "closed_loop_high_db")


def _words(batch: Batch, column: str) -> pl.Series:
    words = checked_text(batch, column).str.normalize("NFKC").str.to_lowercase()
    return without_float_tail(words).replace("unknown", None)


def checked_modulations(batch: Batch) -> pl.Series:
    """64QAM, QAM64, 64-QAM and 64 as 64qam."""
    words = _words(batch, "max_modulation").str.replace(r"^(?:qam)?[ _-]*([0-9]+)[ _-]*(?:qam)?$", "${1}qam")
    unknown = ~words.is_in(MODULATIONS).fill_null(True).to_numpy()
    refuse_first(batch, unknown, "max_modulation", f"is none of {', '.join(MODULATIONS)}")
    return words


def checked_allocations(batch: Batch) -> pl.Series:
    words = _words(batch, "allocation")
    unknown = ~words.is_in(ALLOCATIONS).fill_null(True).to_numpy()
    refuse_first(batch, unknown, "allocation", f"is none of {', '.join(ALLOCATIONS)} or unknown")
    return words


def ignore_other_allocation(batch: Batch) -> None:
    """Spectrum and budgets are allocated too, so a column of this name without any of our words is not ours."""
    if "allocation" in batch.frame and "allocation" not in batch.layout.columns:
        words = _words(batch, "allocation")
        if words.count() and not words.is_in(ALLOCATIONS).any():
            name = quoted(batch.header.name_of("allocation"))
            batch.doubt(f"ignored {name}, which names none of the schedulers {', '.join(ALLOCATIONS)}")
            batch.frame = batch.frame.drop("allocation")
            del batch.header.positions["allocation"]


def doubt_loose_target(batch: Batch) -> None:
    """A planning tool's threshold has such a name too, and so has the target of a loop that is off."""
    column = "closed_loop_target_db"
    name = batch.header.name_of(column)
    if column not in batch.layout.columns and not re.search("closedloop|clpc", plain(name)):
        batch.doubt(
            f"{quoted(name)} is read as {column}, so that target is planned in place of P0; "
            f"if no closed loop steers to it, {batch.layout.hint_to_ignore(column)}"
        )


def check_loops(batch: Batch, cells: Cells) -> None:
    reversed_window = cells.numbers("closed_loop_low_db") > cells.numbers("closed_loop_high_db")
    refuse_first(batch, reversed_window, "closed_loop_low_db", "is above closed_loop_high_db")
    refuse_first(
        batch,
        says_open_loop(cells) & (cells.has_target | cells.has_window),
        "power_control_mode",
        "is open loop, but the cell has a closed loop's target or window; empty whichever is wrong",
    )
