"""Huawei MML scripts."""

import re

from ..radio.technology import alpha_token
from .changes import Assignments


def _targets(rows: Assignments) -> list[str]:
    """The NE that each command is for. A table of a single eNB needs none."""
    table = rows.cells.table
    one_enb = (
        "local_cell_id" in table
        and table["local_cell_id"].is_unique().all()
        and rows.cells.texts("enb_id").n_unique() == 1
    )
    if one_enb and "ne_name" not in table:
        return [""] * len(rows.table)
    names = rows.names("ne_name")
    for row, name in enumerate(names):
        # No escape is known inside the braces, so a name that could leave them is refused.
        if re.search(r'[{};"\\,]|//|/\*', name) or not name.isprintable():
            raise rows.refusal(
                row, "ne_name", name, "holds a brace, quote, separator or comment mark, which MML cannot carry"
            )
    return [f"{{{name}}}" for name in names]


def mml(rows: Assignments) -> str:
    local_ids, targets = rows.names("local_cell_id"), _targets(rows)
    rows.check_distinct(
        "local_cell_id", [local_id + target for local_id, target in zip(local_ids, targets, strict=True)]
    )
    return "".join(
        f"MOD CELLULPCCOMM:LOCALCELLID={local_id},P0NOMINALPUSCH={p0_dbm},PASSLOSSCOEFF={alpha_token(alpha)};{target}\n"
        for local_id, target, (p0_dbm, alpha) in zip(local_ids, targets, filter(None, rows.settings()), strict=True)
    )
