"""Dropping UEs on a terrain and writing down what they would report."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Floats
from ..cells.reader import CellSource, read_cells
from ..cells.table import Cells
from ..config import check_number, reject_unknown
from ..errors import InputError
from ..files import PathLike, write_table
from ..radio.technology import LTE, NR
from ..settings import Settings
from .carriers import CARRIERS, carrier_of
from .city import generated_city, site_table_city
from .equipment import equipped
from .loss_map import LossMap
from .propagation import Singles
from .traffic import uneven_traffic, with_counters

_UES_PER_CHUNK = 8192


class Terrain(Protocol):
    cells: Cells
    active_ues: float

    def place(self, rng: np.random.Generator, ues: int, /) -> Floats: ...
    def losses(self, rng: np.random.Generator, position: Floats, /) -> tuple[NDArray[Any], Singles]: ...


def _strongest(
    terrain: Terrain, rng: np.random.Generator, position: Floats, slots: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    near, loss_db = terrain.losses(rng, position)
    # One sort of integers ranks the cells and carries their column along: 1/64 dB above, the column below.
    weakness = np.clip(loss_db - terrain.cells.rs_power_dbm.astype(np.float32)[near], 0, 200)
    ranked = np.sort((weakness * 64).astype(np.int32) << 16 | np.arange(near.shape[1], dtype=np.int32), axis=1)[
        :, :slots
    ]
    _, strongest_dbm = carrier_of(terrain.cells).rsrp_range_dbm
    rsrp_dbm = np.minimum(-(((ranked >> 16) + 32) >> 6), strongest_dbm).astype(np.int16)
    return np.take_along_axis(near, ranked & 0xFFFF, axis=1).astype(np.uint32), rsrp_dbm


def drop_reports(
    terrain: Terrain,
    rng: np.random.Generator,
    position: Floats,
    neighbours: int,
    progress: Callable[[int], object] | None = None,
) -> pl.DataFrame:
    """Wide reports of UEs at `position`, in whole dBm. A UE that hears no cell reports nothing."""
    # Neighbouring UEs read the same memory, so they are worked on together.
    order = np.lexsort(np.floor(position / 500).T)
    slots = min(neighbours + 1, len(terrain.cells), 48)
    cell, rsrp_dbm = np.empty((slots, len(order)), np.uint32), np.empty((slots, len(order)), np.int16)
    for start in range(0, len(order), _UES_PER_CHUNK):
        chunk = order[start : start + _UES_PER_CHUNK]
        found, level_dbm = _strongest(terrain, rng, position[chunk], slots)
        cell[:, start : start + len(chunk)], rsrp_dbm[:, start : start + len(chunk)] = found.T, level_dbm.T
        if progress:
            progress(start)
    ids, columns = terrain.cells.ids.cast(pl.Enum(terrain.cells.ids)), []
    weakest_dbm, _ = carrier_of(terrain.cells).rsrp_range_dbm
    shuffled = rng.permutation(np.flatnonzero(rsrp_dbm[0] >= weakest_dbm))
    for slot in range(slots):
        label, level = f"n{slot}" if slot else "serving", pl.Series(rsrp_dbm[slot][shuffled])
        unheard = (level < weakest_dbm).arg_true()
        columns.append(ids.gather(cell[slot][shuffled]).scatter(unheard, None).alias(f"{label}_cell"))
        columns.append(level.scatter(unheard, None).alias(f"{label}_rsrp_dbm"))
    return pl.DataFrame(columns)


@dataclass(frozen=True)
class Simulation:
    """A cell table and one drop of UEs, as `simulate` returns them.

    Attributes:
        cells: The cell table.
        reports: One row per UE that hears a cell, with RSRPs in whole dBm.
        terrain: The city or map that gives the UEs' places and path losses.
        seed: The seed of the city.
        ues: The number of UEs in a drop.
        neighbours: The most neighbours that a UE reports.
        traffic_mbps: The uplink traffic offered to each cell, if the city has any.

    Example:
        >>> city = simulate(20, reports_per_cell=100)
        >>> fitted, held_out = city.reports, city.redrop(1)
    """

    cells: pl.DataFrame
    reports: pl.DataFrame
    terrain: Terrain
    seed: int
    ues: int
    neighbours: int
    traffic_mbps: Floats | None = None

    def redrop(self, drop: int, *, ues: int | None = None, neighbours: int | None = None) -> pl.DataFrame:
        """Drops other UEs in the same city.

        Args:
            drop: The number of the drop. 0 is the one that `simulate` makes by default.
            ues: How many UEs, if not as many as before.
            neighbours: How many neighbours each reports at most, if not as many as before. The UEs stay the same.

        Returns:
            A table like `reports`.
        """
        rng = np.random.default_rng([self.seed, 1, drop])
        position = self.terrain.place(rng, ues or self.ues)
        return drop_reports(self.terrain, rng, position, self.neighbours if neighbours is None else neighbours)

    def write(self, folder: PathLike, *, parquet: bool = False) -> dict[str, Path]:
        """Writes cells.csv and reports.csv.

        Args:
            folder: Where to put them.
            parquet: Whether to write reports.parquet in place of reports.csv.

        Returns:
            The paths, under "cells" and "reports".
        """
        paths = {
            "cells": Path(folder, "cells.csv"),
            "reports": Path(folder, "reports.parquet" if parquet else "reports.csv"),
        }
        write_table(paths["cells"], self.cells)
        write_table(paths["reports"], self.reports.cast({pl.Enum: pl.String}))
        return paths


def _chosen(cells: Cells, technology: str | None, earfcn: int | None) -> Cells:
    if technology is not None:
        if not (alike := cells.is_nr == (technology == NR.name)).any():
            raise InputError(f"{cells.name}: has no cell whose technology is {technology}")
        cells = Cells(cells.table.filter(alike), cells.name)
    if earfcn is not None:
        if earfcn not in cells.channel:
            raise InputError(f"{cells.name}: has no cell on {'NR-ARFCN' if cells.is_nr.all() else 'EARFCN'} {earfcn}")
        cells = Cells(cells.table.filter(cells.channel == earfcn), cells.name)
    return cells


def _terrain(
    cell_count: int | None,
    sites: CellSource | None,
    loss_map: PathLike | None,
    technology: str | None,
    earfcn: int | None,
    seed: int,
) -> Terrain:
    if sum(choice is not None for choice in (cell_count, sites, loss_map)) > 1:
        raise InputError("choose one of a cell count, a site table and a path-loss map")
    rng = np.random.default_rng([seed, 0])
    if loss_map is not None:
        return LossMap(loss_map, technology or LTE.name)
    if sites is None:
        check_number("the cell count", 125 if cell_count is None else cell_count, Integral, 1, 2_000_000)
        return generated_city(cell_count or 125, rng, technology or LTE.name)
    return site_table_city(_chosen(read_cells(sites), technology, earfcn), rng)


def simulate(
    cell_count: int | None = None,
    *,
    sites: CellSource | None = None,
    loss_map: PathLike | None = None,
    technology: str | None = None,
    earfcn: int | None = None,
    reports_per_cell: int = 500,
    neighbours: int = 8,
    seed: int = 0,
    drop: int = 0,
    traffic_mbps: float | None = None,
    allocation: str = "unknown",
    rx_antennas: int | None = None,
    max_modulation: str | None = None,
    link_gain_db: float | None = None,
    upload_mb: float | None = None,
    closed_loop_target_db: float | None = None,
    closed_loop_low_db: float | None = None,
    closed_loop_high_db: float | None = None,
    progress: Callable[[int], object] | None = None,
) -> Simulation:
    """Simulates the reports of UEs in a generated city, around real sites, or on a path-loss map.

    Args:
        cell_count: The number of cells of a generated city; 125 if neither sites nor a map are given.
        sites: A cell table with positions, in place of a generated city.
        loss_map: An .npz file of path losses in dB (`docs/simulation.md`), in place of a generated city.
        technology: "lte" or "nr": that of a generated city or a map, LTE if None; or the cells of `sites` to keep.
        earfcn: The one carrier of `sites` to keep, by its EARFCN or NR-ARFCN.
        reports_per_cell: The mean number of UEs dropped per cell.
        neighbours: The most neighbours that a UE reports, up to 47.
        seed: Fixes the city.
        drop: Fixes the UEs in it.
        traffic_mbps: The mean uplink traffic of a cell. With it, the cell table gets today's settings and the
            `prb_utilisation` and `uplink_mbps` that simulated uploads cause under them.
        allocation: The cells' scheduler, spread if unknown. It is written in the cell table, as are the next three and
            a closed loop. A site table's own values outrank them.
        rx_antennas: The cells' receive antennas; 2 if None.
        max_modulation: The uplink's highest modulation; "64qam" if None.
        link_gain_db: How much better the receivers are than the model's link; 0 if None.
        upload_mb: The size of an upload; 0.5 if None.
        closed_loop_target_db: The SINR that a closed loop steers every UE to.
        closed_loop_low_db: The lower end of a window in which a closed loop keeps the SINR, in place of a target.
        closed_loop_high_db: The upper end of that window.
        progress: Called with the number of UEs done.

    Returns:
        The cell table and the reports.

    Example:
        >>> len(simulate(20, reports_per_cell=100).cells)
        20
    """
    check_number("reports_per_cell", reports_per_cell, Integral, 1, 10**9)
    check_number("neighbours", neighbours, Integral, 0, 47)
    check_number("seed", seed, Integral, 0, 2**64)
    check_number("drop", drop, Integral, 0, 2**64)
    if traffic_mbps is not None:
        check_number("traffic_mbps", traffic_mbps, Real, 0.001, 100)
    if technology is not None:
        reject_unknown([technology := str(technology).lower()], CARRIERS, "technology")
    settings = Settings(
        seed=seed,
        allocation=allocation,
        rx_antennas=rx_antennas,
        max_modulation=max_modulation,
        link_gain_db=link_gain_db,
        upload_mb=upload_mb,
    )
    terrain = _terrain(cell_count, sites, loss_map, technology, earfcn, seed)
    cells = equipped(terrain.cells, settings, closed_loop_target_db, closed_loop_low_db, closed_loop_high_db)
    rng = np.random.default_rng([seed, 1, drop])
    ues = reports_per_cell * len(terrain.cells)
    reports = drop_reports(terrain, rng, terrain.place(rng, ues), neighbours, progress)
    if traffic_mbps is None:
        return Simulation(cells.table, reports, terrain, seed, ues, neighbours)
    if reports.is_empty():
        raise InputError(f"{terrain.cells.name}: no UE hears a cell, so there is no traffic to simulate")
    offered_mbps = uneven_traffic(terrain.cells, reports, traffic_mbps, np.random.default_rng([seed, 2]))
    cells = with_counters(cells, reports, offered_mbps, settings)
    return Simulation(cells.table, reports, terrain, seed, ues, neighbours, offered_mbps)
