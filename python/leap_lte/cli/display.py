"""Results on standard output, progress on standard error."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import some_of

#: Without a terminal, a line of progress is printed this often.
_LINE_SECONDS = 2.0
_UNSURE = " (unsure: cells are overloaded)"


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yields a function that shows what is being done. Quick work leaves no trace."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("") as status:
            yield lambda text: status.update(Text(text))
        return
    due = time.monotonic() + _LINE_SECONDS

    def show(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            print(text, file=sys.stderr, flush=True)
            due = time.monotonic() + _LINE_SECONDS

    yield show


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def emit(as_json: bool, figures: dict[str, Any], lines: Iterable[str]) -> None:
    """Figures that have an account of `columns` show it after the results, before the files that were written."""
    if as_json:
        print(json.dumps(_finite(figures), default=str))
        return
    lines = list(lines)
    if figures.get("columns"):
        from ..cells.column_account import column_lines

        end = next((at for at, line in enumerate(lines) if line.startswith("Wrote ")), len(lines))
        lines[end:end] = column_lines(figures["columns"])
    # The terminal's encoding may lack the letters of a user's names.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    text = "-" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else repr(text)


def table(rows: Sequence[dict[str, Any]], columns: Sequence[str]) -> list[str]:
    """Plain aligned text, which survives pipes and narrow terminals."""
    grid = [list(columns), *([_cell(row.get(column)) for column in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    return ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in grid]


def model_lines(summary: dict[str, Any]) -> list[str]:
    """The model of a run, and what it assumed."""
    return [f"Model: {summary['model']}", *(f"  - {line}" for line in summary["assumptions"])]


def overloaded_lines(under: str, cell_ids: Sequence[str]) -> list[str]:
    return [f"{len(cell_ids):,} cell(s) overloaded under {under}: {some_of(list(cell_ids))}"] if cell_ids else []


def gain_line(baseline: str, gain: dict[str, float | None], unsure: bool = False) -> str:
    geomean, median, edge = ("-" if gain[name] is None else f"{gain[name]:.2f}x" for name in ("geomean", "p50", "p5"))
    line = f"Over {baseline}: {geomean} geometric-mean rate, {median} median, {edge} at the 5th percentile"
    return line + _UNSURE * unsure


def predicted_lines(summary: dict[str, Any], reports: str = "fitted") -> list[str]:
    """A plan's gain over today's settings, its range first."""
    if (gain := summary["predicted_gain"]) is None:
        return []
    start, unsure = f"Predicted over today's settings, on the {reports} reports:", _UNSURE * summary["gain_unsure"]
    what = "geometric-mean " + ("throughput" if summary["model"] == "throughput" else "rate per block")
    if not (ends := summary["predicted_gain_range"]):
        return [f"{start} {gain:.2f}x {what}{unsure}"]
    lines = [f"{start} {ends[0]:.2f}x to {ends[1]:.2f}x {what}, and {gain:.2f}x on the likeliest equipment{unsure}"]
    if name := summary["range_narrowed_by"]:
        lines.append(f"Stating --{name.replace('_', '-')} would narrow that range most")
    return lines


def plan_lines(summary: dict[str, Any]) -> list[str]:
    lines = [plan_line(summary), *predicted_lines(summary), *model_lines(summary)]
    if shares := summary.get("without_headroom"):
        model = "unknown without today's settings" if shares["model"] is None else f"{shares['model']:.1%}"
        lines.append(
            f"Reports without power headroom today: {shares['measured']:.1%} in MRO; the model's share is {model}"
        )
    return lines + overloaded_lines("today's settings or the plan", summary["overloaded"])


def plan_line(summary: dict[str, Any]) -> str:
    changed = "" if summary["changed"] is None else f", {summary['changed']:,} changed"
    return (
        f"{summary['status'].replace('_', ' ').capitalize()}: {summary['cells']:,} cells{changed}, "
        f"by {summary['method']} in {summary['solve_seconds']:.3f} s; "
        f"highest predicted IoT {summary['max_iot_db']:.1f} dB"
    )
