"""Times the report beside a solve, and `leap evaluate --report` beside the last release's, in turns."""

import argparse
import compileall
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import leap_lte
import numpy as np
from leap_lte.evaluation.cell_ranges import cell_ranges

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


def _timed(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds on the clock and on the CPU."""
    clock, cpu = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - clock, time.process_time() - cpu


def beside_a_solve(reports: Path, cells: Path, turns: int) -> None:
    """Scoring and writing are all that `--report` adds to `leap optimize`. Each turn starts from nothing."""
    statistics, path = leap_lte.ingest(reports, cells, sample=True), reports.with_name("report.html")
    plan, scored, taken = leap_lte.optimize(statistics), [], []
    for _ in range(turns):
        solving = _timed(partial(leap_lte.optimize, statistics))
        scoring = _timed(lambda: scored.append(leap_lte.evaluate(plan, statistics)))
        assessment = scored.pop()
        taken.append([solving, scoring, _timed(partial(assessment.write_report, path))])
    seconds = np.array(taken)
    figures = np.hstack([np.median(seconds, axis=0), np.median(seconds / seconds[:, :1], axis=0)])
    steps = ("Solve", "Score the plan and its baselines", "Write the report")
    print_table(
        f"The report of {len(plan):,} cells, {path.stat().st_size / 1e6:.1f} MB, {turns} turns",
        ["Step", "Seconds", "CPU seconds", "Over the solve's", "CPU over the solve's"],
        [[step, *row] for step, row in zip(steps, figures.tolist(), strict=True)],
    )
    schemes = assessment.evaluation, assessment.baselines["today"]
    in_full = 100 * cell_ranges(*schemes, tolerance=0)
    errors = np.abs(100 * cell_ranges(*schemes) - in_full)
    print_table(
        "The ends of the cells' ranges, against scoring every assumption in every cell (percentage points)",
        ["Median width", "Median error", "95th percentile", "Largest"],
        [[np.nanmedian(in_full[1] - in_full[0]), *np.nanpercentile(errors, [50, 95, 100])]],
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.timings.evaluate", description=__doc__)
    parser.add_argument("--release-python", type=Path, metavar="PATH", help="an interpreter with the last release")
    parser.add_argument("--cells", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--turns", type=int, default=3, help="timed runs of each (default: %(default)s)")
    parser.add_argument("--no-release", action="store_true", help="leave out the comparison with the last release")
    options = parser.parse_args()
    if min(options.cells, options.turns) < 1:
        parser.error("--cells and --turns must be at least 1")
    if options.release_python and not options.release_python.is_file():
        parser.error(f"{options.release_python}: no such file")

    reports, cells = whole_job.inputs(options.cells, 500, "text", "parquet")
    print(hardware())
    with held_to_cores(2):
        beside_a_solve(reports, cells, options.turns)
    if options.no_release:
        return

    release, tree = (options.release_python or built_python(LAST_RELEASE)).absolute(), Path(sys.executable)
    # pip compiled the release's modules when it installed them.
    compileall.compile_dir(Path(leap_lte.__file__).parent, quiet=1)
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
    print_table(
        f"`leap evaluate --report` beside {LAST_RELEASE}, {options.cells:,} cells, {options.turns} turns",
        ["Build", "Seconds", "Over the release's", "Report (MB)"],
        rows,
    )


if __name__ == "__main__":
    main()
