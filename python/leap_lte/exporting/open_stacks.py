"""srsRAN and OpenAirInterface. Each eNB has a libconfig file of its own, so these are lists of fragments by cell."""

import re
from collections.abc import Iterable

from ..radio.technology import alpha_token
from .changes import Assignments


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


def oai(rows: Assignments) -> str:
    bodies = (
        f'    pusch_p0_Nominal = {p0_dbm};\n    pusch_alpha = "{alpha_token(alpha)}";\n'
        for p0_dbm, alpha in rows.settings()
    )
    return _fragments(rows, "Set each cell's two values in its entry of component_carriers.", bodies)
