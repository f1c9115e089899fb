"""How far a plan can be from the optimum of the convex problem, proven by duality."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..measurements.statistics import Statistics
from ..planning.network import Network
from ..planning.plan import Plan
from ..planning.problem import Problem
from ..settings import Settings
from ..tables.batches import TableSource


@dataclass(frozen=True)
class OptimalityGap:
    """No plan that meets the limits beats this one by more than `gap`, as a share of its geometric-mean rate.

    A miss of the SINR floor counts against a plan at its penalty. With a fairness above 1, the gap is in that utility.
    """

    gap: float
    #: The same for the plan before rounding, if it has that.
    continuous_gap: float | None
    #: The bound itself, as a geometric-mean rate.
    upper_bound_bps_hz: float


def optimality_gap(
    plan: Plan | TableSource, statistics: Statistics, settings: Settings | None = None, **options: Any
) -> OptimalityGap:
    """Bounds the problem on `statistics` without guardrails or the thin-cell rule. Locks, bounds and caps stay."""
    plan = Plan.read(plan)
    unguarded = dict.fromkeys(("max_step_db", "max_loss", "min_gain", "max_changes", "min_reports", "time_limit_s"))
    settings = Settings.of(settings or plan.settings, **options | unguarded | {"guardrails": False, "method": "exact"})
    network = Network(statistics, settings)
    problem, plans = Problem(network), []
    for prefix in ("", "continuous_"):
        p0_dbm, alpha = plan.by_row(statistics.cells, f"{prefix}p0_dbm", f"{prefix}alpha")
        if not (absent := network.serves & np.isnan(p0_dbm + alpha)).any():
            plans.append({"p0_dbm": p0_dbm, "alpha": alpha})
        elif not prefix:
            raise InputError(f"the plan has no setting for {problem.names(absent)}")
    inputs = problem.columns() | {f"start_{name}": values for name, values in plans[-1].items()}
    bounds = [
        carrier.core.bound(
            carrier.pick(inputs), problem.options(), [carrier.pick(one) for one in plans], settings.threads
        )
        for carrier in network.carriers
    ]
    upper, *achieved = np.average(
        [[top, *values] for top, values, _ in bounds], axis=0, weights=[load + 1e-12 for *_, load in bounds]
    )
    gaps = [max(0.0, float(np.expm1(upper - value))) for value in achieved]
    return OptimalityGap(gaps[0], gaps[1] if len(gaps) > 1 else None, float(np.exp(upper) / np.log(2)))
