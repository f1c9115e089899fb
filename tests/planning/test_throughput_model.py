"""The throughput model against closed forms, and its solver against brute force and `exact`."""

import itertools

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from leap_lte.planning.network import Network
from leap_lte.planning.throughput import ThroughputModel
from scipy.optimize import brentq

from tests.oracles import Tiny

NOISE_DBM = -174 + 10 * np.log10(180e3) + 5
ALPHAS = (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)
SCHEDULERS = ("headroom", "spread")


def block_mbps(sinr):
    return 0.18 * min(0.6 * np.log2(1 + sinr), 4.4)


def snr(power_dbm, loss_db):
    return 10 ** ((power_dbm - loss_db - NOISE_DBM) / 10)


def twins(loss_db, isolation_db=None, **columns):
    """Two cells, each with UEs at one loss, that hear the other cell or not."""
    reports = {"serving_cell": ["A", "B"], "serving_rsrp_dbm": -float(loss_db)}
    if isolation_db is not None:
        reports |= {"n1_cell": ["B", "A"], "n1_rsrp_dbm": -float(loss_db + isolation_db)}
    return leap_lte.ingest(pl.DataFrame(reports), pl.DataFrame({"cell_id": ["A", "B"], "rs_power_dbm": 0.0} | columns))


def model_of(statistics, **options):
    return ThroughputModel(Network(statistics, leap_lte.Settings(model="throughput", **options)))


def geomean(model, p0_dbm, alpha):
    serves = model.network.serves
    log_mbps = np.log(model.predict(p0_dbm, alpha).throughput_mbps[serves])
    return np.exp(np.average(log_mbps, weights=model.traffic_mbps[serves]))


def with_traffic(statistics, mean=0.3, **columns):
    utilisation = np.minimum(mean * statistics.reports / statistics.reports.mean(), 0.85)
    today = {"p0_dbm": -80, "alpha": 0.8, "prb_utilisation": utilisation}
    return statistics.with_cells(statistics.cells.table.with_columns(**today | columns))


@pytest.mark.parametrize("allocation", SCHEDULERS)
@pytest.mark.parametrize(("mbps", "isolation_db"), [(0.5, 3), (3, 8), (6, 15), (5, 6)])
def test_the_fixed_point_of_two_cells_matches_its_closed_form(mbps, isolation_db, allocation):
    signal, interference = snr(-2, 100), snr(-2, 100 + isolation_db)

    def rate_mbps(busy):
        clean, met = block_mbps(signal), block_mbps(signal / (1 + interference))
        return ((1 - busy) * clean**0.75 + busy * met**0.75) ** (1 / 0.75)

    busy = brentq(lambda busy: mbps / (46 * rate_mbps(busy)) - busy, 0, 1)
    model = model_of(twins(100, isolation_db, uplink_mbps=float(mbps)), allocation=allocation)
    found = model.predict([-102, -102], [1, 1])
    assert found.utilisation == pytest.approx(busy, rel=0.01)
    assert found.iot_db == pytest.approx(busy * 10 * np.log10(1 + interference), rel=0.015)
    assert found.throughput_mbps == pytest.approx(46 * (1 - busy) * rate_mbps(busy) * np.exp(0.4 * busy), rel=0.02)


def test_a_ue_that_lacks_power_gets_what_its_scheduler_gives():
    statistics = twins(120, uplink_mbps=0.001)
    # At 13 dBm a block it has power for ten, of which whole blocks lose a half. Spread over 46, it is still over 0 dB.
    expected = {"headroom": 9.5 * block_mbps(snr(13, 120)), "spread": 46 * block_mbps(snr(23 - 10 * np.log10(46), 120))}
    for allocation, mbps in expected.items():
        found = model_of(statistics, allocation=allocation).predict([-107, -107], [1, 1])
        assert found.throughput_mbps == pytest.approx(mbps, rel=0.01)


@pytest.mark.parametrize(("bandwidth_mhz", "blocks", "uplink_share"), [(5, 23, 1), (20, 92, 1), (20, 92, 0.2)])
def test_the_rate_tops_out_on_the_blocks_and_subframes_that_a_cell_has(bandwidth_mhz, blocks, uplink_share):
    statistics = twins(70, uplink_mbps=0.001, bandwidth_mhz=bandwidth_mhz, uplink_share=uplink_share)
    found = model_of(statistics).predict([-80, -80], [1, 1])
    assert found.throughput_mbps == pytest.approx(blocks * 0.18 * 4.4 * uplink_share, rel=0.01)


@pytest.mark.parametrize("allocation", SCHEDULERS)
def test_the_fit_reproduces_what_the_cells_measure(town_statistics, allocation):
    plain = with_traffic(town_statistics)
    today = plain.cells.numbers("p0_dbm"), plain.cells.numbers("alpha")
    raised_db = np.random.default_rng(0).uniform(1, 8, len(plain.cells))
    measured_db = model_of(plain, allocation=allocation).predict(*today).iot_db + raised_db
    model = model_of(with_traffic(town_statistics, measured_iot_db=measured_db), allocation=allocation)
    # Away and back, so that the figures are a fixed point of the traffic alone.
    model.predict(today[0] - 10, today[1])
    found = model.predict(*today)
    assert found.utilisation == pytest.approx(plain.cells.numbers("prb_utilisation"), abs=0.002)
    assert found.iot_db == pytest.approx(measured_db, abs=0.02)


def test_without_traffic_the_mean_utilisation_is_the_assumed_one(town_statistics):
    model, ones = model_of(town_statistics, utilisation=0.35, allocation="spread"), np.ones(len(town_statistics.cells))
    assert model.predict(-80 * ones, 0.8 * ones).utilisation.mean() == pytest.approx(0.35, abs=0.002)
    per_report = model.traffic_mbps / town_statistics.reports
    assert per_report == pytest.approx(per_report[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("allocation", [*SCHEDULERS, "unknown"])
def test_the_plan_for_two_cells_is_near_the_best_of_a_grid_search(allocation):
    """The best pair on a coarse grid, from which each cell in turn tries every setting until neither gains."""
    tiny = Tiny.random(3, 2, 30)
    statistics = with_traffic(leap_lte.ingest(tiny.reports(), tiny.cells()), 0.4)
    options = {"allocation": allocation, "guardrails": False, "iot_cap_db": 60, "min_sinr_db": -50}
    model, plan = model_of(statistics, **options), leap_lte.optimize(statistics, **options)
    loss_db = np.median(statistics.histograms.serving_loss_db)
    grid = [(round(power - alpha * loss_db), alpha) for alpha in ALPHAS[1::2] for power in range(-15, 21, 5)]
    every = list(itertools.product(range(-126, 25), ALPHAS))

    def best_of(pairs):
        return max((geomean(model, *np.array(pair).T), pair) for pair in pairs)

    (best, pair), before = best_of(itertools.product(grid, repeat=2)), 0
    while best > 1.0001 * before:
        before = best
        _, pair = best_of((setting, pair[1]) for setting in every)
        best, pair = best_of((pair[0], setting) for setting in every)
    assert geomean(model, *plan.by_row(statistics.cells, "p0_dbm", "alpha")) > 0.99 * best


def test_an_overloaded_cell_is_named_and_breaks_nothing(town_statistics):
    mbps = np.where(town_statistics.cells.ids == "M1A", 500, 1.0)
    plan = leap_lte.optimize(with_traffic(town_statistics, prb_utilisation=None, uplink_mbps=mbps))
    assert (plan.status, plan.cells_with("overloaded")) == ("solved", ["M1A"])
    assert plan.table["prb_utilisation"].max() < 1
    assert (plan.table["throughput_mbps"] > 0).all()


@pytest.mark.slow
@given(st.integers(0, 999), st.floats(0, 1), st.floats(4, 25), st.floats(-30, 30), st.booleans())
@settings(max_examples=25)
def test_any_load_gives_a_valid_plan_under_the_cap(seed, utilisation, cap_db, ue_power_dbm, guardrails):
    tiny = Tiny.random(seed, 4, 25)
    cells = tiny.cells().with_columns(prb_utilisation=utilisation)
    options = {"iot_cap_db": cap_db, "ue_power_dbm": ue_power_dbm, "guardrails": guardrails}
    plan = leap_lte.optimize(tiny.reports(), cells=cells, **options)
    assert plan.table["alpha"].is_in([float(alpha) for alpha in ALPHAS]).all()
    assert plan.table["p0_dbm"].is_between(-126, 24).all()
    statistics = leap_lte.ingest(tiny.reports(), cells)
    found = model_of(statistics, **options).predict(*plan.by_row(statistics.cells, "p0_dbm", "alpha"))
    assert found.iot_db.max() <= cap_db - 2 + 0.01
    assert found.throughput_mbps == pytest.approx(plan.table["throughput_mbps"].to_numpy(), rel=0.01)


@pytest.mark.slow
@given(st.integers(0, 999), st.floats(0.02, 0.8), st.sampled_from([1, 2, 4]), st.sampled_from([0, 0.03, 0.15]))
@settings(max_examples=10)
def test_any_load_gives_a_plan_inside_the_guardrails(seed, utilisation, max_step_db, max_loss):
    tiny, alpha = Tiny.random(seed, 4, 10), np.full(4, 0.8)
    # No UE is at full power here, so a step in the setting is a step in the power sent.
    today_dbm = np.random.default_rng(seed).integers(-112, -96, 4)
    statistics = leap_lte.ingest(tiny.reports(), tiny.cells(p0_dbm=today_dbm, alpha=alpha, prb_utilisation=utilisation))

    def largest_step_and_loss(**limits):
        plan = leap_lte.optimize(statistics, allocation="spread", min_reports=0, **limits)
        new_dbm, new_alpha = plan.by_row(statistics.cells, "p0_dbm", "alpha")
        steps_db = [new_dbm[c] - today_dbm[c] + (new_alpha[c] - 0.8) * tiny.loss[c][:, c] for c in range(4)]
        model = model_of(statistics, allocation="spread")
        before, after = (model.predict(*each).throughput_mbps for each in ((today_dbm, alpha), (new_dbm, new_alpha)))
        return np.abs(steps_db).max(), 1 - (after / before).min()

    step_db, loss = largest_step_and_loss(max_step_db=max_step_db, max_loss=max_loss)
    assert step_db <= max_step_db + 1e-6
    assert loss <= max_loss + 5e-3
    assert largest_step_and_loss(guardrails=False)[0] > max_step_db


def test_each_carrier_is_planned_alone_with_its_own_bandwidth(town):
    renamed = {name: "x" + pl.col(name) for name in town.reports.columns if name.endswith("_cell")}
    reports, cells = town.reports.cast({pl.Enum: pl.String}), town.cells.with_columns(uplink_mbps=2.0)
    narrow = cells.with_columns(cell_id="x" + pl.col("cell_id"), earfcn=pl.lit(99, pl.Int64), bandwidth_mhz=5)
    mixed = pl.concat([cells, narrow], how="diagonal").sample(fraction=1, shuffle=True, seed=0)
    both = leap_lte.optimize([reports, reports.with_columns(**renamed)], cells=mixed).table.sort("cell_id")
    for earfcn, alone in (
        (5230, leap_lte.optimize(reports, cells=cells)),
        (99, leap_lte.optimize(reports.with_columns(**renamed), cells=narrow)),
    ):
        expected = alone.table.sort("cell_id")["throughput_mbps"].to_numpy()
        assert both.filter(earfcn=earfcn)["throughput_mbps"].to_numpy() == pytest.approx(expected, rel=0.01)
    wide_mbps, narrow_mbps = (both.filter(earfcn=earfcn)["throughput_mbps"].mean() for earfcn in (5230, 99))
    assert wide_mbps > 1.5 * narrow_mbps


@pytest.mark.slow
def test_a_sampled_carrier_is_planned_as_exact_plans_it_on_any_thread_count():
    city = leap_lte.simulate(400, seed=1)
    statistics = with_traffic(leap_lte.ingest(city.reports, city.cells))
    assert len(statistics.histograms.joint_bin) > 1e6
    one, three = (leap_lte.optimize(statistics, threads=threads) for threads in (1, 3))
    assert one.table.equals(three.table)
    model = model_of(statistics, method="exact")
    sampled, exact = (
        geomean(model, *plan.by_row(statistics.cells, "p0_dbm", "alpha"))
        for plan in (one, leap_lte.optimize(statistics, method="exact"))
    )
    assert sampled > 0.999 * exact
