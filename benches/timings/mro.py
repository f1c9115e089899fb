"""Times MRO files to statistics on one core, in turns with the last release, gunzip and the XML parser alone."""

import argparse
import gzip
import re
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import leap_lte
import numpy as np
import polars as pl
from zlib_ng import gzip_ng

from benches.common import DATA, built_program, hardware, held_to_cores, print_table, served
from tests.mro_files import as_operator, write_mro

from . import mro_worker
from .release import LAST_RELEASE, built_python

TREE, RELEASE = "The tree", "The last release"
#: One timed pass: its seconds, and what it counted.
Pass = Callable[[], list[Any]]


def generated(folder: Path, cell_count: int) -> pl.DataFrame:
    cells, reports = as_operator(leap_lte.simulate(cell_count, reports_per_cell=2000))
    write_mro(folder, cells, reports)
    return cells


def xml_of(path: Path) -> bytes:
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            return archive.read(archive.namelist()[0])
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def vendors(folder: Path, originals: list[Path], copies: int) -> pl.DataFrame:
    """Copies of real files, packed as they came, and a made-up cell table in which most neighbours' PCIs are found."""
    folder.mkdir()
    carriers = {}
    for path in originals:
        for copy in range(copies):
            (folder / f"{copy}-{path.name}").write_bytes(path.read_bytes())
        text = xml_of(path).decode()
        if block := re.search(r"<smr>([^<]*LteScRSRP[^<]*)</smr>.*?<v>([^<]*)", text, re.DOTALL):
            enb = int(re.findall(r'<eNB [^>]*?[iI]d="(\d+)"', text)[0])
            carriers[enb] = int(block[2].split()[block[1].split().index("MR.LteScEarfcn")])
    # Each eNB has every local id, and the eNBs after it make each PCI occur more than once on its carrier.
    ids = [(256 * enb + local, earfcn) for enb, earfcn in carriers.items() for local in range(1024)]
    x_m, y_m = np.random.default_rng(0).uniform(0, 30_000, (2, len(ids)))
    cells = pl.DataFrame(ids, ["cell_id", "earfcn"], orient="row")
    return cells.with_columns(pci=np.arange(len(ids)) % 504, rs_power_dbm=15, x_m=x_m, y_m=y_m)


def _gunzip(opener: Any, packed: list[Path]) -> Pass:
    def run() -> list[Any]:
        began = time.perf_counter()
        for path in packed:
            with opener(path) as stream:
                while stream.read(1 << 18):
                    pass
        return [time.perf_counter() - began, None]

    return run


def compare(title: str, folder: Path, cells: pl.DataFrame, release_python: Path, turns: int) -> bool:
    """Prints the rates. Returns whether both builds counted the same."""
    cells.write_csv(table := folder.with_suffix(".csv"))
    plain, packed = [], []
    for number, path in enumerate(sorted(folder.iterdir())):
        plain.append(folder.with_suffix(f".{number}.xml"))
        plain[-1].write_bytes(text := xml_of(path))
        packed.append(path if path.suffix == ".gz" else folder.with_suffix(f".{number}.gz"))
        if packed[-1] != path:
            packed[-1].write_bytes(gzip.compress(text, 6))
    megabytes, xml_pass = sum(path.stat().st_size for path in plain) / 1e6, built_program("xml-pass")
    with held_to_cores(1), ExitStack() as stack:
        # -I keeps this folder and PYTHONPATH off the path, so that each interpreter imports its own build.
        passes = {
            TREE: stack.enter_context(served(sys.executable, "-I", mro_worker.__file__, folder, table)),
            RELEASE: stack.enter_context(served(release_python, "-I", mro_worker.__file__, folder, table)),
            "Only gunzip, with Python's zlib": _gunzip(gzip.open, packed),
            "Only gunzip, with zlib-ng": _gunzip(gzip_ng.open, packed),
            "Only the XML parser, quick-xml": stack.enter_context(served(xml_pass, *plain)),
        }
        counts = {name: run()[1] for name, run in passes.items()}
        seconds: dict[str, list[float]] = {name: [] for name in passes}
        for turn in range(turns):
            for name in list(passes)[:: -1 if turn % 2 else 1]:
                seconds[name].append(passes[name]()[0])
    rows = []
    for name, times in seconds.items():
        low, median, high = np.percentile(np.divide(times, seconds[TREE]), [25, 50, 75])
        rows.append([name, round(megabytes / np.median(times)), f"{median:.2f}", f"{low:.2f} to {high:.2f}"])
    print_table(
        f"{title}: {len(plain):,} files, {megabytes:.0f} MB of XML, {len(cells):,} cells, {turns} turns",
        ["Pass", "MB of XML a second", "The tree's rate over it", "Quartiles"],
        rows,
    )
    ours, theirs = counts[TREE], counts[RELEASE]
    differing = {name: (ours.get(name), count) for name, count in theirs.items() if ours.get(name) != count}
    verdict = f"differ from the release's: {differing}" if differing else "are identical to the release's"
    print(f"\n{ours['reports_used']:,} reports and {ours['neighbours_used']:,} neighbours used. The counts {verdict}.")
    return not differing


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.timings.mro", description=__doc__)
    parser.add_argument("--release-python", type=Path, metavar="PATH", help=f"has {LAST_RELEASE} (default: build it)")
    parser.add_argument("--cells", type=int, default=60, help="of the generated files (default: %(default)s)")
    parser.add_argument(
        "--real", type=Path, default=DATA / "mro", metavar="FOLDER", help="vendors' files, one eNB each"
    )
    parser.add_argument("--copies", type=int, default=10, help="of each vendor's file (default: %(default)s)")
    parser.add_argument("--turns", type=int, default=7, help="timed runs of each pass (default: %(default)s)")
    options = parser.parse_args()
    if min(options.cells, options.copies, options.turns) < 1:
        parser.error("--cells, --copies and --turns must be at least 1")
    if options.release_python and not options.release_python.is_file():
        parser.error(f"{options.release_python}: no such file")

    python = (options.release_python or built_python(LAST_RELEASE)).absolute()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "generated")
        identical = compare("Generated files", folder, generated(folder, options.cells), python, options.turns)
        if originals := sorted(options.real.glob("*MRO*")):
            folder = Path(scratch, "vendors")
            cells = vendors(folder, originals, options.copies)
            identical &= compare("Vendors' files", folder, cells, python, options.turns)
        else:
            print(f"\nSkipped the vendors' files: {options.real} has none.")
    if not identical:
        sys.exit("error: the counts differ from the release's")


if __name__ == "__main__":
    main()
