"""The duality gap: how far a plan can be from the optimum of the convex per-block problem.

The core's `solver/dual_bound.rs` derives the upper bound on the mean log rate.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..measurements.statistics import Statistics
from ..planning.core_inputs import PowerControls
from ..planning.model_choice import resolved
from ..planning.network import Network
from ..planning.plan import Plan
from ..planning.problem import Problem
from ..settings import Settings
from ..tables.batches import TableSource
from .scoring_settings import scoring_settings


@dataclass(frozen=True)
class OptimalityGap:
    """No plan that meets the limits beats this one by more than `gap`, as a share of its geometric-mean rate.

    A miss of the minimum SINR counts at its penalty. With a fairness above 1, the gap is in that utility.
    """

    gap: float
    #: The same for the plan before rounding, if it has that.
    continuous_gap: float | None
    #: The bound itself, as a geometric-mean rate.
    upper_bound_bps_hz: float
    #: The only model that has a bound. It proves nothing about throughput.
    model: str = "per-block"


def optimality_gap(
    plan: Plan | TableSource, statistics: Statistics, settings: Settings | None = None, **options: Any
) -> OptimalityGap:
    """Proves how far a per-block plan can be from the optimum without guardrails. Locks, bounds and caps stay.

    A throughput plan is scored in the per-block model, with a warning: the throughput model has no bound.

    Args:
        plan: The plan, or its file.
        statistics: The reports that the optimum is taken over.
        settings: They replace those that the plan records.
        **options: Fields of `Settings`, which replace single ones.

    Returns:
        The gap as a share of the geometric-mean rate, and the bound in bit/s/Hz.

    Example:
        >>> optimality_gap(plan, statistics).gap < 0.05
        True
    """
    plan = Plan.read(plan)
    unguarded = dict.fromkeys(
        ("max_step_db", "max_loss", "max_total_loss", "min_gain", "max_changes", "min_reports", "time_limit_s")
    )
    options |= unguarded | {"guardrails": False, "method": "exact"}
    settings = resolved(scoring_settings(plan, settings, options, "the bound"), statistics.cells, "the bound")
    network = Network(statistics, settings)
    problem, plans = Problem(network), []
    for prefix in ("", "continuous_"):
        p0_dbm, alpha = plan.by_row(statistics.cells, f"{prefix}p0_dbm", f"{prefix}alpha")
        if not (absent := network.serves & np.isnan(p0_dbm + alpha)).any():
            plans.append(PowerControls(p0_dbm, alpha))
        elif not prefix:
            raise InputError(f"the plan has no setting for {problem.names(absent)}")
    inputs = dataclasses.replace(problem.inputs, start=plans[-1])
    bounds = [
        carrier.core.bound(
            inputs.pick(carrier.rows),
            network.settings_of(carrier),
            problem.limits(carrier),
            [one.pick(carrier.rows) for one in plans],
        )
        for carrier in network.carriers
    ]
    upper, *achieved = np.average(
        [[top, *values] for top, values, _ in bounds], axis=0, weights=[load + 1e-12 for *_, load in bounds]
    )
    gaps = [max(0.0, float(np.expm1(upper - value))) for value in achieved]
    return OptimalityGap(gaps[0], gaps[1] if len(gaps) > 1 else None, float(np.exp(upper)))
