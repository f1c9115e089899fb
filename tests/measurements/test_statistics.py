import json
import zipfile
from collections import Counter

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from leap_lte.measurements import counting
from leap_lte.measurements.readers import grouping


def as_long(wide):
    wide = wide.cast({pl.Enum: pl.String}).with_row_index("report_id")
    serving = "report_id", "serving_cell", "serving_rsrp_dbm"
    slots = range(1, (wide.width - 1) // 2)
    return pl.concat(
        wide.select(*serving, neighbour_cell=f"n{n}_cell", neighbour_rsrp_dbm=f"n{n}_rsrp_dbm") for n in slots
    )


@pytest.mark.parametrize("bin_db", [0.3, 1, 6])
def test_counts_match_a_plain_loop(town, bin_db):
    power, own, joint = dict(town.cells.select("cell_id", "rs_power_dbm").rows()), Counter(), Counter()
    for cell, rsrp, *rest in town.reports.rows():
        own_bin = int((power[cell] - rsrp) / bin_db + 0.5001)
        own[cell, own_bin] += 1
        for other, level in zip(rest[::2], rest[1::2], strict=True):
            if (cell, other) == ("M1A", "M1B"):
                joint[own_bin, int((power[other] - level) / bin_db + 0.5001)] += 1
    found = leap_lte.ingest(town.reports, town.cells.with_columns(prb_utilisation=0.5), bin_db=bin_db)
    assert {(cell, round(loss / bin_db)): n for cell, loss, n in found.serving_histograms().rows()} == own
    assert {
        (round(a / bin_db), round(b / bin_db)): n for a, b, n in found.joint_histogram("M1A", "M1B").rows()
    } == joint
    served = (town.reports["serving_cell"] == "M1A").sum()
    assert found.occupancy().filter(interferer="M1A", victim="M1B")["occupancy"].item() == 0.5 * joint.total() / served
    assert found.load[town.cells["cell_id"].index_of("M1A")] == served


def test_every_form_gives_the_same_statistics(town, town_files, town_statistics, tmp_path):
    text = town.reports.cast({pl.Enum: pl.String})
    text.write_parquet(tmp_path / "wide.parquet")
    as_long(text).sample(fraction=1, shuffle=True, seed=1).write_csv(tmp_path / "long.csv")
    forms = [town_files["reports"], *tmp_path.iterdir(), text.to_pandas(), text.to_arrow(), text.lazy(), as_long(text)]
    assert all(leap_lte.ingest(form, town.cells.to_pandas()) == town_statistics for form in forms)


def test_large_files_take_the_same_counts_through_disk(town, town_statistics, monkeypatch):
    monkeypatch.setattr(grouping, "ROWS_IN_MEMORY", 100)
    monkeypatch.setattr(counting, "_REPORTS_HELD", 100)
    assert leap_lte.ingest([as_long(town.reports[:1000]), as_long(town.reports[1000:])], town.cells) == town_statistics


@pytest.mark.slow
@given(st.integers(1, 2900))
def test_parts_add_up_exactly(town, town_statistics, cut):
    first, second = (
        leap_lte.ingest(town.reports[:cut], town.cells),
        leap_lte.ingest(town.reports[cut:], town.cells.reverse()),
    )
    assert first + second == town_statistics
    assert sum([first, second]).account.reports_used == len(town.reports)


def test_other_bin_sizes_do_not_add(town, town_statistics):
    with pytest.raises(leap_lte.InputError, match="bins of 1 and 2 dB"):
        town_statistics + leap_lte.ingest(town.reports, town.cells, bin_db=2)


def test_the_first_mention_of_a_cell_counts():
    row = {"serving_cell": "A", "serving_rsrp_dbm": -80}
    for slot, (cell, rsrp) in enumerate([("B", -90), ("A", -85), ("B", -95)], 1):
        row |= {f"n{slot}_cell": cell, f"n{slot}_rsrp_dbm": rsrp}
    found = leap_lte.ingest(pl.DataFrame([row]), {"cell_id": ["A", "B"], "rs_power_dbm": [15, 12]})
    assert found.joint_histogram("A", "B").rows() == [(95, 102, 1)]
    assert found.account.neighbours_dropped == {"repeated_neighbour": 2}


@pytest.fixture(scope="module")
def saved(town_statistics, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "town.stats"
    town_statistics.save(path)
    return path


def test_the_file_reads_back_whole_and_holds_no_pickle(saved, town_statistics):
    back = leap_lte.Statistics.read(saved)
    assert back == town_statistics
    assert back.cells.table.equals(town_statistics.cells.table)
    assert back.account == town_statistics.account
    assert np.array_equal(np.load(saved, allow_pickle=False)["joint_count"], town_statistics.histograms.joint_count)


def rewritten(saved, name, change):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(saved.with_name("other.stats"), "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return saved.with_name("other.stats")


def test_a_newer_file_asks_for_an_upgrade(saved):
    newer = rewritten(saved, "leap-statistics.json", lambda raw: json.dumps(json.loads(raw) | {"format_version": 99}))
    with pytest.raises(leap_lte.InputError, match="version 99; upgrade"):
        leap_lte.Statistics.read(newer)


@given(st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_damage_is_named_or_harmless(saved, town_statistics, where, junk, truncate):
    raw, path = saved.read_bytes(), saved.with_name("damaged.stats")
    at = int(where * (len(raw) - 1))
    path.write_bytes(raw[:at] + junk + (b"" if truncate else raw[at + len(junk) :]))
    try:
        outcome = leap_lte.Statistics.read(path) == town_statistics
    except leap_lte.InputError as error:
        outcome = "damaged.stats" in str(error)
    assert outcome


@pytest.mark.slow
@given(st.data())
def test_wrong_contents_behind_good_checksums_do_not_crash_the_solver(saved, data):
    name = data.draw(st.sampled_from(zipfile.ZipFile(saved).namelist()))
    where, byte = data.draw(st.floats(0, 0.999)), data.draw(st.binary(min_size=1, max_size=1))
    path = rewritten(saved, name, lambda raw: raw[: int(where * len(raw))] + byte + raw[int(where * len(raw)) + 1 :])
    try:
        outcome = leap_lte.optimize(path).table["p0_dbm"].is_between(-126, 24).all()
    except leap_lte.InputError as error:
        outcome = "other.stats" in str(error)
    assert outcome
