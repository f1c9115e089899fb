"""srsRAN and OpenAirInterface. Each base station has a file of its own, so these are lists of fragments by cell."""

import re
from collections.abc import Iterable

from ..errors import some_of
from ..radio.technology import alpha_token
from .changes import Assignments
from .technologies import UnfitFormatError


def _string(text: str) -> str:
    special = r'[\x00-\x1f\x7f"\\;#]'
    return '"' + re.sub(special, lambda match: f"\\x{ord(match[0]):02x}", text) + '"'


def _fragments(rows: Assignments, advice: str, bodies: Iterable[str]) -> str:
    groups = (
        f"  {{\n    cell_id = {_string(name)};\n{body}  }}"
        for name, body in zip(rows.table["cell_id"], bodies, strict=True)
    )
    return f"# {advice}\ncells = (\n" + ",\n".join(groups) + "\n);\n"


def srsran(rows: Assignments) -> str:
    bodies = (
        f"    ul_pwr_ctrl = {{\n      p0_nominal_pusch = {p0_dbm};\n      alpha = {alpha:.1f};\n    }};\n"
        for p0_dbm, alpha in rows.settings()
    )
    return _fragments(rows, "Set each cell's two values in ul_pwr_ctrl of its sib.conf.", bodies)


def _yaml_string(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'


def srsran_project(rows: Assignments) -> str:
    if len(zero := rows.table.filter(alpha=0)):
        ids = some_of(zero["cell_id"].to_list())
        raise UnfitFormatError(
            f"srsRAN Project has no alpha 0, which the change or its rollback needs in {ids}. "
            "Plan with an alpha_min of 0.4 in the cell table, and check its present alpha"
        )
    entries = "".join(
        f"\n  - cell_id: {_yaml_string(name)}\n"
        f"    pusch:\n      p0_nominal_with_grant: {p0_dbm}\n      pl_compensation_factor: {alpha:.1f}"
        for name, (p0_dbm, alpha) in zip(rows.table["cell_id"], rows.settings(), strict=True)
    )
    advice = "Set each cell's two values under pusch in its gNB's cell_cfg, or in its entry of cells."
    return f"# {advice}\ncells:{entries or ' []'}\n"


def oai(rows: Assignments) -> str:
    bodies = (
        f"    p0_NominalWithGrant = {p0_dbm};\n"
        if is_nr
        else f'    pusch_p0_Nominal = {p0_dbm};\n    pusch_alpha = "{alpha_token(alpha)}";\n'
        for is_nr, (p0_dbm, alpha) in zip(rows.is_nr, rows.settings(), strict=True)
    )
    advice = ["Set each cell's two values in its entry of component_carriers."] * (
        not rows.is_nr or not all(rows.is_nr)
    )
    advice += ["Set an NR cell's value in its gNB's servingCellConfigCommon."] * any(rows.is_nr)
    return _fragments(rows, " ".join(advice), bodies)
