"""Plans on other equipment, in the independent simulator of ../shared.

    python -m benches.experiments.equipment [WORD...]    only the rows whose name has every word, such as: munich 16QAM

Each row starts from (-80, 0.8), is fitted on one set of reports with the utilisation measured there, and is scored on
another. The stated plan is told the equipment, and has no guardrails or binding cap, like the tuned setting. The
default plan is told nothing but a closed loop.
"""

import sys
from typing import Any

import leap_lte
import numpy as np

from benches.common import DATA, print_table

from .throughput import MEASURED, TODAY, IndependentSimulation

KINDS: dict[str, dict[str, Any]] = {
    "8 antennas": {"scheduler": "spread", "rx_antennas": 8},
    "16QAM": {"scheduler": "spread", "max_modulation": "16qam"},
    "256QAM": {"scheduler": "spread", "max_modulation": "256qam"},
    "fill, -7 dB": {"scheduler": "fill", "link_gain_db": -7},
    "0.02 MB": {"scheduler": "spread", "upload_mb": 0.02},
    "target 25 dB": {"scheduler": "spread", "window_db": (25.0, 25.0)},
    "window 8 to 11 dB": {"scheduler": "spread", "window_db": (8.0, 11.0)},
}
TARGETS_DB = range(8, 29)


def loop_columns(case: IndependentSimulation) -> dict[str, float]:
    low_db, high_db = case.window_db
    if low_db == high_db:
        return {"closed_loop_target_db": low_db}
    return {"closed_loop_low_db": low_db, "closed_loop_high_db": high_db} if np.isfinite(low_db) else {}


def best_single(case: IndependentSimulation, columns: dict[str, float]) -> float:
    """The throughput under the best single target or uniform setting; NaN where neither is searched for."""
    if "closed_loop_target_db" in columns:
        return max(case.score(*TODAY, float(target_db))[0] for target_db in TARGETS_DB)
    return np.nan if columns or case.stated["upload_mb"] < 0.5 else case.score(*case.tuned())[0]


def measure(case: IndependentSimulation) -> dict[str, str]:
    columns = loop_columns(case)
    same = {
        name: np.full(len(case.cells), value)
        for name, value in (*zip(("p0_dbm", "alpha"), TODAY, strict=True), *columns.items())
    }
    cells = case.cells.with_columns(**same, prb_utilisation=case.utilisation())
    statistics, today = leap_lte.ingest(case.fitted, cells), case.score(*TODAY)[0]
    stated, default = (
        leap_lte.optimize(statistics, guardrails=False, iot_cap_db=60, **case.stated),
        leap_lte.optimize(statistics),
    )
    planned, hedged = (
        case.score(*plan.by_row(cells, "p0_dbm", "alpha", "closed_loop_target_db"))[0] for plan in (stated, default)
    )
    return {
        "Stated plan over the best single setting": f"{planned / best_single(case, columns):.3f}".replace("nan", "-"),
        "Its gain, simulated": f"{planned / today:.2f}",
        "Predicted": f"{stated.predicted_gain:.2f}" + " (unsure)" * bool(stated.overloaded),
        "Default plan's gain, simulated": f"{hedged / today:.3f}",
        "Its range": "{:.2f} to {:.2f}".format(*default.predicted_gain_range or ()),
    }


def main() -> None:
    if not DATA.is_dir():
        sys.exit("this benchmark needs the networks and the simulator of ../shared")
    rows = {
        name: measure(IndependentSimulation(network, mbps, **equipment))
        for network, (_, *loads) in MEASURED.items()
        for mbps in loads
        for kind, equipment in KINDS.items()
        if set(sys.argv[1:]) <= set((name := f"{network} {mbps:g} {kind}").split())
    }
    if not rows:
        sys.exit("no row's name has all of those words")
    header = ["Network, Mbit/s a cell, equipment", *next(iter(rows.values()))]
    print_table("Ratios of geometric-mean throughput", header, [[name, *row.values()] for name, row in rows.items()])


if __name__ == "__main__":
    main()
