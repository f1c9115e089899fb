"""Cells with implausible data are named, and keep their settings."""

import leap_lte
import polars as pl
import pytest

SUSPECT = pl.col("cell_id") == "M1A"
SERVED = pl.col("serving_cell") == "M1A"


@pytest.fixture
def cells(town):
    return town.cells.with_columns(p0_dbm=-105, alpha=0.9)


def changed(plan):
    return set(plan.table.filter("changed")["cell_id"])


def without_neighbours(reports, where):
    return reports.with_columns(pl.when(~where).then(pl.col(r"^n\d.*$")))


def test_sound_data_raises_no_flag(town, cells):
    plan = leap_lte.optimize(town.reports, cells=cells)
    assert "M1A" in changed(plan)
    assert not any(map(plan.cells_with, ("few_neighbours", "constant_levels", "odd_rs_power", "other_technology")))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["per-block", "throughput"])
@pytest.mark.parametrize(
    ("flag", "spoil_reports", "spoil_cells"),
    [
        ("few_neighbours", lambda reports: without_neighbours(reports, SERVED), {}),
        (
            "constant_levels",
            lambda reports: reports.with_columns(
                pl.when(SERVED).then(-90).otherwise("serving_rsrp_dbm").alias("serving_rsrp_dbm")
            ),
            {},
        ),
        ("odd_rs_power", None, {"rs_power_dbm": pl.when(SUSPECT).then(0).otherwise("rs_power_dbm")}),
        ("odd_rs_power", None, {"rs_power_dbm": pl.when(SUSPECT).then(43).otherwise("rs_power_dbm")}),
        ("other_technology", None, {"pci": pl.when(SUSPECT).then(700).otherwise(1)}),
    ],
)
def test_an_implausible_cell_is_named_and_keeps_its_setting(town, cells, model, flag, spoil_reports, spoil_cells):
    reports = spoil_reports(town.reports) if spoil_reports else town.reports
    plan = leap_lte.optimize(reports, cells=cells.with_columns(**spoil_cells), model=model)
    assert plan.cells_with(flag) == ["M1A"]
    assert any("'M1A'" in line for line in plan.warnings)
    assert "M1A" not in changed(plan)
    assert len(changed(plan)) > 5


def test_a_carrier_with_almost_no_neighbours_changes_nothing(town, cells):
    reports = without_neighbours(town.reports, pl.int_range(pl.len()) > 0)
    plan = leap_lte.optimize(reports, cells=cells)
    assert not changed(plan)
    assert len(plan.cells_with("few_neighbours")) == len(plan)
    assert any(f"8 usable neighbour(s) in {len(reports):,} reports" in line for line in plan.warnings)


def test_most_powers_left_at_zero_are_still_found(town, cells):
    cells = cells.drop("kind").with_columns(rs_power_dbm=pl.when(SUSPECT).then(15.2).otherwise(0))
    assert set(leap_lte.optimize(town.reports, cells=cells).cells_with("odd_rs_power")) == set(cells["cell_id"]) - {
        "M1A"
    }


def test_cells_with_numbers_that_lte_lacks_get_no_lte_setting(town, cells):
    nr = cells.with_columns(earfcn=630_000, technology=pl.lit("lte"))
    assert not changed(leap_lte.optimize(town.reports, cells=nr, guardrails=False))
    with pytest.raises(leap_lte.InputError, match=r"neither LTE nor NR.*'M0A'"):
        leap_lte.optimize(town.reports, cells=nr.drop("p0_dbm", "alpha"))
    one = town.cells.with_columns(pci=pl.when(SUSPECT).then(700).otherwise(1))
    plan = leap_lte.optimize(town.reports, cells=one)
    assert "M1A" not in plan.table["cell_id"]
    assert plan.cells_with("other_technology") == ["M1A"]
