"""Runs the speed benchmarks and prints their tables. Arguments go to pytest, such as -k "not 100000"."""

import json
import subprocess
import sys
from collections import defaultdict
from typing import Any

from .common import RESULTS, ROOT, hardware, print_table

Results = dict[tuple[Any, ...], dict[str, Any]]


def _short_of(result: dict[str, Any], best: dict[str, Any] | None, key: str = "rate") -> str:
    return f"{1 - result[key] / best['rate']:.3%}" if best and key in result else "-"


def _solves(results: Results) -> None:
    rows = []
    for (network, method), result in results.items():
        best, sl = results.get((network, "exact")), results.get((network, "sl"), result)
        over = "" if result["finished"] else "not finished, > "
        timing = f"{over}{result['seconds']:.3g}", f"{over and '> '}{result['seconds'] / sl['seconds']:,.1f}"
        rows.append(
            [
                network,
                method,
                *timing,
                _short_of(result, best),
                _short_of(result, best, "rounded_rate"),
                result.get("max_iot_db", "-"),
            ]
        )
    print_table(
        "Solving",
        ["Network", "Method", "Seconds", "Times `sl`", "Short of `exact`", "Once rounded", "Highest IoT (dB)"],
        rows,
    )


def _periods(results: Results) -> None:
    rows = [
        [
            "fresh reports, loads moved by 10%" if fresh else "loads moved by 10%",
            result["cold_seconds"],
            result["seconds"],
            result["cold_seconds"] / result["seconds"],
            f"{1 - result['rate'] / result['best_rate']:.3%}",
        ]
        for (fresh,), result in results.items()
    ]
    print_table(
        "The next period, 10,000 cells", ["Change", "Cold (s)", "Warm (s)", "Speed-up", "Short of `exact`"], rows
    )


def _kernels() -> None:
    subprocess.run(["cargo", "bench", "--locked", "-p", "leap-benches"], cwd=ROOT, check=True, stdout=sys.stderr)
    rows = []
    for group in sorted((ROOT / "target/criterion").glob("*-cells"), reverse=True):
        ns = {}
        for folder in group.glob("*/new"):
            elements = json.loads((folder / "benchmark.json").read_text())["throughput"]["Elements"]
            ns[folder.parent.name] = (
                json.loads((folder / "estimates.json").read_text())["median"]["point_estimate"] / elements,
                elements,
            )
        reading_ns = ns["read-2"][0] * ns["read-2"][1]
        for name, label in (
            ("simd-64", "sampling, 64 draws"),
            ("simd-512", "sampling, 512 draws"),
            ("integral", "integral, per bin"),
        ):
            (one, elements), (two, _), twin = (
                ns[f"{name}-1"],
                ns[f"{name}-2"],
                ns.get(name.replace("simd", "scalar") + "-1"),
            )
            rows.append(
                [
                    group.name,
                    label,
                    one,
                    twin[0] / one if twin and "simd" in name else "-",
                    one / two,
                    two * elements / reading_ns,
                    8 / ns["read-2"][0],
                ]
            )
    header = [
        "Network",
        "Kernel",
        "ns per sample, one core",
        "Times its scalar twin",
        "Two threads over one",
        "Time over one read of the bins",
        "That read (GB/s)",
    ]
    print_table("Kernels", header, rows)


def main() -> None:
    RESULTS.mkdir(exist_ok=True)
    timings = RESULTS / "timings.json"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "benches/test_speed.py",
        "-q",
        "--benchmark-quiet",
        f"--benchmark-json={timings}",
    ]
    subprocess.run([*command, *sys.argv[1:]], cwd=ROOT, check=True, stdout=sys.stderr)
    tests: dict[str, Results] = defaultdict(dict)
    for entry in json.loads(timings.read_text())["benchmarks"]:
        key = tuple(
            entry["params"][name]
            for name in ("network", "method", "fresh", "cells", "reports_per_cell", "form", "threads")
            if name in entry["params"]
        )
        tests[entry["name"].partition("[")[0]][key] = entry["extra_info"]

    print(hardware())
    _solves(tests["test_solve"])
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
    rows = [[*key, result["megabytes_of_xml"] / result["seconds"]] for key, result in tests["test_mro"].items()]
    print_table("MRO", ["Threads", "MB of XML a second"], rows)
    _kernels()


main()
