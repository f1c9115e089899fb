"""NR's rules in the cell table and in plans."""

import leap_lte
import polars as pl
import pytest
from leap_lte import InputError, read_cells

BASE = {"cell_id": ["a", "b"], "rs_power_dbm": [15, 18]}
NR = BASE | {"technology": ["NR", "5G"]}
MIXED = BASE | {"technology": ["LTE", "NR"]}


@pytest.mark.parametrize("written", [60, "60", "60kHz", "SCS60", "kHz60", "SCS_60KHZ", "60 kHz"])
def test_the_spacing_is_read_as_vendors_write_it_and_holds_for_its_carrier(written):
    assert read_cells(NR | {"subCarrierSpacing": [None, written]}).scs_khz.tolist() == [60, 60]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (NR | {"scs_khz": [120, 120]}, "row 1: scs_khz '120' is not one of 15, 30, 60"),
        (MIXED | {"scs_khz": [30, 30]}, "row 1: scs_khz '30' where LTE has only 15"),
        (NR | {"scs_khz": [30, 15]}, "row 2: scs_khz '15' but is '30' in row 1, on the same carrier"),
        (BASE | {"ue_power_dbm": [23, 26]}, "row 2: ue_power_dbm '26' but is '23' in row 1"),
        (NR | {"ue_power_dbm": [200, 200]}, "row 1: ue_power_dbm '200' is outside"),
        (NR | {"bandwidth_mhz": [20, 1.4]}, "row 2: bandwidth_mhz '1.4' is not one of 5, 10,"),
        (NR | {"bandwidth_mhz": [50, 100], "scs_khz": [15, 15]}, "row 2: .* which NR has at an scs_khz of 15"),
        (MIXED | {"bandwidth_mhz": [40, 40]}, "row 1: bandwidth_mhz '40' is not one of 1.4"),
        (MIXED | {"Bandwidth (PRB)": [25, 25]}, "row 2: .* counts blocks"),
        (MIXED | {"p0_dbm": [-91, -91], "alpha": [1, 1]}, "row 2: p0_dbm '-91' where an even number from -202 to 24"),
        (MIXED | {"p0_dbm": [-140, -140], "alpha": [1, 1]}, "row 1: p0_dbm '-140' where a whole number from -126"),
        (NR | {"reference_p0_dbm": [-90, -91]}, "row 2: reference_p0_dbm '-91' where an even"),
        (MIXED | {"p0_dbm": [-90, -90]}, "no column alpha"),
        (MIXED | {"p0_dbm": [-90, -90], "alpha": [None, 1]}, "row 1: alpha is empty"),
        (NR | {"alpha": [1, 1]}, "no column p0_dbm"),
        (MIXED | {"p0_min_dbm": [-91, -91], "p0_max_dbm": [-91, -91]}, "row 2: .* leave no even P0"),
        (MIXED | {"p0_min_dbm": [-200, -200]}, "row 1: p0_min_dbm '-200' is outside -126 to 24"),
        (MIXED | {"enb_id": [2**20, 2**20]}, "row 1: enb_id"),
    ],
)
def test_a_value_that_its_technology_lacks_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        read_cells(table)


def test_each_technology_has_its_own_values_on_one_channel_number():
    own = {"scs_khz": [15, 30], "ue_power_dbm": [23, 26], "p0_dbm": [-91, -202], "p0_min_dbm": [-126, -202]}
    cells = read_cells(MIXED | own | {"earfcn": [100, 100], "alpha": [0.8, 0.7], "Bandwidth": [100, 100]})
    assert cells.table.select(list(own)).to_dict(as_series=False) == own
    assert cells.table["bandwidth_mhz"].to_list() == [20, 100]


@pytest.mark.parametrize("alpha", [{}, {"alpha": [None, None]}])
def test_an_nr_cell_with_a_p0_but_no_alpha_has_alpha_1(alpha):
    cells = read_cells(NR | {"p0_dbm": [None, -90]} | alpha)
    assert cells.table["alpha"].to_list() == [None, 1]
    assert "1 NR cell(s), from row 2, have a P0 but no alpha; it is taken as 1" in cells.columns["warnings"][0]


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("ss-PBCH-BlockPower", "rs_power_dbm", [15, 18]),
        ("SSB Power (dBm)", "rs_power_dbm", [15, 18]),
        ("NR-ARFCN", "earfcn", [152_600, 152_600]),
        ("ssbFrequency", "earfcn", [152_600, 152_600]),
        ("earfcn", "earfcn", [630_000, 630_000]),
        ("p0-NominalWithGrant", "p0_dbm", [-90, -140]),
        ("pZeroNomPuschGrant", "p0_dbm", [-90, -140]),
        ("gNB ID", "enb_id", [2**32 - 2, 7]),
        ("NCI", "nci", [2**36 - 2, 70_000]),
        ("nRPCI", "pci", [1, 2]),
        ("pci", "pci", [1, 1007]),
        ("SCS", "scs_khz", [30, 30]),
    ],
)
def test_a_table_that_can_only_be_nr_is_read_as_nr_and_says_so(name, column, values):
    cells = read_cells({key: value for key, value in BASE.items() if key != column} | {name: values})
    assert cells.table[column].to_list() == values
    assert cells.table["technology"].to_list() == ["nr", "nr"]
    assert any("2 cell(s) without a technology" in line for line in cells.columns["warnings"])


def test_a_stated_technology_and_a_stray_pci_are_left_alone():
    assert not read_cells(BASE | {"technology": ["LTE", "LTE"], "NR-ARFCN": [630_000] * 2}).is_nr.any()
    stray = {"cell_id": [f"c{n}" for n in range(20)], "rs_power_dbm": [15] * 20, "pci": [*range(19), 700]}
    assert "technology" not in read_cells(stray).table


def test_a_table_may_have_columns_for_each_technology():
    table = {
        "cell_id": ["a", "b", "anchored"],
        "RS Power": [15, None, 12],
        "SSB Power": [None, 18, None],
        "EARFCN": [1300, None, 1300],
        "NR-ARFCN": [None, 630_000, 630_000],
    }
    cells = read_cells(table)
    rows = cells.table.select("rs_power_dbm", "earfcn", "technology").rows()
    assert rows == [(15, 1300, None), (18, 630_000, "nr"), (12, 1300, None)]
    assert any("row 3 has both 'EARFCN' and 'NR-ARFCN'" in line for line in cells.columns["warnings"])


def test_the_ssbs_channel_comes_before_the_carriers():
    cells = read_cells({"cell_id": ["a"], "SSB Power": [18], "arfcnDL": [636_666], "ssbFrequency": [634_080]})
    assert cells.channel.tolist() == [634_080]


def test_a_plan_is_checked_by_the_grid_of_each_row():
    plan = pl.DataFrame({"cell_id": ["a", "b"], "p0_dbm": [-91, -140], "alpha": 1.0, "technology": ["lte", "NR"]})
    assert leap_lte.Plan.read(plan).table.select("p0_dbm", "technology").rows() == [(-91, "lte"), (-140, "nr")]
    for change, message in (
        ({"p0_dbm": -91}, "row 2: p0_dbm '-91' where an even"),
        ({"technology": pl.lit("lte")}, "row 2: p0_dbm '-140' where a whole"),
        ({"alpha": pl.Series([1.0, None])}, "row 2: alpha is empty"),
        ({"scs_khz": pl.Series([15, 45])}, "row 2: scs_khz '45' is not one of"),
    ):
        with pytest.raises(InputError, match=message):
            leap_lte.Plan.read(plan.with_columns(**change))
