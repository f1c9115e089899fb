"""Export as the last gate: edited plans, and rows that are struck out."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, export, ingest, optimize

CELLS = {"cell_id": ["N", "S"], "p0_dbm": [-90, -90], "alpha": [0.8, 0.8]}


def plan_file(tmp_path, rows, more=""):
    (path := tmp_path / "edited.csv").write_text(f"cell_id,p0_dbm,alpha{more}\n{rows}\n", encoding="utf-8")
    return path


@pytest.mark.parametrize("setting", ["-9,0.8", "-109,0.8", "-90,0.4", "-90,1"])
def test_a_far_step_is_refused_by_row_unless_it_is_meant(tmp_path, caplog, setting):
    plan = plan_file(tmp_path, f"N,-88,0.8\nS,{setting}")
    with pytest.raises(InputError, match=r"edited.csv, row 3: in cell 'S'.*--allow-large-steps"):
        export(plan, CELLS, "csv")
    assert export(plan, CELLS, "csv", allow_large_steps=True).changed == ["N", "S"]
    assert "'S'" in caplog.text


def test_a_step_a_little_long_is_named_and_a_trade_against_alpha_is_not(tmp_path, caplog):
    assert export(plan_file(tmp_path, "N,-112,1\nS,-84,0.8"), CELLS, "csv").changed == ["N", "S"]
    assert "+6.0 dB" in caplog.text
    assert "'N'" not in caplog.text


def test_a_target_has_steps_too():
    cells = CELLS | {"closed_loop_target_db": [15, 15]}
    with pytest.raises(InputError, match="'N', the SINR target goes from 15 to 1 dB"):
        export(cells | {"closed_loop_target_db": [1, 16]}, cells, "csv")


@pytest.mark.parametrize("struck", ["FALSCH,ok", "Falso,ok", "ЛОЖЬ,ok", "0,ok", "locked,ok", "true,Locked"])
@pytest.mark.parametrize("kept", ["WAHR,ok", ",unlocked"])
def test_a_row_that_is_struck_out_is_named_and_stays(tmp_path, caplog, struck, kept):
    plan = plan_file(tmp_path, f"N,-9,0.8,{struck}\nS,-88,0.8,{kept}", ",changed,status")
    assert export(plan, CELLS, "csv").changed == ["S"]
    assert "row 2: 'N' differ from today" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("today_dbm", [-120, -90, -30])
@pytest.mark.parametrize("options", [{}, {"guardrails": False}, {"max_step_db": 15}])
def test_the_optimisers_plan_exports_and_its_edit_does_not(tmp_path, caplog, today_dbm, options):
    rsrp_dbm = np.random.default_rng(1).uniform(-105, -75, 400).round()
    cells = CELLS | {"rs_power_dbm": [15, 15], "p0_dbm": [today_dbm] * 2, "p0_min_dbm": [-100, None]}
    reports = {"serving_cell": ["N", "S"] * 200, "serving_rsrp_dbm": rsrp_dbm}
    reports |= {"n1_cell": ["S", "N"] * 200, "n1_rsrp_dbm": rsrp_dbm - 8}
    optimize(ingest(reports, cells), **options).write(path := tmp_path / "plan.csv")
    table = pl.read_csv(path)
    caplog.clear()
    for plan in (path, table.drop("^max_step_.*$", "^(near|far)_loss_db$")):
        assert export(plan, cells, "csv").changed == table.filter("changed")["cell_id"].to_list()
    assert "limit is" not in caplog.text
    moved = cells | {"p0_dbm": [today_dbm + 30] * 2}
    assert export(path, moved, "csv").changed == table.filter("changed")["cell_id"].to_list()
    with pytest.raises(InputError, match="moves UE power"):
        export(table.with_columns(p0_dbm=20, alpha=1.0, changed=True), cells, "csv")


def test_a_plan_may_get_a_column_of_locks(tmp_path):
    assert export(plan_file(tmp_path, "N,-87,0.8,yes\nS,-88,0.8,", ",Locked"), CELLS, "csv").changed == ["S"]


@pytest.mark.parametrize("word", ["x", "ask Bob"])
def test_an_unclear_mark_is_refused(tmp_path, word):
    with pytest.raises(InputError, match=r"row 2.*changed"):
        export(plan_file(tmp_path, f"N,-87,0.8,{word}", ",changed"), CELLS, "csv")


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.2.0/throughput"])
def test_a_released_plan_exports_even_if_its_cells_have_moved(caplog, release):
    folder = Path(__file__).parents[1] / "released" / release
    table = pl.read_csv(folder / "plan.csv")
    changed = sorted(table.filter("changed")["cell_id"])
    assert sorted(export(folder / "plan.csv", folder / "cells.csv", "csv").changed) == changed
    assert "limit is" not in caplog.text
    moved = table.select("cell_id", p0_dbm=pl.col("old_p0_dbm") - 24, alpha="old_alpha")
    assert sorted(export(folder / "plan.csv", moved, "csv").changed) == changed
    assert "limit is" in caplog.text
    with pytest.raises(InputError, match="moves UE power"):
        export(table.with_columns(pl.col("p0_dbm") // 10), folder / "cells.csv", "csv")


@pytest.mark.parametrize("known", [0, 8])
def test_a_cell_planned_without_its_setting_exports_until_it_is_edited(town, town_statistics, caplog, known):
    today = town.cells.with_columns(p0_dbm=-60, alpha=1.0)
    partly = today.with_columns(pl.when(pl.int_range(pl.len()) < known).then(pl.col("p0_dbm", "alpha")))
    table = optimize(town_statistics, cells=partly, model="per-block").table
    assert table["cell_id"][-1] in export(table, today, "csv").changed
    assert "limit is" in caplog.text
    table[-1, "p0_dbm"], table[-1, "alpha"] = -9, 1.0
    with pytest.raises(InputError, match=f"in cell '{table['cell_id'][-1]}'"):
        export(table, today, "csv")
