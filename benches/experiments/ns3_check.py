"""Compares transmit power and SINR with ns-3, for one UE in each of seven cells.

    python -m benches.experiments.ns3_check PROBE.cc

PROBE.cc is an ns-3 LTE program that takes `--input=FILE` and prints a header and one row per UE with the columns `rbs`,
`tx_dbm` and `sinr_db`. FILE holds "cells ues", then "total_dbm p0 alpha" per cell, then "cell losses..." per UE.
It needs g++ and Debian's libns3-dev.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl

from benches.common import print_table

CELLS, TOLERANCE_DB = 7, 0.1
#: A lone UE is granted all 50 resource blocks, which share its 23 dBm.
PMAX_DBM = 23 - 10 * float(np.log10(50))
_LIBRARIES = ("lte", "spectrum", "propagation", "mobility", "network", "core")


def main(source: str) -> None:
    rng, names = np.random.default_rng(0), [f"C{cell}" for cell in range(CELLS)]
    own_db = rng.integers(85, 112, CELLS)
    loss_db = own_db[:, None] + rng.integers(14, 30, (CELLS, CELLS)) * (1 - np.eye(CELLS, dtype=int))
    order = (np.arange(CELLS)[:, None] + np.arange(CELLS)) % CELLS
    columns = {}
    for slot, label in enumerate(["serving", *(f"n{n}" for n in range(1, CELLS))]):
        columns |= {
            f"{label}_cell": np.array(names)[order[:, slot]],
            f"{label}_rsrp_dbm": 18 - loss_db[np.arange(CELLS), order[:, slot]],
        }
    reports, cells = pl.DataFrame(columns), pl.DataFrame({"cell_id": names, "rs_power_dbm": 18})
    plan = leap_lte.optimize(reports, cells=cells, guardrails=False, pmax_dbm=PMAX_DBM)
    ours = leap_lte.evaluate(plan, reports, cells, baselines=False).evaluation

    lines = [
        f"{CELLS} {CELLS}",
        *(f"46 {p0_dbm} {alpha}" for p0_dbm, alpha in plan.table.select("p0_dbm", "alpha").rows()),
    ]
    lines += [" ".join(map(str, [cell, *loss_db[cell]])) for cell in range(CELLS)]
    with tempfile.TemporaryDirectory() as folder:
        probe, scenario = Path(folder, "probe"), Path(folder, "scenario.txt")
        scenario.write_text("\n".join(lines))
        subprocess.run(
            ["g++", "-std=c++17", "-O1", source, "-o", probe, *(f"-lns3-{name}" for name in _LIBRARIES)], check=True
        )
        header, *rows = (
            line.split()
            for line in subprocess.check_output([probe, f"--input={scenario}"], text=True, cwd=folder).splitlines()
        )
    theirs = dict(zip(header, np.array(rows, float).T, strict=True))
    pairs = np.column_stack(
        [ours.transmit_power_dbm, theirs["tx_dbm"] - 10 * np.log10(theirs["rbs"]), ours.sinr_db, theirs["sinr_db"]]
    )
    print_table(
        "leap-lte and ns-3",
        ["Power (dBm)", "ns-3", "SINR (dB)", "ns-3"],
        [[f"{value:.2f}" for value in row] for row in pairs],
    )
    power_db, sinr_db = np.abs(pairs[:, ::2] - pairs[:, 1::2]).max(axis=0)
    print(f"\nLargest difference: {power_db:.3f} dB in power, {sinr_db:.3f} dB in SINR")
    sys.exit(not max(power_db, sinr_db) <= TOLERANCE_DB if np.isfinite(pairs).all() else 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
