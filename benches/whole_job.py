"""Times whole processes from reports to plan, in turns with one that only reads the same file with Polars."""

import argparse
import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

import leap_lte
import numpy as np

from .common import RESULTS, hardware, print_table, run_leap, run_polars
from .release import LAST_RELEASE, built_python
from .release_cases import with_traffic

FORMATS = ("parquet", "csv")


def inputs(cell_count: int, formats: list[str]) -> Path:
    """A folder of reports and of a cell table with today's settings and traffic. It is made once, and kept."""
    folder = RESULTS / f"whole-job-{cell_count}"
    missing = [kind for kind in formats if not (folder / f"reports.{kind}").exists()]
    if missing or not (folder / "running.csv").exists():
        simulation = leap_lte.simulate(cell_count)
        for kind in missing:
            simulation.write(folder, parquet=kind == "parquet")
        statistics = leap_lte.ingest(simulation.reports, simulation.cells)
        with_traffic(statistics, p0_dbm=-80, alpha=0.8).cells.table.write_csv(folder / "running.csv")
    return folder


def timed(reports: Path, cells: Path, scratch: Path, turns: int) -> list[object]:
    """Median seconds, the median and range of the turns' ratios, and peak memory."""
    runs = np.array(
        [
            (
                run_polars(reports),
                run_leap("optimize", reports, "--cells", cells, "-o", scratch / "plan.csv"),
            )
            for _ in range(turns)
        ]
    )
    seconds, peaks_mb = runs[..., 0], runs[..., 1].max(axis=0)
    ratios = seconds[:, 1] / seconds[:, 0]
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return [*np.median(seconds, axis=0), np.median(ratios), spread, *map(round, peaks_mb)]


def counts_as_release(release_python: Path, reports: Path, cells: Path, scratch: Path) -> bool:
    """Whether both give the same histograms, and the same account of what was used and dropped."""
    saved = scratch / "release.stats"
    ingest = "import sys, leap_lte; leap_lte.ingest(sys.argv[1], sys.argv[2]).save(sys.argv[3])"
    subprocess.run([release_python, "-I", "-c", ingest, reports, cells, saved], check=True)
    theirs, ours = leap_lte.Statistics.read(saved), leap_lte.ingest(reports, cells)
    return theirs.histograms == ours.histograms and theirs.account == ours.account


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.whole_job", description=__doc__)
    parser.add_argument("--cells", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--turns", type=int, default=5, help="timed runs of each process (default: %(default)s)")
    parser.add_argument("--format", action="append", choices=FORMATS, help="may be repeated (default: both)")
    parser.add_argument("--folder", type=Path, help="has running.csv and reports.FORMAT, in place of simulated ones")
    parser.add_argument("--check-counts", action="store_true", help="compare the counts with the last release's")
    parser.add_argument("--release-python", type=Path, metavar="PATH", help="an interpreter that has it installed")
    options = parser.parse_args()
    if min(options.cells, options.turns) < 1:
        parser.error("--cells and --turns must be at least 1")

    formats = options.format or list(FORMATS)
    folder = options.folder or inputs(options.cells, formats)
    files, cells = [folder / f"reports.{kind}" for kind in formats], folder / "running.csv"
    # An installed package has its bytecode, as Polars has.
    compileall.compile_dir(Path(leap_lte.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        rows = [[file.suffix[1:], *timed(file, cells, Path(scratch), options.turns)] for file in files]
        print(hardware())
        print_table(
            f"Reports to plan, {len(leap_lte.read_cells(cells)):,} cells, {options.turns} turns",
            ["Format", "Polars (s)", "leap (s)", "leap over Polars", "Range", "Polars peak MB", "leap peak MB"],
            rows,
        )
        if options.check_counts or options.release_python:
            python = (options.release_python or built_python(LAST_RELEASE)).absolute()
            if differing := [file.name for file in files if not counts_as_release(python, file, cells, Path(scratch))]:
                sys.exit(f"error: the counts of {' and '.join(differing)} differ from the release's")
            print("\nThe counts are the release's.")


if __name__ == "__main__":
    main()
