"""Baselines that are screened in districts, against searches of the whole network."""

import dataclasses

import leap_lte
import numpy as np
import pytest
from leap_lte.evaluation import Snapshot, best_fa_fpc, best_uniform, districts, fa_fpc
from leap_lte.evaluation.baselines import NOMINAL_IOTS_DB
from leap_lte.planning.districts import OPTIONS
from leap_lte.radio.technology import ALPHAS, LTE


@pytest.fixture
def screening(monkeypatch):
    """Fewer and smaller districts than the default, which makes them less sure, so that small networks have some."""
    options = dataclasses.replace(OPTIONS, districts=5, district_cells=12, least_ratio=1)
    monkeypatch.setattr("leap_lte.planning.districts.OPTIONS", options)


def uneven_network(seed, model, cap_db, **how):
    city = leap_lte.simulate(90, reports_per_cell=20, seed=seed)
    utilisation = np.random.default_rng(seed).uniform(0.05, 0.6, len(city.cells))
    cells = city.cells.with_columns(p0_dbm=-85, alpha=0.8, prb_utilisation=utilisation)
    return Snapshot(leap_lte.ingest(city.reports, cells), leap_lte.Settings(model=model, iot_cap_db=cap_db), **how)


@pytest.mark.slow
@pytest.mark.usefixtures("screening")
@pytest.mark.parametrize(("seed", "model"), [(0, "per-block"), (2, "throughput")])
def test_best_uniform_matches_a_full_search_under_any_cap(seed, model):
    snapshot = uneven_network(seed, model, 60)
    # From where the typical UE arrives 5 dB under the noise to 35 dB over it.
    at_noise_dbm = snapshot.network.settings.noise_dbm + (1 - np.array(ALPHAS)) * snapshot.typical_loss_db
    every = [
        snapshot.score("", p0_dbm, alpha)
        for alpha, level in zip(ALPHAS, at_noise_dbm.round(), strict=True)
        for p0_dbm in np.arange(level - 5, level + 36).clip(*LTE.grid.p0_range_dbm)
    ]
    free = max(every, key=lambda one: one.geomean)
    for cap_db in (60, free.max_iot_db - 1, free.max_iot_db / 2):
        capped = uneven_network(seed, model, cap_db)
        found = best_uniform(capped)
        assert districts.districts_of(capped)
        assert found.max_iot_db <= cap_db + 0.1
        best = max(one.geomean for one in every if one.max_iot_db <= cap_db + 0.1)
        assert found.geomean == pytest.approx(best, rel=2e-4)


@pytest.mark.usefixtures("screening")
@pytest.mark.parametrize(
    ("model", "mode"), [("throughput", "realised"), ("per-block", "realised"), ("per-block", "paper")]
)
def test_fa_fpc_has_its_best_nominal_iot(model, mode):
    snapshot = uneven_network(4, model, 20, mode=mode)
    best = max(fa_fpc(snapshot, nominal_db).geomean for nominal_db in NOMINAL_IOTS_DB)
    assert best_fa_fpc(snapshot).geomean == pytest.approx(best, rel=2e-4)


@pytest.mark.usefixtures("screening")
def test_few_candidates_are_evaluated_in_full(monkeypatch):
    snapshot, names = uneven_network(5, "per-block", 12), []
    monkeypatch.setattr(
        snapshot, "score", lambda *given, **named: names.append(given[0]) or Snapshot.score(snapshot, *given, **named)
    )
    winner, screened = best_uniform(snapshot).name, len(names)
    assert winner in names
    monkeypatch.setattr(districts, "districts_of", lambda snapshot: None)
    assert best_uniform(snapshot).name == winner
    assert screened < (len(names) - screened) / 2


def test_a_score_does_not_depend_on_those_before_it():
    snapshot = uneven_network(6, "throughput", 20)
    first = [snapshot.score("", *setting) for setting in ((-85, 0.8), (-60, 0.6))]
    snapshot.score("", -110, 1)
    for before, setting in zip(first, ((-85, 0.8), (-60, 0.6)), strict=True):
        again = snapshot.score("", *setting)
        assert again.rate == pytest.approx(before.rate, rel=1e-3)
        assert again.iot_db == pytest.approx(before.iot_db, abs=0.005, nan_ok=True)
