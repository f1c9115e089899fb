"""`leap export` and `leap read-settings`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from . import display, next_step
from .options import Configuration, Json, Verbose, configured, keep_inputs
from .parameters import Flag, Positional

if TYPE_CHECKING:
    from ..exporting.change_file import Export

FORMAT_HELP = "nokia-raml, ericsson-bulkcm, ericsson-cmedit, huawei-mml, srsran, srsran-project, oai or csv."
_IDS_NOT_SHOWN = ("dist_name", "fdn", "enb_id", "local_cell_id", "pci", "earfcn")
FormatName = Annotated[str, Flag("--format", help=FORMAT_HELP)]
ChangeFile = Annotated[Path | None, Flag("--output", "-o", help="The change file. [default: change.xml or the like]")]
RollbackFile = Annotated[Path | None, Flag("--rollback", help="[default: the change file's name with .rollback]")]
AllowNoRollback = Annotated[bool, Flag("--allow-no-rollback", help="Also change cells whose setting is unknown.")]
AllowLargeSteps = Annotated[
    bool, Flag("--allow-large-steps", help="Also export steps that are far past the plan's limit.")
]
Namespace = Annotated[str | None, Flag(help="The XML namespace of your release, for RAML or Bulk CM.")]
OnlyTechnology = Annotated[str | None, Flag(help="Only the cells of this technology: lte or nr.")]


def write_export(
    files: "Export",
    output: Path | None,
    rollback: Path | None,
    as_json: bool,
    *inputs: Path | None,
    then: str = "",
    verbose: bool = True,
) -> None:
    from ..exporting.change_file import rollback_path

    output = output or Path(f"change{files.suffix}")
    for target in (output, rollback or rollback_path(output)):
        keep_inputs(target, *inputs)
    paths = files.write(output, rollback)
    line = f"Wrote {len(files.changed):,} changed cell(s) to {paths['change']}, and the rollback to {paths['rollback']}"
    display.emit(
        as_json, files.summary() | {"files": paths}, [line, then] if then and len(files.changed) else [line], verbose
    )


@configured("config", "mapping", "today")
def export(
    config: Configuration,
    plan: Annotated[Path, Positional(metavar="PLAN", help="The plan to put on the network.")],
    cells: Annotated[Path, Flag("--cells", help="The cell table, with today's settings and the vendor's names.")],
    format: FormatName,
    output: ChangeFile = None,
    rollback: RollbackFile = None,
    allow_no_rollback: AllowNoRollback = False,
    vendor_namespace: Namespace = None,
    technology: OnlyTechnology = None,
    allow_large_steps: AllowLargeSteps = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Write the cells that a plan changes as a vendor's change file, and its rollback."""
    from ..exporting.change_file import export

    files = export(
        plan,
        cells,
        format,
        today=config.today,
        mapping=config.mapping,
        allow_no_rollback=allow_no_rollback,
        vendor_namespace=vendor_namespace,
        technology=technology,
        allow_large_steps=allow_large_steps,
    )
    write_export(
        files, output, rollback, as_json, plan, cells, config.today, then=next_step.verify_next(plan), verbose=verbose
    )


def read_settings(
    dump: Annotated[Path, Positional(metavar="DUMP", help="A Nokia RAML or Ericsson Bulk CM file, archive or folder.")],
    output: Annotated[Path | None, Flag("--output", "-o", help="Write the table here, as CSV.")] = None,
    as_json: Json = False,
) -> None:
    """List the settings in a vendor's dump. Other commands take the dump itself, as --today."""
    from ..cells.current import read_settings
    from ..files import write_table

    keep_inputs(output, dump)
    table = read_settings(dump)
    rows = table.to_dicts()
    if output:
        write_table(output, table)
    shown = [name for name in table.columns if name not in _IDS_NOT_SHOWN]
    display.emit(
        as_json, {"cells": rows}, [f"Wrote {len(rows):,} cell(s) to {output}"] if output else display.table(rows, shown)
    )
