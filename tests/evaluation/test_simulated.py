"""Scoring by simulated uploads, in `evaluate`."""

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation.simulated import SimulatedScheme


@pytest.fixture(scope="module")
def town():
    return leap_lte.simulate(9, reports_per_cell=100, traffic_mbps=2)


def uniform(town, p0_dbm, alpha):
    return town.cells.select("cell_id", p0_dbm=p0_dbm, alpha=alpha)


def test_traffic_adds_counters_and_leaves_the_city_alone(town):
    plain = leap_lte.simulate(9, reports_per_cell=100)
    assert town.reports.equals(plain.reports)
    assert town.cells.drop("p0_dbm", "alpha", "prb_utilisation", "uplink_mbps").equals(plain.cells)
    assert town.traffic_mbps.mean() == pytest.approx(2)
    assert town.cells["uplink_mbps"].mean() == pytest.approx(2, rel=0.15)


@pytest.mark.slow
def test_todays_settings_gain_nothing_over_themselves_under_either_scheduler(town):
    assessment = leap_lte.evaluate(uniform(town, -80, 0.8), town.redrop(1), town.cells, simulate=True)
    schedulers = assessment.summary()["simulated"]["schedulers"]
    assert list(schedulers) == ["headroom", "spread"]
    for found in schedulers.values():
        assert found["gain_over"]["today"]["interval"]["geomean"] == [1, 1]
        assert found["utilisation"] == pytest.approx(town.cells["prb_utilisation"].mean(), rel=0.12)
        assert found["gain_over"]["tuned_uniform"]["geomean"] < 1.01


@pytest.mark.slow
def test_the_command_shows_that_a_quiet_plan_loses(leap, town, tmp_path):
    paths = town.write(tmp_path)
    uniform(town, -115, 1.0).write_csv(plan := tmp_path / "quiet.csv")
    report = tmp_path / "report.html"
    flags = ("--cells", paths["cells"], "--allocation", "spread", "--simulate", "--report", report)
    gain = leap("evaluate", plan, paths["reports"], *flags, "--json").json["simulated"]["schedulers"]["spread"]
    low, high = gain["gain_over"]["today"]["interval"]["geomean"]
    assert low < gain["gain_over"]["today"]["geomean"] < high < 0.6
    assert f"({low - 1:+.1%} to {high - 1:+.1%})" in report.read_text()


def test_statistics_are_refused_with_the_cause(town, tmp_path):
    leap_lte.ingest(town.reports, town.cells).save(path := tmp_path / "week.stats")
    with pytest.raises(leap_lte.InputError, match=r"week.stats: simulating uploads needs individual reports"):
        leap_lte.evaluate(uniform(town, -80, 0.8), path, simulate=True)


def test_a_network_without_traffic_is_refused(town):
    idle = town.cells.drop("uplink_mbps").with_columns(prb_utilisation=pl.lit(0.0))
    with pytest.raises(leap_lte.InputError, match="too little traffic"):
        leap_lte.evaluate(uniform(town, -80, 0.8), town.reports, idle, simulate=True, baselines=False)


def test_the_interval_holds_the_true_gain_nineteen_times_in_twenty():
    rng = np.random.default_rng(0)

    def scheme(log_mean):
        return SimulatedScheme("", list(rng.lognormal(log_mean, 1, (6, 50))), np.zeros(1), 0)

    intervals = np.array([scheme(0.2).gain_over(scheme(0))["interval"]["geomean"] for _ in range(400)])
    assert np.mean((intervals[:, 0] < np.exp(0.2)) & (np.exp(0.2) < intervals[:, 1])) == pytest.approx(0.95, abs=0.03)
