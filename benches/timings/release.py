"""Times the working tree beside an earlier commit, in turns, so that both meet the same noise."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benches.common import RESULTS, ROOT, hardware, print_table, served

from . import release_cases

LAST_RELEASE = "699c49d"


def _output(*command: str | Path) -> str:
    return subprocess.check_output(command, cwd=ROOT, text=True).strip()


def source_of(commit: str) -> Path:
    """That commit's files, kept under target/."""
    commit = _output("git", "rev-parse", "--verify", f"{commit}^{{commit}}")
    source = ROOT / "target/releases" / f"{commit[:12]}-source"
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=source.parent) as folder:
            _output("git", "archive", "--output", archive := Path(folder, "source.tar"), commit)
            shutil.unpack_archive(archive, unpacked := Path(folder, "source"))
            unpacked.rename(source)
    return source


def built_python(commit: str) -> Path:
    """The interpreter of an environment with that commit installed. It is built once, and kept under target/."""
    commit = _output("git", "rev-parse", "--verify", f"{commit}^{{commit}}")
    environment = ROOT / "target/releases" / commit[:12]
    python, finished = environment / "bin/python", environment / "built"
    if not finished.exists():
        print(f"Building {commit[:12]} into {environment}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        with tempfile.TemporaryDirectory() as folder:
            _output("git", "archive", "--output", source := Path(folder, "source.tar"), commit)
            subprocess.run([python, "-m", "pip", "install", "--quiet", source], check=True, stdout=sys.stderr)
        finished.touch()
    return python


@contextmanager
def _runner(python: Path, *arguments: object) -> Iterator[Callable[[], list[float]]]:
    """A process that has run the case once, untimed, and runs it again at each call."""
    # -I keeps this folder and PYTHONPATH off the path, so that each interpreter imports its own build.
    with served(python, "-I", release_cases.__file__, *arguments) as run:
        run()
        yield run


def side_by_side(release_python: Path, *case: object, turns: int) -> list[object]:
    """Both median times, the median and quartiles of the turns' ratios, and the ratio of the figures."""
    # The release goes first, so that it writes the cached inputs, in formats that both can read.
    with _runner(release_python, *case) as release, _runner(Path(sys.executable), *case) as tree:
        runs = np.array([(release(), tree()) if turn % 2 else (tree(), release())[::-1] for turn in range(turns)])
    seconds, figures = runs[..., 0], runs[-1, :, 1]
    low, median, high = np.percentile(seconds[:, 1] / seconds[:, 0], [25, 50, 75])
    return [*np.median(seconds, axis=0), f"{median:.3f}", f"{low:.2f} to {high:.2f}", f"{figures[1] / figures[0]:.5f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benches.timings.release", description=__doc__)
    build = parser.add_mutually_exclusive_group()
    build.add_argument("--commit", default=LAST_RELEASE, help="the commit to build (default: %(default)s)")
    build.add_argument("--release-python", type=Path, metavar="PATH", help="an interpreter that has it installed")
    parser.add_argument("--case", action="append", choices=release_cases.CASES, help="may be repeated (default: all)")
    parser.add_argument("--cells", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--turns", type=int, default=11, help="timed runs of each build (default: %(default)s)")
    options = parser.parse_args()
    if min(options.cells, options.turns) < 1:
        parser.error("--cells and --turns must be at least 1")
    if options.release_python and not options.release_python.is_file():
        parser.error(f"{options.release_python}: no such file")

    python = (options.release_python or built_python(options.commit)).absolute()
    version = _output(python, "-I", "-c", "import leap_lte; print(leap_lte.__version__)")
    (cache := RESULTS / f"release-{version}").mkdir(parents=True, exist_ok=True)
    rows = [
        [case, *side_by_side(python, case, cache, options.cells, turns=options.turns)]
        for case in options.case or release_cases.CASES
    ]
    print(hardware())
    print_table(
        f"The working tree beside {version}, {options.cells:,} cells, {options.turns} turns",
        ["Case", "Release (s)", "Tree (s)", "Tree over release", "Quartiles", "Result over the release's"],
        rows,
    )


if __name__ == "__main__":
    main()
