"""Reports with every kind of fault, in every form, against a plain count of them."""

import csv
import random
from collections import Counter

import leap_lte
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from leap_lte.tables import batches, text
from leap_lte.tables.codes import coded_columns

SLOTS = 4
COLUMNS = [f"{n}_{part}" for n in ("serving", *(f"n{n + 1}" for n in range(SLOTS))) for part in ("cell", "rsrp_dbm")]
#: Each kind takes another path through the core's dictionaries.
NAMINGS = {
    "number": lambda n: 1000 + n,
    "short": lambda n: f"Zürich{n}"[-8:],
    "ecgi": lambda n: f"460-01-{12345 + n}-1",
    "long": lambda n: f"a cell with a long name, number {n}".replace(",", "" if n else ","),
}


def dirty_rows(rng, name, words):
    def mention():
        cell = rng.choices([name(rng.randrange(40)), name(99), None], [20, 1, 3])[0]
        odd = [None, None, 0, -1, -157, -19, -20, -156, -999, *words]
        return [cell, rng.choice(odd) if cell is None or rng.random() < 0.1 else rng.randint(-100, -96)]

    rows = [[value for _ in range(SLOTS + 1) for value in mention()] for _ in range(1500)]
    return [[None] * len(row) if rng.random() < 0.02 else row for row in rows]


def plain_count(rows, power, carrier):
    def fault(cell, rsrp, role):
        if cell not in power:
            return ("missing_" if cell is None else "unknown_") + role.replace("serving", "serving_cell")
        if rsrp in (None, -999, "weak"):
            return f"{role}_unreadable_rsrp" if rsrp == "weak" else f"{role}_missing_rsrp"
        return None if -156 <= rsrp <= -20 and power[cell] > rsrp else f"{role}_rsrp_out_of_range"

    own, joint, dropped, neighbours_dropped = Counter(), Counter(), Counter(), Counter()
    for cell, rsrp, *rest in rows:
        heard = [
            (other, level)
            for other, level in zip(rest[::2], rest[1::2], strict=True)
            if other is not None or (isinstance(level, int) and -156 <= level <= -20)
        ]
        listed = [one for one in heard if one[0] == cell and one[1] not in (None, -999, "weak")]
        if cell in power and rsrp in (None, -999, "weak") and listed:
            rsrp = listed[0][1]
            heard.remove(listed[0])
        if cause := fault(cell, rsrp, "serving"):
            dropped[cause] += bool(cell is not None or rsrp not in (None, -999, "weak") or heard)
            continue
        own[str(cell), power[cell] - rsrp] += 1
        seen = {cell}
        for other, level in heard:
            cause = fault(other, level, "neighbour") or ("other_carrier" if carrier[other] != carrier[cell] else None)
            if cause or other in seen:
                neighbours_dropped[cause or "repeated_neighbour"] += 1
            else:
                seen.add(other)
                joint[str(cell), str(other), power[cell] - rsrp, power[other] - level] += 1
    return own, joint, +dropped, neighbours_dropped


def counts_of(statistics):
    found, ids = statistics.histograms, statistics.cells.ids.to_list()
    joint = {
        (ids[source], ids[victim], int(found.joint_bin[at]) >> 16, int(found.joint_bin[at]) & 0xFFFF): int(
            found.joint_count[at]
        )
        for pair, (source, victim) in enumerate(zip(found.pair_source, found.pair_victim, strict=True))
        for at in range(found.joint_start[pair], found.joint_start[pair + 1])
    }
    own = {(cell, round(loss)): count for cell, loss, count in statistics.serving_histograms().rows()}
    return own, joint, statistics.account.dropped, statistics.account.neighbours_dropped


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "naming"), list(enumerate(NAMINGS)))
def test_dirty_reports_count_as_in_a_plain_loop(seed, naming, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 40_000)
    monkeypatch.setattr(batches, "BATCH_ROWS", 400)
    monkeypatch.setattr(batches, "_SLICE_ROWS", 750)
    rng, name = random.Random(seed), NAMINGS[naming]
    power = {name(n): rng.choice([12, 15, 18, -20]) if n else 15 for n in range(40)}
    carrier = {cell: 100 + (seed % 2 and rng.random() < 0.2) for cell in power}
    cells = leap_lte.Cells(
        pl.DataFrame({"cell_id": map(str, power), "rs_power_dbm": power.values(), "earfcn": carrier.values()})
    )

    rows = dirty_rows(rng, name, ["weak"])
    expected = plain_count(rows, power, carrier)
    assert (len(expected[2]), len(expected[3])) == (5, 6 + seed % 2)
    for line_end, quoting in (("\n", csv.QUOTE_MINIMAL), ("\r\n", csv.QUOTE_NONNUMERIC)):
        with (path := tmp_path / "reports.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator=line_end, quoting=quoting).writerows([COLUMNS, *rows])
        assert counts_of(leap_lte.ingest(path, cells, threads=1 + seed)) == expected

    rows = dirty_rows(rng, name, [])
    table, expected = pl.DataFrame(rows, COLUMNS, orient="row"), plain_count(rows, power, carrier)
    table.write_parquet(path := tmp_path / "reports.parquet", row_group_size=333)
    for form in (
        path,
        table.cast({pl.Int64: pl.Float64, pl.String: pl.Categorical}),
        table.sort("serving_cell").lazy(),
    ):
        assert counts_of(leap_lte.ingest(form, cells, threads=1 + seed)) == expected


FIELDS = st.sampled_from(["", " ", "a", "é", "-90", '""', '"a"', "8 bytes.", "9 bytes..", "x" * 16, "x" * 17])


@given(st.lists(st.lists(FIELDS, max_size=6), max_size=12), st.sampled_from(",;\t"), st.sampled_from([1, 150]))
def test_the_core_splits_lines_as_polars_does(rows, separator, repeats):
    block = "".join(separator.join(row) + "\n" for row in rows).encode() * repeats
    positions = {"serving_cell": 0, "time": 1, "neighbour_cell#1": 3, "overflow": 4}
    frame, dictionaries = coded_columns(block, separator, positions)
    found = frame.with_columns(values.gather(frame[name]).alias(name) for name, values in dictionaries.items())
    assert found.equals(batches._read_block(block, separator, 5, positions))


@pytest.mark.parametrize("line", ['"a,b",c', 'a"b,c', '"a""b",c', '"a\nb",c', ' "a",c', '",",c'])
def test_other_quotes_are_left_to_a_full_reader(line):
    assert coded_columns(f"x,y\n{line}\n".encode(), ",", {"serving_cell": 1}) is None
