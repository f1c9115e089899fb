"""A real `leap run` process: a day with a moving hotspot, and periods of a large network. Linux only.

`python -m benches.timings.loop --cells 100000` runs only the large network, at that size.
"""

import argparse
import dataclasses
import json
import mmap
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from leap_lte.evaluation import Snapshot
from leap_lte.files import atomic_file, write_table
from leap_lte.measurements.histograms import Binner
from leap_lte.run_settings import DEFAULT_WINDOW
from leap_lte.simulation.drop import drop_reports

from benches.common import RESULTS, hardware, print_table, run_polars

from .release_cases import uneven_utilisation

PERIODS = 96
#: The hotspot's UEs as a share of the others', its radius, and how far from the centre it circles, once a day.
HOTSPOT_SHARE, HOTSPOT_RADIUS_M, ORBIT_M = 0.25, 500, 2500
#: A larger network is this city several times over, under other names, as simulating it whole takes too long.
LARGEST_CITY = 10_000


@dataclass
class Server:
    folder: Path
    pid: int
    cells: pl.DataFrame
    periods: int = 0
    delivered_at: float = 0
    delivered: set[Path] = dataclasses.field(default_factory=set)

    def period(self, reports: pl.DataFrame | Path, running: leap_lte.Plan | None) -> tuple[float, leap_lte.Plan]:
        """Delivers one period, measured under `running`. Returns the seconds until its plan is out, and that plan."""
        self.periods += 1
        draft = self.folder / f"{self.periods}.parquet"
        if isinstance(reports, Path) and reports not in self.delivered:
            # At once, or a loop that starts with a filled store would plan without it.
            draft.hardlink_to(reports)
            self.delivered.add(reports)
        elif isinstance(reports, Path):
            _as_another_file(shutil.copyfile(reports, draft), self.periods)
        else:
            write_table(draft, reports.cast({pl.Enum: pl.String}))
        # The loop's periods last a second, and each delivery gets its own.
        time.sleep(max(self.delivered_at + 2 - time.time(), 0))
        self.delivered_at, latest = time.time(), self.folder / "outbox/latest"
        if running:
            settings = running.table["cell_id", "p0_dbm", "alpha"]
            if "p0_dbm" in self.cells:
                cells = self.cells.update(settings, "cell_id")
            else:
                cells = self.cells.join(settings, "cell_id", "left", maintain_order="left")
            write_table(self.folder / "cells", cells)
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

    def solve_seconds(self) -> float:
        return float(json.loads((self.folder / "outbox/latest/manifest.json").read_text())["solve_seconds"])

    def store_megabytes(self) -> int:
        return (self.folder / "db").stat().st_size >> 20


@contextmanager
def serving(cells: pl.DataFrame, *extra_flags: str, store: Path | None = None) -> Iterator[Server]:
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as name:
        (Path(name) / "inbox").mkdir()
        write_table(Path(name) / "cells", cells)
        if store:
            shutil.copyfile(store, Path(name) / "db")
        flags = [part for key in ("db", "inbox", "outbox", "cells") for part in (f"--{key}", f"{name}/{key}")]
        flags += ["--period-s", "1", "--settle-s", "0", "--poll-s", "0.2", "--stale-after-s", "1e10", *extra_flags]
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
    model = "--model", "per-block"
    with serving(city.cells, *model) as usual, serving(city.cells, *model, "--decay", "0.3") as quick:
        plans = [fixed, fixed]
        for period in range(PERIODS):
            coming = with_hotspot(city, period + 1, 0)
            unseen = Snapshot(leap_lte.ingest(coming, city.cells))
            fixed_rate = unseen.score_plan(fixed).geomean
            for which, server in enumerate((usual, quick)):
                seconds, plans[which] = server.period(reports, plans[which])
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


def _write_tiled(source: Path, target: Path, tiles: int) -> None:
    """The table once for each tile, with the tile's number after every cell's id."""
    names = [name for name in pq.read_schema(source).names if name == "cell_id" or name.endswith("_cell")]
    table = pq.read_table(source, read_dictionary=names).unify_dictionaries().combine_chunks()
    options = {"compression": "zstd", "store_schema": False, "write_statistics": False, "write_batch_size": 1 << 17}
    with atomic_file(target) as file, pq.ParquetWriter(file, table.schema, **options) as to:
        for tile in range(tiles):
            columns = {name: table[name].chunk(0) for name in table.column_names}
            for name in names:
                ids = pa.array([f"{cell_id}-{tile}" for cell_id in columns[name].dictionary.to_pylist()])
                columns[name] = pa.DictionaryArray.from_arrays(columns[name].indices, ids)
            to.write_table(pa.table(columns).cast(table.schema), pq.read_metadata(source).row_group(0).num_rows)


def _tiled_statistics(one: leap_lte.Statistics, cells: leap_lte.Cells) -> leap_lte.Statistics:
    """The sample that the loop would take of the tiled reports."""
    binner, tiles = (
        Binner(cells, one.bin_db, sample=True),
        np.arange(len(cells), dtype=np.uint32).reshape(-1, len(one.cells)),
    )
    for rows in tiles:
        binner.add_histograms(one.histograms, rows)
    return leap_lte.Statistics(cells, binner.finish(), sum((one.account for _ in tiles[1:]), one.account))


@dataclass(frozen=True)
class LargeNetwork:
    """The inputs of the large network. Each is made on first use, and kept in `RESULTS`."""

    cell_count: int
    reports_per_cell: int

    @property
    def tiles(self) -> int:
        return -(-self.cell_count // LARGEST_CITY)

    @cached_property
    def tile(self) -> "LargeNetwork":
        return LargeNetwork(self.cell_count // self.tiles, self.reports_per_cell)

    @cached_property
    def city(self) -> leap_lte.Simulation:
        return leap_lte.simulate(self.cell_count, reports_per_cell=self.reports_per_cell)

    def _path(self, name: str) -> Path:
        return RESULTS / f"loop-{self.cell_count}-{self.reports_per_cell}" / name

    def cells(self) -> Path:
        """With today's settings and utilisation, so that the throughput model runs, with its guardrails."""
        if (path := self._path("cells.parquet")).exists():
            return path
        if self.tiles > 1:
            _write_tiled(self.tile.cells(), path, self.tiles)
        else:
            served = np.bincount(self.city.reports["serving_cell"].to_physical().to_numpy(), minlength=self.cell_count)
            utilisation = uneven_utilisation(served)
            write_table(path, self.city.cells.with_columns(prb_utilisation=utilisation, p0_dbm=-80, alpha=0.8))
        return path

    def reports(self, drop: int) -> Path:
        if (path := self._path(f"{drop}.parquet")).exists():
            return path
        if self.tiles > 1:
            _write_tiled(self.tile.reports(drop), path, self.tiles)
        else:
            write_table(path, (self.city.redrop(drop) if drop else self.city.reports).cast({pl.Enum: pl.String}))
        return path

    def store(self) -> Path:
        """One period short of a full window: it has every drop but the first."""
        if not (path := self._path("store.db")).exists():
            (draft := path.with_suffix(".tmp")).unlink(missing_ok=True)
            cells = leap_lte.read_cells(self.cells())
            for drop in range(1, DEFAULT_WINDOW):
                counted = leap_lte.ingest(self.tile.reports(drop), self.tile.cells())
                leap_lte.Store(draft).ingest(_tiled_statistics(counted, cells), cells, measured_at=drop, period_s=1)
            draft.rename(path)
        return path


def _as_another_file(path: Path, mark: int) -> None:
    """Changes the Parquet writer's name in the footer, so that the store takes the same reports for new ones."""
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as data:
        at = data.rfind(b"version")
        data[at : at + 7] = b"%07d" % mark


def large_network(network: LargeNetwork, periods: int) -> None:
    """Each plan is applied, and the utilisation refreshed. A period's reports return once they have left the window."""
    cells, rows, plan = pl.read_parquet(network.cells()), [], None
    paths = [network.reports(period % DEFAULT_WINDOW) for period in range(periods)]
    with serving(cells, store=network.store()) as server:
        server.periods = DEFAULT_WINDOW - 1
        for period, path in enumerate(paths, 1):
            drift = np.exp(np.random.default_rng(period).normal(0, 0.02, len(cells)))
            server.cells = cells.with_columns(pl.col("prb_utilisation") * drift)
            seconds, plan = server.period(path, plan)
            rows.append([period, seconds, server.solve_seconds(), server.megabytes("VmHWM"), server.store_megabytes()])
    # Tile by tile, as Polars would take most of the machine's memory for the whole.
    peer_s = network.tiles * run_polars(network.tile.reports(0))[0]
    header = ["Period", "Seconds from inbox to outbox", "Of which the solve", "Peak MB so far", "Store MB"]
    print_table(
        f"{len(cells):,} cells, {network.reports_per_cell} reports each; Polars reads a period in {peer_s:.2f} s",
        [*header, "Times Polars alone"],
        [[*row, row[1] / peer_s] for row in rows],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, help="run only the large network, with this many cells")
    parser.add_argument("--reports-per-cell", type=int, default=500, help="in a period of the large network")
    parser.add_argument("--periods", type=int, default=5, help="of the large network")
    arguments = parser.parse_args()
    print(hardware())
    large_network(LargeNetwork(arguments.cells or 10_000, arguments.reports_per_cell), arguments.periods)
    if not arguments.cells:
        day()
