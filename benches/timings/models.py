"""The throughput model's `sl` beside `exact`, and warm beside cold: `python -m benches.timings.models [CELLS]`."""

import logging
import sys

import leap_lte
import numpy as np
from leap_lte.planning.network import Network
from leap_lte.planning.throughput import ThroughputModel

from benches.common import hardware, print_table, statistics_file, statistics_of

from .release_cases import with_traffic

TURNS = 3
#: After this many plans in a row, little is left to gain.
PLANS_IN_A_ROW = 3


def shortfall(model: ThroughputModel, plan: leap_lte.Plan, best: leap_lte.Plan) -> float:
    """In the log of the geometric-mean throughput."""
    cells, serves = model.network.cells, model.network.serves
    ours, theirs = (model.predict(*each.by_row(cells, "p0_dbm", "alpha")).throughput_mbps for each in (plan, best))
    return float(np.average(np.log(theirs / ours)[serves], weights=model.traffic_mbps[serves]))


def beside_exact(statistics: leap_lte.Statistics) -> list[object]:
    """Both plans are scored on every joint bin. The errors are those of the IoT that the plan of `sl` states."""
    plans = [leap_lte.optimize(statistics) for _ in range(TURNS)]
    seconds, exact = np.median([plan.solve_seconds for plan in plans]), leap_lte.optimize(statistics, method="exact")
    model = ThroughputModel(Network(statistics, exact.settings))
    short, serves = shortfall(model, plans[-1], exact), model.network.serves
    ours = model.predict(*plans[-1].by_row(statistics.cells, "p0_dbm", "alpha"))
    error_db = (plans[-1].by_row(statistics.cells, "iot_db")[0] - ours.iot_db)[serves]
    errors = f"{np.sqrt(np.mean(error_db**2)):.2f}, {np.abs(error_db).max():.2f}"
    return [seconds, exact.solve_seconds / seconds, f"{short:.3%}", errors]


def warm_beside_cold(statistics: leap_lte.Statistics, loaded_plans: int = 0) -> list[object]:
    """Each period moves every utilisation up or down by 10%, after `loaded_plans` plans became today's settings."""
    solver, cells, rng, turns = leap_lte.Solver(statistics), statistics.cells, np.random.default_rng(0), []
    plan, utilisation = solver.solve(), cells.numbers("prb_utilisation")
    for _ in range(loaded_plans):
        p0_dbm, alpha = plan.by_row(cells, "p0_dbm", "alpha")
        cells = cells.with_columns(p0_dbm=p0_dbm, alpha=alpha)
        plan = solver.update(cells=cells).solve()
    for _ in range(TURNS):
        now = cells.with_columns(prb_utilisation=utilisation * rng.choice([0.9, 1.1], len(cells)))
        warm, cold = solver.update(cells=now).solve(), leap_lte.optimize(solver.statistics)
        model = ThroughputModel(Network(solver.statistics, cold.settings))
        turns.append((cold.solve_seconds, warm.solve_seconds, shortfall(model, warm, cold)))
    cold_s, warm_s, short = np.array(turns).T
    return [np.median(cold_s), np.median(warm_s), np.median(warm_s / cold_s), f"{short.max():.3%}"]


def main(network: str = "10000") -> None:
    logging.disable(logging.WARNING)
    bare = statistics_of(network)
    first, running = with_traffic(bare), with_traffic(bare, p0_dbm=-80, alpha=0.8)
    print(hardware())
    print_table(
        f"Cold solves of {network} cells",
        ["Plan", "Seconds", "`exact` over that", "Short of `exact`", "Error of `iot_db`: RMS, most (dB)"],
        [["first plan", *beside_exact(first)], ["guarded", *beside_exact(running)]],
    )
    bare = leap_lte.Statistics.read(statistics_file(network, sample=True))
    first, running = with_traffic(bare), with_traffic(bare, p0_dbm=-80, alpha=0.8)
    print_table(
        "After a change of load, on the same reports",
        ["Plan", "Cold (s)", "Warm (s)", "Warm over cold", "Most short of cold"],
        [
            ["unguarded", *warm_beside_cold(first)],
            ["guarded", *warm_beside_cold(running)],
            [f"guarded, after {PLANS_IN_A_ROW} plans", *warm_beside_cold(running, PLANS_IN_A_ROW)],
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
