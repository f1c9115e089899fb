"""A plan is scored under the settings that it was made with, wherever it has been in between."""

import csv
import dataclasses
from pathlib import Path

import leap_lte
import polars as pl
import pytest
from leap_lte import InputError, Plan, Settings
from leap_lte.planning.plan_record import SETTING_COLUMNS
from leap_lte.tables.headers import CELL_COLUMNS, find_columns

MADE_WITH = {
    "model": "per-block",
    "iot_cap_db": 14.5,
    "cushion_db": None,
    "pmax_dbm": 3,
    "allocation": "spread",
    "rx_antennas": 4,
    "max_modulation": "256qam",
    "link_gain_db": -2.5,
    "upload_mb": None,
    "iot_average": "db",
    "ue_power_dbm": 26,
    "utilisation": None,
    "noise_figure_db": 8.0625,
    "min_sinr_db": -7,
    "edge_quantile": 0.9,
    "fairness": 1.5,
    "calibrate": False,
    "calibrate_on_mro": False,
}
HEADER = "cell_id,p0_dbm,alpha,format_version,model,setting_pmax_dbm,setting_cushion_db,setting_calibrate\n"


@pytest.fixture(scope="module")
def statistics(town):
    return leap_lte.ingest(town.reports, town.cells, bin_db=2)


@pytest.fixture(scope="module")
def plan(statistics):
    return leap_lte.optimize(statistics, **MADE_WITH)


@pytest.fixture
def inputs(plan, town_files, tmp_path):
    """Writes plan.csv, and gives the arguments for the town."""
    plan.write(tmp_path / "plan.csv")
    return town_files["reports"], "--cells", town_files["cells"]


def read(tmp_path, text):
    (tmp_path / "edited.csv").write_text(text)
    return Plan.read(tmp_path / "edited.csv")


@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet"])
def test_a_file_scores_as_its_plan_does(plan, statistics, tmp_path, name):
    plan.write(path := tmp_path / name)
    back = Plan.read(path)
    assert (back.settings, back.recorded_settings, back.bin_db) == (plan.settings, MADE_WITH, 2)
    assert set(back.table.columns) == set(plan.table.columns)
    ours, theirs = (leap_lte.evaluate(one, statistics, baselines=False).geomean for one in (plan, path))
    assert ours == theirs
    assert leap_lte.optimality_gap(path, statistics).gap == pytest.approx(
        leap_lte.optimality_gap(plan, statistics).gap, abs=1e-4
    )
    cell = plan.table["cell_id"][0]
    assert back.sinr_target_db(cell, [90, 150]) == pytest.approx(plan.sinr_target_db(cell, [90, 150]), abs=1e-3)


def test_the_record_is_plain_and_survives_a_spreadsheet(plan, tmp_path):
    plan.write(tmp_path / "plan.csv")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert len(rows) == len(plan)
    assert {(row["format_version"], row["model"], row["setting_pmax_dbm"]) for row in rows} == {
        ("3", "per-block", "3.0")
    }
    pl.read_csv(tmp_path / "plan.csv").reverse().write_excel(tmp_path / "plan.xlsx")
    assert Plan.read(tmp_path / "plan.xlsx").settings == plan.settings
    german = (tmp_path / "plan.csv").read_text().replace(",", ";").replace(".", ",").replace("false", "FALSCH")
    assert read(tmp_path, german).settings == plan.settings


def test_the_records_columns_are_not_taken_for_a_cells():
    assert not find_columns(["model", *SETTING_COLUMNS], CELL_COLUMNS, {}, ()).positions


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,per-block,7,,true", "row 3: setting_pmax_dbm '7' but is '6' in row 2"),
        ("2,per-block,6,3,true", "row 3: setting_cushion_db '3' but is empty in row 2"),
        ("2,per-block,6,,false", "row 3: setting_calibrate 'false' but is 'true' in row 2"),
        ("2,other,6,,true", "row 3: model 'other' but is 'per-block' in row 2"),
        ("1,,,,", "row 3: format_version '1' but is '2' in row 2"),
        ("2,per-block,loud,,true", "row 3: setting_pmax_dbm 'loud' is not a number"),
    ],
)
def test_rows_that_disagree_are_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=f"edited.csv, {message}"):
        read(tmp_path, f"{HEADER}A,-80,1,2,per-block,6,,true\nB,-80,1,{row}\n")


@pytest.mark.parametrize(
    ("row", "message"), [("magic,6", "model must be one of"), ("per-block,99", "pmax_dbm must be")]
)
def test_recorded_values_are_checked(tmp_path, row, message):
    with pytest.raises(InputError, match=f"edited.csv, row 3: {message}"):
        read(tmp_path, f"{HEADER}A,-80,1\nB,-80,1,2,{row},,true\n")


def test_added_rows_go_with_the_others_and_lost_columns_are_named(tmp_path, caplog):
    plan = read(tmp_path, f"{HEADER}A,-80,1\nB,-80,1,2,per-block,6,3,true\n\n")
    assert (len(plan), plan.settings) == (2, Settings(model="per-block", pmax_dbm=6, cushion_db=3))
    assert "edited.csv: has no value for setting_iot_cap_db, setting_allocation" in caplog.text


def test_version_1_is_per_block_with_the_defaults_of_its_release(tmp_path):
    plan = read(tmp_path, "cell_id,p0_dbm,alpha,format_version,model\nA,-80,1,1,RRU3959\n")
    names = [
        name
        for name in MADE_WITH
        if name not in ("rx_antennas", "max_modulation", "link_gain_db", "upload_mb", "iot_average")
    ]
    released = dict(
        zip(names, ["per-block", 20, None, 20, "unknown", 23, None, 5, -10, 0.95, 1, True, False], strict=True)
    )
    assert plan.settings.given == released


def test_a_hand_made_table_records_no_model_even_once_written(tmp_path, caplog):
    plan = read(tmp_path, "cell_id,p0_dbm,alpha,model,iot_cap_db\nA,-80,1,RRU3959,7\nB,-80,1,AIR21,9\n")
    plan.write(tmp_path / "plan.csv")
    for one in (plan, Plan.read(tmp_path / "plan.csv")):
        assert (one.recorded_settings, one.settings.given, one.summary()["model"]) == ({}, {}, None)
    assert not caplog.text
    dataclasses.replace(plan, settings=Settings(pmax_dbm=9)).write(tmp_path / "plan.csv")
    assert Plan.read(tmp_path / "plan.csv").settings.pmax_dbm == 9


def test_hotspots_are_ranked_under_the_plans_own_settings(plan, statistics):
    found = leap_lte.find_hotspots(statistics, plan).cells.join(plan.table, "cell_id")
    assert found["iot_db"].to_numpy() == pytest.approx(found["iot_db_right"].to_numpy(), abs=0.02)
    quieter = leap_lte.find_hotspots(statistics, plan, noise_figure_db=2).cells
    assert quieter["iot_db"].mean() > found["iot_db"].mean() + 2


def test_flags_and_config_override_the_plan_but_defaults_do_not(leap, plan, town, inputs):
    Path("leap.toml").write_text("noise_figure_db = 5\npmax_dbm = 11\n")
    for flags, given in [
        ((), {}),
        (("--pmax-dbm", 20), {"pmax_dbm": 20}),
        (("--config", "leap.toml", "--pmax-dbm", 20), {"noise_figure_db": 5, "pmax_dbm": 20}),
    ]:
        figures = leap("evaluate", "plan.csv", *inputs, "--no-baselines", "--json", *flags).json
        settings = Settings(**MADE_WITH | given)
        expected = leap_lte.evaluate(plan.table, town.reports, town.cells, baselines=False, settings=settings)
        assert figures["geomean"] == pytest.approx(expected.geomean)
        assert figures["settings"]["pmax_dbm"] == settings.pmax_dbm


def test_the_bound_and_hotspots_commands_use_the_plans_settings_and_bins(
    leap, plan, statistics, town_statistics, inputs
):
    bound = leap("evaluate", "plan.csv", *inputs, "--no-baselines", "--bound", "--json").json["bound"]
    assert bound["gap"] == pytest.approx(leap_lte.optimality_gap(plan, statistics).gap, abs=1e-4)
    found = pl.DataFrame(leap("hotspots", *inputs, "--plan", "plan.csv", "--json").json["aggressors"])
    found = found.join(plan.table, "cell_id")
    assert found["iot_db"].to_numpy() == pytest.approx(found["iot_db_right"].to_numpy(), abs=0.02)
    town_statistics.save("other-bins.stats")
    assert leap("hotspots", "other-bins.stats", "--plan", "plan.csv").code == 0


@pytest.mark.slow
def test_a_start_plan_lends_its_model_and_limits(leap, plan, statistics, inputs):
    expected = Settings(**MADE_WITH | {"iot_cap_db": 20})
    assert leap("ingest", *inputs, "--db", "leap.db").code == 0
    for source in (inputs, ("--db", "leap.db")):
        outcome = leap("optimize", *source, "--start", "plan.csv", "--iot-cap-db", 20, "-o", "next.csv")
        assert Plan.read("next.csv").settings == expected
        assert "keeping the start plan's pmax_dbm 3.0" in outcome.err
    assert leap("plans", "show", 1, "-o", "stored.csv").code == 0
    assert (Plan.read("stored.csv").settings, Plan.read("stored.csv").bin_db) == (expected, 1)
    assert leap_lte.Solver(statistics, start=plan, iot_cap_db=20).solve().settings == expected
    assert leap_lte.Solver(statistics, Settings(), start=plan).settings == Settings()
