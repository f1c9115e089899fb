"""What must hold of the throughput model and its solver on any network."""

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from .test_equipment import USUAL
from .test_throughput_model import model_of, snr, twins, with_traffic

interferers = st.tuples(st.floats(0.005, 0.95), st.integers(0, 50), st.integers(-110, -85), st.integers(1, 4))


def victims_iot_db(sources):
    """Each source has a utilisation, an isolation, a P0, and one report in so many that hears the victim."""
    names = ["V", *(f"S{number}" for number in range(len(sources)))]
    rows = [("V", -100.0, None, None)] + [
        (name, -100.0, *(("V", -100.0 - isolation_db) if report == 0 else (None, None)))
        for name, (_, isolation_db, _, one_in) in zip(names[1:], sources, strict=True)
        for report in range(one_in)
    ]
    schema = {"serving_cell": str, "serving_rsrp_dbm": float, "n1_cell": str, "n1_rsrp_dbm": float}
    p0_dbm, utilisation = [-100, *(source[2] for source in sources)], [0.2, *(source[0] for source in sources)]
    cells = pl.DataFrame(
        {"cell_id": names, "rs_power_dbm": 10.0, "p0_dbm": p0_dbm, "alpha": 1.0, "prb_utilisation": utilisation}
    )
    statistics = leap_lte.ingest(pl.DataFrame(rows, schema, orient="row").with_columns(pl.col("^.*dbm$") + 10), cells)
    return model_of(statistics, allocation="headroom").predict(p0_dbm, np.ones(len(names))).iot_db[0]


@pytest.mark.slow
@given(st.lists(interferers, min_size=1, max_size=9), interferers)
def test_one_more_interferer_never_lowers_an_iot(sources, another):
    assert victims_iot_db([*sources, another]) >= victims_iot_db(sources) - 1e-3


@pytest.mark.slow
@given(st.lists(interferers, min_size=1, max_size=7))
def test_the_iot_is_the_mean_over_every_set_of_interferers_that_is_on(sources):
    chances, totals = np.ones(1), np.ones(1)
    for utilisation, isolation_db, p0_dbm, one_in in sources:
        chances = np.outer(chances, [1 - utilisation / one_in, utilisation / one_in]).ravel()
        totals = np.add.outer(totals, [0, snr(p0_dbm + 100, 100 + isolation_db)]).ravel()
    assert victims_iot_db(sources) == pytest.approx(chances @ (10 * np.log10(totals)), abs=0.03)


def test_a_narrow_cell_disturbs_only_the_blocks_that_it_has():
    statistics = twins(100, 6, p0_dbm=-102, alpha=1.0, prb_utilisation=0.4, bandwidth_mhz=[3, 15])
    found = model_of(statistics, allocation="headroom").predict([-102, -102], [1, 1])
    assert found.iot_db == pytest.approx(0.4 * np.array([1, 13 / 69]) * 10 * np.log10(1 + snr(-2, 106)), rel=0.015)


@pytest.fixture(scope="module")
def running(town_statistics):
    statistics = with_traffic(town_statistics)
    kinds = ("unknown", "headroom", "spread", "fill")
    return statistics, {kind: leap_lte.optimize(statistics, guardrails=False, allocation=kind) for kind in kinds}


@pytest.mark.slow
@settings(max_examples=24)
@given(st.sampled_from(["unknown", "headroom", "spread", "fill"]), st.integers(0, 2**32), st.booleans())
def test_a_start_changes_the_gain_by_two_percent_at_most(running, allocation, seed, uniform):
    (statistics, cold), rng = running, np.random.default_rng(seed)
    count = 1 if uniform else len(statistics.cells)
    alpha = rng.choice([0, 0.4, 0.6, 0.8, 1], count)
    p0_dbm = np.clip(rng.integers(-40, 60, count) - np.round(110 * alpha), -126, 24)
    start = statistics.cells.table.select("cell_id").with_columns(
        p0_dbm=np.resize(p0_dbm, len(statistics.cells)), alpha=np.resize(alpha, len(statistics.cells))
    )
    warm = leap_lte.optimize(statistics, start=start, guardrails=False, allocation=allocation)
    assert warm.predicted_gain == pytest.approx(cold[allocation].predicted_gain, rel=0.02)


@pytest.mark.parametrize("allocation", ["unknown", "spread", "fill"])
def test_a_cell_at_full_power_is_named_and_comes_down(town_statistics, allocation):
    p0_dbm, alpha = np.full(20, -80), np.full(20, 0.8)
    p0_dbm[4], alpha[4] = -30, 1
    statistics = with_traffic(town_statistics, p0_dbm=p0_dbm, alpha=alpha)
    plan = leap_lte.optimize(statistics, **USUAL | {"allocation": allocation})
    assert plan.cells_with("full_power") == [statistics.cells.ids[4]]
    # Its nearest UEs now send less than all of their power, but not much more than a step less on all blocks.
    near_db = np.percentile(
        np.repeat(*statistics.serving_histograms().filter(cell_id=statistics.cells.ids[4])[:, 1:]), 5
    )
    assert 23 - 10 * np.log10(46) - 6 < plan.table["p0_dbm"][4] + plan.table["alpha"][4] * near_db < 23


@pytest.mark.parametrize("model", ["throughput", "per-block"])
def test_a_plan_that_ran_out_of_time_is_no_worse_than_today(town_statistics, model):
    statistics = with_traffic(town_statistics)
    best = leap_lte.optimize(statistics, guardrails=False, model=model, cushion_db=3).table
    statistics = with_traffic(town_statistics, p0_dbm=best["p0_dbm"], alpha=best["alpha"], prb_utilisation=0.2)
    assert leap_lte.optimize(statistics, guardrails=False, model=model, time_limit_s=0).predicted_gain >= 0.999


@pytest.mark.slow
def test_a_badly_set_town_does_not_unsettle_another(town):
    """They share a carrier, and one stray report."""
    cells = town.cells.with_columns(p0_dbm=-80, alpha=0.8, prb_utilisation=0.2)
    state = ["p0_dbm", "alpha", "prb_utilisation"]
    for period in range(5):
        table = leap_lte.optimize(town.redrop(period + 1), cells=cells, **USUAL).table
        cells = cells.with_columns(table[state])
    reports = town.reports.cast({pl.Enum: pl.String})
    far = reports.with_columns(**{name: "far " + pl.col(name) for name in reports.columns if name.endswith("_cell")})
    stray = reports.head(1).with_columns(n1_cell="far " + pl.col("n1_cell"))
    both = pl.concat([cells, cells.with_columns(cell_id="far " + pl.col("cell_id"), p0_dbm=pl.col("p0_dbm") - 14)])
    alone = leap_lte.optimize(reports, cells=cells, **USUAL).table["changed"]
    beside = leap_lte.optimize(pl.concat([reports, far, stray]), cells=both, **USUAL).table["changed"]
    assert beside[:20].sum() <= alone.sum() + 2 < 10
    assert beside[20:].sum() >= 15


@pytest.mark.slow
def test_a_sampled_plan_meets_its_cap_on_every_bin():
    city = leap_lte.simulate(330, seed=4)
    statistics = leap_lte.ingest(city.reports, city.cells.with_columns(prb_utilisation=0.35))
    assert statistics.histograms.joint_start[-1] > 1e6, "the carrier is sampled"
    plan = leap_lte.optimize(statistics, iot_cap_db=8, cushion_db=0.2, allocation="spread")
    exact = leap_lte.evaluate(plan, statistics, baselines=False, method="exact")
    assert 7.5 < exact.max_iot_db <= 8


def test_a_cell_without_a_setting_has_one_stand_in(town_statistics):
    """Its traffic is fitted under the setting that gains count from, so the model's today is the measured one."""
    p0_dbm = np.where(np.arange(20) < 6, -70, -95 + np.arange(20)).astype(float)
    given = with_traffic(town_statistics, p0_dbm=p0_dbm)
    p0_dbm[0] = np.nan
    missing = with_traffic(
        town_statistics, p0_dbm=pl.Series(p0_dbm, nan_to_null=True), alpha=pl.Series([None] + [0.8] * 19)
    )
    today_db = [leap_lte.optimize(each).table["old_iot_db"].to_numpy() for each in (given, missing)]
    assert today_db[1] == pytest.approx(today_db[0], abs=0.01)
