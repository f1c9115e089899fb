"""Ids, dumps and reports that can pass for something else."""

from datetime import datetime

import pytest
from leap_lte import Solver, ingest, read_cells, read_settings

CELLS = {"cell_id": ["A", "B", "C"], "rs_power_dbm": [15, 15, 15], "pci": [1, 2, 3]}


@pytest.mark.parametrize("numbers", [[1, 1], [1, 2], [301, 302]])
def test_a_number_within_a_gnb_joins_with_it(numbers):
    cells = {"gNB ID": [7000, 8000], "Cell ID": numbers, "rs_power_dbm": [15, 15], "technology": ["nr", "nr"]}
    reports = {"serving_cell": [f"8000-{numbers[1]}"], "serving_rsrp_dbm": [-90]}
    assert ingest(reports, cells).reports.tolist() == [0, 1]


@pytest.mark.parametrize("numbers", [[1, 1], [1, 2]])
def test_a_number_within_a_site_joins_with_its_node(numbers):
    cells = {"eNodeB ID": [7, 8], "Cell ID": numbers, "rs_power_dbm": [15, 15]}
    reports = {"serving_cell": ["7-1", "7-1", str(8 * 256 + numbers[1])], "serving_rsrp_dbm": [-90, -91, -92]}
    assert ingest(reports, cells).reports.tolist() == [2, 1]


def test_ericssons_uplink_bandwidth_comes_before_its_downlinks():
    cells = read_cells(CELLS | {"bSChannelBwDL": [100] * 3, "bSChannelBwUL": [40] * 3})
    assert cells.numbers("bandwidth_mhz").tolist() == [40] * 3


@pytest.mark.parametrize(("spelt", "alpha"), [("al0", 0), ("al07", 0.7), ("alpha1", 1)])
def test_nokias_nr_alpha_is_read(tmp_path, spelt, alpha):
    (dump := tmp_path / "dump.xml").write_text(
        '<raml><managedObject class="NRCELL" distName="MRBTS-1/NRBTS-1/NRCELL-1"><list name="ulPowerControlCommon">'
        f'<item><p name="alpha">{spelt}</p><p name="p0NominalPusch">-70</p></item></list></managedObject></raml>'
    )
    assert read_settings(dump).select("p0_dbm", "alpha").rows() == [(-70, alpha)]


def test_only_a_report_without_an_id_is_a_placeholder():
    reports = {"serving_cell": ["A", "0", "0"], "serving_pci": [1, 2, 3], "serving_rsrp_dbm": [-44, -44, -90]}
    assert ingest(reports, CELLS).reports.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "times",
    [
        [f"2030-01-01 10:{rest}" for rest in ("00:00.1", "00:00.2", "15:00.1")],
        [datetime(2030, 1, 1, 10, minute, 0, micro) for minute, micro in ((0, 1000), (0, 2000), (15, 0))],
        [1893492000100, 1893492000200, 1893492900100],
        ["20300101100000", None, "20300101101500"],
    ],
)
def test_report_ids_may_start_again_in_each_period(times):
    reports = {"time": times, "report_id": [1] * 3, "serving_cell": ["A"] * 3, "serving_rsrp_dbm": [-90] * 3}
    account = ingest(reports | {"neighbour_cell": ["B", "C", "B"], "neighbour_rsrp_dbm": [-99] * 3}, CELLS).account
    assert (account.reports_used, account.neighbours_used) == (2, 3)


def test_statistics_under_another_reference_power_are_named(caplog):
    reports = {"serving_cell": ["A", "B"], "serving_rsrp_dbm": [-90, -91]}
    fixed = CELLS | {"rs_power_dbm": [15, 21, 15]}
    old, new = ingest(reports, CELLS), ingest(reports, fixed)
    for use in (lambda: old.with_cells(fixed), lambda: old + new, lambda: Solver(old).update(cells=fixed)):
        caplog.clear()
        use()
        assert caplog.text.count("another rs_power_dbm of 'B' than") == 1
