"""The formats of change files."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from ..config import reject_unknown
from ..files import defuse_formulas
from . import ericsson, huawei, nokia, open_stacks
from .changes import Assignments


@dataclass(frozen=True)
class Format:
    name: str
    suffix: str
    #: Takes the settings and the vendor's XML namespace, if one was given.
    render: Callable[[Assignments, str | None], str]
    aliases: tuple[str, ...] = ()


def _csv(rows: Assignments) -> str:
    return defuse_formulas(rows.table.select("cell_id", pl.col("p0_dbm").cast(pl.Int64), "alpha")).write_csv()


FORMATS = (
    Format("nokia-raml", ".xml", nokia.raml, ("nokia", "raml")),
    Format("ericsson-bulkcm", ".xml", ericsson.bulk_cm, ("bulkcm", "bulk-cm", "ericsson-bulk-cm")),
    Format("ericsson-cmedit", ".txt", lambda rows, _: ericsson.cmedit(rows), ("cmedit",)),
    Format("huawei-mml", ".txt", lambda rows, _: huawei.mml(rows), ("huawei", "mml")),
    Format("srsran", ".conf", lambda rows, _: open_stacks.srsran(rows)),
    Format("oai", ".conf", lambda rows, _: open_stacks.oai(rows), ("openairinterface",)),
    Format("csv", ".csv", lambda rows, _: _csv(rows)),
)


def format_named(name: str) -> Format:
    name = str(name).lower().replace("_", "-")
    name = next((entry.name for entry in FORMATS if name in entry.aliases), name)
    reject_unknown([name], [entry.name for entry in FORMATS], "format")
    return next(entry for entry in FORMATS if entry.name == name)
