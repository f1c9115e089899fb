"""Times the alias sampler and the integral on one core, in turns with those of an earlier commit."""

import argparse
import shutil
from pathlib import Path

import numpy as np

from benches.common import ROOT, built_program, hardware, print_table, served

from .release import LAST_RELEASE, source_of


def _release_program(commit: str) -> Path:
    """The commit's core and its synthetic network, under the working tree's timing program."""
    source = source_of(commit)
    for name in ("Cargo.toml", "kernels.rs"):
        shutil.copy2(ROOT / "benches" / name, source / "benches")
    return built_program("kernels", source)


def compare(commit: str = LAST_RELEASE, cells: int = 10_000, turns: int = 11) -> None:
    with served(_release_program(commit), cells) as release, served(built_program("kernels"), cells) as tree:
        names = dict(tree())
        release()
        runs = [(release(), tree()) if turn % 2 else (tree(), release())[::-1] for turn in range(turns)]
    rows = []
    for name in names:
        ns = np.array([[dict(run)[name] for run in turn] for turn in runs])
        low, median, high = np.percentile(ns[:, 1] / ns[:, 0], [25, 50, 75])
        rows.append([name, *np.median(ns, axis=0), f"{median:.2f}", f"{low:.2f} to {high:.2f}"])
    print_table(
        f"Kernels beside those of {commit}, {cells:,} cells, {turns} turns",
        ["Kernel", "Release (ns)", "Tree (ns)", "Tree over release", "Quartiles"],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.timings.kernels", description=__doc__)
    parser.add_argument("--commit", default=LAST_RELEASE, help="the commit to build (default: %(default)s)")
    parser.add_argument("--cells", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--turns", type=int, default=11, help="timed runs of each build (default: %(default)s)")
    options = parser.parse_args()
    if options.cells < 2 or options.turns < 1:
        parser.error("--cells must be at least 2, and --turns at least 1")
    print(hardware())
    compare(options.commit, options.cells, options.turns)


if __name__ == "__main__":
    main()
