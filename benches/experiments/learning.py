"""Rounds of plan, load and measure, on equipment that is drawn at random and never stated.

    python -m benches.experiments.learning [WORD...]    only the rows whose name has every word, such as: munich 3
    python -m benches.experiments.learning speed        the cost of learning at 10,000 cells, beside a cold solve

The rounds run in the independent simulator of ../shared, from (-80, 0.8) and with every default. Each day gives three
hours of counters. Each cell's traffic and throughput are scaled by factors that the optimiser is not told. Plans are
fitted on one set of reports and scored on another.
"""

import json
import sys
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib import import_module
from typing import Any

import leap_lte
import numpy as np
import polars as pl
from leap_lte._typing import Floats
from leap_lte.planning.learning.learner import with_learnt_equipment

from benches.common import DATA, RESULTS, hardware, print_table, statistics_of
from benches.timings.release_cases import with_traffic

from .throughput import MEASURED, TODAY

ROUNDS, FIRST_HOUR = 5, datetime(2030, 1, 7, 17)
#: The traffic of a day's three hours, over the traffic that plans are scored at.
HOURS = (0.9, 1.0, 0.95)
#: Standard deviations of logs: of a cell's unknown factor, of a day's traffic, and of the noise added to a counter.
CELL_FACTOR, DAILY_TRAFFIC, NOISE = 0.3, 0.05, 0.02
MEASURED_S, SCORED_S = 60, 100
DRAWS = {"munich": (1, 2, 3, 4), "shanghai": (5, 6, 7, 8)}
LOOPS = {"target 15 dB": (15.0, 15.0), "window 8 to 11 dB": (8.0, 11.0)}


class HiddenEquipment:
    """A network of ../shared, with the equipment that `seed` draws. Every fourth has small uploads."""

    def __init__(self, network: str, seed: int, window_db: tuple[float, ...] = ()) -> None:
        sys.path.append(str(DATA.parent / "tools"))
        self.peer, self.rng, self.window_db = import_module("throughput"), np.random.default_rng(seed), window_db
        prefix, self.mbps, _ = MEASURED[network]
        self.scheduler = str(self.rng.choice(list(self.peer.LEAST_SINR)))
        self.equipment = self.peer.Equipment(
            link_gain_db=self.rng.uniform(-7, 8),
            top_bps_hz=self.rng.uniform(2.4, 6),
            upload_mb=0.5 if seed % 4 else 0.05,
        )
        cells, self.fitted, held_out = (
            DATA / network / f"{name}.csv" for name in ("cells", f"{prefix}-a", f"{prefix}-b")
        )
        self.cells, self._snapshot = leap_lte.read_cells(cells), self.peer.Snapshot(self.fitted, cells)
        self._scoring = self._traffic(self.peer.Snapshot(held_out, cells), 1, SCORED_S, 0)
        self._factors = self.rng.lognormal(0, CELL_FACTOR, (2, len(self.cells)))
        self._tuned_file = RESULTS / f"tuned-{network}-drawn-{seed}.json"

    def __str__(self) -> str:
        real = self.equipment
        return f"{self.scheduler}, {real.link_gain_db:+.1f} dB, {real.top_bps_hz:.1f} bit/s/Hz, {real.upload_mb} MB"

    def _traffic(self, snapshot: Any, share: float, seconds: float, seed: int) -> Any:
        # Small uploads are so many that a shorter time gives as good a mean.
        seconds = seconds if self.equipment.upload_mb >= 0.5 else seconds / 4
        return self.peer.Traffic(snapshot, share * self.mbps, self.scheduler, seconds, seed, self.equipment)

    def score(self, p0_dbm: Floats, alpha: Floats) -> float:
        return float(self._scoring.score(p0_dbm, alpha, *self.window_db)["geomean_mbps"])

    def tuned_mbps(self) -> float:
        """The search takes a minute, so it is kept. It depends on nothing of ours."""
        if not self._tuned_file.exists():
            RESULTS.mkdir(exist_ok=True)
            self._tuned_file.write_text(json.dumps(self._scoring.best_uniform()))
        return float(json.loads(self._tuned_file.read_text())["geomean_mbps"])

    def counters(self, day: int, p0_dbm: Floats, alpha: Floats) -> Iterator[pl.DataFrame]:
        today = self.rng.lognormal(0, DAILY_TRAFFIC)
        for hour, share in enumerate(HOURS):
            traffic = self._traffic(self._snapshot, today * share, MEASURED_S, int(self.rng.integers(2**31)))
            traffic.score(p0_dbm, alpha, *self.window_db)
            found = dict(zip(self.peer.COUNTERS, traffic.counters, strict=True))
            for name, factor in zip(
                ("prb_utilisation", "uplink_mbps", "throughput_mbps"), (1, *self._factors), strict=True
            ):
                found[name] = found[name] * factor * self.rng.lognormal(0, NOISE, len(self.cells))
            found["prb_utilisation"] = found["prb_utilisation"].clip(max=1)
            rows = pl.DataFrame({"cell_id": self.cells.ids, "p0_dbm": p0_dbm, "alpha": alpha} | found)
            yield rows[traffic.serves].with_columns(time=pl.lit(FIRST_HOUR + timedelta(days=day, hours=hour)))


def rounds(site: HiddenEquipment) -> tuple[Floats, list[leap_lte.Plan]]:
    """The throughput at the start and after each round, and each round's plan."""
    setting = np.array([np.full(len(site.cells), value) for value in TODAY])
    statistics, counters, mbps, plans = leap_lte.ingest(site.fitted, site.cells), [], [site.score(*setting)], []
    for day in range(ROUNDS):
        counters += site.counters(day, *setting)
        cells = site.cells.with_columns(p0_dbm=setting[0], alpha=setting[1])
        plans.append(plan := leap_lte.optimize(statistics, cells=cells, counters=pl.concat(counters)))
        planned = np.array(plan.by_row(cells, "p0_dbm", "alpha"))
        setting = np.where(np.isnan(planned), setting, planned)
        mbps.append(site.score(*setting))
    return np.array(mbps), plans


def open_loop_row(site: HiddenEquipment) -> list[object]:
    mbps, plans = rounds(site)
    gains, tuned_mbps = mbps[1:] / mbps[:-1], site.tuned_mbps()
    errors = 100 * np.abs([plan.predicted_gain for plan in plans] - gains)
    ratios = (mbps[0] / tuned_mbps, mbps[-1] / tuned_mbps, gains[0], gains[1:].min())
    return [site, *(f"{ratio:.3f}" for ratio in ratios), f"{errors[0]:.1f}", f"{errors[1:].max():.1f}"]


def closed_loop_row(site: HiddenEquipment) -> list[object]:
    plans = rounds(site)[1]
    chances = (plan.equipment["closed_loop"].get("no_effect_probability", np.nan) for plan in plans[1:])
    return [", ".join(f"{each:.2f}" for each in chances), ", ".join(f"{plan.predicted_gain:.2f}" for plan in plans)]


def speed(network: str = "10000", days: int = 14, settings: int = 3) -> None:
    """Made-up counters do, as the work does not depend on their values."""
    statistics, rng = with_traffic(statistics_of(network), p0_dbm=-80, alpha=0.8), np.random.default_rng(0)
    cells, hours = statistics.cells, np.arange(days * 24)
    steps_db = rng.integers(-3, 4, (settings, len(cells))) * np.arange(settings)[::-1, None].clip(max=1)
    utilisation = cells.numbers("prb_utilisation") * rng.lognormal(0, 0.1, (len(hours), len(cells)))
    columns = {
        "p0_dbm": -80.0 + steps_db[hours // 24 * settings // days],
        "alpha": np.full(utilisation.shape, 0.8),
        "prb_utilisation": utilisation.clip(max=1),
        "uplink_mbps": 10 * utilisation * rng.lognormal(0, 0.1, utilisation.shape),
        "throughput_mbps": rng.lognormal(2, 0.1, utilisation.shape),
    }
    counters = pl.DataFrame({name: values.ravel() for name, values in columns.items()}).with_columns(
        cell_id=pl.concat([cells.ids] * len(hours)),
        time=pl.Series([FIRST_HOUR + timedelta(hours=int(hour)) for hour in hours]).gather(hours.repeat(len(cells))),
    )
    turns = []
    for _ in range(3):
        began = time.perf_counter()
        with_learnt_equipment(statistics, leap_lte.Settings(), counters)
        turns.append((time.perf_counter() - began, leap_lte.optimize(statistics).solve_seconds))
    learning_s, solve_s = np.median(turns, axis=0)
    print(hardware())
    title = f"{len(cells):,} cells, {days} days of hourly counters under {settings} settings"
    print_table(title, ["Learning (s)", "Cold solve (s)", "Ratio"], [[learning_s, solve_s, learning_s / solve_s]])


def main(*words: str) -> None:
    if words[:1] == ("speed",):
        return speed(*words[1:2])
    if not DATA.is_dir():
        sys.exit("this benchmark needs the networks and the simulator of ../shared")

    def chosen(name: str) -> bool:
        return set(words) <= set(name.split())

    print_table(
        "Open loops: geometric-mean throughput, and the errors of predicted gains in points",
        [
            "Draw",
            "Equipment",
            "Start over tuned",
            "End over tuned",
            "First round",
            "Worst later round",
            "First error",
            "Worst later error",
        ],
        [
            [name, *open_loop_row(HiddenEquipment(network, seed))]
            for network, seeds in DRAWS.items()
            for seed in seeds
            if chosen(name := f"{network} {seed}")
        ],
    )
    print_table(
        "Undeclared closed loops",
        ["Case", "Probability of no effect, from round 2", "Predicted gain, by round"],
        [
            [name, *closed_loop_row(HiddenEquipment(network, seeds[0], window_db))]
            for network, seeds in DRAWS.items()
            for kind, window_db in LOOPS.items()
            if chosen(name := f"{network} {kind}")
        ],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
