"""Where to act: the regions that lose most to interference, and the cells that cause it.

A cell's loss is its weighted mean of ln(rate without interference / rate), and is attributed to its interferers by
their shares of its interference. Regions come from a watershed segmentation of that loss on the interference graph.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..counters.busy_hour import BusyHours, busy_hours
from ..counters.reader import CounterSource
from ..counters.selection import Days, Moment, selecting
from ..measurements.statistics import Statistics
from ..planning.from_counters import with_counters
from ..planning.plan import Plan
from ..radio.model import occupancy
from ..settings import Settings
from ..tables.batches import TableSource
from .baselines import best_uniform, todays_settings
from .scoring_settings import scoring_settings
from .snapshot import Evaluation, Snapshot, warn_unless_converged

#: The paper's dominant interferer is on in at least this share of a victim's resource blocks.
DOMINANT_OCCUPANCY = 0.05
#: A cell joins the region of a worse-off one if either causes this share of the other's interference.
_COUPLING = 0.05
_AGGRESSORS_SHOWN = 3


@dataclass(frozen=True)
class Hotspots:
    """A loss is the log rate that interference takes from a cell, times its load or traffic, as a share of all."""

    #: The settings that the interference was predicted under.
    settings_name: str
    #: `rank`, `centre`, `cells`, `loss_share`, `mean_iot_db` and `aggressors`, worst first.
    regions: pl.DataFrame
    #: `cell_id`, `region`, `iot_db`, `suffered_share`, `caused_share` and `dominant_interferers`, worst first.
    cells: pl.DataFrame
    model: str = "per-block"
    assumptions: Sequence[str] = ()
    #: The cells whose traffic fills the uplink, where predictions are unsure.
    overloaded: Sequence[str] = ()

    def summary(self, top: int = 10) -> dict[str, Any]:
        return {
            "under": self.settings_name,
            "model": self.model,
            "assumptions": list(self.assumptions),
            "overloaded": list(self.overloaded),
            "regions": self.regions.head(top).to_dicts(),
            "aggressors": self.cells.head(top).to_dicts(),
        }


def dominant_interferers(statistics: Statistics) -> np.ndarray:
    histograms, source = statistics.histograms, statistics.histograms.pair_source
    dominant = occupancy(statistics.utilisation[source], histograms.pair_hits, histograms.totals[source])
    return np.bincount(histograms.pair_victim[dominant >= DOMINANT_OCCUPANCY], minlength=len(statistics.cells))


def locate(evaluation: Evaluation) -> Hotspots:
    snapshot = evaluation.snapshot
    histograms, ids, count = snapshot.statistics.histograms, snapshot.cells.ids, len(snapshot.cells)
    source, victim = histograms.pair_source.astype(np.int64), histograms.pair_victim
    suffered, share = evaluation.interference_shares
    harm = share * suffered[victim]

    # Each cell points at the worst-off cell it is tightly coupled to. A region is all that lead to one local worst.
    order = np.argsort(suffered, kind="stable")
    rank, tight = np.argsort(order), share >= _COUPLING
    leader = rank.copy()
    np.maximum.at(leader, source[tight], rank[victim[tight]])
    np.maximum.at(leader, victim[tight], rank[source[tight]])
    centre = order[leader]
    while not np.array_equal(centre, centre[centre]):
        centre = centre[centre]

    cells = pl.DataFrame(
        {
            "cell_id": ids,
            "centre": ids.gather(centre),
            "iot_db": evaluation.iot_db,
            "suffered_share": suffered,
            "caused_share": np.bincount(source, harm, count),
            "dominant_interferers": dominant_interferers(snapshot.statistics),
        }
    ).filter(snapshot.network.serves)
    # Rows are grouped far faster than ids, so only the worst of each region are named.
    harms = pl.DataFrame({"pair": centre[victim] * count + source, "harm": harm}).group_by("pair").agg(pl.sum("harm"))
    worst = harms.select("harm", centre=pl.col("pair") // count, aggressor=pl.col("pair") % count).filter(
        pl.col("harm") >= pl.col("harm").top_k(_AGGRESSORS_SHOWN).min().over("centre")
    )
    worst = worst.with_columns(centre=ids.gather(worst["centre"]), aggressor=ids.gather(worst["aggressor"]))
    worst = worst.sort("harm", "aggressor", descending=True)
    aggressors = worst.group_by("centre").agg(aggressors=pl.col("aggressor").head(_AGGRESSORS_SHOWN))
    regions = cells.group_by("centre").agg(
        cells=pl.len(), loss_share=pl.sum("suffered_share"), mean_iot_db=pl.mean("iot_db")
    )
    regions = regions.join(aggressors, "centre").sort("loss_share", "centre", descending=True).with_row_index("rank", 1)
    cells = cells.join(regions.select("centre", region="rank"), "centre", "left").drop("centre")
    cells = cells.sort("caused_share", "cell_id", descending=True)
    return Hotspots(evaluation.name, regions, cells, snapshot.model, snapshot.assumptions, evaluation.overloaded)


def find_hotspots(
    statistics: Statistics,
    plan: Plan | TableSource | None = None,
    settings: Settings | None = None,
    *,
    counters: CounterSource | BusyHours | None = None,
    since: Moment = None,
    until: Moment = None,
    exclude_day: Days = None,
    history: TableSource | None = None,
    **options: Any,
) -> Hotspots:
    """Ranks the regions that lose most rate to interference, and the cells that cause it.

    Args:
        statistics: The counted reports, from `ingest`.
        plan: A plan or its file. Without one, today's settings are used, or else the best uniform setting.
        settings: Replaces all of the plan's own settings.
        counters: KPI exports, or what `read_counters` gives. Their busy hour fills the cells' traffic and IoT.
        since: The first day or time of the counters to use, such as 2030-01-31.
        until: Their last day, or the time at which they end.
        exclude_day: A day or days of them to leave out, such as holidays.
        history: When each setting under them began: `cell_id`, `time`, `p0_dbm`, `alpha`, `closed_loop_target_db`.
        **options: Fields of `Settings`, which replace single ones.

    Returns:
        The tables `regions` and `cells`, worst first. IoT is in dB, and shares are of the network's loss of log rate.

    Example:
        >>> worst = find_hotspots(statistics, "plan.csv").regions.head(5)
    """
    plan = None if plan is None else Plan.read(plan)
    settings = Settings.of(settings, **options) if plan is None else scoring_settings(plan, settings, options, None)
    if counters is not None:
        days = selecting(None, since, until, exclude_day, history)
        busy = busy_hours(statistics.cells, counters, mapping=days, noise_figure_db=settings.noise_figure_db)
        statistics = with_counters(statistics, settings, busy).statistics
    snapshot = Snapshot(statistics, settings)
    snapshot.warn()
    scored = (todays_settings(snapshot) or best_uniform(snapshot)) if plan is None else snapshot.score_plan(plan)
    warn_unless_converged([scored])
    return locate(scored)
