"""Closed loops in MRO, against real files and against UEs that follow TS 36.213, 5.1.1.1."""

import json
import zipfile
from datetime import datetime, timedelta

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning.undeclared_loops import loop_warnings, suspected_loops

RS_POWER_DBM, NOISE_DBM, PMAX_DBM = 15, -116, 23


def connections(
    seed,
    cell=257,
    count=400,
    *,
    alpha=0.8,
    sinr_db=12,
    loss_db=(105, 11),
    target_db=None,
    settled=False,
    length=4,
    fading_db=1.5,
    report_error_db=1,
    ue_error_db=1,
    lasting_error_db=0,
    drift_db=0,
    grants=((1, 12), (1, 12)),
):
    """`sinr_db` is the open loop's at the mean loss. `grants` are ranges of blocks: the first, and the later ones."""
    rng, shape = np.random.default_rng(seed), (length, count)
    age = np.arange(length)[:, None]
    loss = rng.normal(*loss_db, count) + rng.normal(drift_db, 0.7, shape).cumsum(axis=0)
    estimate = loss + rng.normal(0, ue_error_db, shape) + rng.normal(0, lasting_error_db, count)
    wanted = sinr_db + NOISE_DBM + (1 - alpha) * loss_db[0] + alpha * estimate
    if target_db is not None:
        wanted += (target_db + NOISE_DBM + loss - wanted) * (1 if settled else 1 - 0.3**age)
    width_db = 10 * np.log10(np.where(age == 0, rng.integers(*grants[0], shape), rng.integers(*grants[1], shape)))
    sinr = np.minimum(wanted, PMAX_DBM - width_db) - loss - NOISE_DBM + rng.normal(0, fading_db, shape)
    rsrp = RS_POWER_DBM - estimate + rng.normal(0, report_error_db, shape)
    codes = {
        "rsrp_code": (rsrp + 141).clip(0, 97),
        "phr_code": (PMAX_DBM - wanted - width_db + 23).clip(0, 63),
        "sinr_code": (sinr + 11).clip(0, 36),
        "connection": np.broadcast_to(np.arange(count), shape),
        "second": rng.integers(800, size=count) + 5 * age,
    }
    table = pl.DataFrame({name: values.ravel().astype(int) for name, values in codes.items()})
    time = datetime.fromisoformat("2030-01-01T10:00") + pl.col("second") * timedelta(seconds=1)
    return table.with_columns(cell=cell, time=time).sort("time")


def write(path, *tables):
    objects = pl.format(
        '<object id="{}" MmeUeS1apId="{}" TimeStamp="{}"><v>{} {} {}</v></object>',
        *("cell", "connection", pl.col("time").dt.to_string("%FT%T%.3f"), "rsrp_code", "phr_code", "sinr_code"),
    )
    nodes = [
        f'<eNB id="{enb}"><measurement><smr>MR.LteScRSRP MR.LteScPHR MR.LteScSinrUL</smr>'
        f"{own.select(objects.str.join('')).item()}</measurement></eNB>"
        for (enb,), own in pl.concat(tables).group_by(pl.col("cell") // 256, maintain_order=True)
    ]
    path.write_text(f"<bulkPmMrDataFile>{''.join(nodes)}</bulkPmMrDataFile>")
    return path


def cell_table(ids, **columns):
    return pl.DataFrame({"cell_id": ids, "rs_power_dbm": RS_POWER_DBM, "p0_dbm": -85, "alpha": 0.8} | columns)


def without_settings(cells):
    return cells.drop("p0_dbm", "alpha")


@pytest.fixture
def ingest(tmp_path):
    def run(*tables, known=True, **columns):
        cells = cell_table([table["cell"][0] for table in tables], **columns)
        return leap_lte.ingest(write(tmp_path / "mro.xml", *tables), cells if known else without_settings(cells))

    return run


def random_open_loop(rng):
    small, large = (1, 3), (10, 50)
    return {
        "alpha": rng.choice([0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
        "sinr_db": rng.uniform(-5, 35),
        "loss_db": (rng.uniform(85, 130), rng.uniform(3, 15)),
        "count": rng.choice([15, 40, 150, 600]),
        "length": rng.integers(1, 7),
        "fading_db": rng.uniform(0, 5),
        "drift_db": rng.choice([0, 0, -1, 1]),
        "grants": [(small, large), (large, small), ((1, 50), (1, 50)), (small, small)][rng.integers(4)],
    } | {name: rng.choice([0, 1, 3]) for name in ("report_error_db", "ue_error_db", "lasting_error_db")}


@pytest.mark.slow
def test_open_loops_are_not_suspected(ingest):
    rng = np.random.default_rng(0)
    kinds = [kind for _ in range(100) for kind in [random_open_loop(rng)] * 3]
    tables = [connections(row, 256 * (1 + row // 3) + row % 3, **kind) for row, kind in enumerate(kinds)]
    alpha = np.array([kind["alpha"] for kind in kinds])
    statistics = ingest(*tables, alpha=alpha)
    assert len(statistics.account.connection_sums) == len(kinds)
    assert loop_warnings(statistics) == []
    assert not suspected_loops(statistics.with_cells(without_settings(statistics.cells.table)))[alpha < 1].any()


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ({"target_db": 18}, ["raise their power", "about 18 dB"]),
        ({"target_db": 5, "alpha": 1}, ["lower their power", "about 5 dB"]),
        ({"target_db": 30, "sinr_db": 22, "loss_db": (95, 8)}, ["raise their power", "25 dB or more"]),
        ({"target_db": 12}, ["flat over path loss", "about 12 dB"]),
        ({"target_db": 15, "settled": True, "length": 1}, ["flat over path loss", "about 15 dB"]),
    ],
)
def test_a_loop_is_named_with_its_plateau(ingest, kind, words):
    alpha = kind.get("alpha", 0.8)
    statistics = ingest(connections(1, **kind), connections(2, 258, alpha=alpha), alpha=alpha)
    (line,) = loop_warnings(statistics)
    assert suspected_loops(statistics).tolist() == [True, False]
    assert all(word in line for word in [*words, "'257'", "closed-loop", "closed loop", "closed_loop_target_db"])


def test_a_flat_sinr_without_alpha_is_not_called_a_loop_outright(ingest):
    table = connections(1, count=2000, alpha=1, fading_db=1)
    assert loop_warnings(ingest(table, alpha=1.0)) == []
    (line,) = loop_warnings(ingest(table, known=False))
    assert "either closed-loop or have an alpha of 1" in line


def test_thin_cells_are_judged_with_their_enb(ingest):
    tables = [connections(cell, cell, 25, target_db=18) for cell in (257, 258, 259, 513, 769, 1025)]
    assert suspected_loops(ingest(*tables)).tolist() == [True] * 3 + [False] * 3


@pytest.mark.parametrize(
    "declared",
    [
        {"closed_loop_target_db": [18, None]},
        {"closed_loop_low_db": [17, None]},
        {"power_control_mode": ["PuschCLPucchCL", "PuschOLPucchOL"]},
    ],
)
def test_a_declared_loop_is_left_out(ingest, declared):
    tables = [connections(cell, cell, target_db=18) for cell in (257, 258)]
    assert suspected_loops(ingest(*tables, **declared)).tolist() == [False, True]


def test_sums_depend_neither_on_files_nor_on_order(ingest, tmp_path):
    table = connections(1, target_db=18)
    halves = table.sample(fraction=1, shuffle=True, seed=0).with_columns(half=pl.col("connection") % 2)
    files = [write(tmp_path / f"{half}.xml", own) for (half,), own in halves.group_by("half")]
    sums = sum(leap_lte.ingest(path, cell_table([257])) for path in files).account.connection_sums
    assert sums == ingest(table).account.connection_sums
    last = table.group_by("connection").last().filter(pl.col("phr_code") >= 26)
    assert (sums["257"][0], sums["257"][3]) == (len(last), last["sinr_code"].sum())


def test_a_file_of_format_2_adds_to_a_new_one(ingest, tmp_path):
    statistics = ingest(connections(1, target_db=18))
    statistics.save(tmp_path / "new.stats")
    with zipfile.ZipFile(tmp_path / "new.stats") as new, zipfile.ZipFile(tmp_path / "old.stats", "w") as old:
        header = json.loads(new.read("leap-statistics.json")) | {"format_version": 2}
        del header["account"]["connection_sums"]
        for name in new.namelist():
            old.writestr(name, json.dumps(header) if name.endswith(".json") else new.read(name))
    both = leap_lte.ingest([tmp_path / "old.stats", tmp_path / "new.stats"])
    assert both.account.reports_used == 2 * statistics.account.reports_used
    assert loop_warnings(both) == loop_warnings(statistics) != []


@pytest.mark.slow
def test_the_commands_warn_from_files_statistics_and_the_store(leap, tmp_path):
    path = write(tmp_path / "mro.xml", connections(1, target_db=18))
    cell_table([257]).write_csv("cells.csv")
    reports, store = [path, "--cells", "cells.csv"], ["--db", f"sqlite:///{tmp_path}/leap.db"]
    for output in (["-o", "mro.stats"], store):
        assert "closed-loop" in leap("ingest", *reports, *output).err
    for source in (reports, ["mro.stats"], store):
        assert leap("optimize", *source).err.count("closed-loop") == 1
        assert sum("closed-loop" in line for line in leap("optimize", *source, "--json").json["warnings"]) == 1


@pytest.mark.slow
def test_the_real_nokia_connections(shared, tmp_path):
    table = pl.read_csv(shared / "data/field/nokia-connections.csv.gz", try_parse_dates=True)
    cells = without_settings(cell_table(table["cell"].unique()))
    (line,) = loop_warnings(leap_lte.ingest(write(tmp_path / "mro.xml", table), cells))
    assert all(word in line for word in ["5 cell(s) look closed-loop", "raise", "25 dB or more"])


@pytest.mark.parametrize(("enb", "verb"), [(501035, "lower"), (87301, "raise"), (499719, None), (501250, None)])
def test_real_files(shared, enb, verb):
    cells = cell_table(range(enb * 256, enb * 256 + 256), pci=range(256), earfcn=1825)
    statistics = leap_lte.ingest(sorted((shared / "data/mro").glob(f"*_{enb}_*")), without_settings(cells))
    assert suspected_loops(statistics).tolist() == ((statistics.reports > 0) & bool(verb)).tolist()
    assert all(f"{verb} their power" in line for line in loop_warnings(statistics))
