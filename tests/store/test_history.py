import random
from datetime import datetime, timedelta

import polars as pl
import pytest
from leap_lte import InputError, read_counters
from leap_lte.counters.history import History

START = datetime(2030, 1, 7)
COUNTERS = pl.DataFrame(
    [{"cell_id": cell, "time": START + timedelta(hours=h), "prb_utilisation": 0.2} for cell in "AB" for h in range(4)]
)


@pytest.mark.parametrize("seed", range(5))
def test_each_row_gets_the_setting_of_its_middle_whatever_the_order(seed):
    draw = random.Random(seed)
    entries = [
        {"cell_id": cell, "time": START + timedelta(minutes=minute), "p0_dbm": float(draw.choice([-80, -78]))}
        for cell in "AB"
        for minute in draw.sample(range(-60, 300, 10), 6)
    ]
    rows = COUNTERS.sample(fraction=1, shuffle=True, seed=seed)
    for row in History.of(pl.DataFrame(entries)).fill(rows, 3600).to_dicts():
        middle = row["time"] + timedelta(minutes=30)
        begun = [entry for entry in entries if entry["cell_id"] == row["cell_id"] and entry["time"] <= middle]
        assert row["p0_dbm"] == max(begun, key=lambda entry: entry["time"], default={"p0_dbm": None})["p0_dbm"]


@pytest.mark.parametrize("read_before", [False, True])
def test_a_file_fills_what_the_counters_do_not_state(tmp_path, caplog, read_before):
    path = tmp_path / "history.csv"
    path.write_text(
        "cell_id,time,p0_dbm,alpha\nA,2030-01-01 00:00,-80,0.8\nA,2030-01-07 02:10,-76,\nB,2030-01-07 03:00,-90,1\n"
    )
    counters = COUNTERS.with_columns(p0_dbm=pl.Series([-70.0] + [None] * 7))
    table = read_counters(read_counters(counters) if read_before else counters, history=path).table
    assert table["p0_dbm"].to_list() == [-70, -80, -76, -76, None, None, None, -90]
    assert table["alpha"].to_list() == [0.8] * 4 + [None] * 3 + [1]
    assert "the history starts after the counters of 'B'" in caplog.text
    assert History.of(table).changes().select("old_p0_dbm", "p0_dbm").rows() == [(-70, -80), (-80, -76)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,soon,-80", "row 3: has no time"),
        (",2030-01-02 00:00,-80", "row 3: names no cell"),
        ("A,2030-01-02 00:00,80", "row 3: p0_dbm .* is not a number from"),
        ("A,2030-01-01 00:00,-78", "row 2: another row gives this cell another setting"),
    ],
)
def test_a_wrong_row_is_refused(tmp_path, row, message):
    (path := tmp_path / "history.csv").write_text(f"cell_id,time,p0_dbm\nA,2030-01-01 00:00,-80\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_counters(COUNTERS, history=path)
