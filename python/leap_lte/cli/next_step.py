"""The command to run next, with the input flags of the one that is running."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import click

#: A longer list of files is printed as a placeholder.
_FILES_SHOWN = 3
_TABLE_FLAGS = ("cells", "today", "mapping", "config")
_COUNTER_FLAGS = ("time_zone", "since", "until", "exclude_day", "history", "counters")


def _words(values: Sequence[object], placeholder: str) -> list[str]:
    return [shlex.quote(str(value)) for value in values] if len(values) <= _FILES_SHOWN else [placeholder]


def _given(*names: str) -> list[str]:
    words, given = [], click.get_current_context().params
    for name in (name for name in names if given.get(name)):
        values = given[name] if isinstance(given[name], tuple) else [given[name]]
        words += [f"--{name.replace('_', '-')} {word}" for word in _words(values, f"{name.upper()}...")]
    return words


def _line(*words: str) -> str:
    return " ".join(["Next: leap", *words])


def optimize_next(statistics: Path | None) -> str:
    """A store's address is never repeated, as it may hold a password."""
    return _line("optimize", shlex.quote(str(statistics)) if statistics else "--db URL", *_given("config"))


def evaluate_next(plan: Path, reports: Sequence[Path]) -> str:
    flags = _given(*_TABLE_FLAGS, *_COUNTER_FLAGS)
    return _line("evaluate", shlex.quote(str(plan)), *_words(reports, "REPORTS..."), *flags, "--report report.html")


def export_next(plan: Path) -> str:
    cells = _given("cells") or ["--cells CELLS"]
    return _line("export", shlex.quote(str(plan)), *cells, *_given(*_TABLE_FLAGS[1:]), "--format FORMAT")


def stored_export_next(plan_id: int | None) -> str:
    return _line(f"plans export {plan_id} --db URL --format FORMAT")


def verify_next(plan: Path) -> str:
    command = ["leap verify", shlex.quote(str(plan)), *_given("cells", "mapping", "config")]
    return f"Next: load the change, and some days later run {' '.join(command)} --applied-at TIME --counters FILE..."
