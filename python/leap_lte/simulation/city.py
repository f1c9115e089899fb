"""Cells on a plane, generated or from a site table, and UEs dropped among them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Floats
from ..cells.table import Cells
from ..errors import InputError, some_of
from ..radio.technology import LTE, NR
from . import propagation
from .carriers import CARRIERS, frequency_mhz
from .propagation import Singles

#: The paper's city: 125 cells, 10 of them picos, on 9 km2.
AREA_PER_CELL_M2 = 9e6 / 125
PICO_SHARE = 10 / 125
UES_PER_KM2 = 450
#: Every second pico has twice the density of UEs within this distance.
HOTSPOT_RADIUS_M = 100.0
#: A UE can hear this many of the cells nearest to it.
CANDIDATES = 48
_DEFAULT_HEIGHT_M = 32.0

Placer = Callable[[np.random.Generator, int], Floats]


def _in_discs(rng: np.random.Generator, centres_m: Floats, radius_m: Floats | float) -> Floats:
    distance_m, angle = radius_m * np.sqrt(rng.random(len(centres_m))), rng.uniform(0, 2 * np.pi, len(centres_m))
    return centres_m + np.column_stack([distance_m * np.sin(angle), distance_m * np.cos(angle)])


class City:
    """One carrier's cells under the propagation model. `place` draws the positions of UEs."""

    def __init__(self, cells: Cells, place: Placer, active_ues: float, rng: np.random.Generator) -> None:
        from scipy.spatial import KDTree

        self.cells, self.place, self.active_ues = cells, place, active_ues
        self._position_m, self._is_pico = cells.positions_m, cells.is_pico
        sites_m, self._site = np.unique(self._position_m, axis=0, return_inverse=True)
        self._shadowing = propagation.Shadowing(rng, len(sites_m))
        self._azimuth_deg = cells.numbers("azimuth_deg").astype(np.float32)
        self._height_m = np.maximum(cells.numbers("height_m", _DEFAULT_HEIGHT_M), 3).astype(np.float32)
        self._tree, self._frequency_mhz = KDTree(self._position_m), frequency_mhz(cells)

    def losses(self, rng: np.random.Generator, position_m: Floats) -> tuple[NDArray[Any], Singles]:
        """For each UE, the rows of its candidate cells and its loss to them."""
        count = min(CANDIDATES, len(self.cells))
        # UEs within one 50 m square share their candidates, which spares most searches.
        square = np.floor(position_m / 50).astype(np.int64)
        _, first, which = np.unique(
            square[:, 0] << 32 ^ square[:, 1] & 0xFFFFFFFF, return_index=True, return_inverse=True
        )
        near = self._tree.query(square[first] * 50.0 + 25, k=count)[1].reshape(-1, count)[which]
        east_m, north_m = (
            (position_m[:, [axis]] - self._position_m[:, axis][near]).astype(np.float32) for axis in (0, 1)
        )
        distance_m = np.sqrt(east_m * east_m + north_m * north_m)
        off_axis_deg = np.degrees(np.arctan2(east_m, north_m)) - self._azimuth_deg[near]
        # A cell without an azimuth radiates in all directions.
        off_axis_deg = np.nan_to_num(off_axis_deg - 360 * np.rint(off_axis_deg / 360), copy=False)
        shadowing, pico = self._shadowing.at(position_m, self._site[near]), self._is_pico[near]
        loss_db = propagation.macro_loss_db(distance_m, off_axis_deg, self._height_m[near], self._frequency_mhz)
        loss_db += propagation.MACRO_SHADOWING_DB * shadowing
        pico_db = propagation.pico_loss_db(distance_m[pico], self._frequency_mhz)
        loss_db[pico] = pico_db + propagation.PICO_SHADOWING_DB * shadowing[pico]
        return near, loss_db + propagation.indoor_loss_db(rng, len(near))[:, None]


def generated_city(cell_count: int, rng: np.random.Generator, technology: str = LTE.name) -> City:
    """Three-sector sites on a jittered, staggered grid, with picos among them, at the density of the paper's city."""
    picos = round(PICO_SHARE * cell_count)
    macros, side_m = cell_count - picos, float(np.sqrt(cell_count * AREA_PER_CELL_M2))
    sites = -(-macros // 3)
    rows = np.array_split(np.arange(sites), max(1, round(np.sqrt(sites * 2 / np.sqrt(3)) - 0.3)))
    grid = [
        ((i + 0.25 + 0.5 * (r % 2)) / len(row), (r + 0.5) / len(rows))
        for r, row in enumerate(rows)
        for i in range(len(row))
    ]
    site_m = np.array(grid) * side_m + rng.normal(0, 0.15 * side_m / np.sqrt(sites), (sites, 2))
    pico_m = rng.uniform(0.05 * side_m, 0.95 * side_m, (picos, 2))
    site, sector = np.divmod(np.arange(macros), 3)
    position_m, width = np.vstack([site_m[site], pico_m]).round(1), len(str(sites))
    is_pico, carrier = np.arange(cell_count) >= macros, CARRIERS[technology]
    table = pl.DataFrame(
        {
            "cell_id": [f"M{s:0{width}}{'ABC'[k]}" for s, k in zip(site, sector, strict=True)]
            + [f"P{p:0{width}}" for p in range(picos)],
            "rs_power_dbm": np.where(is_pico, carrier.pico_rs_power_dbm, carrier.macro_rs_power_dbm),
            "earfcn": np.full(cell_count, carrier.channel),
            "kind": np.where(is_pico, "pico", "macro"),
            "x_m": position_m[:, 0],
            "y_m": position_m[:, 1],
            "azimuth_deg": np.append(
                (rng.integers(120, size=sites)[site] + 120 * sector) % 360, np.full(picos, np.nan)
            ),
            "height_m": np.append(rng.integers(25, 41, sites)[site], np.full(picos, 6.0)),
        }
        | carrier.columns,
        nan_to_null=True,
    )
    if technology == NR.name:
        # From the top, so that even a small city has PCIs that LTE lacks.
        table = table.with_columns(pci=NR.highest_pci - pl.int_range(cell_count) % (NR.highest_pci + 1))
    hotspot_m = pico_m[::2]
    hotspot_area_m2 = len(hotspot_m) * np.pi * HOTSPOT_RADIUS_M**2

    def place(rng: np.random.Generator, ues: int) -> Floats:
        extra = rng.binomial(ues, hotspot_area_m2 / (hotspot_area_m2 + side_m**2))
        around = hotspot_m[rng.integers(max(len(hotspot_m), 1), size=extra)]
        return np.vstack([rng.uniform(0, side_m, (ues - extra, 2)), _in_discs(rng, around, HOTSPOT_RADIUS_M)])

    return City(Cells(table, "the generated city"), place, UES_PER_KM2 * (side_m**2 + hotspot_area_m2) / 1e6, rng)


def site_table_city(cells: Cells, rng: np.random.Generator) -> City:
    """Real positions. Sites follow the users, so each cell draws as many UEs, out to the sites around it."""
    from scipy.spatial import KDTree

    position_m = cells.positions_m
    if (lost := np.isnan(position_m.sum(axis=1))).any():
        names = some_of(cells.ids.filter(lost).to_list())
        raise InputError(f"{cells.name}: no position (latitude and longitude, or x_m and y_m) for {names}")
    if cells.is_nr.any() and not cells.is_nr.all():
        raise InputError(f"{cells.name}: has LTE and NR cells; choose one kind with --technology")
    if len(channels := np.unique(cells.channel)) > 1:
        raise InputError(f"{cells.name}: has the carriers {some_of(channels.tolist())}; choose one with --earfcn")
    third_site_m = KDTree(np.unique(position_m, axis=0)).query(position_m, k=[4])[0][:, 0]
    radius_m = np.clip(np.where(cells.is_pico, 0.4, 0.8) * third_site_m, 60, 800)

    def place(rng: np.random.Generator, ues: int) -> Floats:
        home = rng.integers(len(cells), size=ues)
        return _in_discs(rng, position_m[home], radius_m[home])

    return City(cells, place, UES_PER_KM2 * AREA_PER_CELL_M2 / 1e6 * len(cells), rng)
