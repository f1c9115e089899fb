"""What the guardrails promise over many periods, and under the throughput model."""

import leap_lte
import numpy as np
import pytest
from leap_lte.evaluation import Snapshot

from tests.oracles import Tiny, settings_of

CELLS = 4


def rates_over_ten_periods(seed, **options):
    """By period and cell: the oracle's rate over that at the start."""
    tiny, rng = Tiny.random(seed, CELLS), np.random.default_rng(seed)
    first = now = np.round(-81 + rng.uniform(-15, 15, CELLS)), np.full(CELLS, 0.8)
    fixed = {"reference_p0_dbm": first[0], "reference_alpha": first[1], "load": rng.choice([1.0, 10.0], CELLS)}
    rates, limits = [], set()
    for _ in range(10):
        cells = tiny.cells(p0_dbm=now[0], alpha=now[1], **fixed)
        table = leap_lte.optimize(tiny.reports(), cells=cells, model="per-block", min_reports=0, **options).table
        now, limits = settings_of(table), limits | set(table["binding_limit"])
        rates.append(np.exp(tiny.log_rates(*now) - tiny.log_rates(*first)))
    return np.array(rates), limits


@pytest.mark.slow
def test_losses_do_not_add_up_past_the_total_limit():
    rates, limits = zip(*(rates_over_ten_periods(seed, min_gain=0) for seed in range(6)), strict=True)
    assert 0.75 - 1e-4 <= np.min(rates) < 0.8
    assert {"own_max_total_loss", "neighbour_max_total_loss"} & set().union(*limits)
    assert min(rates_over_ten_periods(seed, min_gain=0, max_total_loss=1)[0].min() for seed in range(6)) < 0.7


@pytest.mark.parametrize("seed", range(5))
def test_a_cell_past_the_total_limit_gets_no_worse(seed):
    tiny, alpha = Tiny.random(seed, CELLS), np.full(CELLS, 0.8)
    today_dbm, reference_dbm = np.array([-105.0, -85, -85, -85]), np.array([-80.0, -85, -85, -85])
    cells = tiny.cells(
        p0_dbm=today_dbm, alpha=alpha, reference_p0_dbm=reference_dbm, reference_alpha=alpha, load=[0.01, 1, 1, 1]
    )
    plan = leap_lte.optimize(tiny.reports(), cells=cells, model="per-block", min_reports=0, min_gain=0)
    today = tiny.log_rates(today_dbm, alpha)[0]
    assert today < tiny.log_rates(reference_dbm, alpha)[0] + np.log(0.75)
    assert tiny.log_rates(*settings_of(plan.table))[0] >= today - 1e-5


@pytest.mark.parametrize(("seed", "allocation"), [(0, "spread"), (1, "headroom"), (2, "unknown")])
def test_the_limits_hold_under_the_throughput_model(town_statistics, seed, allocation):
    rng, cells = np.random.default_rng(seed), town_statistics.cells
    today = np.round(rng.uniform(-95, -75, len(cells))), np.full(len(cells), 0.8)
    cells = cells.with_columns(p0_dbm=today[0], alpha=today[1], prb_utilisation=rng.uniform(0.05, 0.4, len(cells)))
    statistics, settings = town_statistics.with_cells(cells), leap_lte.Settings(allocation=allocation, max_loss=0.05)
    plan, snapshot = leap_lte.optimize(statistics, allocation=allocation, max_loss=0.05), Snapshot(statistics, settings)
    before, after = snapshot.score("", *today), snapshot.score_plan(plan)
    assert after.geomean > before.geomean
    assert np.nanmin(after.cell_geomean / before.cell_geomean) >= 0.95 - 5e-3
