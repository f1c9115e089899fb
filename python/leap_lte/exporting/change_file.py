"""A plan as the change file that equipment loads, and the file that undoes it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..cells.reader import CellSource, read_cells
from ..config import reject_unknown
from ..errors import InputError, log, some_of
from ..files import PathLike, write_text
from ..planning.plan import Plan
from ..radio.technology import LTE, NR
from ..tables.batches import TableSource
from ..tables.mapping import MappingSource
from .changes import Changes
from .formats import format_named
from .step_check import check_steps


def rollback_path(path: PathLike) -> Path:
    """change.xml gives change.rollback.xml."""
    path = Path(path)
    return path.parent / f"{path.stem}.rollback{path.suffix}"


@dataclass(frozen=True)
class Export:
    """A change file and its rollback, as `export` returns them.

    Attributes:
        format: The name of the format.
        suffix: The usual ending of the files' names.
        change: The text of the file that sets the plan's P0 and alpha, or its SINR targets.
        rollback: The text of the file that sets the same cells back.
        changed: The ids of the cells that change.
        without_rollback: Changed cells whose present setting is unknown, so that the rollback lacks them.
        columns: Under `cells`, the columns of the cell table that were used and ignored.

    Example:
        >>> files = export(plan, "cells.csv", "csv", allow_no_rollback=True)
        >>> files.write("change.csv")["rollback"].name
        'change.rollback.csv'
    """

    format: str
    suffix: str
    change: str
    rollback: str
    changed: list[str]
    without_rollback: list[str]
    columns: dict[str, Any] = field(default_factory=dict)

    def write(self, path: PathLike, rollback: PathLike | None = None) -> dict[str, Path]:
        """Writes both files, the rollback first, so that no change file is ever without one.

        Args:
            path: The change file.
            rollback: The rollback file. None puts change.rollback.xml beside change.xml.

        Returns:
            The paths, under "change" and "rollback".
        """
        paths = {"change": Path(path), "rollback": Path(rollback) if rollback else rollback_path(path)}
        if paths["change"].resolve() == paths["rollback"].resolve():
            raise InputError(f"{path}: cannot be both the change file and the rollback")
        if paths["change"].is_dir():
            raise InputError(f"{path}: is a folder; give the name of the change file")
        if rollback is None and (paths["change"].parent == Path("/dev") or paths["change"].is_fifo()):
            raise InputError(f"{path}: is not a file to put a rollback beside; give --rollback FILE")
        write_text(paths["rollback"], self.rollback)
        write_text(paths["change"], self.change)
        return paths

    def summary(self) -> dict[str, Any]:
        """The `format`, the number of cells `changed`, the ids `without_rollback`, and the `columns`."""
        counts = {"format": self.format, "changed": len(self.changed), "without_rollback": self.without_rollback}
        return counts | {"columns": self.columns}


def export(
    plan: Plan | TableSource,
    cells: CellSource,
    format: str,
    *,
    today: PathLike | None = None,
    mapping: MappingSource = None,
    allow_no_rollback: bool = False,
    vendor_namespace: str | None = None,
    technology: str | None = None,
    allow_large_steps: bool = False,
) -> Export:
    """Turns the settings of a plan that differ from today's into a change file and its rollback.

    Today's settings come from the dump, else the cell table, else the plan.

    Args:
        plan: A plan, or a file or table with `cell_id`, `p0_dbm` and `alpha`.
        cells: The cell table, with the object names that the format needs.
        format: One of the formats of `docs/export.md`, such as "nokia-raml" or "csv".
        today: A RAML or Bulk CM dump of today's settings.
        mapping: Column names, scales and encoding of unusual files: a TOML file or a dictionary (`docs/inputs.md`).
        allow_no_rollback: Whether to go on, with a warning, if a changed cell's present setting is unknown.
        vendor_namespace: The release's XML namespace, for RAML and Bulk CM.
        technology: "lte" or "nr", to export only those cells.
        allow_large_steps: Whether to go on, with a warning, if a step from today is far past the plan's limit.

    Returns:
        The text of both files. Nothing is written until `Export.write`.

    Example:
        >>> cells = {"cell_id": ["A1", "A2"], "p0_dbm": [-90, -90], "alpha": [0.8, 0.8]}
        >>> export(cells | {"p0_dbm": [-90, -88]}, cells, "csv").changed
        ['A2']
    """
    chosen = format_named(format)
    if technology is not None:
        reject_unknown([technology := str(technology).lower()], (LTE.name, NR.name), "technology")
    plan = Plan.read(plan)
    changes = Changes.of(plan, read_cells(cells, mapping=mapping, today=today, needs_power=False), technology)
    chosen.check(changes)
    lacking = changes.without_today()
    for columns, ids in lacking.items():
        cause = f"{changes.cells.name}: has no present {columns} for {some_of(ids)}"
        if not allow_no_rollback:
            raise InputError(
                f"{cause}, so no rollback can be written; add them, or give --today or --allow-no-rollback"
            )
        log.warning(f"{cause}, so the rollback lacks them")
    change, rollback = (chosen.render(rows, vendor_namespace) for rows in (changes.forward(), changes.backward()))
    check_steps(plan, changes, allow_large_steps)
    chosen.warn(changes)
    changed = changes.table["cell_id"].to_list()
    unknown = list(dict.fromkeys(name for ids in lacking.values() for name in ids))
    return Export(chosen.name, chosen.suffix, change, rollback, changed, unknown, {"cells": changes.cells.columns})
