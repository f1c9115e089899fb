"""Reading and verifying two weeks of hourly counters, against a process that only reads the CSV and parses its dates.

Run it as `python -m benches.timings.counters [CELLS]`.
"""

import json
import resource
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benches.common import hardware, print_table, run_leap, run_python

HOURS, RUNS, GAIN = 14 * 24, 3, 0.1
_TIME, _FORMAT = "Period start time", "%d.%m.%Y %H:%M:%S"
_PEER = (
    f"import sys, polars as pl; pl.read_csv(sys.argv[1]).with_columns(pl.col({_TIME!r}).str.to_datetime({_FORMAT!r}))"
)


def _write_change(folder: Path, cells: int) -> pl.DataFrame:
    """Sites on a square grid, of which the western third changes. Returns the plan."""
    site, side = np.arange(cells) // 3, int(np.ceil(np.sqrt(cells / 3)))
    ids, old = [f"SITE{cell // 3}_L{cell % 3}" for cell in range(cells)], {"p0_dbm": -90, "alpha": 0.8}
    table = pl.DataFrame({"cell_id": ids, "x_m": 500.0 * (site % side), "y_m": 500.0 * (site // side)} | old)
    plan = table.select("cell_id", "alpha", old_p0_dbm="p0_dbm", old_alpha="alpha")
    plan = plan.with_columns(p0_dbm=np.where(site % side < side / 3, -86, -90))
    table.write_csv(folder / "cells.csv")
    plan.write_csv(folder / "plan.csv")
    return plan


def _write_export(path: Path, plan: pl.DataFrame) -> float:
    """Hour by hour, as an OSS writes it. Returns the mean traffic in Mbit/s."""
    cells, changed = len(plan), (plan["p0_dbm"] != plan["old_p0_dbm"]).to_numpy()
    gain = 1 + GAIN * np.outer(np.arange(HOURS) >= HOURS // 2, changed).ravel()
    rng, rows = np.random.default_rng(0), cells * HOURS
    times = pl.Series([(datetime(2030, 1, 7) + timedelta(hours=hour)).strftime(_FORMAT) for hour in range(HOURS)])
    megabytes = rng.uniform(10, 3000, rows).round(2)
    columns = {
        _TIME: times.gather(np.arange(rows) // cells),
        "LNCEL name": plan["cell_id"].gather(np.arange(rows) % cells),
        "Avg PRB usage per TTI UL": rng.uniform(1, 80, rows).round(2),
        "PDCP SDU Volume, UL": megabytes,
        "UL User Throughput (Mbps)": (gain * rng.uniform(0.5, 20, rows)).round(2),
        "Avg act UEs UL": rng.uniform(0, 5, rows).round(2),
    }
    pl.DataFrame(columns).write_csv(path)
    return float(megabytes.mean()) * 8 / 3600


def _cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(cells: int = 10_000) -> None:
    with TemporaryDirectory() as folder:
        export, output = Path(folder, "kpi.csv"), Path(folder, "counters.parquet")
        mean_mbps = _write_export(export, _write_change(Path(folder), cells))
        run_leap("read-counters", export, "-o", output)
        read = pl.read_parquet(output)["uplink_mbps"].to_numpy()
        if len(read) != cells * HOURS or not np.isclose(np.nanmean(read), mean_mbps):
            sys.exit("error: the counters were not read as they were written")
        verify = ("-m", "leap_lte", "verify", Path(folder, "plan.csv"), "--cells", Path(folder, "cells.csv"))
        verify += ("--applied-at", "2030-01-14", "--json", "--counters")
        found = json.loads(subprocess.run([sys.executable, *verify, export], capture_output=True, check=True).stdout)
        if found["verdict"] != "better" or abs(found["effect"] - GAIN) > GAIN / 4:
            sys.exit("error: the planted gain was not found")
        commands = {
            "Polars": ("-c", _PEER),
            "`leap read-counters`": ("-m", "leap_lte", "read-counters"),
            "`leap verify`": verify,
        }
        runs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in commands}
        for _ in range(RUNS):
            for name, command in commands.items():
                before_s = _cpu_s()
                seconds, megabytes = run_python(*command, export)
                runs[name].append((seconds, _cpu_s() - before_s, megabytes))
    best = {name: np.min(each, axis=0) for name, each in runs.items()}
    rows = [[name, *each[:2], round(each[2]), *(each / best["Polars"])[:2]] for name, each in best.items()]
    print(hardware())
    header = ["Process", "Seconds", "CPU seconds", "Peak MB", "Times Polars", "Times its CPU"]
    print_table(f"Two weeks of hourly counters for {cells:,} cells", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
