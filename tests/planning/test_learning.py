"""Learning the equipment from counters that our simulator made, which the learner's model shares only formulas with."""

import dataclasses
from datetime import UTC, datetime, timedelta

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning.belief import Assumption, Belief

from .test_equipment import Site

MONDAY = datetime(2030, 1, 7, 17)
BETTER_RECEIVER = {"allocation": "headroom", "link_gain_db": 6, "max_modulation": "16qam"}
WORSE_RECEIVER = {"allocation": "fill", "link_gain_db": -6}


def counters_of(site, p0_by_day, traffic_by_day=None, seed=0):
    """Three hours a day. Each cell's traffic and throughput carry a factor of their own."""
    rng, ids, hours = np.random.default_rng(seed), site.cells.ids, []
    factors = rng.lognormal(0, 0.3, (2, len(ids)))
    for day, (p0_dbm, share) in enumerate(zip(p0_by_day, traffic_by_day or [1] * len(p0_by_day), strict=True)):
        today = dataclasses.replace(
            site.today, setting=site.simulator.setting(p0_dbm, 0.8), traffic_mbps=site.today.traffic_mbps * share
        )
        runs = site.simulator.run([dataclasses.replace(today, seed=int(each)) for each in rng.integers(2**31, size=3)])
        for hour, run in enumerate(runs):
            measured = {
                "prb_utilisation": run.utilisation,
                "uplink_mbps": run.carried_mbps * factors[0],
                # As a base station counts it: the bits over the time that UEs had data to send.
                "throughput_mbps": run.carried_mbps / run.active_users * factors[1],
                "sinr_db": run.sinr_db,
            }
            when = {"time": MONDAY + timedelta(days=day, hours=hour), "p0_dbm": float(p0_dbm), "alpha": 0.8}
            hours.append(pl.DataFrame({"cell_id": ids} | when | measured, nan_to_null=True))
    return pl.concat(hours)


def planned(site, counters, **options):
    cells = site.cells.table.select("cell_id", "rs_power_dbm", "kind")
    running = cells.with_columns(p0_dbm=counters["p0_dbm"][-1], alpha=0.8)
    return leap_lte.optimize(site.statistics, cells=running, counters=counters, **options)


def learnt(plan):
    return {name for name, each in plan.equipment.items() if each["source"] == "learnt"}


@pytest.fixture(scope="module")
def better(town):
    site = Site(town, BETTER_RECEIVER)
    return site, counters_of(site, [-76, -76, -80, -80])


@pytest.fixture(scope="module")
def worse(town):
    site = Site(town, WORSE_RECEIVER, mbps=1.2)
    return site, counters_of(site, [-76, -76, -80, -80])


@pytest.fixture(scope="module")
def raised(worse):
    """A weak link shows where noise limits the rate. From -76 to -80 dBm its counters move by only 4%."""
    site, _ = worse
    return site, counters_of(site, [-88, -88, -80, -80])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["better", "worse"])
def test_one_change_narrows_the_range_round_the_simulated_gain(request, kind):
    site, counters = request.getfixturevalue(kind)
    plan, blind = planned(site, counters), planned(site, counters.filter(pl.col("p0_dbm") == -80))
    low, high = plan.predicted_gain_range
    assert learnt(plan)
    assert not learnt(blind)
    assert low - 0.02 <= site.gain(plan) <= high + 0.02
    assert abs(plan.predicted_gain - site.gain(plan)) < abs(blind.predicted_gain - site.gain(blind))
    assert site.gain(plan) > site.gain(blind) - 0.01
    assert any(line.startswith("learnt from the counters under 2 settings") for line in plan.assumptions)


def test_a_weak_link_is_found(raised):
    link = planned(*raised).equipment["link_gain_db"]
    low_db, high_db = link["range"]
    assert link["source"] == "learnt"
    assert low_db - 1 <= WORSE_RECEIVER["link_gain_db"] <= high_db + 1
    assert high_db < 0


@pytest.mark.slow
def test_a_cells_own_factor_and_offset_teach_nothing(better):
    site, counters = better
    own = 1 + pl.col("cell_id").rank("dense") % 5
    scaled = counters.with_columns(pl.col("throughput_mbps") / own, pl.col("sinr_db") - own)
    assert planned(site, scaled).equipment == planned(site, counters).equipment


@pytest.mark.slow
def test_a_change_of_traffic_is_not_taken_for_a_response(better):
    site, _ = better
    plan = planned(site, counters_of(site, [-76, -76, -80, -80], [0.7, 0.7, 1, 1]))
    assert plan.predicted_gain == pytest.approx(site.gain(plan), abs=0.05)


@pytest.mark.slow
def test_what_is_stated_is_kept_but_questioned(better, raised):
    wrong = planned(*raised, rx_antennas=8, link_gain_db=3, max_modulation="16qam")
    right = planned(*better, rx_antennas=2, **BETTER_RECEIVER)
    assert wrong.equipment["link_gain_db"] == {"source": "stated", "value": 3}
    assert any("contradicts the stated equipment" in line for line in wrong.warnings)
    assert not any("contradicts" in line for line in right.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("dropped", [[], ["sinr_db"]])
def test_an_undeclared_loop_ends_the_promise_of_a_gain(town, dropped):
    site = Site(town, {}, closed_loop_target_db=12)
    plan = planned(site, counters_of(site, [-86, -86, -80, -80]).drop(dropped))
    assert plan.predicted_gain == pytest.approx(1, abs=0.01)
    assert learnt(plan) == {"closed_loop"}
    assert any("have had no effect" in line for line in plan.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nokia-hourly.csv.gz", "zte-hourly.xlsx"])
@pytest.mark.parametrize("seed", range(3))
def test_a_made_up_change_in_real_counters_teaches_no_equipment(shared, name, seed):
    rows, rng = leap_lte.read_counters(shared / "data/kpi" / name).table, np.random.default_rng(seed)
    ids = rows["cell_id"].unique().sort()
    town = leap_lte.simulate(len(ids), reports_per_cell=100, seed=seed)
    names = dict(zip(ids, town.cells["cell_id"].cast(pl.String), strict=True))
    changed = ids.filter(rng.random(len(ids)) < (1, 0.5, 0.7)[seed]).implode()
    later = pl.col("time") >= pl.col("time").min() + timedelta(days=int(rng.integers(2, 6)))
    rows = rows.with_columns(
        pl.col("cell_id").replace_strict(names),
        p0_dbm=-80.0 + (4, -3, 2)[seed] * (later & pl.col("cell_id").is_in(changed)),
        alpha=0.8,
    )
    today = rows.sort("time").group_by("cell_id").agg(pl.col("p0_dbm", "alpha").last())
    cells = town.cells.select("cell_id", "rs_power_dbm").join(today, "cell_id")
    plan = leap_lte.optimize(town.reports, cells=cells, counters=rows)
    assert learnt(plan) <= {"closed_loop"}
    assert plan.predicted_gain_range[0] <= 1


def test_a_belief_is_stored_whole_and_with_a_version():
    small = Assumption("fill", link_gain_db=-2.5)
    belief = Belief({Assumption(small_cells=small): 0.7}, (small,), {"link_gain_db": [-3, 1]}, 0.02, 3)
    assert Belief.from_json(belief.to_json()) == belief
    with pytest.raises(leap_lte.InputError, match="newer release"):
        Belief.from_json(belief.to_json().replace('"version": 1', '"version": 2'))


@pytest.mark.slow
def test_a_history_and_a_store_teach_what_the_counters_own_columns_do(better, town, tmp_path):
    site, counters = better
    bare, history = counters.drop("p0_dbm", "alpha"), counters.select("cell_id", "time", "p0_dbm", "alpha")
    expected, cells = planned(site, counters), site.cells.table.select("cell_id", "rs_power_dbm", "kind", alpha=0.8)
    running = cells.with_columns(p0_dbm=-80)
    assert leap_lte.optimize(site.statistics, cells=running, counters=bare, history=history).table.equals(
        expected.table
    )
    store = leap_lte.Store(tmp_path / "leap.db", clock=lambda: datetime(2030, 1, 9, 2, tzinfo=UTC).timestamp())
    store.ingest(town.reports, cells.with_columns(p0_dbm=-76))
    store.set_cells(running)
    store.add_counters(bare)
    stored = store.optimize()
    assert stored.equipment == expected.equipment
    store.drop_counters()
    assert store.recompute().table.equals(stored.table)
