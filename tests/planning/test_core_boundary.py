"""Caps at the edge of what can be had, cells without settings, and what crosses between Python and the core."""

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning import status
from leap_lte.planning.network import Network
from leap_lte.radio import model

NOISE_DBM = -174 + 10 * np.log10(180e3) + 5


def three_cells(victim_cap_db, *, locked_p0_dbm=-82.0):
    """A is locked and B is free. Both disturb V, which is only heard; A alone puts it at `least_db`."""
    reports = pl.DataFrame(
        {
            "serving_cell": ["A"] * 30 + ["B"] * 30,
            "serving_rsrp_dbm": -100.0,
            "n1_cell": "V",
            "n1_rsrp_dbm": [-112.0] * 30 + [-106.0] * 30,
        }
    )
    cells = pl.DataFrame(
        {
            "cell_id": ["A", "B", "V"],
            "rs_power_dbm": 0.0,
            "locked": [True, False, False],
            "p0_dbm": [locked_p0_dbm, None, None],
            "alpha": [0.8, None, None],
            "iot_cap_db": [None, None, victim_cap_db],
        }
    )
    return leap_lte.optimize(reports, cells=cells, model="per-block", guardrails=False, cushion_db=0)


def least_db(p0_dbm=-82.0):
    return 10 * np.log10(1 + 10 ** ((p0_dbm + 80 - 112 - NOISE_DBM) / 10))


@pytest.mark.parametrize("locked_p0_dbm", [-82.0, -76.0])
@pytest.mark.parametrize("room_db", [0.01, 0.1, 1, 2.5])
def test_a_barely_reachable_cap_is_lifted_by_three_db_and_named(room_db, locked_p0_dbm):
    least = least_db(locked_p0_dbm)
    plan = three_cells(least + room_db, locked_p0_dbm=locked_p0_dbm)
    assert least + 2.4 < plan.heard["iot_db"][0] <= least + 3.01
    assert plan.table["rate_bps_hz"][1] > 3
    if plan.heard["iot_db"][0] > least + room_db:
        assert (plan.status, plan.cells_with("over_cap")) == ("cap_not_met", ["V"])


@pytest.mark.parametrize(("locked_p0_dbm", "cap_db"), [(-82.0, least_db() + 3.5), (-126.0, 1.5), (-126.0, 0.1)])
def test_a_cap_with_room_is_kept(locked_p0_dbm, cap_db):
    plan = three_cells(cap_db, locked_p0_dbm=locked_p0_dbm)
    assert plan.status == "solved"
    assert cap_db - 0.7 < plan.heard["iot_db"][0] <= cap_db


def test_an_unreachable_cap_gives_way_to_the_networks():
    plan = three_cells(least_db() - 0.05)
    assert 19 < plan.heard["iot_db"][0] <= 20
    assert plan.cells_with("over_cap") == ["V"]


def test_a_cell_without_a_present_setting_reports_no_gain(town, town_statistics):
    unknown = pl.col("cell_id") == "M1A"
    cells = town.cells.with_columns(p0_dbm=pl.when(~unknown).then(-90), alpha=pl.when(~unknown).then(0.8))
    plan = leap_lte.optimize(town_statistics, cells=cells)
    gains = plan.table.select(pl.col("own_gain", "neighbour_gain").is_null() == unknown)
    assert gains.to_numpy().all()
    assert any("'M1A'" in line and "max_loss is measured from the setting of similar" in line for line in plan.warnings)


def test_what_the_core_refuses_is_bad_input_that_names_the_cell(town_statistics):
    bounds = np.where(town_statistics.cells.ids == "M1A", 0.81, 0)
    unchecked = town_statistics.cells.with_columns(alpha_min=bounds, alpha_max=np.where(bounds, 0.85, 1))
    with pytest.raises(leap_lte.InputError, match="cell 'M1A': alpha_min and alpha_max leave no valid alpha"):
        leap_lte.optimize(town_statistics, cells=unchecked)


def test_the_reader_and_the_core_agree_on_bounds(town):
    with pytest.raises(leap_lte.InputError, match=r"row \d+.*no valid alpha"):
        leap_lte.read_cells(town.cells.with_columns(alpha_min=0.8000009, alpha_max=0.85))


def test_a_missing_setting_is_not_taken_as_zero(town_statistics):
    p0_dbm = np.where(town_statistics.cells.ids == "M1A", np.nan, -90)
    with pytest.raises(leap_lte.InputError, match="cell 'M1A': it has no P0 and alpha"):
        Network(town_statistics, leap_lte.Settings(model="per-block")).iot_db(p0_dbm, np.full(len(p0_dbm), 0.8))


def test_any_number_of_status_flags_show(town_statistics, monkeypatch):
    more = [
        status.StatusFlag(f"f{n}", lambda problem, _, n=n: np.arange(len(problem.thin)) == n % 2) for n in range(80)
    ]
    monkeypatch.setattr(status, "FLAGS", (*status.FLAGS, *more))
    found = leap_lte.optimize(town_statistics).table["status"]
    assert found[1].split("+")[-40:] == [f"f{n}" for n in range(1, 80, 2)]


def test_hotspots_blame_clipped_ues_for_the_power_that_they_send():
    # Both are at 20 dBm and 120 dB from V, but A would like 30 dB more.
    reports = pl.DataFrame(
        {
            "serving_cell": ["A", "B", "V"],
            "serving_rsrp_dbm": -110.0,
            "n1_cell": ["V", "V", None],
            "n1_rsrp_dbm": [-120.0, -120.0, None],
        }
    )
    cells = pl.DataFrame({"cell_id": ["A", "B", "V"], "rs_power_dbm": 0.0, "p0_dbm": [-60, -90, -95], "alpha": 1.0})
    found = leap_lte.find_hotspots(leap_lte.ingest(reports, cells), model="per-block").cells.sort("cell_id")
    assert found["caused_share"].to_list() == pytest.approx([0.5, 0.5, 0], abs=1e-4)


def test_the_radio_formulas_match_hand_calculations():
    assert model.transmit_power_dbm(-80, 0.8, [100, 140, np.nan], 20) == pytest.approx([0, 20, np.nan], nan_ok=True)
    assert model.sinr_db(0, 100, 6, -116) == pytest.approx(10)
    assert model.p0_for_sinr_dbm(10, 0.8, 100, 6, -116) == pytest.approx(-80)
    assert model.rate_bps_hz([0, 10 * np.log10(7)], "shannon") == pytest.approx([1, 3])
    assert model.rate_bps_hz([-10.1, 0, 40], "attenuated") == pytest.approx([0, 0.4, 2])
    assert leap_lte.Settings(noise_figure_db=5).noise_dbm == pytest.approx(NOISE_DBM)
