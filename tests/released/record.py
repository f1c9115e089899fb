"""Records what a release stores and offers, for `test_released_data.py` and `test_released_surface.py`.

    RELEASED_PYTHON -m tests.released.record

RELEASED_PYTHON has that release installed. It writes the folder named after its version, which is never edited.
"""

import contextlib
import json
import os
import shutil
import tempfile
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


def write_files(town):
    full_cell_table(town.cells).write_csv("cells.csv")
    # The first cell is only heard, and one report is dropped.
    reports = town.reports.cast({pl.Enum: pl.String}).filter(pl.col("serving_cell") != town.cells["cell_id"][0])
    pl.concat([reports, reports.head(1).with_columns(serving_cell=pl.lit("unlisted"))]).write_csv("reports.csv")
    statistics = leap_lte.ingest("reports.csv", "cells.csv")
    statistics.save("reports.stats")
    plan = leap_lte.optimize(statistics, **SETTINGS)
    plan.write("plan.csv")
    plan.write("plan.parquet")


def run_loop(town):
    """Three periods with a plan each. The first plan is applied, and the cell table does not show it."""
    options = leap_lte.RunOptions(inbox="inbox", outbox="outbox", cells="cells.csv", settle_s=0, window=2, decay=0.5)
    os.utime("cells.csv", (START_S, START_S))
    Path("inbox").mkdir()
    for period in range(3):
        now_s, path = START_S + period * PERIOD_S + 60, Path(f"inbox/period-{period}.csv")
        path.write_bytes(town.redrop(period).write_csv().encode() if period else Path("reports.csv").read_bytes())
        os.utime(path, (now_s - 30, now_s - 30))
        loop = leap_lte.Loop(options, leap_lte.Settings(**SETTINGS), clock=lambda now_s=now_s: now_s)
        assert loop.run_once().state == "published"
        if period == 0:
            assert loop.store.mark_applied(1) > 0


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
    folder.mkdir()
    with scratch_folder():
        town = leap_lte.simulate(8, reports_per_cell=40, neighbours=3, seed=11)
        write_files(town)
        run_loop(town)
        for name in KEPT:
            shutil.copy(name, folder)
    with scratch_folder(folder):
        write_json(folder / "contents.json", contents())
    with scratch_folder(folder):
        write_json(folder / "surface.json", surface())
    write_json(folder / "required.json", required_arguments())


if __name__ == "__main__":
    main()
