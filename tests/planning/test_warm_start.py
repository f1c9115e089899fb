import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation import Snapshot
from leap_lte.planning.network import Network
from leap_lte.settings import METHODS

from tests.oracles import assert_valid


def assert_near_exact(plan, statistics):
    snapshot = Snapshot(statistics, leap_lte.Settings(pmax_dbm=60))
    best = snapshot.score_plan(leap_lte.optimize(statistics, plan.settings, method="exact"), continuous=True).geomean
    assert snapshot.score_plan(plan, continuous=True).geomean == pytest.approx(best, rel=1e-3)
    assert plan.table["iot_db"].max() <= plan.settings.iot_cap_db - 2


def test_a_start_plan_saves_iterations(city_statistics, tmp_path):
    cold = leap_lte.optimize(city_statistics)
    cold.write(tmp_path / "plan.csv")
    warm = leap_lte.optimize(city_statistics, start=tmp_path / "plan.csv")
    assert warm.iterations < cold.iterations / 2
    assert_near_exact(warm, city_statistics)


def test_a_poor_start_still_ends_at_the_optimum(city_statistics):
    start = city_statistics.cells.table.select("cell_id", p0_dbm=-126, alpha=0.4)
    assert_near_exact(leap_lte.optimize(city_statistics, start=start), city_statistics)


@pytest.mark.slow
def test_the_solver_follows_drifting_loads_and_fresh_reports(city, city_statistics):
    solver, rng = leap_lte.Solver(city_statistics, iot_cap_db=15, guardrails=False), np.random.default_rng(0)
    cold, load = solver.solve(), city_statistics.load
    for _ in range(6):
        load = load * rng.uniform(0.9, 1.1, len(load))
        plan = solver.update(load=dict(zip(city.cells["cell_id"], load, strict=True))).solve()
        assert plan.iterations < cold.iterations
        assert_near_exact(plan, solver.statistics)
    assert_near_exact(solver.update(city.redrop(1)).solve(), solver.statistics)


def test_cells_come_and_go(city, city_statistics):
    solver = leap_lte.Solver(city_statistics, cells=city.cells[10:], guardrails=False)
    assert len(solver.solve()) == 115
    plan = solver.update(city_statistics, cells=city.cells[:100].reverse()).solve()
    assert plan.table["cell_id"].equals(city.cells[:100].reverse()["cell_id"])
    assert_near_exact(plan, solver.statistics)


@pytest.mark.parametrize("load", [{"nobody": 1}, {"M1A": -1}, {"M1A": float("nan")}])
def test_bad_loads_are_refused(town_statistics, load):
    with pytest.raises(leap_lte.InputError, match=next(iter(load))):
        leap_lte.Solver(town_statistics).update(load=load)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start_p0_dbm", [None, -60])
def test_a_time_limit_gives_a_valid_plan_and_says_so(city_statistics, method, start_p0_dbm):
    start = start_p0_dbm and city_statistics.cells.table.select("cell_id", p0_dbm=start_p0_dbm, alpha=pl.lit(0.7))
    plan = leap_lte.optimize(city_statistics, method=method, time_limit_s=0, iot_cap_db=10, start=start)
    assert plan.status == "time_limit"
    assert_valid(plan)
    assert Snapshot(city_statistics).score_plan(plan).max_iot_db <= 8.001


@pytest.mark.slow
@pytest.mark.parametrize("cap_db", [10, 16])
def test_a_large_warm_plan_is_under_the_cap_though_not_every_cell_is_checked(cap_db):
    city = leap_lte.simulate(2100, reports_per_cell=40)
    before, after = (leap_lte.ingest(reports, city.cells) for reports in (city.reports, city.redrop(1)))
    (solver := leap_lte.Solver(before, iot_cap_db=cap_db)).solve()
    plan = solver.update(after).solve()
    p0_dbm, alpha, predicted_db = plan.by_row(after.cells, "p0_dbm", "alpha", "iot_db")
    iot_db = Network(after, plan.settings).iot_db(p0_dbm, alpha, precise=True)
    assert cap_db - 2.5 < np.nanmax(iot_db) < cap_db - 2 + 0.02
    least_db, usual_db, most_db = np.nanpercentile(predicted_db - iot_db, [0, 95, 100])
    assert least_db > -0.02
    assert usual_db < 0.12
    assert most_db < 0.3
