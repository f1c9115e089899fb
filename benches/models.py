"""The throughput model beside the per-block one, in turns, with all defaults: `python -m benches.models [CELLS]`."""

import logging
import sys

import leap_lte
import numpy as np

from .common import hardware, print_table, statistics_of

TURNS = 7
MEAN_UTILISATION = 0.25


def with_traffic(statistics: leap_lte.Statistics, **today: float) -> leap_lte.Statistics:
    """Utilisation follows the reports, give or take 30%."""
    spread = np.exp(np.random.default_rng(0).normal(0, 0.3, len(statistics.cells)))
    utilisation = np.minimum(MEAN_UTILISATION * spread * statistics.reports / statistics.reports.mean(), 0.85)
    return statistics.with_cells(statistics.cells.table.with_columns(prb_utilisation=utilisation, **today))


def main(network: str = "10000") -> None:
    logging.disable(logging.WARNING)
    bare = statistics_of(network)
    first, running = with_traffic(bare), with_traffic(bare, p0_dbm=-80, alpha=0.8)
    cases = {
        "per-block, first plan": (bare, {"model": "per-block"}),
        "per-block, guarded": (running, {"model": "per-block"}),
        "throughput, first plan": (first, {}),
        "throughput, guarded": (running, {}),
        "throughput, guarded, scheduler named": (running, {"allocation": "spread"}),
    }
    seconds = np.array(
        [[leap_lte.optimize(data, **options).solve_seconds for data, options in cases.values()] for _ in range(TURNS)]
    )
    rows = zip(cases, np.median(seconds, axis=0), np.median(seconds / seconds[:, :1], axis=0), strict=True)
    print(hardware())
    print_table(f"Cold solves of {network} cells", ["Solve", "Seconds", "Times the first row"], [*map(list, rows)])


if __name__ == "__main__":
    main(*sys.argv[1:])
