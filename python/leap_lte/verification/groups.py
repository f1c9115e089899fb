"""Which cells changed, which are their strong neighbours, and which serve as controls."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Flags
from ..cells.table import Cells
from ..measurements.statistics import Statistics
from ..planning.plan import Plan
from .options import OPTIONS
from .running import Running, planned_changes


@dataclass(frozen=True)
class Groups:
    #: `cell_id`, `site` (null if unknown), `load` and `group`: changed, control, neighbour or other.
    table: pl.DataFrame
    #: How the controls were chosen, to follow "The controls are".
    rule: str
    #: Where the cells did not run what was planned.
    notes: list[str]

    def members(self, group: str) -> Flags:
        return (self.table["group"] == group).to_numpy()


def sites_of(cells: Cells) -> pl.DataFrame:
    """`cell_id` and `site`: cells share a site if they share a position, or without one, an eNB or gNB."""
    # An NR cell's identity has 36 bits, and starts with its gNB's.
    gnb_id = cells.numbers("nci") // 2 ** (36 - cells.numbers("gnb_id_bits"))
    known = pl.DataFrame(
        {
            "cell_id": cells.ids,
            "east": cells.positions_m[:, 0].round(-1) + 0.0,
            "north": cells.positions_m[:, 1].round(-1) + 0.0,
            "enb_id": cells.numbers("enb_id"),
            "gnb_id": gnb_id,
            "ne_name": cells.texts("ne_name"),
            "path": cells.texts("dist_name").fill_null(cells.texts("fdn")),
        },
        nan_to_null=True,
    )
    site = pl.coalesce(
        pl.concat_str("east", "north", separator=" "),
        pl.coalesce("enb_id", "gnb_id").cast(pl.String),
        "ne_name",
        pl.col("path").str.extract(r"^(.+)[/,][^/,]+$"),
        pl.col("cell_id").str.extract(r"^([0-9]{3}-[0-9]{2,3}-[0-9]+)-[0-9]+$"),
    )
    return known.select("cell_id", site=site)


def site_numbers(sites: pl.Series) -> NDArray[np.int64]:
    """From 0, and -1 where the site is unknown."""
    return (sites.rank("dense").cast(pl.Int64) - 1).fill_null(-1).to_numpy()


def _heard(statistics: Statistics, changed: Flags) -> Flags:
    counts, near = statistics.histograms, np.zeros_like(changed)
    strong = counts.pair_hits >= OPTIONS.neighbour_share * counts.totals[counts.pair_source]
    source, victim = counts.pair_source[strong], counts.pair_victim[strong]
    near[victim[changed[source]]] = near[source[changed[victim]]] = True
    return near


def _nearby(cells: Cells, sites: pl.Series, changed: Flags) -> Flags:
    near, located = np.zeros_like(changed), np.isfinite(cells.positions_m).all(axis=1)
    for carrier in np.unique(cells.carrier[changed]):
        alike = cells.carrier == carrier
        near |= alike & sites.is_in(sites.filter(alike & changed).drop_nulls().implode()).fill_null(False).to_numpy()
        rows = np.flatnonzero(alike & located)
        places, place = np.unique(cells.positions_m[rows].round(-1), axis=0, return_inverse=True)
        if len(places) > 1 and changed[rows].any():
            from scipy.spatial import KDTree

            tree, centres = KDTree(places), places[np.unique(place[changed[rows]])]
            reach_m = OPTIONS.neighbour_reach * tree.query(centres, [2])[0][:, 0]
            near[rows] |= np.isin(place, np.concatenate(list(tree.query_ball_point(centres, reach_m))))
    return near


def assign_groups(plan: Plan, cells: Cells, statistics: Statistics | None, running: Running | None = None) -> Groups:
    """`statistics`, if given, must be laid out like `cells`. Without `running`, the cells ran what was planned."""
    changed, table = running.changed if running else planned_changes(plan, cells), sites_of(cells)
    stray = running.stray if running else np.zeros_like(changed)
    if statistics is not None:
        near, disturbed = (_heard(statistics, moved) for moved in (changed, stray))
        rule = "the unchanged cells that are not strong neighbours in the reports"
    else:
        near, disturbed = (_nearby(cells, table["site"], moved) for moved in (changed, stray))
        if np.isfinite(cells.positions_m).any():
            rule = "the unchanged cells beyond the first ring of sites round a changed cell, by position"
        elif table["site"].count():
            rule = "the unchanged cells of other sites or carriers, as there are no reports or positions"
        else:
            rule = "all unchanged cells, as there are no reports, positions or sites to tell neighbours by"
    control = ~near
    if "trial_group" in plan.table and len(marked := plan.table.filter(pl.col("trial_group") == "control")):
        control, rule = cells.ids.is_in(marked["cell_id"].implode()).to_numpy(), "the trial's control cells"
    group = np.select(
        [changed, stray, control & ~disturbed, near], ["changed", "other", "control", "neighbour"], "other"
    )
    table = table.with_columns(load=cells.numbers("load"), group=pl.Series(group))
    return Groups(table, rule, running.notes if running else [])
