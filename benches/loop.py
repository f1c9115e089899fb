"""A real `leap run` process: a day with a moving hotspot, and periods of a large network. Linux only."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
from leap_lte.evaluation import Snapshot
from leap_lte.files import write_table
from leap_lte.simulation.drop import drop_reports

from .common import hardware, print_table

PERIODS = 96
#: The hotspot's UEs as a share of the others', its radius, and how far from the centre it circles, once a day.
HOTSPOT_SHARE, HOTSPOT_RADIUS_M, ORBIT_M = 0.25, 500, 2500


@dataclass
class Server:
    folder: Path
    pid: int
    cells: pl.DataFrame
    periods: int = 0
    delivered_at: float = 0

    def period(self, reports: pl.DataFrame, suffix: str, running: leap_lte.Plan | None) -> tuple[float, leap_lte.Plan]:
        """Delivers one period, measured under `running`. Returns the seconds until its plan is out, and that plan."""
        self.periods += 1
        write_table(draft := self.folder / f"{self.periods}{suffix}", reports.cast({pl.Enum: pl.String}))
        # The loop's periods last a second, and each delivery gets its own.
        time.sleep(max(self.delivered_at + 2 - time.time(), 0))
        self.delivered_at, latest = time.time(), self.folder / "outbox/latest"
        if running:
            settings = running.table["cell_id", "p0_dbm", "alpha"]
            write_table(self.folder / "cells", self.cells.join(settings, "cell_id", "left", maintain_order="left"))
        draft.touch()
        draft.rename(self.folder / "inbox" / draft.name)
        while (
            not latest.exists()
            or json.loads((latest / "manifest.json").read_text())["inputs"][-1]["batch"] < self.periods
        ):
            if time.time() - self.delivered_at > 600:
                raise TimeoutError((self.folder / "outbox/status.json").read_text())
            time.sleep(0.02)
        return time.time() - self.delivered_at, leap_lte.Plan.read(latest / "plan.csv")

    def megabytes(self, key: str) -> int:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) >> 10 for line in lines if line.startswith(key))

    def store_megabytes(self) -> int:
        return (self.folder / "db").stat().st_size >> 20


@contextmanager
def serving(cells: pl.DataFrame, *extra_flags: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "inbox").mkdir()
        write_table(Path(name) / "cells", cells)
        flags = [part for key in ("db", "inbox", "outbox", "cells") for part in (f"--{key}", f"{name}/{key}")]
        flags += ["--model", "per-block"]
        flags += ["--period-s", "1", "--settle-s", "0", "--poll-s", "0.2", "--stale-after-s", "3600", *extra_flags]
        with subprocess.Popen(
            [sys.executable, "-m", "leap_lte", "run", *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            try:
                yield Server(Path(name), process.pid, cells)
            finally:
                process.terminate()


def with_hotspot(city: leap_lte.Simulation, period: int, seed: int) -> pl.DataFrame:
    rng, angle = np.random.default_rng([seed, period]), 2 * np.pi * period / PERIODS
    spread = city.terrain.place(rng, city.ues)
    centre = spread.mean(axis=0) + ORBIT_M * np.array([np.cos(angle), np.sin(angle)])
    crowd = rng.normal(centre, HOTSPOT_RADIUS_M / 2, (int(HOTSPOT_SHARE * city.ues), 2))
    return drop_reports(city.terrain, rng, np.concatenate([spread, crowd]), city.neighbours)


def day() -> None:
    """Each plan is applied, and scored on the period after it, beside a plan fitted once on an hour's reports."""
    city = leap_lte.simulate(1000, reports_per_cell=200)
    fixed = leap_lte.optimize([with_hotspot(city, 0, seed) for seed in range(1, 5)], cells=city.cells)
    reports, rows = with_hotspot(city, 0, 0), np.empty((2, PERIODS, 5))
    with serving(city.cells) as usual, serving(city.cells, "--decay", "0.3") as quick:
        plans = [fixed, fixed]
        for period in range(PERIODS):
            coming = with_hotspot(city, period + 1, 0)
            unseen = Snapshot(leap_lte.ingest(coming, city.cells))
            fixed_rate = unseen.score_plan(fixed).geomean
            for which, server in enumerate((usual, quick)):
                seconds, plans[which] = server.period(reports, ".parquet", plans[which])
                gain, changed = (
                    np.log(unseen.score_plan(plans[which]).geomean / fixed_rate),
                    plans[which].table["changed"].sum(),
                )
                rows[which, period] = gain, changed, seconds, server.megabytes("VmRSS"), server.megabytes("VmHWM")
            reports = coming
    table = []
    for start, end in [*((start, start + 24) for start in range(0, PERIODS, 24)), (0, PERIODS)]:
        gains = (f"{np.expm1(gain):+.1%}" for gain in rows[:, start:end, 0].mean(axis=1))
        _, changed, seconds, resident, _ = rows[0, start:end].mean(axis=0)
        table.append(
            [f"{start + 1} to {end}", *gains, round(changed), seconds, round(resident), int(rows[0, end - 1, 4])]
        )
    header = [
        "Periods",
        "Gain over the fixed plan",
        "With `--decay 0.3`",
        "Cells changed",
        "Seconds",
        "Resident MB",
        "Peak MB so far",
    ]
    print_table(f"A day on 1,000 cells, {len(reports):,} reports a period", header, table)


def large_network() -> None:
    city, rows, plan = leap_lte.simulate(10_000), [], None
    with serving(city.cells) as server:
        for period, suffix in enumerate([".parquet"] * 4 + [".csv"]):
            seconds, plan = server.period(city.redrop(period), suffix, plan)
            rows.append([period + 1, suffix[1:], seconds, server.megabytes("VmHWM"), server.store_megabytes()])
    header = ["Period", "Format", "Seconds from inbox to outbox", "Peak MB so far", "Store MB"]
    print_table("10,000 cells, 5 million reports a period", header, rows)


if __name__ == "__main__":
    print(hardware())
    large_network()
    day()
