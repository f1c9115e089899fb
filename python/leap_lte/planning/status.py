"""The flags of a plan's column `status`. A new flag is one entry of `FLAGS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from .._typing import Flags
from .calibration import gross_mismatch
from .problem import Problem
from .results import Results


@dataclass(frozen=True)
class StatusFlag:
    name: str
    #: The cells that have it.
    raised: Callable[[Problem, Results], Flags]
    #: The warning that names those cells, if there is to be one.
    warning: str | None = None


def _below_min_sinr(problem: Problem, results: Results) -> Flags:
    edge_sinr_db = results.column(lambda found: found.edge_sinr_db)
    return problem.network.serves & (edge_sinr_db < problem.network.settings.min_sinr_db - 0.01)


def _iot_mismatch(problem: Problem, results: Results) -> Flags:
    fitted = problem.calibration
    return gross_mismatch(fitted.mismatch_db if fitted else results.column(lambda found: found.iot_mismatch_db))


FLAGS = (
    StatusFlag("locked", lambda problem, _: problem.locked),
    StatusFlag(
        "closed_loop",
        lambda problem, _: problem.network.unmodelled_loops,
        "today's setting is kept, as a closed loop that the model cannot follow overrides P0 (the throughput model can "
        "plan with closed_loop_target_db, or with closed_loop_low_db and closed_loop_high_db)",
    ),
    StatusFlag(
        "thin_kept",
        lambda problem, _: problem.thin & problem.known & ~problem.locked,
        "too few reports, so today's setting is kept",
    ),
    StatusFlag(
        "thin_cautious",
        lambda problem, _: problem.thin & ~problem.known,
        "too few reports, so the setting is drawn from similar cells",
    ),
    StatusFlag(
        "over_cap",
        lambda problem, results: results.iot_db > problem.iot_limit_db + 1e-4,
        "predicted IoT is above the cap less its cushion",
    ),
    StatusFlag("below_min_sinr", _below_min_sinr, "the cell edge misses the minimum SINR"),
    StatusFlag(
        "outside_bounds",
        lambda problem, results: problem.network.serves & problem.inputs.outside_bounds(results.setting),
        "the bounds on P0 or alpha are not met yet",
    ),
    StatusFlag(
        "full_power",
        lambda problem, results: problem.known & (results.column(lambda found: found.unsent_power_db) > 0),
        "today's setting puts nearly every UE at full power, so a step down counts from the power really sent",
    ),
    StatusFlag("iot_mismatch", _iot_mismatch, "measured and modelled IoT disagree grossly"),
    StatusFlag("odd_rs_power", lambda problem, _: problem.odd_power, "rs_power_dbm looks wrong"),
    StatusFlag("few_neighbours", lambda problem, _: problem.few_neighbours, "almost no report names a neighbour"),
    StatusFlag("constant_levels", lambda problem, _: problem.constant_levels, "the serving RSRP does not vary"),
    StatusFlag(
        "other_technology",
        lambda problem, _: problem.other_technology,
        "the technology, earfcn or pci fits neither LTE nor NR, so nothing is planned",
    ),
    StatusFlag(
        "overloaded",
        lambda _, results: results.overloaded,
        "traffic is predicted to fill the uplink, so predictions are unsure",
    ),
)


def statuses(problem: Problem, results: Results) -> tuple[pl.Series, list[str]]:
    """Each cell's status, and the warnings that name the flagged cells."""
    raised = [(flag, cells) for flag in FLAGS if (cells := flag.raised(problem, results)).any()]
    labels = np.full(len(problem.network.cells), "", object)
    for flag, cells in raised:
        labels[cells] += "+" + flag.name
    warnings = [
        f"{flag.warning} in {cells.sum():,} cell(s): {problem.names(cells)}" for flag, cells in raised if flag.warning
    ]
    return pl.Series(labels.tolist(), dtype=pl.String).str.slice(1).replace("", "ok"), warnings
