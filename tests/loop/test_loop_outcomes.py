"""The loop on a simulated network for days on end: what ran, what was measured, and when it holds."""

import dataclasses
import json
import random
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning.belief import Assumption
from leap_lte.uploads.sample import sample_reports
from leap_lte.uploads.simulator import Simulator

from tests.loop_site import CELLS, RingSite, heard, ring

DAY_S, ZONE = 86_400, "Asia/Shanghai"
EQUIPMENT = {"allocation": "spread", "rx_antennas": 4, "max_modulation": "64qam", "link_gain_db": 0, "upload_mb": 0.5}


class Network(RingSite):
    """The loop runs just after local midnight, and the operator loads at once."""

    def __init__(self, folder, seed=0):
        (folder / "kpi").mkdir()
        self.runs, self.rng, self.factor = ring(p0_dbm=-100.0), np.random.default_rng(seed), 1.0
        super().__init__(folder, self.runs, counters=folder / "kpi", time_zone=ZONE, window=1, period_s=DAY_S)
        self.now = datetime(2030, 1, 7, 0, 5, tzinfo=ZoneInfo(ZONE)).timestamp()
        self.write_cells(self.runs)
        cells = leap_lte.read_cells(self.runs)
        self.simulator = Simulator(sample_reports(heard(0), cells), cells, leap_lte.Settings(**EQUIPMENT))
        self.peak = self.simulator.today(np.full(CELLS, 1.2), Assumption(), 30, 1)

    def day(self):
        """Lets a day pass, and returns its counters."""
        setting = self.simulator.setting(self.runs["p0_dbm"].to_numpy(), self.runs["alpha"].to_numpy())
        traffic_mbps = self.peak.traffic_mbps * self.rng.lognormal(0, 0.1, CELLS)
        hours = [
            dataclasses.replace(self.peak, setting=setting, traffic_mbps=traffic_mbps * share, seed=int(seed))
            for share, seed in zip(
                np.interp(range(24), (4, 18), (0.4, 1)), self.rng.integers(2**31, size=24), strict=True
            )
        ]
        start = datetime.fromtimestamp(self.now, ZoneInfo(ZONE)).replace(minute=0, second=0, tzinfo=None)
        factor, self.now = self.factor * self.rng.lognormal(0, 0.03), self.now + DAY_S
        return pl.concat(
            pl.DataFrame(
                {
                    "cell_id": self.runs["cell_id"],
                    "time": start + timedelta(hours=hour),
                    "prb_utilisation": run.utilisation,
                    "uplink_mbps": run.carried_mbps,
                    "throughput_mbps": run.throughput_mbps * factor,
                },
                nan_to_null=True,
            )
            for hour, run in enumerate(self.simulator.run(hours))
        )

    def cycle(self, *counters):
        for table in counters:
            self._put(self.options.counters / f"{self.delivered}.csv", table)
        return self.after(3, heard(self.delivered))

    def load(self, name="change", failing=()):
        rows = pl.read_csv(self.outbox / f"latest/{name}.csv", schema_overrides={"cell_id": pl.String})
        rows = rows.filter(~pl.col("cell_id").is_in(list(failing))).select(
            "cell_id", pl.col("p0_dbm", "alpha").cast(float)
        )
        self.runs = self.runs.update(rows, on="cell_id")

    def export_table(self):
        self.now += 2
        self.write_cells(self.runs.with_columns(prb_utilisation=self.rng.uniform(0.2, 0.3, CELLS)))

    def status(self):
        return json.loads((self.outbox / "status.json").read_text())


@pytest.mark.slow
def test_thirty_untidy_days_pass_without_an_error_or_a_hold_and_then_a_fall_holds(tmp_path):
    site, draw, states, on_the_way = Network(tmp_path), random.Random(0), [], []
    for day in range(30):
        counters, fate = site.day(), draw.choice(["prompt"] * 3 + ["late", "late", "lost", "twice", "part"])
        delays = {"late": [draw.randint(1, 3)], "lost": [], "twice": [0, 2]}.get(fate, [0])
        rows = counters.sample(fraction=0.6, seed=day).sort("time") if fate == "part" else counters
        on_the_way += [(day + delay, rows) for delay in delays]
        states.append(site.cycle(*(rows for due, rows in on_the_way if due == day)))
        plan = site.store.plan()
        assert plan.table.select("old_p0_dbm", "old_alpha").rows() == site.runs.select("p0_dbm", "alpha").rows()
        if day >= 3 and day % 3 != 2:
            site.load(failing=draw.sample(site.runs["cell_id"].to_list(), draw.choice([0, 3])))
            if day % 2:
                site.store.mark_applied(plan.id)
            site.export_table()
    assert [state for state in states if not state.startswith("published")] == []
    assert not list((site.options.counters / "rejected").glob("*"))
    measured = [plan for plan in site.store.plans() if plan["measured_gain"]]
    assert measured[-1]["measured_gain"] > 1.2, "the first step from so low a P0 is a large gain"
    assert any(each["source"] == "learnt" for plan in site.store.plans() for each in plan["equipment"].values())
    assert site.store.recompute().table.equals(site.store.plan().table)
    assert site.after(1) == f"held: no new reports have arrived; holding plan {plan.id}"
    site.factor = 0.7
    assert "throughput fell" in site.cycle(site.day())


@pytest.mark.slow
@pytest.mark.parametrize("remedy", ["accept", "rolled-back", "table"])
def test_a_fall_holds_the_loop_until_the_operator_answers(tmp_path, leap, remedy):
    site = Network(tmp_path)
    site.runs = ring(p0_dbm=-86.0)
    site.export_table()
    assert site.cycle(*(site.day() for _ in range(4))).startswith("published")
    assert "not known to have been loaded" in leap("verify", "--db", site.options.db, 1).err
    site.load()
    site.store.mark_applied(1)
    site.export_table()
    site.factor = 0.6
    assert site.cycle(site.day()).startswith("held: since plan 1 was loaded, measured uplink throughput fell by")
    assert len(site.status()["fallen_cells"]) == site.status()["throughput_fallen_cells"] == CELLS
    assert "leap_throughput_fallen 1.0" in (site.outbox / "leap.prom").read_text()
    site.restart()
    assert site.cycle(site.day(), site.day()).startswith("held")
    assert leap("verify", "--db", site.options.db, 1, "--json").json["verdict"] == "worse"
    (listed,) = leap("plans", "list", "--db", site.options.db, "--json").json["plans"]
    assert listed["measured_gain"] < 0.8 < 1 < listed["predicted_gain"]
    assert (
        f"Measured after loading: {listed['measured_gain']:.2f}x"
        in leap("plans", "show", 1, "--db", site.options.db).out
    )
    if remedy == "accept":
        site.store.accept()
    else:
        site.load("rollback")
        site.export_table() if remedy == "table" else site.store.mark_rolled_back(1)
    assert site.cycle().startswith("published")
    site.load()
    site.export_table()
    assert site.status()["fallen_cells"] == []
    # An accepted level is the new normal. That of an undone plan is not, so the same harm holds the loop again.
    site.factor = 0.6
    assert site.cycle(site.day()).startswith("published" if remedy == "accept" else "held: since plan 2 was loaded")
