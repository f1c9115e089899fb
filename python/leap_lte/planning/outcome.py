"""The core's results as a plan's tables."""

from typing import Any

import numpy as np
import polars as pl

from ..cells.setting import SETTING, settings_of
from ..radio.technology import LTE, NR
from .plan import COLUMNS
from .problem import Problem
from .results import Results
from .steps import step_columns, step_losses_db
from .trial import Trial


def tables(
    problem: Problem, results: Results, status: pl.Series, trial: Trial | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows of the serving cells, and those of the cells that are only heard or cannot be planned."""
    network, today = problem.network, problem.inputs.today
    setting, continuous = results.setting, results.continuous
    columns: dict[str, Any] = {
        "cell_id": network.cells.ids,
        "p0_dbm": setting.p0_dbm,
        "alpha": setting.alpha,
        "iot_db": results.iot_db,
        "status": status,
        "reports": np.ceil(network.statistics.reports),
        "rate_bps_hz": results.column(lambda found: found.rate_bps_hz),
        "edge_sinr_db": results.column(lambda found: found.edge_sinr_db),
        "binding_limit": results.active_constraint,
        "continuous_p0_dbm": continuous.p0_dbm,
        "continuous_alpha": continuous.alpha,
        "cap_price": results.multipliers.hard_cap,
    }
    if problem.has_traffic:
        columns |= {
            "throughput_mbps": results.column(lambda found: found.throughput_mbps),
            "edge_throughput_mbps": results.column(lambda found: found.edge_throughput_mbps),
            "prb_utilisation": results.column(lambda found: found.utilisation),
        }
    if trial:
        columns["trial_group"] = trial.groups()
    if "earfcn" in network.cells.table:
        columns["earfcn"] = network.cells.table["earfcn"]
    if network.cells.is_nr.any():
        columns["technology"] = np.where(network.cells.is_nr, NR.name, LTE.name)
        columns["scs_khz"] = network.cells.scs_khz
    if "ue_power_dbm" in network.cells.table:
        columns["ue_power_dbm"] = network.ue_power.total_dbm
    if network.cells.has_target.any():
        today_db = network.cells.numbers("closed_loop_target_db")
        columns["closed_loop_target_db"] = np.where(network.steers, setting.targets_db, today_db)
        columns["old_closed_loop_target_db"] = today_db
    if problem.known.any():
        columns |= {
            "changed": setting.differ_from(today) & ~network.unmodelled_loops,
            "old_p0_dbm": network.cells.numbers("p0_dbm"),
            "old_alpha": network.cells.numbers("alpha"),
            "old_iot_db": results.today_iot_db,
            "own_gain": results.column(lambda found: found.own_gain),
            "neighbour_gain": results.column(lambda found: found.neighbour_gain),
        }
        planned = settings_of(pl.DataFrame({name: columns[name] for name in ("cell_id", *SETTING) if name in columns}))
        losses_db, limit_db = step_losses_db(network.statistics.histograms), network.settings.guardrail("max_step_db")
        columns |= step_columns(planned, settings_of(network.cells), losses_db, limit_db)
    if (unset := problem.planned & ~network.cells.has_setting).any():
        # These have no step to record, so export needs a copy to tell an edit by.
        columns |= {f"planned_{name}": np.where(unset, columns[name], np.nan) for name in ("p0_dbm", "alpha")}
    table = pl.DataFrame(
        [
            pl.Series(name, columns[name], nan_to_null=True).cast(kind)
            for name, kind in COLUMNS.items()
            if name in columns
        ]
    )
    heard = table.select("cell_id", "iot_db", "status").filter(network.involved & ~problem.planned)
    return table if problem.planned.all() else table.filter(problem.planned), heard
