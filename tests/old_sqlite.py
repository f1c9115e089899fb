"""Finds SQL that SQLite 3.7.17 lacks. `conftest.py` applies it to each statement that the store runs in any test."""

import inspect
import re
from pathlib import Path

import leap_lte

MOST_PARAMETERS = 999
#: From SQLite's release history, with the release that brought each.
_NEWER_SYNTAX = {
    r"\bWITH\b": "common table expressions (3.8.3)",
    r"\bWITHOUT ROWID\b": "WITHOUT ROWID (3.8.2)",
    r"^CREATE (UNIQUE )?INDEX .*\bWHERE\b": "partial indexes (3.8.0)",
    r"^CREATE (UNIQUE )?INDEX [^(]*\([^)]*[-+*/|(]": "indexes on expressions (3.9)",
    r"^VALUES\b|\( ?VALUES\b": "VALUES as a query (3.8.3)",
    r"\b(WHERE|AND|OR|ON|SET|NOT|SELECT) \(+[\w.?]+(, ?[\w.?]+)+\) ?(=|<|>|!=|IN\b|NOT IN\b|IS\b)": "row values (3.15)",
    r"\b(TRUE|FALSE)\b": "TRUE and FALSE (3.23)",
    r"\bDO (NOTHING|UPDATE)\b": "upserts (3.24)",
    r"\) ?OVER\b": "window functions (3.25)",
    r"\bRENAME (?!TO\b)": "RENAME COLUMN (3.25)",
    r"^VACUUM .*\bINTO\b": "VACUUM INTO (3.27)",
    r"\bNULLS (FIRST|LAST)\b": "NULLS FIRST and LAST (3.30)",
    r"\) ?FILTER\b": "FILTER (3.30)",
    r"\bGENERATED ALWAYS\b": "generated columns (3.31)",
    r"^UPDATE ((?!\bSELECT\b).)*\bFROM\b": "UPDATE FROM (3.33)",
    r"\bsqlite_schema\b": "sqlite_schema (3.33)",
    r"\bRETURNING\b": "RETURNING (3.35)",
    r"^ALTER TABLE \S+ DROP\b": "DROP COLUMN (3.35)",
    r"\) ?STRICT\b": "strict tables (3.37)",
    r"->": "JSON operators (3.38)",
    r"\bDISTINCT FROM\b": "IS DISTINCT FROM (3.39)",
    r"\b(RIGHT|FULL)( OUTER)? JOIN\b": "right and full joins (3.39)",
}
#: Functions of 3.7.17, and the other words that a bracket may follow directly.
_OLD_CALLS = re.compile(
    r"abs|avg|changes|char|coalesce|count|date|datetime|glob|group_concat|hex|ifnull|instr|julianday|last_insert_rowid"
    r"|length|like|lower|[lr]?trim|max|min|nullif|quote|random|replace|round|strftime|substr|sum|time|total|typeof"
    r"|unicode|upper|zeroblob|cast|exists|in|values|varchar|numeric|key|unique|check|leap_\w+",
    re.IGNORECASE,
)


def too_new(statement, parameters=0):
    """What `statement` needs that the oldest SQLite lacks."""
    # SQLAlchemy chooses its pragmas by the version.
    if statement.startswith("PRAGMA"):
        return []
    sql = " ".join(re.sub(r"'[^']*'", "?", statement).split())
    found = [name for pattern, name in _NEWER_SYNTAX.items() if re.search(pattern, sql, re.IGNORECASE)]
    found += [f"the function {name}" for name in re.findall(r"(\w+)\(", sql) if not _OLD_CALLS.fullmatch(name)]
    return found + [f"{parameters} parameters (3.32)"] * (parameters > MOST_PARAMETERS)


def is_run_by_the_package():
    """Whether the nearest caller that is no library is the package. A test may set its scene with any SQL."""
    package, tests = Path(leap_lte.__file__).parent, Path(__file__).parent
    for frame in inspect.stack(0)[2:]:
        if (path := Path(frame.filename)).is_relative_to(package) or path.is_relative_to(tests):
            return path.is_relative_to(package)
    return False
