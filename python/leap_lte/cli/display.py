"""Results on standard output, progress on standard error."""

import json
import math
import re
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import some_of

#: Without a terminal, a line of progress is printed this often.
_LINE_SECONDS = 2.0
_UNSURE = " (unsure: cells are overloaded)"
#: Assumptions that only repeat the user's input, or what another line says. Any other is always printed.
_ROUTINE = re.compile(r"UEs have |stated equipment: |traffic of \S+ cell\(s\) is from |busy hour\b")
_FLAG_IN_BRACKETS = re.compile(r" \(--[a-z-]+\)")
_LINE_WIDTH = 130


class Detail(str):
    """A line that only --verbose prints. Otherwise `brief` stands in its place, if there is one."""

    brief: str | None = None


def detail(line: str, brief: str | None = None) -> Detail:
    marked = Detail(line)
    marked.brief = brief
    return marked


def details(lines: Iterable[str]) -> list[str]:
    return [*map(detail, lines)]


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


def emit(as_json: bool, figures: dict[str, Any], lines: Iterable[str], verbose: bool = True) -> None:
    """Figures that have an account of `columns` show it after the results, before the files that were written."""
    if as_json:
        print(json.dumps(_finite(figures), default=str))
        return
    shown = (line.brief if isinstance(line, Detail) and not verbose else line for line in lines)
    lines = [line for line in shown if line is not None]
    if figures.get("columns"):
        from ..cells.column_account import brief_column_lines, column_lines

        end = next((at for at, line in enumerate(lines) if line.startswith(("Wrote ", "Next: "))), len(lines))
        lines[end:end] = (column_lines if verbose else brief_column_lines)(figures["columns"])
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


def folded(line: str) -> str:
    """A long line goes on, indented, after its first clause, or else between words."""
    if len(line) <= _LINE_WIDTH:
        return line
    parts = re.sub(r"(?<=[;.]) ", "\n    ", line, count=1).split("\n")
    if max(map(len, parts)) > _LINE_WIDTH:
        parts = textwrap.wrap(
            line, _LINE_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
    return "\n".join(parts)


def _assumption_line(sentence: str) -> str:
    line = f"  - {sentence}"
    if _ROUTINE.match(sentence):
        return detail(line)
    brief = _FLAG_IN_BRACKETS.sub("", line).replace("assumed where nothing is stated:", "assumed equipment:")
    return detail(line, folded(brief))


def model_lines(summary: dict[str, Any], source: str = "") -> list[str]:
    """The model of a run, the `source` of its data, and what it assumed."""
    return [f"Model: {summary['model']}{source}", *map(_assumption_line, summary["assumptions"])]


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
    name = summary["range_narrowed_by"]
    advice = f"; stating --{name.replace('_', '-')} would narrow that range most" if name else ""
    return [
        f"{start} {ends[0]:.2f}x to {ends[1]:.2f}x {what}{unsure}",
        f"  {gain:.2f}x on the likeliest equipment{advice}",
    ]


def plan_lines(summary: dict[str, Any]) -> list[str]:
    source = {"exact": ", on exact counts", "sample": ", on sampled counts"}.get(summary["counts"], "")
    lines = [plan_line(summary), *predicted_lines(summary), *model_lines(summary, source)]
    if shares := summary.get("without_headroom"):
        model = "unknown without today's settings" if shares["model"] is None else f"{shares['model']:.1%}"
        lines.append(
            f"Reports without power headroom today: {shares['measured']:.1%} in MRO; the model's share is {model}"
        )
    return lines + overloaded_lines("today's settings or the plan", summary["overloaded"])


def plan_line(summary: dict[str, Any]) -> str:
    does = "sets" if summary["changed"] is None else f"changes {summary['changed']:,} of"
    start = f"{summary['status'].replace('_', ' ').capitalize()}: the plan {does} {summary['cells']:,} cells"
    iot = f"; highest predicted IoT {summary['max_iot_db']:.1f} dB"
    return detail(f"{start}, by {summary['method']} in {summary['solve_seconds']:.3f} s{iot}", start + iot)
