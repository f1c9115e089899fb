"""A plan as the change file that equipment loads, and the file that undoes it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..cells.reader import CellSource, read_cells
from ..errors import InputError, log, some_of
from ..files import PathLike, write_text
from ..planning.plan import Plan
from ..tables.batches import TableSource
from ..tables.mapping import MappingSource
from .changes import Changes
from .formats import format_named


def rollback_path(path: PathLike) -> Path:
    """change.xml gives change.rollback.xml."""
    path = Path(path)
    return path.parent / f"{path.stem}.rollback{path.suffix}"


@dataclass(frozen=True)
class Export:
    format: str
    #: The usual ending of the files' names.
    suffix: str
    change: str
    rollback: str
    changed: list[str]
    #: Changed cells whose present setting is unknown, so that the rollback lacks them.
    without_rollback: list[str]

    def write(self, path: PathLike, rollback: PathLike | None = None) -> dict[str, Path]:
        """The rollback is written first, so that no change file is ever without one."""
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
        return {"format": self.format, "changed": len(self.changed), "without_rollback": self.without_rollback}


def export(
    plan: Plan | TableSource,
    cells: CellSource,
    format: str,
    *,
    today: PathLike | None = None,
    mapping: MappingSource = None,
    allow_no_rollback: bool = False,
    vendor_namespace: str | None = None,
) -> Export:
    """The settings of `plan` that differ from today's, in one of the formats of `docs/export.md`.

    Today's settings come from the dump `today`, else the cell table, else the plan. A changed cell without one stops
    the export, unless `allow_no_rollback`. `vendor_namespace` is the release's XML namespace, for RAML and Bulk CM.
    """
    chosen = format_named(format)
    changes = Changes.of(Plan.read(plan), read_cells(cells, mapping=mapping, today=today, needs_power=False))
    if unknown := changes.without_today:
        cause = f"{changes.cells.name}: has no present p0_dbm and alpha for {some_of(unknown)}"
        if not allow_no_rollback:
            raise InputError(
                f"{cause}, so no rollback can be written; add them, or give --today or --allow-no-rollback"
            )
        log.warning(f"{cause}, so the rollback lacks them")
    change, rollback = (chosen.render(rows, vendor_namespace) for rows in (changes.forward(), changes.backward()))
    return Export(chosen.name, chosen.suffix, change, rollback, changes.table["cell_id"].to_list(), unknown)
