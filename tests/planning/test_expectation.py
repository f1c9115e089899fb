import leap_lte
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from leap_lte.planning.network import Network

from tests.oracles import Tiny


def setup(seed, cells, offset_db):
    tiny, rng = Tiny.random(seed, cells), np.random.default_rng(seed)
    alpha = rng.uniform(0, 1, cells)
    network = Network(leap_lte.ingest(tiny.reports(), tiny.cells()), leap_lte.Settings())
    return tiny, network, offset_db - 105 * alpha + rng.uniform(-5, 5, cells), alpha


@pytest.mark.slow
@given(st.integers(0, 999), st.integers(2, 4), st.floats(-50, 30))
def test_matches_enumeration(seed, cells, offset_db):
    tiny, network, p0_dbm, alpha = setup(seed, cells, offset_db)
    assert network.iot_db(p0_dbm, alpha, precise=True) == pytest.approx(tiny.iot_db(p0_dbm, alpha), abs=1e-6)


def test_follows_powers_far_above_noise():
    tiny, network, p0_dbm, alpha = setup(1, 3, 90)
    assert network.iot_db(p0_dbm, alpha, clip=False) == pytest.approx(tiny.iot_db(p0_dbm, alpha, np.inf), abs=1e-6)


@pytest.mark.slow
@given(st.integers(0, 999), st.floats(-30, 20))
def test_gradient_matches_finite_differences(seed, offset_db):
    tiny, network, p0_dbm, alpha = setup(seed, 3, offset_db)
    found, histograms = network.interference(p0_dbm, alpha, precise=True), network.statistics.histograms
    for pair, (source, victim) in enumerate(zip(histograms.pair_source, histograms.pair_victim, strict=True)):
        step = 1e-7 * np.eye(3)[source]
        by_p0 = tiny.iot_db(p0_dbm + step, alpha) - tiny.iot_db(p0_dbm - step, alpha)
        by_alpha = tiny.iot_db(p0_dbm, alpha + step) - tiny.iot_db(p0_dbm, alpha - step)
        assert found.by_p0[pair] == pytest.approx(by_p0[victim] / 2e-7, abs=1e-6)
        assert found.by_alpha_db[pair] == pytest.approx(by_alpha[victim] / 2e-7, abs=1e-4)


@pytest.mark.parametrize("p0_dbm", [-120.1, -95.1, -80.1, -40.1])
def test_single_precision_is_within_a_fiftieth_of_a_db(city_statistics, p0_dbm):
    network, settings = Network(city_statistics, leap_lte.Settings()), (np.full(125, p0_dbm), np.full(125, 0.8))
    fast, precise = network.interference(*settings), network.interference(*settings, precise=True)
    assert fast.iot_db == pytest.approx(precise.iot_db, abs=0.02)
    assert fast.by_p0 == pytest.approx(precise.by_p0, abs=0.003)
