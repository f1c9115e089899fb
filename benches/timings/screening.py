"""What screening baselines in districts saves and loses, beside evaluating every candidate in the whole network.

Run it as `python -m benches.timings.screening [CELLS]`.
"""

import sys
import time
from contextlib import nullcontext
from unittest.mock import patch

import leap_lte
from leap_lte.evaluation import Snapshot, best_fa_fpc, best_uniform, districts
from leap_lte.evaluation.snapshot import EVALUATION_BIN_DB

from benches.common import hardware, print_table

from .release_cases import with_traffic


def main(cells: int = 10_000) -> None:
    city = leap_lte.simulate(cells)
    statistics = with_traffic(
        leap_lte.ingest(city.reports, city.cells, bin_db=EVALUATION_BIN_DB), p0_dbm=-80, alpha=0.8
    )
    searches = {"Districts": nullcontext(), "All cells": patch.object(districts, "districts_of", return_value=None)}
    rows = []
    for name, search in searches.items():
        snapshot = Snapshot(statistics, leap_lte.Settings(threads=1))
        with search:
            for baseline in (best_uniform, best_fa_fpc):
                began = time.process_time()
                found = baseline(snapshot)
                rows.append([name, found.name, time.process_time() - began, f"{found.geomean:.4f}"])
    print(hardware())
    print_table(f"Finding the baselines of {cells:,} cells", ["Search", "Found", "CPU seconds", "Mbit/s"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
