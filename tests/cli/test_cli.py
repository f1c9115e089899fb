import re
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest

CELLS = "cell_id,rs_power_dbm\nA,15\nB,15\n"
HEADER = "serving_cell,serving_rsrp_dbm,n1_cell,n1_rsrp_dbm\n"
REPORTS = HEADER + "A,-80,B,-90\nB,-85,A,-99\n"


def write(reports=REPORTS, cells=CELLS):
    Path("reports.csv").write_text(reports)
    Path("cells.csv").write_text(cells)
    return "reports.csv", "--cells", "cells.csv"


def test_statistics_stand_in_for_reports(leap, town_files):
    inputs = town_files["reports"], "--cells", town_files["cells"]
    counted = leap("ingest", *inputs, "-o", "town.stats", "--json").json
    assert (counted["reports_read"], counted["reports_used"], counted["dropped"]) == (3000, 3000, {})
    figures = leap("optimize", *inputs, "-o", "direct.csv", "--json").json
    assert (figures["status"], figures["cells"]) == ("solved", 20)
    assert figures["iterations"] > 0 < figures["solve_seconds"]
    assert leap("optimize", "town.stats", "-o", "saved.csv").code == 0
    assert Path("direct.csv").read_text() == Path("saved.csv").read_text()


@pytest.mark.parametrize(
    ("reports", "cells", "message"),
    [
        ("", CELLS, "reports.csv: the file is empty"),
        (HEADER, CELLS, "reports.csv: has no usable reports"),
        (REPORTS, "", "cells.csv: the file is empty"),
        (REPORTS, "cell_id,rs_power_dbm\n", "cells.csv: has no rows"),
        ("serving_cell,n1_cell\nA,B", CELLS, "reports.csv: no column serving_rsrp_dbm"),
        ("serving_cell,serving_rsrp_dbm,n1_cell\nA,-80,B", CELLS, "no column n1_rsrp_dbm"),
        (REPORTS, "cell_id\nA\n", "cells.csv: no column rs_power_dbm"),
        (REPORTS, CELLS + "C,loud\n", "cells.csv, row 4: rs_power_dbm 'loud' is not a number"),
        (REPORTS, CELLS + "A,18\n", "cells.csv, row 4: cell 'A' is also in row 2"),
        (REPORTS, CELLS + "C,15,2\n", "cells.csv, row 4: has more fields"),
        (REPORTS, "cell_id,rs_power_dbm,load\nA,15,-1\n", "cells.csv, row 2: load '-1' is outside"),
        (REPORTS, "cell_id,rs_power_dbm,locked\nA,15,yes\nB,15,no", "locked cell(s) 'A'"),
        (HEADER + "X,-80,Y,-90\n", CELLS, "reports.csv, row 2 (cell 'X'"),
        (HEADER + "A,NaN,B,-90\n", CELLS, "serving missing rsrp; first at reports.csv, row 2"),
    ],
)
def test_bad_input_is_named_and_costs_no_file(leap, reports, cells, message):
    Path("plan.csv").write_text("the last plan")
    outcome = leap("optimize", *write(reports, cells), "-o", "plan.csv")
    assert outcome.code == 2
    assert message in outcome.err
    assert Path("plan.csv").read_text() == "the last plan"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--iot-cap-db", "1"], "an IoT cap of 1 dB cannot be met"),
        (["--iot-cap-db", "nan"], "iot_cap_db must be a number"),
        (["--method", "best"], "method must be one of"),
        (["--bin-db", "0"], "bin_db must be"),
        (["--seed", "-1"], "seed must be a whole number"),
        (["--max-step-db", "2"], "has no present settings"),
        (["--start", "none.csv"], "none.csv: cannot be read"),
        (["--config", "cells.csv"], "is not valid TOML"),
        (["-o", "cells.csv"], "would be overwritten"),
        (["-o", "cells.csv/plan.csv"], "cannot be written"),
        (["more.csv"], "more.csv: no such file"),
    ],
)
def test_bad_flags_are_named(leap, flags, message):
    outcome = leap("optimize", *write(), *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_dropped_rows_are_counted_by_reason(leap):
    rows = "Z,-80,A,-90\nA,NaN,B,-90\nA,-10,B,-90\nA,weak,B,-90\n,-80,B,-90\nA,-80,B,-90,7\n\nA,-80,Z,-90\nA,-80,B,\n"
    outcome = leap("ingest", *write(REPORTS + rows), "-o", "x.stats", "--json")
    reasons = (
        "unknown_serving_cell serving_missing_rsrp serving_rsrp_out_of_range "
        "serving_unreadable_rsrp missing_serving_cell serving_malformed_row"
    )
    assert (outcome.json["reports_read"], outcome.json["reports_used"]) == (10, 4)
    assert outcome.json["dropped"] == dict.fromkeys(reasons.split(), 1)
    assert outcome.json["neighbours_dropped"] == {"unknown_neighbour": 1, "neighbour_missing_rsrp": 1}
    assert "reports.csv, row 4 (cell 'Z'" in outcome.err


def test_flags_win_over_the_config_file(leap):
    Path("leap.toml").write_text('method = "ce"\niot_cap_db = 12\nbin_db = 2\n')
    figures = leap("optimize", *write(), "--config", "leap.toml", "--iot-cap-db", 9, "--json").json
    assert (figures["method"], figures["ingestion"]["bin_db"]) == ("ce", 2)
    assert figures["max_iot_db"] <= 5
    Path("leap.toml").write_text("iot_cap = 12\n")
    assert "did you mean iot_cap_db" in leap("optimize", *write(), "--config", "leap.toml").err


@pytest.mark.slow
def test_demo_beats_the_uniform_setting_on_unseen_reports(leap):
    figures = leap("demo", "--model", "per-block", "--json").json
    assert figures["evaluation"]["gain_over"]["best_uniform"]["geomean"] > 1.01
    assert figures["paper_mode_gain_over_fa_fpc"]["p50"] > 2
    assert len(leap_lte.Plan.read("demo/plan.csv")) == 125
    assert not pl.read_csv("demo/reports.csv").equals(pl.read_csv("demo/held-out-reports.csv"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import leap_lte.cli", "numpy polars"),
        ("from leap_lte import optimize", "plotly scipy jinja2 sqlalchemy dask rich"),
        ("from leap_lte import compare, evaluate", "plotly jinja2 sqlalchemy dask rich"),
    ],
)
def test_heavy_imports_stay_off_the_start_up_path(code, absent):
    loaded = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & set(absent.split())


NEVER_LOADED = "pydantic plotly jinja2 sqlalchemy dask rich leap_lte.store leap_lte.loop leap_lte.evaluation"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        ("--help", "numpy polars"),
        ("optimize reports.csv --cells cells.csv -o new.csv", "scipy leap_lte.counters leap_lte.planning.learning"),
        ("read-counters counters.csv", "scipy leap_lte.measurements leap_lte.planning"),
        (
            "verify plan.csv --cells cells.csv --counters counters.csv --applied-at 2030-01-14",
            "leap_lte.planning.solver",
        ),
    ],
    ids=["help", "optimize", "read-counters", "verify"],
)
def test_a_command_loads_only_what_it_uses(arguments, absent, tmp_path):
    for name in ("reports.csv", "cells.csv", "plan.csv"):
        shutil.copy(Path(__file__).parents[1] / "released/0.1.0" / name, tmp_path)
    hours = pl.datetime_range(datetime(2030, 1, 7), datetime(2030, 1, 21), "1h", eager=True).to_frame("time")
    rows = leap_lte.read_cells(tmp_path / "cells.csv").ids.to_frame().join(hours, how="cross")
    rates = np.random.default_rng(0).uniform(5, 6, len(rows))
    rows.with_columns(throughput_mbps=rates, uplink_mbps=rates / 2).write_csv(tmp_path / "counters.csv")
    command = [sys.executable, "-v", "-m", "leap_lte", *arguments.split()]
    trace = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = set(re.findall(r"^import '([\w.]+)'", trace, re.MULTILINE))
    assert "leap_lte.cli.planning" in loaded or "leap_lte.counters.reader" in loaded
    assert not loaded & set(f"{NEVER_LOADED} {absent}".split())


def test_ctrl_c_ends_a_command_with_the_shells_code(leap, monkeypatch):
    def interrupt(*given, **named):
        raise KeyboardInterrupt

    monkeypatch.setattr("leap_lte.counters.reader.read_counters", interrupt)
    assert leap("read-counters", "counters.csv").code == 130


def test_every_public_name_resolves():
    assert all(getattr(leap_lte, name) for name in leap_lte.__all__)
