"""How small an effect a trial can show, from the counters before it."""

import math
from collections.abc import Sequence

import polars as pl

from ..cells.table import Cells
from .changes import cell_changes
from .estimates import Sample
from .groups import site_numbers, sites_of
from .options import OPTIONS
from .panel import Panel
from .traffic import weights_of


def smallest_effect(
    table: pl.DataFrame, study: Sequence[str], control: Sequence[str], cells: Cells | None = None
) -> float | None:
    """The relative change of throughput that a trial shows four times in five; None if the counters cannot tell.

    The first half of `table` is compared with the second, as if the change had come between them. A trial with more
    days on each side may show less. `cells` says which cells share a site.
    """
    if not len(times := table["time"].unique().sort()):
        return None
    known = table.select(pl.col("cell_id").unique().sort())
    known = known.with_columns(site=None) if cells is None else known.join(sites_of(cells), "cell_id", "left")
    ids, site = known["cell_id"], site_numbers(known["site"].cast(pl.String))
    panel = Panel(table, ids, times[len(times) // 2])
    changes = cell_changes(panel, panel.log_throughput)
    sample = Sample(changes.change, changes.days, weights_of(panel), site, OPTIONS.throughput_drift)
    found = sample.estimate(*(ids.is_in(list(group)).to_numpy() for group in (study, control)))
    return math.expm1(found.detectable) if found.noise and changes.shorter_side_days >= 1 else None
