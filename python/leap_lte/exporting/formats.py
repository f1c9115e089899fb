"""The formats of change files."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from ..cells.table import Cells
from ..config import reject_unknown
from ..files import defuse_formulas
from ..radio.technology import LTE, NR
from . import ericsson, huawei, nokia, open_stacks
from .changes import Assignments
from .technologies import check_nr_alpha_held, check_technologies


@dataclass(frozen=True)
class Format:
    name: str
    suffix: str
    #: Takes the settings and the vendor's XML namespace, if one was given.
    render: Callable[[Assignments, str | None], str]
    aliases: tuple[str, ...] = ()
    #: The technologies that it has names for, and the format to use for the other.
    technologies: tuple[str, ...] = (LTE.name, NR.name)
    other_format: str = "csv"
    sets_nr_alpha: bool = False
    #: What to check before a file with NR cells is loaded, besides the alpha set.
    nr_caution: str | None = None

    def check(self, changed: Cells) -> None:
        """Raises `UnfitFormatError` unless it can carry these changes, and so their rollback."""
        check_technologies(changed, self.name, self.technologies, self.other_format)
        if not self.sets_nr_alpha:
            check_nr_alpha_held(changed, self.name)


def _csv(rows: Assignments) -> str:
    table = rows.table.select("cell_id", pl.col("p0_dbm").cast(pl.Int64), "alpha")
    if rows.cells.is_nr.any():
        table = table.with_columns(
            technology=pl.Series([NR.name if nr else LTE.name for nr in rows.is_nr], dtype=pl.String)
        )
    return defuse_formulas(table).write_csv()


FORMATS = (
    Format("nokia-raml", ".xml", nokia.raml, ("nokia", "raml"), nr_caution=nokia.NR_CAUTION),
    Format("ericsson-bulkcm", ".xml", ericsson.bulk_cm, ("bulkcm", "bulk-cm", "ericsson-bulk-cm")),
    Format("ericsson-cmedit", ".txt", lambda rows, _: ericsson.cmedit(rows), ("cmedit",)),
    Format("huawei-mml", ".txt", lambda rows, _: huawei.mml(rows), ("huawei", "mml"), technologies=(LTE.name,)),
    Format(
        "srsran",
        ".conf",
        lambda rows, _: open_stacks.srsran(rows),
        technologies=(LTE.name,),
        other_format="srsran-project",
    ),
    Format(
        "srsran-project",
        ".yml",
        lambda rows, _: open_stacks.srsran_project(rows),
        technologies=(NR.name,),
        other_format="srsran",
        sets_nr_alpha=True,
    ),
    Format("oai", ".conf", lambda rows, _: open_stacks.oai(rows), ("openairinterface",)),
    Format("csv", ".csv", lambda rows, _: _csv(rows), sets_nr_alpha=True),
)


def format_named(name: str) -> Format:
    name = str(name).lower().replace("_", "-")
    name = next((entry.name for entry in FORMATS if name in entry.aliases), name)
    reject_unknown([name], [entry.name for entry in FORMATS], "format")
    return next(entry for entry in FORMATS if entry.name == name)
