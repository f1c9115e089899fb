"""Times whole processes from reports to plan, in turns with one that only reads the same file with Polars."""

import argparse
import compileall
import tempfile
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
from leap_lte.files import write_table

from benches.common import RESULTS, hardware, print_table, run_leap, run_polars

from .release_cases import uneven_utilisation

#: Cells, reports a cell, the kind of id, and the format.
CASES = (
    (10_000, 500, "integer", "parquet"),
    (10_000, 500, "text", "parquet"),
    (10_000, 500, "text", "csv"),
    (2_000, 5_000, "integer", "parquet"),
    (2_000, 5_000, "text", "parquet"),
)


def inputs(cell_count: int, reports_per_cell: int, ids: str, kind: str) -> tuple[Path, Path]:
    """Reports, and a cell table with today's settings and traffic. They are made once, and kept."""
    folder = RESULTS / f"whole-job-{cell_count}-{reports_per_cell}"
    reports, cells = folder / f"{ids}.{kind}", folder / f"cells-{ids}.csv"
    if reports.exists():
        return reports, cells
    if (ids, kind) == ("text", "parquet"):
        city = leap_lte.simulate(cell_count, reports_per_cell=reports_per_cell)
        served = np.bincount(city.reports["serving_cell"].to_physical().to_numpy(), minlength=cell_count)
        table = city.cells.with_columns(prb_utilisation=uneven_utilisation(served), p0_dbm=-80, alpha=0.8)
        rows = city.reports.cast({pl.Enum: pl.String})
    else:
        text_reports, text_cells = inputs(cell_count, reports_per_cell, "text", "parquet")
        rows, table = pl.read_parquet(text_reports), pl.read_csv(text_cells)
    if ids == "integer":
        # ECIs, of three cells an eNB.
        eci = pl.Series([(1000 + row // 3) * 256 + row % 3 for row in range(cell_count)])
        rows = rows.with_columns(pl.col("^.*_cell$").replace_strict(table["cell_id"], eci))
        table = table.with_columns(cell_id=eci)
    write_table(cells, table)
    write_table(reports, rows)
    return reports, cells


def timed(reports: Path, cells: Path, scratch: Path, turns: int, flags: list[str]) -> list[object]:
    """Median seconds, the median and range of the turns' ratios, and peak memory."""
    runs = np.array(
        [
            (
                run_polars(reports),
                run_leap("optimize", reports, "--cells", cells, "-o", scratch / "plan.csv", *flags),
            )
            for _ in range(turns)
        ]
    )
    seconds, peaks_mb = runs[..., 0], runs[..., 1].max(axis=0)
    ratios = seconds[:, 1] / seconds[:, 0]
    spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return [*np.median(seconds, axis=0), np.median(ratios), spread, *map(round, peaks_mb)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.timings.whole_job", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows that have all of these, such as: 10000 integer")
    parser.add_argument("--turns", type=int, default=5, help="timed runs of each process (default: %(default)s)")
    parser.add_argument("--exact-counts", action="store_true", help="pass that flag to leap optimize")
    options = parser.parse_args()
    if options.turns < 1:
        parser.error("--turns must be at least 1")

    # An installed package has its bytecode, as Polars has.
    compileall.compile_dir(Path(leap_lte.__file__).parent, quiet=1)
    cases = [case for case in CASES if set(options.words) <= set(map(str, case))]
    flags = ["--exact-counts"] * options.exact_counts
    with tempfile.TemporaryDirectory() as scratch:
        rows = [[*case, *timed(*inputs(*case), Path(scratch), options.turns, flags)] for case in cases]
    print(hardware())
    header = ["Cells", "Reports a cell", "Ids", "Format", "Polars (s)", "leap (s)", "leap over Polars", "Range"]
    print_table(f"Reports to plan, {options.turns} turns", [*header, "Polars peak MB", "leap peak MB"], rows)


if __name__ == "__main__":
    main()
