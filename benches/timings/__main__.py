"""Runs the speed benchmarks and prints their tables. Arguments go to pytest, and leave out the kernels."""

import json
import subprocess
import sys
from collections import defaultdict
from typing import Any

from benches.common import RESULTS, ROOT, hardware, print_table

from . import kernels

Results = dict[tuple[Any, ...], dict[str, Any]]


def _short_of(result: dict[str, Any], key: str = "rate") -> str:
    return f"{1 - result[key] / result['best_rate']:.3%}" if key in result else "-"


def _default_solves(results: Results) -> None:
    rows = [
        [network, "known" if guarded else "unknown", result["seconds"], f"{result['changed']:,}" if guarded else "-"]
        for (network, guarded), result in sorted(results.items())
    ]
    print_table("Solving with the defaults", ["Network", "Today's settings", "Seconds", "Cells changed"], rows)


def _solves(results: Results) -> None:
    rows = []
    for (network, method), result in results.items():
        sl, over = results.get((network, "sl")), "" if result["finished"] else "> "
        rows.append(
            [
                network,
                method,
                f"{over and 'not finished, '}{over}{result['seconds']:.3g}",
                f"{over}{result['seconds'] / sl['seconds']:,.1f}" if sl else "-",
                _short_of(result),
                _short_of(result, "rounded_rate"),
                result["max_iot_db"],
            ]
        )
    print_table(
        "Methods and peers",
        ["Network", "Method", "Seconds", "Times `sl`", "Short of `exact`", "Once rounded", "Highest IoT (dB)"],
        rows,
    )


def _times_to_reach(shortfall: float, result: dict[str, Any]) -> str:
    """Between the last run of `sl-paper` that missed it and the first that did not, over the time of `sl`."""
    missed = None
    for seconds, reached in result["paper_runs"]:
        times = f"{seconds / result['seconds']:,.0f}"
        if reached <= shortfall:
            return f"{missed} to {times}" if missed else f"at most {times}"
        missed = times
    return f"not reached, > {missed}"


def _time_to_quality(results: Results) -> None:
    shortfalls = next((result["shortfalls"] for result in results.values()), ())
    rows = [
        [network, result["seconds"], *(_times_to_reach(shortfall, result) for shortfall in shortfalls)]
        for (network,), result in results.items()
    ]
    header = ["Network", "`sl` (s)", *(f"Times `sl`, to within {100 * shortfall:g}%" for shortfall in shortfalls)]
    print_table("The paper's algorithm", header, rows)


def _periods(results: Results) -> None:
    rows = [
        [
            network,
            "known" if guarded else "unknown",
            "reports and loads" if fresh else "loads",
            result["cold_seconds"],
            result["seconds"],
            result["cold_seconds"] / result["seconds"],
            f"{result['rate_over_cold']:.4f}",
        ]
        for (network, guarded, fresh), result in results.items()
    ]
    header = ["Network", "Today's settings", "New", "Cold (s)", "Warm (s)", "Speed-up", "Rate over cold"]
    print_table("Warm starts", header, rows)


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    timings = RESULTS / "timings.json"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "benches/timings/test_speed.py",
        "-q",
        "--benchmark-quiet",
        f"--benchmark-json={timings}",
    ]
    timings.unlink(missing_ok=True)
    failed = subprocess.run([*command, *sys.argv[1:]], cwd=ROOT, check=False, stdout=sys.stderr).returncode
    if not timings.exists() or not timings.stat().st_size:
        sys.exit("error: no benchmark ran")
    tests: dict[str, Results] = defaultdict(dict)
    for entry in json.loads(timings.read_text())["benchmarks"]:
        key = tuple(
            entry["params"][name]
            for name in ("network", "method", "guarded", "fresh", "cells", "reports_per_cell", "form", "threads")
            if name in entry["params"]
        )
        if entry["extra_info"]:
            tests[entry["name"].partition("[")[0]][key] = entry["extra_info"]

    print(hardware())
    _default_solves(tests["test_default_solve"])
    _solves(tests["test_solve"])
    _time_to_quality(tests["test_time_to_quality"])
    _periods(tests["test_next_period"])
    rows = [
        [*key, result["seconds"], round(result["megabytes"])] for key, result in tests["test_whole_process"].items()
    ]
    print_table("Whole process, from a statistics file to plan.csv", ["Network", "Seconds", "Peak MB"], rows)
    rows = [
        [
            key[0],
            f"{result['reports']:,}",
            key[2],
            result["reports"] / result["seconds"] / 1e6,
            round(result["megabytes"]),
        ]
        for key, result in tests["test_ingest"].items()
    ]
    print_table("Ingestion", ["Cells", "Reports", "Format", "Million reports a second", "Peak MB"], rows)
    if not sys.argv[1:]:
        kernels.compare()
    if failed:
        sys.exit("error: a benchmark failed its check (see above), so its row is missing or not to be trusted")


main()
