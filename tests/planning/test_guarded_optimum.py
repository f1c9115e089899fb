"""How much of the gain that the guardrails allow is kept, against brute force on two and three cells."""

import itertools

import leap_lte
import numpy as np
import pytest

from tests.brute_force import PMAX_DBM, best_guarded
from tests.oracles import Tiny, settings_of

NETWORKS = 20
DEFAULT_LIMITS = {"limit_db": 18, "max_step_db": 4, "max_loss": 0.15, "max_changes": None}


def guarded_plan(tiny, cells, method, *, limit_db, **limits):
    """The product on the oracle's problem: rates per resource block, no SINR floor, and no least gain for a change."""
    options = {"min_sinr_db": -100, "min_gain": 0, "min_reports": 0, "edge_quantile": 1, "cushion_db": 2}
    limits |= {"model": "per-block"}
    return leap_lte.optimize(tiny.reports(), cells=cells, method=method, iot_cap_db=limit_db + 2, **options, **limits)


def networks(cell_count, limit_db):
    """Seeded networks and loads, whose present settings are under Pmax and the limit on IoT."""
    for seed in itertools.count():
        tiny, rng = Tiny.random(seed, cell_count, ues=5), np.random.default_rng([seed, 1])
        alpha = rng.choice([0.6, 0.7, 0.8, 1.0], cell_count)
        p0_dbm = np.round(rng.uniform(-5, 25, cell_count) - 105 * alpha)
        edge_db = np.array([matrix[:, cell].max() for cell, matrix in enumerate(tiny.loss)])
        if (p0_dbm + alpha * edge_db).max() <= PMAX_DBM and tiny.iot_db(p0_dbm, alpha).max() <= limit_db:
            yield tiny, (p0_dbm, alpha), rng.integers(1, 5, cell_count).astype(float)


def gains(cell_count, method, locks=0, **limits):
    """For each network, the gain in mean log rate over today of the plan, and of the best plan."""
    limits, locked, found = DEFAULT_LIMITS | limits, np.arange(cell_count) < locks, []
    for tiny, today, load in itertools.islice(networks(cell_count, limits["limit_db"]), NETWORKS):
        cells = tiny.cells(p0_dbm=today[0], alpha=today[1], load=load, locked=locked)
        ours = settings_of(guarded_plan(tiny, cells, method, **limits).table)
        best = best_guarded(tiny, today, load, locked, **limits)
        found.append([np.average(tiny.log_rates(*new) - tiny.log_rates(*today), weights=load) for new in (ours, best)])
    return np.array(found).T


CASES = {
    "two cells": (2, {}),
    "two cells, any step": (2, {"max_step_db": np.inf}),
    "three cells": (3, {}),
    "small steps": (3, {"max_step_db": 2}),
    "small losses": (3, {"max_loss": 0.02}),
    "a tight cap": (3, {"limit_db": 5}),
    "one change": (3, {"max_changes": 1}),
    "two changes": (3, {"max_changes": 2}),
    "a locked cell": (3, {"locks": 1}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "case"), [*(("sl", case) for case in CASES), ("exact", "three cells")])
def test_the_plan_keeps_nearly_all_of_the_attainable_gain(method, case):
    cell_count, limits = CASES[case]
    kept, attainable = gains(cell_count, method, **limits)
    assert attainable.mean() > 0.1, "the networks leave too little to gain for this test to mean anything"
    assert (kept <= attainable + 1e-9).all(), "a plan that beats brute force breaks a limit"
    assert kept.sum() >= 0.98 * attainable.sum()
    # Rounding and the choice of changes are local searches, so a single network can fall further short.
    assert (kept >= 0.7 * attainable - 1e-3).all()
