"""The throughput model's `sl` beside `exact`, and warm beside cold: `python -m benches.models [CELLS]`."""

import logging
import sys

import leap_lte
import numpy as np
from leap_lte.planning.network import Network
from leap_lte.planning.throughput import ThroughputModel

from .common import hardware, print_table, statistics_of
from .release_cases import with_traffic

TURNS = 3
#: After this many plans in a row, few cells change.
PERIODS_TO_REST = 3


def beside_exact(statistics: leap_lte.Statistics) -> list[object]:
    """Both plans are scored on every joint bin. The errors are those of the IoT that the plan of `sl` states."""
    plans = [leap_lte.optimize(statistics) for _ in range(TURNS)]
    seconds, exact = np.median([plan.solve_seconds for plan in plans]), leap_lte.optimize(statistics, method="exact")
    model = ThroughputModel(Network(statistics, exact.settings))
    best, ours = (model.predict(*plan.by_row(statistics.cells, "p0_dbm", "alpha")) for plan in (exact, plans[-1]))
    serves = model.network.serves
    short = np.average(np.log(best.throughput_mbps / ours.throughput_mbps)[serves], weights=model.traffic_mbps[serves])
    error_db = (plans[-1].by_row(statistics.cells, "iot_db")[0] - ours.iot_db)[serves]
    errors = f"{np.sqrt(np.mean(error_db**2)):.2f}, {np.abs(error_db).max():.2f}"
    return [seconds, exact.solve_seconds / seconds, f"{short:.3%}", errors]


def warm_beside_cold(statistics: leap_lte.Statistics, periods: int) -> list[object]:
    """Each period moves every utilisation up or down by 10%. Today's settings, if known, are the last plan's."""
    solver, cells, rng, turns = leap_lte.Solver(statistics), statistics.cells, np.random.default_rng(0), []
    plan = solver.solve()
    for period in range(periods - 1 + TURNS):
        now = cells.with_columns(prb_utilisation=cells.numbers("prb_utilisation") * rng.choice([0.9, 1.1], len(cells)))
        if cells.has_setting.any():
            p0_dbm, alpha = plan.by_row(cells, "p0_dbm", "alpha")
            now = now.with_columns(p0_dbm=p0_dbm, alpha=alpha)
        plan = solver.update(cells=now).solve()
        if period >= periods - 1:
            turns.append((leap_lte.optimize(solver.statistics).solve_seconds, plan.solve_seconds))
    cold, warm = np.array(turns).T
    return [np.median(cold), np.median(warm), np.median(cold / warm)]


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
    print_table(
        "The next period, on the same reports",
        ["Plan", "Cold (s)", "Warm (s)", "Cold over warm"],
        [["unguarded", *warm_beside_cold(first, 1)], ["guarded, at rest", *warm_beside_cold(running, PERIODS_TO_REST)]],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
