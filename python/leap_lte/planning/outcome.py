"""The core's results as a plan, with a status per cell and warnings that name the cells."""

from typing import Any

import numpy as np
import polars as pl

from .._typing import Flags, Floats
from .plan import COLUMNS
from .problem import Problem

#: In the order of the core's `Binding`.
_BINDINGS = (
    "none",
    "max_step",
    "pmax",
    "bounds",
    "own_max_loss",
    "own_min_sinr",
    "neighbour_iot_cap",
    "neighbour_min_sinr",
    "neighbour_max_loss",
)
_WARNINGS = {
    "over_cap": "predicted IoT is above the cap less its cushion",
    "below_min_sinr": "the cell edge misses the minimum SINR",
    "outside_bounds": "the bounds on P0 or alpha are not met yet",
    "thin_kept": "too few reports, so today's setting is kept",
    "thin_cautious": "too few reports, so the setting is drawn from similar cells",
    "iot_mismatch": "measured and modelled IoT disagree grossly",
    "odd_rs_power": "rs_power_dbm looks wrong",
}


def cell_flags(problem: Problem, inputs: dict[str, Floats], results: dict[str, Floats]) -> dict[str, Flags]:
    serves, p0_dbm, alpha = problem.network.serves, results["p0_dbm"], results["alpha"]
    outside = (p0_dbm < inputs["p0_min_dbm"]) | (p0_dbm > inputs["p0_max_dbm"])
    outside |= (alpha < inputs["alpha_min"]) | (alpha > inputs["alpha_max"])
    return {
        "locked": problem.locked,
        "thin_kept": problem.thin & problem.known & ~problem.locked,
        "thin_cautious": problem.thin & ~problem.known,
        "over_cap": results["iot_db"] > problem.iot_limit_db + 1e-4,
        "below_min_sinr": serves & (results["edge_sinr_db"] < problem.network.settings.min_sinr_db - 0.01),
        "outside_bounds": serves & outside,
        "iot_mismatch": problem.calibration.gross,
        "odd_rs_power": problem.odd_power(),
    }


def flag_warnings(problem: Problem, flags: dict[str, Flags]) -> list[str]:
    raised = (name for name in _WARNINGS if flags[name].any())
    return [f"{_WARNINGS[name]} in {flags[name].sum():,} cell(s): {problem.names(flags[name])}" for name in raised]


def _statuses(flags: dict[str, Flags]) -> pl.Series:
    codes, index = np.unique(np.packbits(list(flags.values()), axis=0, bitorder="little")[0], return_inverse=True)
    labels = ["+".join(name for bit, name in enumerate(flags) if code >> bit & 1) or "ok" for code in codes.tolist()]
    return pl.Series(labels).gather(index)


def tables(
    problem: Problem, inputs: dict[str, Floats], results: dict[str, Floats], flags: dict[str, Flags]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows of the serving cells, and those of the cells that are only heard."""
    network = problem.network
    columns: dict[str, Any] = {name: results[name] for name in COLUMNS if name in results} | {
        "cell_id": network.cells.ids,
        "status": _statuses(flags),
        "reports": np.ceil(network.statistics.reports),
        "binding_limit": pl.Series(_BINDINGS).gather(np.nan_to_num(results["binding"]).astype(np.int64)),
        "cap_price": results["hard_cap_price"],
    }
    if "earfcn" in network.cells.table:
        columns["earfcn"] = network.cells.table["earfcn"]
    if problem.known.any():
        old_p0_dbm, old_alpha = inputs["today_p0_dbm"], inputs["today_alpha"]
        columns |= {
            "changed": (results["p0_dbm"] != old_p0_dbm) | (results["alpha"] != old_alpha),
            "old_p0_dbm": old_p0_dbm,
            "old_alpha": old_alpha,
            "old_iot_db": results["today_iot_db"],
            "own_gain": results["rate_bps_hz"] / results["today_rate_bps_hz"] - 1,
            "neighbour_gain": results["neighbour_effect"],
        }
    table = pl.DataFrame(
        [
            pl.Series(name, columns[name], nan_to_null=True).cast(kind)
            for name, kind in COLUMNS.items()
            if name in columns
        ]
    )
    heard = table.select("cell_id", "iot_db", "status").filter(network.involved & ~network.serves)
    return table if network.serves.all() else table.filter(network.serves), heard
