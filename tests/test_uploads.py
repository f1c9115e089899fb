"""The simulator of uploads, against closed forms and an independent simulator."""

import dataclasses

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.uploads.sample import sample_reports
from leap_lte.uploads.simulator import Scenario, Simulator, throughput_figures
from leap_lte.uploads.traffic import fit_traffic
from leap_lte.uploads.tuning import tuned_uniform

NOISE_DBM = -174 + 10 * np.log10(180e3) + 5
PEAK_MBPS = 46 * 0.18 * 4.4
#: An upload waits half a step for its first grant.
WAIT_S = 0.005


def simulator_of(reports, cells, **options):
    cells = leap_lte.read_cells(cells)
    return Simulator(sample_reports(reports, cells), cells, leap_lte.Settings(**options))


def scenario(simulator, p0_dbm, alpha, mbps, allocation="spread", seconds=100.0, floor_db=0.0):
    ones = np.ones(len(simulator.cells))
    return Scenario(simulator.setting(p0_dbm, alpha), mbps * ones, floor_db * ones, allocation, seconds, 1)


def one_cell(loss_db, **columns):
    reports = pl.DataFrame({"serving_cell": ["A"], "serving_rsrp_dbm": [15.0 - loss_db]})
    return simulator_of(reports, pl.DataFrame({"cell_id": ["A"], "rs_power_dbm": [15.0]} | columns))


@pytest.fixture(scope="module")
def town():
    return leap_lte.simulate(20, reports_per_cell=200)


@pytest.mark.parametrize(
    ("columns", "peak_mbps"),
    [({}, PEAK_MBPS), ({"bandwidth_mhz": [20.0], "uplink_share": [0.2]}, 92 * 0.18 * 4.4 * 0.2)],
)
def test_one_cell_is_a_processor_sharing_queue(columns, peak_mbps):
    simulator = one_cell(80, **columns)
    [run] = simulator.run([scenario(simulator, -80, 1, 0.4 * peak_mbps, seconds=10_000)])
    # An upload holds its blocks to the end of its last step.
    service_s = 4 / peak_mbps + WAIT_S
    busy = 0.4 * peak_mbps / 4 * service_s
    assert run.carried_mbps[0] == pytest.approx(0.4 * peak_mbps, rel=0.03)
    assert run.utilisation[0] == pytest.approx(busy, rel=0.05)
    assert run.active_users[0] == pytest.approx(busy / (1 - busy), rel=0.1)
    assert (4 / run.upload_mbps).mean() == pytest.approx(service_s / (1 - busy), rel=0.07)


@pytest.mark.parametrize(
    ("allocation", "floor_db", "blocks", "power_dbm"),
    [("headroom", 0, 3, 18), ("spread", 0, 27, 23 - 10 * np.log10(27)), ("spread", 3, 13, 23 - 10 * np.log10(13))],
)
def test_a_ue_that_lacks_power_gets_the_blocks_of_its_scheduler(allocation, floor_db, blocks, power_dbm):
    simulator = one_cell(125)
    [run] = simulator.run([scenario(simulator, -107, 1, 0.05, allocation, 5000, floor_db)])
    mbps = blocks * 0.18 * 0.6 * np.log2(1 + 10 ** ((power_dbm - 125 - NOISE_DBM - floor_db) / 10))
    assert np.median(run.upload_mbps) == pytest.approx(4 / (4 / mbps + WAIT_S), rel=0.002)
    assert run.iot_db[0] == pytest.approx(floor_db)


def test_an_overloaded_cell_cuts_uploads_off():
    simulator = one_cell(80)
    [run] = simulator.run([scenario(simulator, -80, 1, 2 * PEAK_MBPS)])
    assert run.utilisation[0] == pytest.approx(1)
    assert run.carried_mbps[0] == pytest.approx(PEAK_MBPS, rel=0.01)
    assert run.active_users[0] == pytest.approx(2 * PEAK_MBPS / 4 * 8, rel=0.06)


def test_a_narrow_cell_disturbs_its_share_of_a_wide_one():
    reports = pl.DataFrame({"serving_cell": "A", "serving_rsrp_dbm": -65, "n1_cell": "B", "n1_rsrp_dbm": [-85]})
    cells = pl.DataFrame({"cell_id": ["A", "B"], "rs_power_dbm": 15, "bandwidth_mhz": [10, 20]})
    simulator = simulator_of(reports, cells)
    [run] = simulator.run([scenario(simulator, -80, 1, 20, seconds=2000)])
    hit_db = 10 * np.log10(1 + 10 ** ((0 - 100 - NOISE_DBM) / 10))
    assert run.iot_db == pytest.approx([0, run.utilisation[0] * 46 / 92 * hit_db], rel=0.03)


def test_plans_meet_the_same_uploads_on_any_thread_count(town):
    def runs(threads):
        simulator = simulator_of(town.reports, town.cells, threads=threads)
        return simulator.run([scenario(simulator, p0_dbm, 0.8, 3, seconds=20) for p0_dbm in (-80, -90)])

    (loud, quiet), (again, _) = runs(1), runs(3)
    assert np.array_equal(loud.upload_mbps, again.upload_mbps)
    assert np.array_equal(loud.offered_mbps, quiet.offered_mbps)
    assert not np.array_equal(loud.upload_mbps, quiet.upload_mbps)


def test_traffic_and_noise_floors_are_recovered_from_counters(town):
    truth, rng = simulator_of(town.reports, town.cells), np.random.default_rng(0)
    mbps, floor_db = rng.uniform(0.5, 4, 20), np.where(np.arange(20) == 3, 9.0, 0.0)
    [run] = truth.run([scenario(truth, -78, 0.8, mbps, seconds=2000, floor_db=floor_db)])
    cells = town.cells.with_columns(p0_dbm=-78, alpha=0.8, prb_utilisation=run.utilisation, measured_iot_db=run.iot_db)
    fitted = fit_traffic(simulator_of(town.reports, cells), np.ones(20), "spread", 100)
    assert fitted.traffic_mbps == pytest.approx(mbps, rel=0.25)
    assert fitted.traffic_mbps.sum() == pytest.approx(mbps.sum(), rel=0.05)
    assert fitted.noise_floor_db == pytest.approx(floor_db, abs=1)


def test_cells_without_traffic_run_at_the_assumed_utilisation(town):
    simulator = simulator_of(town.reports, town.cells, utilisation=0.3)
    load = np.linspace(1, 2, 20)
    fitted = fit_traffic(simulator, load, "headroom", 50)
    [run] = simulator.run([dataclasses.replace(fitted, seconds=500)])
    assert run.utilisation.mean() == pytest.approx(0.3, rel=0.1)
    assert np.ptp(fitted.traffic_mbps / load) < 1e-9


def test_a_full_cell_follows_its_load_where_that_is_more(town):
    cells = town.cells.with_columns(prb_utilisation=np.where(np.arange(20) == 0, 1.0, 0.1))
    load = np.where(np.arange(20) == 0, 100.0, 1.0)
    traffic_mbps = fit_traffic(simulator_of(town.reports, cells), load, "spread", 10).traffic_mbps
    assert traffic_mbps[0] == pytest.approx(100 * traffic_mbps[1:].mean())


def test_the_tuned_setting_matches_a_search_of_the_grid(town):
    simulator = simulator_of(town.reports, town.cells)
    traffic = scenario(simulator, -80, 0.8, 3, seconds=20)
    loss_db = simulator.typical_loss_db
    grid = [(round(dbm - alpha * loss_db), alpha) for alpha in (0.4, 0.7, 1) for dbm in range(-5, 25, 3)]
    pairs = [tuned_uniform(simulator, traffic), *grid]
    runs = simulator.run([dataclasses.replace(traffic, setting=simulator.setting(*pair)) for pair in pairs])
    tuned, *others = (throughput_figures(run.upload_mbps)[0] for run in runs)
    assert tuned >= 0.995 * max(others)


def test_a_sample_of_many_reports_keeps_every_cell(town):
    cells = leap_lte.read_cells(town.cells)
    whole, sample = sample_reports(town.reports, cells), sample_reports(town.reports, cells, most=1200)
    assert np.array_equal(np.bincount(sample.serving), np.minimum(np.bincount(whole.serving), 60))
    assert sample.neighbour_start[-1] == len(sample.neighbour)


@pytest.mark.parametrize(("allocation", "p0_dbm", "alpha"), [("headroom", -67, 0.7), ("spread", -85, 1.0)])
def test_it_agrees_with_the_independent_simulator(shared, monkeypatch, tmp_path, allocation, p0_dbm, alpha):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    pytest.importorskip("numba", reason="the independent simulator needs Numba")
    monkeypatch.syspath_prepend(shared / "tools")
    peer = pytest.importorskip("throughput")
    reports, cells = shared / "data/munich/reports-b.csv", shared / "data/munich/cells.csv"
    snapshot, simulator = peer.Snapshot(reports, cells), simulator_of(reports, cells)
    traffic, ones = peer.Traffic(snapshot, 3, allocation, 200), np.ones(len(snapshot.ids))
    theirs = traffic.score(p0_dbm * ones, alpha * ones)
    mbps = 3 * len(traffic.serves) * np.bincount(snapshot.serving, minlength=len(ones)) / len(snapshot.serving)
    [run] = simulator.run([scenario(simulator, p0_dbm, alpha, mbps, allocation, 400)])
    geomean, median, edge = throughput_figures(run.upload_mbps)
    assert (geomean, median) == pytest.approx((theirs["geomean_mbps"], theirs["p50_mbps"]), rel=0.04)
    assert edge == pytest.approx(theirs["p5_mbps"], rel=0.12)
    assert run.utilisation[simulator.serves].mean() == pytest.approx(theirs["utilisation"], rel=0.05)
    assert run.iot_db.mean() == pytest.approx(traffic.counters[2].mean(), rel=0.06)
