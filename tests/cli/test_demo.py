"""The demo's rounds, and the simulated network that they run on."""

import dataclasses

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.cli.demo_lines import rounds_lines
from leap_lte.planning.belief import PROPERTIES
from leap_lte.simulation.busy_city import BUSY_CITY, busy_city
from leap_lte.simulation.rounds import SimulatedNetwork, plan_rounds
from scipy.spatial import KDTree

# In so small a town, the hedge over unknown equipment would hold the first step back.
SETTINGS = leap_lte.Settings(max_range_loss=0.5)


@pytest.fixture(scope="module")
def town():
    return busy_city(12, "lte", SETTINGS.seed)


@pytest.mark.parametrize("seed", range(2))
def test_the_centre_is_denser_and_busier_than_the_rim(seed):
    city = busy_city(80, "lte", seed)
    is_macro = (city.cells["kind"] == "macro").to_numpy()
    position_m = city.cells.select("x_m", "y_m").to_numpy()[is_macro]
    spacing_m = KDTree(np.unique(position_m, axis=0)).query(position_m, k=4)[0][:, 1:].mean(axis=1)
    centre, _, rim = np.array_split(np.argsort(np.linalg.norm(position_m - position_m.mean(axis=0), axis=1)), 3)
    assert spacing_m[centre].mean() < 0.8 * spacing_m[rim].mean()
    assert city.traffic_mbps[is_macro][centre].mean() > city.traffic_mbps[is_macro][rim].mean()
    assert city.traffic_mbps.mean() == pytest.approx(BUSY_CITY.traffic_mbps)
    assert len(city.cells.unique(["rx_antennas", "max_modulation", "link_gain_db"])) == 2


def test_the_equipment_shows_in_the_counters_and_not_in_the_cell_table(town):
    better = dataclasses.replace(town, cells=town.cells.with_columns(pl.col("link_gain_db") + 6))
    networks = [SimulatedNetwork(city, SETTINGS) for city in (town, better)]
    assert networks[0].cells.table.equals(networks[1].cells.table)
    usual, improved = (network.counters(network.first.setting, 0)["prb_utilisation"].mean() for network in networks)
    assert improved < 0.9 * usual


@pytest.mark.slow
@pytest.mark.parametrize("learn", [True, False])
def test_each_round_starts_from_the_plan_before_it(town, learn):
    network = SimulatedNetwork(town, SETTINGS)
    first, second = plan_rounds(network, leap_lte.ingest(town.reports, network.cells), SETTINGS, 2, learn=learn)
    assert first.plan.table["changed"].any()
    loaded = first.plan.table.select("cell_id", "p0_dbm", "alpha").rows()
    assert second.plan.table.select("cell_id", "old_p0_dbm", "old_alpha").rows() == loaded
    assert second.counters.select("cell_id", "p0_dbm", "alpha").tail(len(loaded)).rows() == loaded
    sources = [{each["source"] for each in plan.equipment.values()} for plan in (first.plan, second.plan)]
    assert sources == [{"assumed"}, {"assumed", "learnt"} if learn else {"assumed"}]


@pytest.mark.slow
def test_the_demo_gains_over_today_and_its_files_feed_the_other_commands(leap):
    figures = leap("demo", "--cells", "12", "--json").json
    simulated, rounds = figures["evaluation"]["simulated"]["schedulers"]["spread"], figures["rounds"]
    over_today = simulated["gain_over"]["today"]
    assert set(simulated["baselines"]) == {"today", "rule_of_thumb", "unguarded", "tuned_uniform"}
    assert over_today["interval"]["geomean"][0] > 1
    assert np.prod([each["simulated_gain"] for each in rounds]) == pytest.approx(over_today["geomean"])

    lines = rounds_lines(figures)
    assert f"{over_today['geomean'] - 1:+.1%} against today" in lines[0]
    for each in rounds:
        [line] = (line for line in lines if line.startswith(f"round {each['round']} "))
        shown = [float(word.rstrip("%")) / 100 + 1 for word in line.split()[5:7]]
        assert shown == pytest.approx([each["simulated_gain"], each["predicted_gain"]], abs=0.001)

    cells = pl.read_csv("demo/cells.csv")
    assert cells["prb_utilisation"].std() > 0.05
    assert not set(PROPERTIES) & set(cells.columns)
    table = ("--cells", "demo/cells.csv")
    assert leap("export", "demo/plan.csv", *table, "--format", "csv", "-o", "change.csv").code == 0
    assert len(pl.read_csv("change.csv")) == figures["changed"] > 0
    again = leap("optimize", "demo/reports.csv", *table, "--counters", "demo/counters.csv", "-o", "plan.csv", "--json")
    assert again.json["equipment"] == figures["equipment"]
