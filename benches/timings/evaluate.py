"""Times `leap evaluate --report` as a whole process beside the last release's, in turns."""

import argparse
import compileall
import subprocess
import sys
import time
from pathlib import Path

import leap_lte
import numpy as np

from benches.common import hardware, held_to_cores, print_table

from . import whole_job
from .release import LAST_RELEASE, built_python


def _leap(python: Path, *arguments: object) -> float:
    """The seconds of one whole process. -I keeps this folder off the path, so each interpreter has its own build."""
    began = time.perf_counter()
    subprocess.run([python, "-I", "-m", "leap_lte", *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def _inputs(python: Path, reports: Path, cells: Path, name: str) -> tuple[Path, Path]:
    """A plan and statistics, as that build writes them."""
    plan, statistics = reports.with_name(f"{name}.csv"), reports.with_name(f"{name}.stats")
    _leap(python, "ingest", reports, "--cells", cells, "-o", statistics)
    _leap(python, "optimize", statistics, "-o", plan)
    return plan, statistics


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.timings.evaluate", description=__doc__)
    parser.add_argument("--release-python", type=Path, metavar="PATH", help="an interpreter with the last release")
    parser.add_argument("--cells", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--turns", type=int, default=3, help="timed runs of each (default: %(default)s)")
    options = parser.parse_args()
    if min(options.cells, options.turns) < 1:
        parser.error("--cells and --turns must be at least 1")
    if options.release_python and not options.release_python.is_file():
        parser.error(f"{options.release_python}: no such file")

    release, tree = (options.release_python or built_python(LAST_RELEASE)).absolute(), Path(sys.executable)
    # pip compiled the release's modules when it installed them.
    compileall.compile_dir(Path(leap_lte.__file__).parent, quiet=1)
    reports, cells = whole_job.inputs(options.cells, 500, "text", "parquet")
    folder, builds = reports.parent, {"release": release, "today": tree}
    inputs = {name: _inputs(python, reports, cells, name) for name, python in builds.items()}

    def seconds(name: str) -> float:
        return _leap(builds[name], "evaluate", *inputs[name], "--report", folder / f"{name}.html")

    with held_to_cores(2):
        turns = np.array([[seconds(name) for name in builds] for _ in range(options.turns)])
    rows = [
        [name, np.median(taken), np.median(taken / turns[:, 0]), (folder / f"{name}.html").stat().st_size / 1e6]
        for name, taken in zip(builds, turns.T, strict=True)
    ]
    print(hardware())
    print_table(
        f"`leap evaluate --report` beside {LAST_RELEASE}, {options.cells:,} cells, {options.turns} turns",
        ["Build", "Seconds", "Over the release's", "Report (MB)"],
        rows,
    )


if __name__ == "__main__":
    main()
