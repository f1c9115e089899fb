"""The formats of change files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import polars as pl

from ..cells.table import Cells
from ..config import reject_unknown
from ..errors import log
from ..files import defuse_formulas
from ..radio.technology import LTE, NR
from . import ericsson, huawei, nokia, open_stacks
from .changes import Assignments, Changes
from .closed_loops import TargetParameter, check_targets, warn_of_overridden_p0, warn_of_targets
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
    #: What to say of any file that sets P0.
    p0_caution: str | None = None
    #: The SINR target's parameter, by technology. None stands for a format that carries any target.
    targets: Mapping[str, TargetParameter] | None = field(default_factory=dict)

    def check(self, changes: Changes) -> None:
        """Raises `UnfitFormatError` unless it can carry these changes, and so their rollback."""
        check_technologies(Cells(changes.table), self.name, self.technologies, self.other_format)
        if not self.sets_nr_alpha:
            check_nr_alpha_held(changes.with_new_p0, self.name)
        if self.targets is not None:
            check_targets(changes.retargeted, self.name, self.targets)

    def warn(self, changes: Changes) -> None:
        """Says what may keep the changes from having their effect."""
        with_new_p0 = changes.with_new_p0
        if with_new_p0.is_nr.any():
            log.warning(
                "in NR, P0 has no effect on a UE without a P0-PUSCH-AlphaSet; "
                f"check that the {with_new_p0.is_nr.sum():,} changed NR cell(s) configure one"
            )
            if self.nr_caution:
                log.warning(self.nr_caution)
        if self.p0_caution and len(with_new_p0):
            log.warning(self.p0_caution)
        warn_of_overridden_p0(with_new_p0)
        warn_of_targets(changes.retargeted, self.targets or {})


def _csv(rows: Assignments) -> str:
    table = rows.table.select("cell_id", pl.col("p0_dbm").cast(pl.Int64), "alpha")
    if rows.cells.is_nr.any():
        table = table.with_columns(
            technology=pl.Series([NR.name if nr else LTE.name for nr in rows.is_nr], dtype=pl.String)
        )
    if rows.cells.has_target.any() or rows.table["sets_target"].any():
        table = table.with_columns(rows.table["closed_loop_target_db"])
    return defuse_formulas(table).write_csv()


FORMATS = (
    Format("nokia-raml", ".xml", nokia.raml, ("nokia", "raml"), nr_caution=nokia.NR_CAUTION),
    Format(
        "ericsson-bulkcm", ".xml", ericsson.bulk_cm, ("bulkcm", "bulk-cm", "ericsson-bulk-cm"), targets=ericsson.TARGETS
    ),
    Format("ericsson-cmedit", ".txt", lambda rows, _: ericsson.cmedit(rows), ("cmedit",), targets=ericsson.TARGETS),
    Format("huawei-mml", ".txt", lambda rows, _: huawei.mml(rows), ("huawei", "mml"), technologies=(LTE.name,)),
    Format(
        "srsran",
        ".conf",
        lambda rows, _: open_stacks.srsran(rows),
        technologies=(LTE.name,),
        other_format="srsran-project",
        targets=open_stacks.SRSRAN_TARGETS,
    ),
    Format(
        "srsran-project",
        ".yml",
        lambda rows, _: open_stacks.srsran_project(rows),
        technologies=(NR.name,),
        other_format="srsran",
        sets_nr_alpha=True,
        targets=open_stacks.SRSRAN_PROJECT_TARGETS,
    ),
    Format(
        "oai",
        ".conf",
        lambda rows, _: open_stacks.oai(rows),
        ("openairinterface",),
        p0_caution=open_stacks.OAI_P0_CAUTION,
        targets=open_stacks.OAI_TARGETS,
    ),
    Format("csv", ".csv", lambda rows, _: _csv(rows), sets_nr_alpha=True, targets=None),
)


def format_named(name: str) -> Format:
    name = str(name).lower().replace("_", "-")
    name = next((entry.name for entry in FORMATS if name in entry.aliases), name)
    reject_unknown([name], [entry.name for entry in FORMATS], "format")
    return next(entry for entry in FORMATS if entry.name == name)
