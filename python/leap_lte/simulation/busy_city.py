"""The demo's city: a dense and busy centre, quieter outskirts, and two kinds of equipment."""

import dataclasses

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.table import Cells
from .drop import Simulation, simulate
from .traffic import uneven_traffic


@dataclasses.dataclass(frozen=True)
class BusyCityOptions:
    """All are assumptions."""

    #: The mean traffic of a cell in the busy hour.
    traffic_mbps: float = 7.0
    #: The distance between sites in the centre, as a share of the generated city's.
    centre_spacing: float = 0.5
    #: A cell's traffic in the centre over that at the rim.
    centre_traffic: float = 3.0
    #: Of macro cells and of pico cells.
    rx_antennas: tuple[int, int] = (4, 2)
    max_modulation: tuple[str, str] = ("64qam", "16qam")
    #: The link of each kind is better or worse than the model's by up to this much.
    link_gain_db: float = 3.0


BUSY_CITY = BusyCityOptions()


def _outwards(position_m: Floats) -> Floats:
    """From 0 in the centre to 1 at the furthest cell."""
    distance_m: Floats = np.linalg.norm(position_m - position_m.mean(axis=0), axis=1)
    return distance_m / max(float(distance_m.max()), 1)


def busy_city(cell_count: int, technology: str, seed: int, options: BusyCityOptions = BUSY_CITY) -> Simulation:
    """Its cell table has the true equipment."""
    grid = Cells(simulate(cell_count, technology=technology, seed=seed, reports_per_cell=1).cells)
    centre_m, outwards, kind = grid.positions_m.mean(axis=0), _outwards(grid.positions_m), grid.is_pico.astype(int)
    shrunk = np.interp(outwards, (0, 1), (options.centre_spacing, 1))
    x_m, y_m = (centre_m + (grid.positions_m - centre_m) * shrunk[:, None]).round(1).T
    rng = np.random.default_rng([seed, 7])
    sites = grid.table.with_columns(
        x_m=x_m,
        y_m=y_m,
        rx_antennas=pl.Series(options.rx_antennas).gather(kind),
        max_modulation=pl.Series(options.max_modulation).gather(kind),
        link_gain_db=rng.uniform(-options.link_gain_db, options.link_gain_db, 2).round(1)[kind],
    )
    city = simulate(sites=sites, seed=seed)
    weight = uneven_traffic(grid, city.reports, 1, rng) * options.centre_traffic**-outwards
    return dataclasses.replace(city, traffic_mbps=options.traffic_mbps * weight / weight.mean())
