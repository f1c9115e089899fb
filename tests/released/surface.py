"""What programs can rely on: for each topic, a list of facts. A later release may add to the lists, and only add."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shutil
from pathlib import Path

import leap_lte
import polars as pl
from leap_lte.cli import main
from leap_lte.tables.mapping import SECTIONS, Layout

_FILES = "reports.csv --cells cells.csv"
#: In this order, each finds the files that it needs.
_RUNS = {
    "demo": "--cells 6 -o demo",
    "simulate": "--cells 6 --reports-per-cell 5 -o simulated",
    "ingest": f"{_FILES} -o new.stats",
    "ingest --db new.db": _FILES,
    "optimize": f"{_FILES} -o optimize.csv",
    "optimize --db new.db": "-o stored.csv",
    "evaluate": f"plan.csv {_FILES} --bound -o evaluate.csv",
    "compare": f"{_FILES} --methods sl --sweep-iot-cap-db 15 -o compare.csv",
    "hotspots": f"{_FILES} -o hotspots.csv",
    "export": "plan.csv --cells cells.csv --format nokia-raml -o change.xml",
    "read-settings": "change.xml -o read-settings.csv",
    "run": "--once --db run.db --inbox inbox --outbox outbox --cells cells.csv --settle-s 0",
    "plans list": "--db leap.db",
    "plans show": "1 --db leap.db",
    "plans compare": "1 2 --db leap.db -o plans-compare.csv",
    "plans recompute": "1 --db leap.db",
    "plans export": "1 --db leap.db --format csv",
    "plans applied": "3 --db leap.db",
    "plans rolled-back": "3 --db leap.db",
}
_VERIFIED = "--counters counters.csv --cells cells.csv --applied-at 2030-01-28"
#: These run in the folder `throughput`, which the first release lacks.
_THROUGHPUT_RUNS = {
    "ingest reports.xml": f"{_FILES} -o new.stats",
    "read-counters": "counters.csv --cells cells.csv -o read-counters.csv",
    "optimize --counters counters.csv": "--cells cells.csv reports.stats -o optimize.csv",
    "evaluate": f"plan.csv {_FILES} -o evaluate.csv",
    "verify": f"plan.csv {_VERIFIED}",
    "plans show": "2 --db leap.db",
    "plans accept": "--db leap.db --cells cells.csv",
}
_TABLES = ("optimize", "evaluate", "compare", "hotspots", "read-settings", "plans-compare")
#: Objects whose keys depend on the data.
_TALLIES = ("cell_statuses", "dropped", "neighbours_dropped", "examples", "interference_dbm")


def leap(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main(arguments.split())
        except SystemExit as stop:
            if stop.code:
                raise AssertionError(f"leap {arguments}: {err.getvalue()}") from None
    return out.getvalue()


def _public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def _callables():
    for name in leap_lte.__all__:
        thing = getattr(leap_lte, name)
        if inspect.isfunction(thing):
            yield name, thing
        elif inspect.isclass(thing) and not issubclass(thing, Exception):
            yield name, thing
            methods = ((f"{name}.{member}", getattr(thing, member)) for member in _public(thing))
            yield from ((label, method) for label, method in methods if callable(method))


def _ways_to_call(function):
    parameters = (entry for entry in inspect.signature(function).parameters.values() if entry.name != "self")
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{parameter.name} at {position}"
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{parameter.name}="
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield "*" if parameter.kind == parameter.VAR_POSITIONAL else "**"


def _members(instance):
    kind = type(instance)
    for name in _public(instance):
        member = inspect.getattr_static(kind, name, None)
        yield f"{name}()" if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod) else name
        if isinstance(member, property) and member.fset:
            yield f"{name} can be set"
    yield from (name for name in ("__len__", "__add__", "__radd__") if hasattr(kind, name))
    if dataclasses.is_dataclass(kind):
        yield from (f"field {field.name}" for field in dataclasses.fields(kind))


def _instances():
    """One of each public class, and of what public functions return."""
    statistics = leap_lte.Statistics.read("reports.stats")
    solver, options = leap_lte.Solver(statistics), leap_lte.RunOptions(inbox="in", outbox="out", cells="cells.csv")
    plan, loop = solver.solve(), leap_lte.Loop(dataclasses.replace(options, db="empty.db"))
    assessment = leap_lte.evaluate(plan, statistics, baselines=False)
    return {
        "Assessment": assessment,
        "Assessment.evaluation": assessment.evaluation,
        "Cells": statistics.cells,
        "Comparison": leap_lte.compare("reports.csv", "cells.csv", methods=["sl"]),
        "Export": leap_lte.export(plan, "cells.csv", "csv"),
        "Loop": loop,
        "Loop.status": loop.status,
        "Plan": plan,
        "RunOptions": options,
        "Settings": plan.settings,
        "Simulation": leap_lte.simulate(3, reports_per_cell=1),
        "Solver": solver,
        "Statistics": statistics,
        "Statistics.account": statistics.account,
        "Store": loop.store,
        "Store.ingest()": loop.store.ingest("reports.csv", "cells.csv"),
        "find_hotspots()": leap_lte.find_hotspots(statistics),
        "optimality_gap()": leap_lte.optimality_gap(plan, statistics),
    }


def _help_entries(command=""):
    """Each command, with the left-hand column of its options and its subcommands."""
    options, _, listed = leap(f"{command} --help").partition("\nCommands:\n")
    subcommands = re.findall(r"^  (\S+)", listed, re.MULTILINE)
    entries = re.split(r"^  (?=-)", options.partition("\nOptions:\n")[2], flags=re.MULTILINE)[1:]
    yield f"leap {command}".strip(), entries, subcommands
    for name in subcommands:
        yield from _help_entries(f"{command} {name}".strip())


def _spellings(entry):
    words = re.split(r"\s{2}|\n", entry)[0].replace(",", " ").replace(" / ", " ").split()
    flags = [word for word in words if word.startswith("-")]
    return [flag if flags == words else f"{flag} VALUE" for flag in flags]


def _keys(value, path=""):
    if isinstance(value, list):
        for entry in value:
            yield from _keys(entry, f"{path}[]")
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield (inner := f"{path}.{key}".lstrip("."))
            if key not in _TALLIES:
                yield from _keys(entry, inner)


def _outputs():
    Path("inbox").mkdir()
    shutil.copy("reports.csv", "inbox")
    for command, arguments in _RUNS.items():
        yield f"keys of leap {command} --json", _keys(json.loads(leap(f"{command} {arguments} --json")))
    for name in _TABLES:
        yield f"columns of {name} -o", pl.read_csv(f"{name}.csv").columns
    yield "first columns of a plan", [",".join(pl.read_csv("optimize.csv").columns[:5])]
    yield "files of the demo", [path.name for path in Path("demo").iterdir()]
    yield "files of a published plan", [path.name for path in Path("outbox/latest").iterdir()]
    for name in ("status.json", "latest/manifest.json"):
        yield f"keys of {name}", _keys(json.loads(Path("outbox", name).read_text()))
    yield "metrics", re.findall(r"^(leap_\S+) ", Path("outbox/leap.prom").read_text(), re.MULTILINE)


def _throughput_facts():
    for command, arguments in _THROUGHPUT_RUNS.items():
        yield f"keys of leap {command} --json", list(_keys(json.loads(leap(f"{command} {arguments} --json"))))
    for name in ("read-counters", "optimize", "evaluate"):
        yield f"columns of {name} -o", pl.read_csv(f"{name}.csv").columns
    yield "columns of a cell table", leap_lte.read_cells("cells.csv").table.columns
    yield "members of Counters", _members(leap_lte.read_counters("counters.csv", "cells.csv"))
    yield "members of Verification", _members(leap_lte.verify("plan.csv", "counters.csv", "cells.csv", "2030-01-28"))
    yield "members of Store.add_counters()", _members(leap_lte.Store("leap.db").add_counters("counters.csv"))


def surface():
    """Runs every command, in a working folder that holds a copy of a release's files."""
    facts = {"leap_lte": [name for name in leap_lte.__all__ if hasattr(leap_lte, name)]}
    for name in ("InputError", "UnavailableError"):
        facts[f"bases of {name}"] = [base.__name__ for base in getattr(leap_lte, name).__mro__]
    facts |= {f"parameters of {name}": _ways_to_call(function) for name, function in _callables()}
    facts |= {f"members of {name}": _members(instance) for name, instance in _instances().items()}
    for command, entries, subcommands in _help_entries():
        facts[command] = subcommands + [flag for entry in entries for flag in _spellings(entry)]
    facts["columns of a cell table"] = leap_lte.read_cells("cells.csv").table.columns
    facts["keys of a mapping's section"] = [field.name for field in dataclasses.fields(Layout)]
    facts |= {f"columns that [{section}] can name": columns for section, columns in SECTIONS.items()}
    facts |= _outputs()
    if Path("throughput").is_dir():
        with contextlib.chdir("throughput"):
            facts |= {f"throughput: {topic}": entries for topic, entries in _throughput_facts()}
    return {topic: sorted(set(entries)) for topic, entries in facts.items()}


def required_arguments():
    """What a caller must give. A later release may ask for less, and never for more."""
    required = {
        name: [
            parameter.name
            for parameter in inspect.signature(function).parameters.values()
            if parameter.default is parameter.empty
            and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        ]
        for name, function in _callables()
    }
    for command, entries, _ in _help_entries():
        required[command] = [flag for entry in entries if "required]" in entry for flag in _spellings(entry)]
    return required
