"""A warm solve in the throughput model is as good and as safe as a cold one."""

import leap_lte
import numpy as np
import pytest
from leap_lte.planning import carrier_problem
from leap_lte.planning.districts import has_districts
from leap_lte.planning.network import Network
from leap_lte.planning.throughput import ThroughputModel

from tests.oracles import assert_valid

TODAY = {"p0_dbm": -80, "alpha": 0.8}


@pytest.fixture(scope="module")
def large():
    """Large enough to have districts, and for the solver to read a sample."""
    city = leap_lte.simulate(1250, reports_per_cell=80)
    assert has_districts(len(city.cells))
    return leap_lte.ingest(city.reports, city.cells, sample=True)


def stating(statistics, **columns):
    return statistics.with_cells(statistics.cells.table.with_columns(**columns))


def busy(statistics, **columns):
    utilisation = np.random.default_rng(1).uniform(0.1, 0.5, len(statistics.cells))
    return stating(statistics, prb_utilisation=utilisation, **columns)


def moved(cells, factors, seed):
    factor = np.random.default_rng(seed).choice(factors, len(cells))
    return cells.with_columns(prb_utilisation=cells.numbers("prb_utilisation") * factor)


def assert_as_good_and_safe(solver, warm, short=0.002):
    """Both plans are scored by a model that is fitted afresh, and on a larger sample."""
    statistics, cells = solver.statistics, solver.statistics.cells
    cold, model = leap_lte.optimize(statistics, solver.settings), ThroughputModel(Network(statistics, warm.settings))
    ours, theirs = (model.predict(*plan.by_row(cells, "p0_dbm", "alpha")) for plan in (warm, cold))
    assert_valid(warm)
    assert warm.status == cold.status
    log_ratio, serves = np.log(ours.throughput_mbps / theirs.throughput_mbps), model.network.serves
    assert np.average(log_ratio[serves], weights=model.traffic_mbps[serves]) > -short
    assert np.nanmax(ours.iot_db) < max(warm.settings.iot_cap_db, np.nanmax(theirs.iot_db) + 0.1)
    if cells.has_setting.any():
        today = model.predict(cells.numbers("p0_dbm"), cells.numbers("alpha"))
        assert (ours.throughput_mbps / today.throughput_mbps)[serves].min() > 0.97 - warm.settings.guardrail("max_loss")
        assert warm.predicted_gain_range[0] >= 1 - warm.settings.guardrail("max_range_loss") - 1e-6
        np.testing.assert_allclose(warm.table["old_iot_db"], cold.table["old_iot_db"], atol=0.06)
    return cold


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {}),
        ({}, {"iot_cap_db": 13}),
        (TODAY, {}),
        (TODAY, {"max_changes": 300}),
        (TODAY | {"measured_iot_db": 8}, {}),
    ],
)
def test_a_large_carrier_follows_its_load_in_fewer_iterations(large, columns, options):
    statistics = busy(large, **columns)
    (solver := leap_lte.Solver(statistics, threads=1, **options)).solve()
    for period in range(2):
        warm = solver.update(cells=moved(statistics.cells, [0.9, 1.1], period)).solve()
    assert warm.iterations < assert_as_good_and_safe(solver, warm).iterations


@pytest.mark.slow
@pytest.mark.parametrize("columns", [{}, TODAY])
@pytest.mark.parametrize("factors", [[0.2], [0.1, 1.5]])
def test_what_is_kept_does_no_harm_after_a_large_change(large, columns, factors):
    statistics = busy(large, **columns)
    (solver := leap_lte.Solver(statistics, threads=1)).solve()
    assert_as_good_and_safe(solver, solver.update(cells=moved(statistics.cells, factors, 0)).solve())


def test_a_noise_floor_goes_with_its_measurement(town_statistics):
    quiet = busy(town_statistics, **TODAY)
    (solver := leap_lte.Solver(busy(town_statistics, **TODAY, measured_iot_db=14), threads=1)).solve()
    assert_as_good_and_safe(solver, solver.update(cells=quiet.cells).solve(), short=0.01)


def test_traffic_that_follows_the_load_is_fitted_again(town_statistics):
    statistics = stating(town_statistics, **TODAY)
    (solver := leap_lte.Solver(statistics, model="throughput", utilisation=0.3, threads=1)).solve()
    load = np.random.default_rng(0).uniform(1, 3, len(statistics.cells))
    warm = solver.update(load=dict(zip(statistics.cells.ids, load, strict=True))).solve()
    assert_as_good_and_safe(solver, warm, short=0.01)


@pytest.mark.slow
def test_districts_are_kept_until_the_carrier_has_drifted_from_where_they_were_chosen(large, monkeypatch):
    chosen, choose = [], carrier_problem.Districts
    monkeypatch.setattr(carrier_problem, "Districts", lambda *given: chosen.append(1) or choose(*given))
    cells = (solver := leap_lte.Solver(busy(large, **TODAY), threads=1)).statistics.cells

    def chooses_anew(cells):
        chosen.clear()
        solver.update(cells=cells).solve()
        return bool(chosen)

    assert [chooses_anew(moved(cells, [1.03**period], 0)) for period in range(3)] == [True, False, True]
    assert chooses_anew(stating(solver.statistics, p0_dbm=-82).cells)
    assert chooses_anew(stating(solver.statistics, rx_antennas=4).cells)
