"""The simulator of uploads, against closed forms and an independent simulator."""

import dataclasses
import importlib

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning.belief import Assumption
from leap_lte.uploads.sample import sample_reports
from leap_lte.uploads.simulator import Simulator, throughput_figures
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
    today = simulator.today(mbps * ones, Assumption(allocation), seconds, 1)
    return dataclasses.replace(today, setting=simulator.setting(p0_dbm, alpha), noise_floor_db=floor_db * ones)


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
    [
        ("headroom", 0, 3, 18),
        ("spread", 0, 27, 23 - 10 * np.log10(27)),
        ("spread", 3, 13, 23 - 10 * np.log10(13)),
        ("fill", 0, 46, 23 - 10 * np.log10(46)),
    ],
)
def test_a_ue_that_lacks_power_gets_the_blocks_of_its_scheduler(allocation, floor_db, blocks, power_dbm):
    simulator = one_cell(125)
    [run] = simulator.run([scenario(simulator, -107, 1, 0.05, allocation, 5000, floor_db)])
    mbps = blocks * 0.18 * 0.6 * np.log2(1 + 10 ** ((power_dbm - 125 - NOISE_DBM - floor_db) / 10))
    assert np.median(run.upload_mbps) == pytest.approx(4 / (4 / mbps + WAIT_S), rel=0.002)
    assert run.iot_db[0] == pytest.approx(floor_db)


@pytest.mark.parametrize(
    ("columns", "snr_db", "sinr_db", "top_bps_hz"),
    [
        ({}, 10, 10, 4.4),
        ({"rx_antennas": 8}, 10, 10 + 10 * np.log10(4), 4.4),
        ({"rx_antennas": 1}, 10, 10 - 10 * np.log10(2), 4.4),
        ({"link_gain_db": -7}, 10, 3, 4.4),
        ({"max_modulation": "16qam"}, 33, 33, 2.4),
        ({"max_modulation": "256qam"}, 33, 33, 6),
        ({"closed_loop_target_db": 15}, 3, 15, 4.4),
        ({"closed_loop_target_db": 15, "rx_antennas": 8}, 30, 15, 4.4),
        ({"closed_loop_low_db": 8, "closed_loop_high_db": 11}, 3, 8, 4.4),
        ({"closed_loop_low_db": 8, "closed_loop_high_db": 11}, 9, 9, 4.4),
        ({"closed_loop_low_db": 8, "closed_loop_high_db": 11}, 20, 11, 4.4),
    ],
)
def test_a_lone_ue_gets_the_rate_of_its_equipment(columns, snr_db, sinr_db, top_bps_hz):
    simulator = one_cell(80, **columns)
    [run] = simulator.run([scenario(simulator, np.array([NOISE_DBM + snr_db]), 1, 0.05, seconds=5000)])
    mbps = 46 * 0.18 * min(0.6 * np.log2(1 + 10 ** (sinr_db / 10)), top_bps_hz)
    assert run.sinr_db[0] == pytest.approx(sinr_db, abs=0.01)
    assert np.median(run.upload_mbps) == pytest.approx(4 / (4 / mbps + WAIT_S), rel=0.01)
    assert run.power_limited[0] == 0


def test_a_closed_loop_makes_up_for_a_noise_floor_until_the_power_runs_out():
    near, far = (one_cell(loss_db, closed_loop_target_db=15) for loss_db in (80, 135))
    [held], [short] = (each.run([scenario(each, -80, 1, 0.01, "headroom", 5000, 6)]) for each in (near, far))
    assert (held.sinr_db[0], short.sinr_db[0]) == pytest.approx((15, 23 - 135 - NOISE_DBM - 6), abs=0.01)
    assert (held.power_limited[0], short.power_limited[0]) == (0, 1)


def test_a_small_upload_is_slowed_by_its_wait():
    reports = pl.DataFrame({"serving_cell": ["A"], "serving_rsrp_dbm": [-65.0]})
    simulator = simulator_of(reports, pl.DataFrame({"cell_id": ["A"], "rs_power_dbm": [15.0]}), upload_mb=0.02)
    [run] = simulator.run([scenario(simulator, -80, 1, 0.05, seconds=10_000)])
    assert (0.16 / run.upload_mbps).mean() == pytest.approx(0.16 / PEAK_MBPS + WAIT_S, rel=0.02)


def test_iot_is_averaged_as_the_user_states():
    reports = pl.DataFrame({"serving_cell": "A", "serving_rsrp_dbm": -65, "n1_cell": "B", "n1_rsrp_dbm": [-85]})
    simulator = simulator_of(reports, pl.DataFrame({"cell_id": ["A", "B"], "rs_power_dbm": 15}), iot_average="linear")
    [run] = simulator.run([scenario(simulator, -80, 1, 10, seconds=500)])
    linear_db = 10 * np.log10(1 + run.utilisation[0] * 10 ** ((0 - 100 - NOISE_DBM) / 10))
    assert simulator.measured_iot_db(run, Assumption())[1] == pytest.approx(linear_db, abs=0.05)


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


@pytest.mark.slow
def test_traffic_and_noise_floors_are_recovered_from_counters(town):
    truth, rng = simulator_of(town.reports, town.cells), np.random.default_rng(0)
    mbps, floor_db = rng.uniform(0.5, 4, 20), np.where(np.arange(20) == 3, 9.0, 0.0)
    [run] = truth.run([scenario(truth, -78, 0.8, mbps, seconds=2000, floor_db=floor_db)])
    cells = town.cells.with_columns(p0_dbm=-78, alpha=0.8, prb_utilisation=run.utilisation, measured_iot_db=run.iot_db)
    fitted = fit_traffic(simulator_of(town.reports, cells), np.ones(20), Assumption("spread"), 100)
    assert fitted.traffic_mbps == pytest.approx(mbps, rel=0.25)
    assert fitted.traffic_mbps.sum() == pytest.approx(mbps.sum(), rel=0.05)
    assert fitted.noise_floor_db == pytest.approx(floor_db, abs=1)


@pytest.mark.slow
def test_cells_without_traffic_run_at_the_assumed_utilisation(town):
    simulator = simulator_of(town.reports, town.cells, utilisation=0.3)
    load = np.linspace(1, 2, 20)
    fitted = fit_traffic(simulator, load, Assumption("headroom"), 50)
    [run] = simulator.run([dataclasses.replace(fitted, seconds=500)])
    assert run.utilisation.mean() == pytest.approx(0.3, rel=0.1)
    assert np.ptp(fitted.traffic_mbps / load) < 1e-9


@pytest.mark.slow
def test_a_full_cell_follows_its_load_where_that_is_more(town):
    cells = town.cells.with_columns(prb_utilisation=np.where(np.arange(20) == 0, 1.0, 0.1))
    load = np.where(np.arange(20) == 0, 100.0, 1.0)
    traffic_mbps = fit_traffic(simulator_of(town.reports, cells), load, Assumption("spread"), 10).traffic_mbps
    assert traffic_mbps[0] == pytest.approx(100 * traffic_mbps[1:].mean())


@pytest.mark.slow
def test_the_tuned_setting_matches_a_search_of_the_grid(town):
    simulator = simulator_of(town.reports, town.cells)
    traffic = scenario(simulator, -80, 0.8, 3, seconds=20)
    loss_db = simulator.typical_loss_db
    grid = [(round(dbm - alpha * loss_db), alpha) for alpha in (0.4, 0.7, 1) for dbm in range(-5, 25, 3)]
    pairs = [tuned_uniform(simulator, traffic), *grid]
    runs = simulator.run([dataclasses.replace(traffic, setting=simulator.setting(*pair)) for pair in pairs])
    tuned, *others = (throughput_figures(run.upload_mbps)[0] for run in runs)
    assert tuned >= 0.995 * max(others)


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 2])
def test_the_tuned_setting_has_the_best_target_too(town, every):
    target_db = pl.when(pl.int_range(20) % every == 0).then(30.0)
    simulator = simulator_of(town.reports, town.cells.with_columns(closed_loop_target_db=target_db))
    traffic = scenario(simulator, -80, 0.8, 3, seconds=10)
    grid = [(p0_dbm, 0.8, target_db) for p0_dbm in (-86, -80, -74) for target_db in range(9, 31, 3)]
    settings = [simulator.setting(*each) for each in (tuned_uniform(simulator, traffic), *grid)]
    runs = simulator.run([dataclasses.replace(traffic, setting=setting) for setting in settings])
    tuned, *others = (throughput_figures(run.upload_mbps)[0] for run in runs)
    assert tuned >= 0.995 * max(others)


def test_a_sample_of_many_reports_keeps_every_cell(town):
    cells = leap_lte.read_cells(town.cells)
    whole, sample = sample_reports(town.reports, cells), sample_reports(town.reports, cells, most=1200)
    assert np.array_equal(np.bincount(sample.serving), np.minimum(np.bincount(whole.serving), 60))
    assert sample.neighbour_start[-1] == len(sample.neighbour)


@pytest.fixture(scope="module")
def peer(shared, tmp_path_factory):
    """The independent simulator, which Numba compiles once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path_factory.mktemp("numba")))
        patch.syspath_prepend(shared / "tools")
        yield importlib.import_module("throughput")


def assert_they_agree(peer, paths, p0_dbm, alpha, allocation, mbps, seconds, ours=None, theirs=None, window_db=()):
    """`ours` are settings and columns of the cell table, and `theirs` the same equipment in the peer's terms."""
    columns = dict(ours or {})
    options = {"upload_mb": columns.pop("upload_mb", None)}
    cells = pl.read_csv(paths["cells"]).with_columns(**{name: pl.lit(value) for name, value in columns.items()})
    snapshot, simulator = (
        peer.Snapshot(paths["reports"], paths["cells"]),
        simulator_of(paths["reports"], cells, **options),
    )
    traffic = peer.Traffic(snapshot, mbps, allocation, seconds, equipment=peer.Equipment(**theirs or {}))
    ones = np.ones(len(snapshot.ids))
    found = traffic.score(p0_dbm * ones, alpha * ones, *window_db)
    offered_mbps = (
        mbps * len(traffic.serves) * np.bincount(snapshot.serving, minlength=len(ones)) / len(snapshot.serving)
    )
    [run] = simulator.run([scenario(simulator, p0_dbm, alpha, offered_mbps, allocation, 2 * seconds)])
    geomean, median, edge = throughput_figures(run.upload_mbps)
    assert (geomean, median) == pytest.approx((found["geomean_mbps"], found["p50_mbps"]), rel=0.04)
    assert edge == pytest.approx(found["p5_mbps"], rel=0.12)
    assert run.utilisation[simulator.serves].mean() == pytest.approx(found["utilisation"], rel=0.05)
    _, _, iot_db, _, _, sinr_db, power_limited = traffic.counters
    assert run.iot_db.mean() == pytest.approx(iot_db.mean(), rel=0.06)
    for measured, wanted, tolerance in ((run.sinr_db, sinr_db, 0.5), (run.power_limited, power_limited, 0.03)):
        assert np.average(np.nan_to_num(measured) - wanted, weights=offered_mbps) == pytest.approx(0, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("allocation", "p0_dbm", "alpha"), [("headroom", -67, 0.7), ("spread", -85, 1.0)])
def test_it_agrees_with_the_independent_simulator(shared, peer, allocation, p0_dbm, alpha):
    paths = {"reports": shared / "data/munich/reports-b.csv", "cells": shared / "data/munich/cells.csv"}
    assert_they_agree(peer, paths, p0_dbm, alpha, allocation, 3, 200)


KINDS = {
    "headroom": ("headroom", {}, {}),
    "spread": ("spread", {}, {}),
    "fill": ("fill", {}, {}),
    "8 antennas": ("spread", {"rx_antennas": 8}, {"link_gain_db": 6}),
    "16qam": ("spread", {"max_modulation": "16qam"}, {"top_bps_hz": 2.4}),
    "256qam": ("spread", {"max_modulation": "256qam"}, {"top_bps_hz": 6}),
    "a poor link": ("fill", {"link_gain_db": -7}, {"link_gain_db": -7}),
    "small uploads": ("spread", {"upload_mb": 0.02}, {"upload_mb": 0.02}),
    "a target": ("spread", {"closed_loop_target_db": 25}, {}, (25, 25)),
    "a window": ("spread", {"closed_loop_low_db": 8, "closed_loop_high_db": 11}, {}, (8, 11)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_the_independent_simulator_on_each_kind_of_equipment(peer, town, tmp_path, kind):
    allocation, *equipment = KINDS[kind]
    seconds = 50 if kind == "small uploads" else 1500
    assert_they_agree(peer, town.write(tmp_path), -80, 0.8, allocation, 2, seconds, *equipment)
