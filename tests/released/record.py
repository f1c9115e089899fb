"""Records what a release stores and offers, for `test_released_data.py` and `test_released_surface.py`.

    RELEASED_PYTHON -m tests.released.record

RELEASED_PYTHON has that release installed. It writes the folder named after its version, which is never edited.
The files at its top are of LTE cells in the per-block model. Those in `throughput/` add NR cells, MRO and counters.
"""

import contextlib
import json
import os
import shutil
import sqlite3
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import leap_lte
import polars as pl

from .contents import contents
from .surface import required_arguments, surface

#: 2030-01-31 14:00 UTC.
START_S = 1_896_098_400
PERIOD_S = 900
#: Away from the defaults, so that a reader which forgets one is found out.
SETTINGS = {"seed": 5, "iot_cap_db": 19, "pmax_dbm": 17, "noise_figure_db": 6, "min_gain": 0.002, "min_reports": 15}
THROUGHPUT_SETTINGS = {name: value for name, value in SETTINGS.items() if name != "pmax_dbm"} | {
    "allocation": "spread",
    "ue_power_dbm": 22,
    "max_total_loss": 0.2,
    "hold_nr_alpha": True,
}
KEPT = ("cells.csv", "reports.csv", "reports.stats", "plan.csv", "plan.parquet", "leap.db")


def full_cell_table(cells):
    """Every column that a cell table can have."""
    row, cell_id = pl.int_range(pl.len()), pl.col("cell_id")
    return cells.with_columns(
        pci=3 * row,
        latitude=(48 + pl.col("y_m") / 111_195).round(5),
        longitude=(11 + pl.col("x_m") / 74_400).round(5),
        load=4.0 + row % 3,
        prb_utilisation=(5 + row % 4) / 10,
        p0_dbm=-84 + 2 * (row % 3),
        alpha=pl.lit(0.8),
        measured_iot_db=pl.when(row == 2).then(12.0),
        locked=row == 1,
        iot_cap_db=pl.when(row == 3).then(17.0),
        p0_min_dbm=pl.lit(-120),
        p0_max_dbm=pl.lit(-60),
        alpha_min=pl.lit(0.5),
        alpha_max=pl.lit(1.0),
        cell_name="Zürich " + cell_id,
        dist_name=pl.format("PLMN-PLMN/MRBTS-1/LNBTS-1/LNCEL-{}", row),
        fdn="SubNetwork=R,MeContext=A,ManagedElement=1,ENodeBFunction=1,EUtranCellFDD=" + cell_id,
        ne_name=pl.lit("A"),
        local_cell_id=row,
        enb_id=pl.lit(1),
        power_control_mode=pl.lit("PuschOLPucchOL"),
    )


def with_nr_cells(cells, nr_cells):
    """Adds an NR carrier, and the columns that came with the throughput model."""
    row = pl.int_range(pl.len())
    nr = nr_cells.with_columns(
        cell_id="N" + pl.col("cell_id"),
        technology=pl.lit("nr"),
        earfcn=632_628,
        scs_khz=30,
        pci=600 + row,
        nci=4096 * 77 + row,
        gnb_id_bits=24,
        bandwidth_mhz=40,
        uplink_share=0.25,
        ue_power_dbm=26,
        uplink_mbps=1.5,
        p0_dbm=-96,
        alpha=1.0,
    )
    lte = cells.with_columns(
        technology=pl.lit("lte"),
        bandwidth_mhz=10,
        prb_utilisation=pl.col("prb_utilisation") / 4,
        reference_p0_dbm=pl.when(row == 4).then(-83),
        reference_alpha=pl.when(row == 4).then(0.8),
    )
    return pl.concat([lte, nr], how="diagonal_relaxed")


def write_mro(path):
    """Reports with headroom, and samples of interference, of two cells."""
    reports = "".join(f'<object id="{2 + n % 2}"><v>{35 + 3 * n} {14 + 2 * n}</v></object>' for n in range(10))
    samples = "".join(f'<object id="{2 + n % 2}:100:2"><v>{150 + 7 * n}</v></object>' for n in range(6))
    Path(path).write_text(
        f'<bulkPmMrDataFile><eNB id="1"><measurement><smr>MR.LteScRIP</smr>{samples}</measurement>'
        f"<measurement><smr>MR.LteScRSRP MR.LteScPHR</smr>{reports}</measurement></eNB></bulkPmMrDataFile>"
    )


def write_counters(ids):
    """Two hours on each of the six days before the first period."""
    first_day = datetime.fromtimestamp(START_S, UTC).replace(tzinfo=None, hour=0) - timedelta(days=6)
    rows = [
        {
            "cell_id": cell_id,
            "time": f"{first_day + timedelta(days=day, hours=hour):%Y-%m-%d %H:%M}",
            "prb_utilisation": (hour + row + day % 2) / 100,
            "throughput_mbps": 4 + (3 * row + day + hour) % 5 / 10,
            "measured_iot_db": 8 + (row + day) % 3,
        }
        for row, cell_id in enumerate(ids)
        for day in range(6)
        for hour in (17, 18)
    ]
    pl.DataFrame(rows).write_csv("counters.csv")


def write_files(cells, reports, settings):
    cells.write_csv("cells.csv")
    # The first cell is only heard, and one report is dropped.
    reports = reports.cast({pl.Enum: pl.String}).filter(pl.col("serving_cell") != cells["cell_id"][0])
    pl.concat([reports, reports.head(1).with_columns(serving_cell=pl.lit("unlisted"))]).write_csv("reports.csv")
    statistics = leap_lte.ingest(report_files(), "cells.csv")
    statistics.save("reports.stats")
    plan = leap_lte.optimize(statistics, **settings)
    plan.write("plan.csv")
    plan.write("plan.parquet")


def report_files():
    return sorted([Path("reports.csv"), *Path().glob("reports.xml")])


def run_loop(redrop, settings):
    """Three periods with a plan each. The first plan is applied, and the cell table does not show it."""
    options = leap_lte.RunOptions(inbox="inbox", outbox="outbox", cells="cells.csv", settle_s=0, window=2, decay=0.5)
    os.utime("cells.csv", (START_S, START_S))
    Path("inbox").mkdir()
    for period in range(3):
        now_s = START_S + period * PERIOD_S + 60
        if period:
            redrop(period).write_csv(f"inbox/period-{period}.csv")
        for path in [] if period else report_files():
            shutil.copy(path, "inbox")
        for path in Path("inbox").glob("[!.]*.*"):
            os.utime(path, (now_s - 30, now_s - 30))
        loop = leap_lte.Loop(options, leap_lte.Settings(**settings), clock=lambda now_s=now_s: now_s)
        assert loop.run_once().state == "published"
        if period == 0:
            if Path("counters.csv").exists():
                loop.store.add_counters("counters.csv")
            assert loop.store.mark_applied(1) > 0


def keep(folder, *more):
    folder.mkdir()
    with contextlib.closing(sqlite3.connect("leap.db")) as database:
        database.execute("VACUUM")
    for name in (*KEPT, *more):
        shutil.copy(name, folder)
    with scratch_folder(folder):
        write_json(folder / "contents.json", contents())


def record_per_block(folder):
    town = leap_lte.simulate(8, reports_per_cell=40, neighbours=3, seed=11)
    write_files(full_cell_table(town.cells), town.reports, SETTINGS)
    run_loop(town.redrop, SETTINGS)
    keep(folder)


def record_throughput(folder):
    town, nr_town = (leap_lte.simulate(count, reports_per_cell=30, neighbours=2, seed=count) for count in (6, 3))

    def redrop(period):
        lte, nr = (each.redrop(period).cast({pl.Enum: pl.String}) for each in (town, nr_town))
        return pl.concat([lte, nr.with_columns(("N" + pl.col("^.*_cell$")).name.keep())])

    write_mro("reports.xml")
    write_counters(town.cells["cell_id"])
    write_files(with_nr_cells(full_cell_table(town.cells), nr_town.cells), redrop(0), THROUGHPUT_SETTINGS)
    run_loop(redrop, THROUGHPUT_SETTINGS)
    keep(folder, "reports.xml", "counters.csv")


def write_json(path, entries):
    """One line for each entry."""
    lines = (
        f"{json.dumps(name)}: {json.dumps(value, ensure_ascii=False, separators=(',', ':'))}"
        for name, value in entries.items()
    )
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


@contextlib.contextmanager
def scratch_folder(copy_of=None):
    """Works by relative paths, which keeps this machine's out of the files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if copy_of:
            shutil.copytree(copy_of, folder, dirs_exist_ok=True)
        yield


def main():
    folder = Path(__file__).resolve().parent / leap_lte.__version__
    with scratch_folder():
        record_per_block(folder)
    with scratch_folder():
        record_throughput(folder / "throughput")
    with scratch_folder(folder):
        write_json(folder / "surface.json", surface())
    write_json(folder / "required.json", required_arguments())


if __name__ == "__main__":
    main()
