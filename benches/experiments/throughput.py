"""Plans in a simulator of uploads, beside the uniform setting that is tuned in that simulator.

    python -m benches.experiments.throughput [WORD...]   only the rows whose name has every word, such as: munich spread

Each plan is fitted on one set of reports, with today's settings and the utilisation measured under them, and scored on
another. It has no guardrails and no binding cap, as the tuned setting has none. Munich and Shanghai run in the
independent simulator of ../shared. Without that, or given the word "city", generated cities run in our own.
"""

import dataclasses
import json
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import leap_lte
import numpy as np
from leap_lte._typing import Floats
from leap_lte.evaluation import Snapshot
from leap_lte.planning.belief import Assumption
from leap_lte.planning.equipment import MAX_BPS_HZ
from leap_lte.uploads.sample import sample_reports
from leap_lte.uploads.simulator import Simulator, throughput_figures
from leap_lte.uploads.tuning import tuned_uniform

from benches.common import DATA, RESULTS, print_table

SECONDS = 100
TODAY = (-80.0, 0.8)
#: The prefix of each network's reports, and its light and heavy traffic in Mbit/s a cell.
MEASURED = {"munich": ("reports", 1.5, 4.0), "shanghai": ("busy", 3.0, 4.5)}
CITY_MBPS = (1.5, 4.0)
SCHEDULERS = ("spread", "headroom")
#: What the simulators take when nothing else is said.
USUAL = {"allocation": "spread", "rx_antennas": 2, "max_modulation": "64qam", "link_gain_db": 0, "upload_mb": 0.5}


class IndependentSimulation:
    """A network of ../shared, in the simulator there. `equipment` holds settings of ours that differ from `USUAL`."""

    def __init__(
        self,
        network: str,
        mbps: float,
        scheduler: str,
        window_db: tuple[float, float] = (-np.inf, np.inf),
        **equipment: Any,
    ) -> None:
        sys.path.append(str(DATA.parent / "tools"))
        peer, cells = import_module("throughput"), DATA / network / "cells.csv"
        self.cells, self.scheduler, self.window_db = leap_lte.read_cells(cells), scheduler, window_db
        self.stated = stated = USUAL | {"allocation": scheduler} | equipment
        real = peer.Equipment(
            link_gain_db=stated["link_gain_db"] + 10 * np.log10(stated["rx_antennas"] / 2),
            top_bps_hz=MAX_BPS_HZ[stated["max_modulation"]],
            upload_mb=stated["upload_mb"],
        )
        # Small uploads are so many that a shorter time gives as good a mean.
        seconds = SECONDS if stated["upload_mb"] >= USUAL["upload_mb"] else SECONDS / 5
        self.fitted, self.held_out = (DATA / network / f"{MEASURED[network][0]}-{half}.csv" for half in "ab")
        self._before, self._after = (
            peer.Traffic(peer.Snapshot(reports, cells), mbps, scheduler, seconds, 1, real)
            for reports in (self.fitted, self.held_out)
        )
        self._tuned_file = (
            RESULTS / f"{'-'.join(map(str, ('tuned', network, f'{mbps:g}', scheduler, *equipment.values())))}.json"
        )

    def utilisation(self) -> Floats:
        self._before.score(*(np.full(len(self.cells), value) for value in TODAY), *self.window_db)
        return np.minimum(self._before.counters[0], 1.0, dtype=np.float64)

    def score(self, p0_dbm: Any, alpha: Any, target_db: Any = np.nan) -> Floats:
        setting = (np.nan_to_num(np.full(len(self.cells), x, float)) for x in (p0_dbm, alpha))
        found = self._after.score(*setting, *(np.where(np.isnan(target_db), end, target_db) for end in self.window_db))
        return np.array([found[f"{name}_mbps"] for name in ("geomean", "p50", "p5")])

    def tuned(self) -> tuple[int, float]:
        """The search takes minutes, so it is kept. It depends on nothing of ours."""
        if not self._tuned_file.exists():
            RESULTS.mkdir(exist_ok=True)
            self._tuned_file.write_text(json.dumps(self._after.best_uniform()))
        best = json.loads(self._tuned_file.read_text())
        return best["p0_dbm"], best["alpha"]


class CitySimulation:
    """The generated city, in our own simulator."""

    def __init__(self, network: str, mbps: float, scheduler: str) -> None:
        city = leap_lte.simulate(traffic_mbps=mbps)
        assert city.traffic_mbps is not None
        self.cells, self.scheduler = leap_lte.read_cells(city.cells.drop("uplink_mbps")), scheduler
        self.fitted, self.held_out = city.reports, city.redrop(1)
        self._before, self._after = (
            Simulator(sample_reports(reports, self.cells), self.cells, leap_lte.Settings(seed=seed))
            for seed, reports in enumerate((self.fitted, self.held_out))
        )
        self._measuring, self._scoring = (
            simulator.today(city.traffic_mbps, Assumption(scheduler), SECONDS, simulator.seed(3))
            for simulator in (self._before, self._after)
        )

    def utilisation(self) -> Floats:
        return self._before.run([self._measuring])[0].utilisation

    def score(self, p0_dbm: Any, alpha: Any) -> Floats:
        [run] = self._after.run([dataclasses.replace(self._scoring, setting=self._after.setting(p0_dbm, alpha))])
        return throughput_figures(run.upload_mbps)

    def tuned(self) -> tuple[int, float]:
        return tuned_uniform(self._after, self._scoring)


def measure(case: IndependentSimulation | CitySimulation) -> dict[str, Any]:
    p0_dbm, alpha = (np.full(len(case.cells), value) for value in TODAY)
    cells = case.cells.with_columns(p0_dbm=p0_dbm, alpha=alpha, prb_utilisation=case.utilisation())
    statistics = leap_lte.ingest(case.fitted, cells)
    named, unknown = (
        leap_lte.optimize(statistics, guardrails=False, iot_cap_db=60, **USUAL | {"allocation": allocation})
        for allocation in (case.scheduler, "unknown")
    )
    planned, hedged = (case.score(*plan.by_row(cells, "p0_dbm", "alpha")) for plan in (named, unknown))
    best = case.tuned()
    tuned, today = case.score(*best), case.score(*TODAY)
    snapshot = Snapshot(leap_lte.ingest(case.held_out, cells), leap_lte.Settings(allocation=case.scheduler))
    after, before = snapshot.score_plan(named), snapshot.score("today", *TODAY)
    return {
        "Tuned uniform": "{}, {:g}".format(*best),
        "Plan over it": f"{planned[0] / tuned[0]:.3f}",
        "5th percentile": planned[2] / tuned[2],
        "Scheduler unknown": f"{hedged[0] / tuned[0]:.3f}",
        "Over today's, simulated": planned[0] / today[0],
        "Predicted": f"{after.geomean / before.geomean:.2f}"
        + " (unsure)" * bool(after.overloaded or before.overloaded),
    }


def cases(words: list[str]) -> Iterator[tuple[str, bool, IndependentSimulation | CitySimulation]]:
    own = "city" in words or not DATA.is_dir()
    loads = {"city": CITY_MBPS} if own else {network: row[1:] for network, row in MEASURED.items()}
    for network, (light, heavy) in loads.items():
        for mbps in (light, heavy):
            for scheduler in SCHEDULERS:
                if set(words) <= set((name := f"{network} {mbps:g} {scheduler}").split()):
                    yield (
                        name,
                        mbps == heavy,
                        (CitySimulation if own else IndependentSimulation)(network, mbps, scheduler),
                    )


def main() -> None:
    rows = [(name, heavy, measure(case)) for name, heavy, case in cases(sys.argv[1:])]
    if not rows:
        sys.exit("no row's name has all of those words")
    header = ["Network, Mbit/s a cell, scheduler", *rows[0][2]]
    print_table("Ratios of geometric-mean throughput", header, [[name, *row.values()] for name, _, row in rows])
    if ratios := [float(row["Plan over it"]) for _, heavy, row in rows if heavy]:
        print(f"\nMean over the {len(ratios)} heavy row(s): {np.mean(ratios):.3f}")


if __name__ == "__main__":
    main()
