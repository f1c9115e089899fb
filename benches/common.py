"""The benchmark networks, timing and printing."""

import json
import logging
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import leap_lte
from leap_lte import _core

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "benches/results"
#: Real data, where a copy lies beside the checkout.
DATA = ROOT.parent / "shared/data"

#: Name to the arguments of `simulate`.
NETWORKS: dict[str, dict[str, Any]] = {
    "125": {"cell_count": 125},
    "1000": {"cell_count": 1000},
    "10000": {"cell_count": 10_000},
    "10000-light": {"cell_count": 10_000, "reports_per_cell": 100},
    "100000-light": {"cell_count": 100_000, "reports_per_cell": 100},
    "shanghai-sites": {"sites": DATA / "shanghai/layout-1650.csv.gz", "reports_per_cell": 200},
}

logging.getLogger("leap_lte").setLevel(logging.ERROR)


def statistics_file(name: str, drop: int = 0, *, sample: bool = False) -> Path:
    """Simulated on first use, and kept in `RESULTS`."""
    path = RESULTS / f"{name}-{drop}{'-sample' * sample}.stats"
    if not path.exists():
        simulation = leap_lte.simulate(**NETWORKS[name], drop=drop)
        leap_lte.ingest(simulation.reports, simulation.cells, sample=sample).save(path)
    return path


@lru_cache(1)
def statistics_of(name: str) -> leap_lte.Statistics:
    return leap_lte.Statistics.read(statistics_file(name))


def run_leap(*arguments: object) -> tuple[float, float]:
    return run_python("-m", "leap_lte", *arguments)


def run_python(*arguments: object) -> tuple[float, float]:
    """The seconds and peak resident megabytes of one whole process."""
    # A child's peak starts at its parent's size, so a small process in between does the measuring.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-S", "-c", measure, sys.executable, *map(str, arguments)])
    return time.perf_counter() - began, int(peak) / (1 << 20 if sys.platform == "darwin" else 1 << 10)


@contextmanager
def served(*command: object) -> Iterator[Callable[[], list[Any]]]:
    """A process that does its work once at each call, and answers with a line of JSON."""
    words = list(map(str, command))
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def run() -> list[Any]:
            assert process.stdin
            assert process.stdout
            print(file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                sys.exit(f"error: {' '.join(words)} failed")
            return list(json.loads(answer))

        yield run


def built_program(name: str, source: Path = ROOT) -> Path:
    """Builds one of the programs of benches/Cargo.toml, in the working tree or another commit's source."""
    command = ["cargo", "build", "--quiet", "--release", "--bin", name, "--message-format", "json-render-diagnostics"]
    # In a shared folder, one commit's program would replace the other's.
    command += ["--locked"] if source == ROOT else ["--target-dir", str(source / "target")]
    messages = map(json.loads, subprocess.check_output(command, cwd=source / "benches").splitlines())
    return next(Path(message["executable"]) for message in messages if message.get("executable"))


def run_polars(path: Path) -> tuple[float, float]:
    """As `run_python`, for a process that only reads the file."""
    return run_python("-c", f"import sys, polars; polars.read_{path.suffix[1:]}(sys.argv[1])", path)


@contextmanager
def held_to_cores(count: int) -> Iterator[None]:
    """Threads that start meanwhile inherit the limit."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def hardware() -> str:
    described = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    model = next(
        (line.partition(":")[2].strip() for line in described if line.startswith("model name")), platform.machine()
    )
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{model}, {os.cpu_count()} cores, {_core.instruction_set()}, {memory_gb:.0f} GB"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for the docs. A table without rows is left out."""
    if not rows:
        return
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{value:.3g}" if isinstance(value, float) else str(value) for value in row) + " |",
            flush=True,
        )
