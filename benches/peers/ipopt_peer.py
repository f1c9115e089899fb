"""IoTC-CE by IPOPT through CasADi, with one interference variable per cell so that the problem stays sparse."""

import time
from typing import Any

import casadi
import numpy as np
from leap_lte import Settings, Statistics
from leap_lte._typing import Floats
from leap_lte.planning.log_normal import fit_pairs

from .numpy_peer import NATS_PER_DB, NumpySl


def solve_ce(statistics: Statistics, settings: Settings, limit_s: float) -> tuple[float, bool, Floats, Floats]:
    """The seconds inside IPOPT, whether it finished, and P0 and alpha. Building the problem is not timed."""
    histograms = statistics.histograms
    data, fits = NumpySl(statistics, settings), fit_pairs(histograms) * NATS_PER_DB ** np.array([1, 1, 2, 2, 2])
    cells, source, victim, cell = data.cells, data.source.tolist(), data.victim.tolist(), data.cell.tolist()
    level, alpha, iot, miss = (casadi.MX.sym(name, cells) for name in ("level", "alpha", "iot", "miss"))

    def column(values: Any) -> casadi.DM:
        return casadi.DM(np.asarray(values, np.float64))

    mean, occupancy = data.mean[data.source], histograms.pair_hits / data.reports[data.source]
    constant = np.log(occupancy) + mean - fits[:, 1] + fits[:, 4] / 2
    tilt = alpha[source] * (column(fits[:, 0] - mean - fits[:, 3]) + column(fits[:, 2] / 2) * alpha[source])
    adding = casadi.DM(casadi.Sparsity.triplet(cells, len(source), victim, list(range(len(source)))), 1)
    edge_power = level + alpha * column(data.edge)
    limits = casadi.vertcat(
        casadi.mtimes(adding, casadi.exp(column(constant) + level[source] + tilt - iot[victim])) + casadi.exp(-iot) - 1,
        edge_power - column(data.headroom),
        data.floor - (edge_power - column(data.edge) - iot) - miss,
    )
    gamma = level[cell] + (alpha[cell] - 1) * column(data.offset) - iot[cell]
    floor_price = np.maximum(data.weight, 0.1) * (histograms.totals > 0)
    loss = casadi.dot(column(floor_price + 1e-9), miss) - casadi.dot(
        column(data.bin_weight), casadi.log(casadi.log1p(casadi.exp(gamma)))
    )
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-5, "max_wall_time": limit_s}}
    solver = casadi.nlpsol(
        "ce", "ipopt", {"x": casadi.vertcat(level, alpha, iot, miss), "f": loss, "g": limits}, options
    )
    start, low, high = (
        np.repeat(values, cells) for values in ([1, 0.8, 3, 0.1], [-30, 0, 0, 0], [30, 1, data.cap, np.inf])
    )
    began = time.perf_counter()
    found = solver(x0=start, lbx=low, ubx=high, ubg=0)
    seconds, (best_level, best_alpha, *_) = time.perf_counter() - began, np.array(found["x"]).reshape(4, cells)
    return (
        seconds,
        solver.stats()["success"],
        (best_level + (1 - best_alpha) * data.mean) / NATS_PER_DB + settings.noise_dbm,
        best_alpha,
    )
