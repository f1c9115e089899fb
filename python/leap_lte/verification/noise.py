"""How small an effect a trial can show, from the counters before it."""

import math
from collections.abc import Sequence

import polars as pl

from ..cells.table import Cells
from .estimates import estimate
from .groups import sites_of
from .options import OPTIONS
from .row_changes import DAY, cell_changes, log_of


def smallest_effect(
    table: pl.DataFrame, study: Sequence[str], control: Sequence[str], cells: Cells | None = None
) -> float | None:
    """The relative change of throughput that a trial shows four times in five; None if the counters cannot tell.

    The first half of `table` is compared with the second, as if the change had come between them. A trial with more
    days on each side may show less. `cells` says which cells share a site.
    """
    if not len(times := table["time"].unique().sort()):
        return None
    changes = cell_changes(table, log_of(table, "throughput_mbps"), times[len(times) // 2])
    known = changes.cells.with_columns(site=pl.lit(None, pl.String))
    known = known if cells is None else changes.cells.join(sites_of(cells), "cell_id", "left")
    studied, controls = (known.filter(pl.col("cell_id").is_in(list(ids))) for ids in (study, control))
    if not len(studied) or changes.shorter_side < DAY:
        return None
    found = estimate(changes, studied, controls, OPTIONS.throughput_drift)
    if found.noise is None:
        return None
    return math.expm1(found.high - found.effect + found.noise.quantile(OPTIONS.power))
