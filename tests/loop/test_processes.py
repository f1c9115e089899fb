"""Real processes, and what happens when they are killed: the loop, and a Dask cluster on loopback."""

import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import leap_lte
import polars as pl
import pytest
from leap_lte.measurements.cluster import _check_scheduler


def wait_for(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.002)


def start_loop(db, folder, *flags):
    """Returns once the loop has started, which it says first."""
    places = [part for name in ("inbox", "outbox", "cells") for part in (f"--{name}", folder / name)]
    command = [
        sys.executable,
        "-m",
        "leap_lte",
        "run",
        "--db",
        db,
        *places,
        "--settle-s",
        "0",
        "--poll-s",
        "0.02",
        *flags,
    ]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert json.loads(process.stderr.readline())["event"] == "started"
    return process


def assert_whole(outbox):
    for path in outbox.glob("*"):
        if path.name == "status.json":
            assert json.loads(path.read_text())["state"] != "error"
        elif path.name == "leap.prom":
            assert path.read_text().splitlines()[-1].startswith("leap_errors_total")
        else:
            assert sorted(file.name for file in path.iterdir()) == [
                "change.csv",
                "manifest.json",
                "plan.csv",
                "rollback.csv",
            ]
            plan, change, rollback = (pl.read_csv(path / f"{name}.csv") for name in ("plan", "change", "rollback"))
            assert len(plan) == 20
            assert (
                len(change)
                == len(rollback)
                == plan["changed"].sum()
                == json.loads((path / "manifest.json").read_text())["changed"]
            )


@pytest.mark.slow
def test_twenty_kills_change_no_count_and_leave_no_half_file(db, town, tmp_path):
    town.cells.with_columns(p0_dbm=-90, alpha=0.8).write_csv(tmp_path / "cells")
    (inbox := tmp_path / "inbox").mkdir()
    rng, delivered, flags = random.Random(0), [], ("--period-s", "1", "--window", "999", "--stale-after-s", "9999")

    def deliver(bad):
        delivered.append(town.redrop(len(delivered), ues=600))
        delivered[-1].write_csv(inbox / f"{len(delivered)}.csv")
        (inbox / f"{len(delivered)}.bad").write_text(f"not a table {bad}")

    # One whole cycle sets the scale, so that the kills fall inside the work on any machine.
    deliver("first")
    with start_loop(f"{tmp_path}/scale.db", shutil.copytree(tmp_path, tmp_path / "scale"), "--once", *flags) as process:
        began = time.monotonic()
        next(line for line in process.stderr if b'"published"' in line)
        cycle_s = time.monotonic() - began
    for kill in range(20):
        deliver(kill)
        with start_loop(db, tmp_path, *flags) as process:
            time.sleep(rng.uniform(0, 1.2 * cycle_s))
            process.kill()
        assert_whole(tmp_path / "outbox")
    with start_loop(db, tmp_path, "--once", *flags) as process:
        process.communicate()
    assert process.returncode == 0
    assert_whole(tmp_path / "outbox")
    store = leap_lte.Store(db)
    assert store.statistics(window=999) == leap_lte.ingest(delivered, town.cells)
    assert json.loads((tmp_path / "outbox/latest/manifest.json").read_text())["reports"] == sum(map(len, delivered))
    assert len(list(inbox.glob("done/*/*.csv"))) == len(list(inbox.glob("rejected/*.bad"))) == len(delivered)


@pytest.mark.slow
def test_sigterm_stops_a_long_solve_cleanly(town, drops, tmp_path):
    town.cells.write_csv(tmp_path / "cells")
    (tmp_path / "inbox").mkdir()
    shutil.copy(drops[0], tmp_path / "inbox")
    with start_loop(tmp_path / "leap.db", tmp_path, "--method", "sl-paper", "--iterations", "1000000000") as process:
        next(line for line in process.stderr if b'"ingested"' in line)
        time.sleep(0.5)
        process.terminate()
        last = process.communicate(timeout=30)[1].splitlines()[-1]
    assert (process.returncode, json.loads(last)["event"]) == (0, "stopped")
    assert leap_lte.Store(tmp_path / "leap.db").plans() == []


@pytest.fixture
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


@pytest.mark.slow
def test_a_cluster_gives_the_local_statistics_even_if_a_worker_dies(leap, cluster, city):
    cluster, client = cluster
    Path("in").mkdir()
    city.cells.write_csv("cells.csv")
    for number, reports in enumerate(city.reports.iter_slices(2000)):
        reports.write_csv(f"in/{number}.csv")
    Path("in/bad.csv").write_text("a,b\n")
    local = leap_lte.ingest(Path("in").absolute(), "cells.csv")

    # The workers have yet to import the package, which makes their first task long enough to be hit.
    with ThreadPoolExecutor(1) as pool:
        pids = client.run(os.getpid)
        spread = pool.submit(leap_lte.ingest, "in", "cells.csv", scheduler=cluster.scheduler_address)

        def counting():
            return [worker for worker, keys in client.processing().items() if any("count" in str(key) for key in keys)]

        wait_for(counting)
        os.kill(pids[counting()[0]], signal.SIGKILL)
        assert not spread.done()
        assert (spread.result(), spread.result().account) == (local, local.account)

    for target in (("-o", "out.stats"), ("--db", "leap.db")):
        assert leap("ingest", "in", "--cells", "cells.csv", "--scheduler", cluster.scheduler_address, *target).code == 0
    assert leap_lte.Statistics.read("out.stats") == leap_lte.Store("leap.db").statistics() == local
    strict = leap(
        "ingest", "in", "--cells", "cells.csv", "--scheduler", cluster.scheduler_address, "--strict", "-o", "x"
    )
    assert (strict.code, "bad.csv" in strict.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("address", "code"), [("tcp://127.0.0.1:{}", 1), ("127.0.0.1:::{}", 2), ("abc://127.0.0.1:{}", 2)]
)
def test_a_scheduler_that_is_not_there_ends_the_process_with_a_message(town_files, tmp_path, address, code):
    # A port that is ours, and on which nothing listens.
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        flags = (
            "--cells",
            town_files["cells"],
            "-o",
            tmp_path / "out",
            "--scheduler",
            address.format(port.getsockname()[1]),
        )
        command = [sys.executable, "-m", "leap_lte", "ingest", town_files["reports"], *flags]
        run = subprocess.run(command, capture_output=True, text=True, timeout=40)
    assert (run.returncode, run.stderr.startswith("error: "), "Traceback" in run.stderr) == (code, True, False)


def test_a_scheduler_without_the_package_is_named_as_the_cause(monkeypatch):
    class Scheduler:
        def run_on_scheduler(self, function):
            return function()

    _check_scheduler(Scheduler())
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(leap_lte.UnavailableError, match="scheduler lacks leap-lte"):
        _check_scheduler(Scheduler())


def test_the_unit_reads_the_password_from_a_place_that_it_does_not_hide():
    root = Path(__file__).resolve().parents[2]
    (path,) = re.findall(r"^Environment=PGPASSFILE=(.*)$", (root / "deploy/leap.service").read_text(), re.MULTILINE)
    assert not path.startswith(("/home", "/root", "/run/user", "~"))
    assert path in (root / "docs/operations.md").read_text()
