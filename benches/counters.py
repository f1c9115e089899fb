"""Reading two weeks of hourly counters, against a process that only reads the CSV and parses its dates.

Run it as `python -m benches.counters [CELLS]`.
"""

import resource
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from .common import hardware, print_table, run_leap, run_python

HOURS, RUNS = 14 * 24, 3
_TIME, _FORMAT = "Period start time", "%d.%m.%Y %H:%M:%S"
_PEER = (
    f"import sys, polars as pl; pl.read_csv(sys.argv[1]).with_columns(pl.col({_TIME!r}).str.to_datetime({_FORMAT!r}))"
)


def _write_export(path: Path, cells: int) -> float:
    """Hour by hour, as an OSS writes it. Returns the mean traffic in Mbit/s."""
    rng, rows = np.random.default_rng(0), cells * HOURS
    times = pl.Series([(datetime(2030, 1, 7) + timedelta(hours=hour)).strftime(_FORMAT) for hour in range(HOURS)])
    megabytes = rng.uniform(10, 3000, rows).round(2)
    columns = {
        _TIME: times.gather(np.arange(rows) // cells),
        "LNCEL name": pl.Series([f"SITE{cell // 3}_L{cell % 3}" for cell in range(cells)] * HOURS),
        "Avg PRB usage per TTI UL": rng.uniform(1, 80, rows).round(2),
        "PDCP SDU Volume, UL": megabytes,
        "UL User Throughput (Mbps)": rng.uniform(0.5, 20, rows).round(2),
        "Avg act UEs UL": rng.uniform(0, 5, rows).round(2),
    }
    pl.DataFrame(columns).write_csv(path)
    return float(megabytes.mean()) * 8 / 3600


def _cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(cells: int = 10_000) -> None:
    with TemporaryDirectory() as folder:
        export, output = Path(folder, "kpi.csv"), Path(folder, "counters.parquet")
        mean_mbps = _write_export(export, cells)
        run_leap("read-counters", export, "-o", output)
        read = pl.read_parquet(output)["uplink_mbps"].to_numpy()
        if len(read) != cells * HOURS or not np.isclose(np.nanmean(read), mean_mbps):
            sys.exit("error: the counters were not read as they were written")
        commands = {"Polars": ("-c", _PEER), "`leap read-counters`": ("-m", "leap_lte", "read-counters")}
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
