import polars as pl
import pytest
from leap_lte import InputError, Plan, read_cells
from leap_lte.cells.modes import unmodelled_loops


def read(**columns):
    count = len(next(iter(columns.values())))
    return read_cells({"cell_id": [f"C{row}" for row in range(count)], "rs_power_dbm": [15] * count} | columns)


@pytest.mark.parametrize(
    ("header", "values", "column", "expected"),
    [
        ("Rx Antennas", ["2", "2T4R", "64 RX", ""], "rx_antennas", [2, 4, 64, None]),
        ("noOfRxAntennas", [1, 256, 0, -1], "rx_antennas", [1, 256, None, None]),
        ("UL max modulation", ["64QAM", "QAM16", "256-qam", ""], "max_modulation", ["64qam", "16qam", "256qam", None]),
        ("max_modulation", [64.0, None], "max_modulation", ["64qam", None]),
        ("Link gain (dB)", ["-7 dB", "3"], "link_gain_db", [-7, 3]),
        ("allocation", ["Fill", "unknown", "", "spread"], "allocation", ["fill", None, None, "spread"]),
        ("PUSCH SINR target (dB)", [17.5, None], "closed_loop_target_db", [17.5, None]),
        ("Closed loop min", [8], "closed_loop_low_db", [8]),
        ("SINR window upper", [11], "closed_loop_high_db", [11]),
        ("Reference SINR target", [20], "reference_closed_loop_target_db", [20]),
    ],
)
def test_equipment_is_read_as_people_write_it(header, values, column, expected):
    assert read(**{header: values}).table[column].to_list() == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rx_antennas": [2, 0]}, "row 2: rx_antennas '0' is outside 1 to 256"),
        ({"rx_antennas": [2.5]}, "is not a whole number"),
        ({"max_modulation": ["64QAM", "32QAM"]}, "row 2: max_modulation '32QAM' is none of 16qam"),
        ({"link_gain_db": [31]}, "is outside -30 to 30"),
        ({"allocation": ["fill", "fil"]}, "row 2: allocation 'fil' is none of headroom"),
        ({"closed_loop_target_db": [200]}, "is outside -20 to 50.*tenths of a dB"),
        ({"closed_loop_low_db": [12], "closed_loop_high_db": [11]}, "is above closed_loop_high_db"),
        ({"closed_loop_target_db": [12], "power_control_mode": ["open"]}, "is open loop, but"),
    ],
)
def test_bad_equipment_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(**columns)


def test_a_target_that_may_not_be_a_closed_loops_is_said():
    assert "is read as closed_loop_target_db" in read(**{"Target SINR": [10]}).columns["warnings"][0]
    assert not read(**{"Closed-loop SINR target": [10]}).columns["warnings"]


def test_an_allocation_of_something_else_is_ignored():
    cells = read(Allocation=["Band 3", "Band 20"])
    assert "allocation" not in cells.table
    assert cells.columns["ignored"] == ["Allocation"]
    assert "names none of the schedulers" in cells.columns["warnings"][0]


@pytest.mark.parametrize(
    ("mode", "target", "high", "expected"),
    [
        (None, None, None, ""),
        ("PuschOLPucchCL", None, None, ""),
        ("Open loop", None, None, ""),
        ("open_loop", None, None, ""),
        ("closed", None, None, "unmodelled"),
        ("PuschCLPucchOL", None, None, "unmodelled"),
        ("PuschCLPucchOL", None, 11, "window"),
        ("PuschIAwPucchCL", None, 11, "window unmodelled"),
        ("closed", 20, 11, "target"),
    ],
)
def test_kinds_of_loop(mode, target, high, expected):
    cells = read(power_control_mode=[mode], closed_loop_target_db=[target], closed_loop_high_db=[high])
    flags = {"target": cells.has_target, "window": cells.has_window, "unmodelled": unmodelled_loops(cells)}
    assert " ".join(name for name, flag in flags.items() if flag[0]) == expected


def test_plans_carry_targets(tmp_path):
    base = {"cell_id": ["A", "B"], "p0_dbm": [-90, -90], "alpha": [1, 1]}
    Plan.read(base | {"closed_loop_target_db": [17, None], "old_closed_loop_target_db": [20, None]}).write(
        tmp_path / "plan.csv"
    )
    plan = Plan.read(tmp_path / "plan.csv")
    assert plan.table.select(pl.col("^.*target_db$")).rows() == [(17, 20), (None, None)]
    assert plan.differences(plan).is_empty()
    for other in (base, base | {"closed_loop_target_db": [18, None]}):
        assert plan.differences(Plan.read(other))["cell_id"].to_list() == ["A"]
    with pytest.raises(InputError, match="row 1: old_closed_loop_target_db '200' is outside"):
        Plan.read(base | {"old_closed_loop_target_db": [200, 20]})
