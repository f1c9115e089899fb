"""Loads given to a running solver, and the budget of changes that carriers share."""

import leap_lte
import numpy as np
import polars as pl
import pytest

from .oracles import Tiny


def test_a_load_given_to_the_solver_means_what_it_does_in_the_cell_table():
    tiny = Tiny.random(5, 3, 40)
    solver = leap_lte.Solver(tiny.reports(), cells=tiny.cells()).update(load={"C1": 7})
    assert solver.statistics.load.tolist() == pytest.approx([7, 7, 7])
    from_table = leap_lte.optimize(tiny.reports(), cells=tiny.cells(load=[None, 7.0, None]))
    assert solver.solve().table.equals(from_table.table)


def test_loads_that_were_not_given_keep_following_the_reports():
    tiny = Tiny.random(5, 3, 40)
    solver = leap_lte.Solver(tiny.reports(), cells=tiny.cells(load=[4.0, None, None])).update(load={"C1": 6})
    solver.update(pl.concat([tiny.reports(), tiny.reports().filter(serving_cell="C2")]))
    assert solver.statistics.load.tolist() == pytest.approx([4, 6, 10])


@pytest.mark.parametrize("load", [-1, np.nan, np.inf, None, "busy"])
def test_a_bad_load_is_refused_by_cell(load):
    tiny = Tiny.random(5, 3, 5)
    with pytest.raises(leap_lte.InputError, match="'C2' has no valid load"):
        leap_lte.Solver(tiny.reports(), cells=tiny.cells()).update(load={"C0": 1, "C2": load})


@pytest.mark.parametrize("bound", [{"p0_max_dbm": -101}, {"alpha_max": 0.7}])
@pytest.mark.parametrize(("forced", "max_changes"), [([3], 1), ([3], 3), ([3, 17], 2), ([3, 4, 17], 4), ([3, 17], 1)])
def test_forced_changes_use_the_budget_of_all_carriers_first(town, bound, forced, max_changes):
    row = pl.int_range(pl.len())
    bounds = {name: pl.when(row.is_in(forced)).then(value) for name, value in bound.items()}
    cells = town.cells.with_columns(earfcn=row // 7, p0_dbm=-100, alpha=0.8, **bounds)
    plan = leap_lte.optimize(town.reports, cells=cells, max_changes=max_changes, max_step_db=20)
    changed = set(plan.table.filter("changed")["cell_id"])
    assert changed >= set(cells["cell_id"].gather(forced))
    assert len(changed) == max(max_changes, len(forced))
    assert any("force more changes" in line for line in plan.warnings) == (len(forced) > max_changes)
