"""The demo's city: busy, unevenly loaded, and with two kinds of equipment."""

import dataclasses

import numpy as np

from ..cells.table import Cells
from .drop import Simulation, simulate
from .traffic import uneven_traffic

#: The mean traffic of a cell in the busy hour.
TRAFFIC_MBPS = 7.0
#: Assumptions: the receive antennas and highest modulation of macro cells, and those of pico cells.
_MACRO, _PICO = (4, "64qam"), (2, "16qam")
#: An assumption: the link of each kind is better or worse than the model's by up to this much.
_LINK_GAIN_DB = 3.0


def busy_city(cell_count: int, technology: str, seed: int, traffic_mbps: float = TRAFFIC_MBPS) -> Simulation:
    """Its cell table has the true equipment."""
    city = simulate(cell_count, technology=technology, seed=seed)
    cells = Cells(city.cells)
    kind = cells.is_pico.astype(int)
    antennas, modulation = (np.array(pair)[kind] for pair in zip(_MACRO, _PICO, strict=True))
    link_gain_db = np.random.default_rng([seed, 7]).uniform(-_LINK_GAIN_DB, _LINK_GAIN_DB, 2).round(1)[kind]
    cells = cells.with_columns(rx_antennas=antennas.astype(float), link_gain_db=link_gain_db)
    table = cells.table.with_columns(max_modulation=modulation)
    offered_mbps = uneven_traffic(cells, city.reports, traffic_mbps, np.random.default_rng([seed, 2]))
    return dataclasses.replace(city, cells=table, traffic_mbps=offered_mbps)
