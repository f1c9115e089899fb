"""srsRAN and OpenAirInterface. Each base station has a file of its own, so these are lists of fragments by cell."""

import re
from collections.abc import Iterable
from math import inf

from ..errors import some_of
from ..radio.technology import LTE, NR, alpha_token
from .changes import Assignments
from .closed_loops import TargetParameter
from .technologies import UnfitFormatError

#: A target under 0 turns the loop off.
SRSRAN_TARGETS = {
    LTE.name: TargetParameter(
        "target_pusch_sinr", "also turns the closed loop on; check that those cells run it today", 1, (0, inf)
    )
}
SRSRAN_PROJECT_TARGETS = {
    NR.name: TargetParameter(
        "target_sinr",
        "acts only with enable_cl_loop_pw_control, and is the same at every path loss only if alpha is 1",
        range_db=(-5, 30),
    )
}
_OAI_SHARED = "holds for all cells of one entry of MACRLCs; check that cells with other targets do not share one"
OAI_TARGETS = {
    LTE.name: TargetParameter("puSch10xSnr", _OAI_SHARED, step_db=0.1),
    NR.name: TargetParameter("pusch_TargetSNRx10", _OAI_SHARED, step_db=0.1),
}
OAI_P0_CAUTION = (
    "OpenAirInterface's closed loop is always on, and will steer UEs back to its SINR target (puSch10xSnr in LTE, "
    "pusch_TargetSNRx10 in NR) whatever P0 is. To plan that target, give it in dB as closed_loop_target_db in the "
    "cell table"
)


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
    bodies = []
    for setting, target_db in zip(rows.settings(), rows.targets_db(), strict=True):
        body = ""
        if setting:
            p0_dbm, alpha = setting
            body = f"    ul_pwr_ctrl = {{\n      p0_nominal_pusch = {p0_dbm};\n      alpha = {alpha:.1f};\n    }};\n"
        if target_db is not None:
            body += f"    {SRSRAN_TARGETS[LTE.name].name} = {round(target_db)};\n"
        bodies.append(body)
    advice = "Set each cell's two values in ul_pwr_ctrl of its sib.conf."
    if rows.table["sets_target"].any():
        advice = "Set a cell's target in its entry of cell_list in rr.conf, and any ul_pwr_ctrl in its sib.conf."
    return _fragments(rows, advice, bodies)


def _yaml_string(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'


def srsran_project(rows: Assignments) -> str:
    if len(zero := rows.table.filter("sets_p0", alpha=0)):
        ids = some_of(zero["cell_id"].to_list())
        raise UnfitFormatError(
            f"srsRAN Project has no alpha 0, which the change or its rollback needs in {ids}. "
            "Plan with an alpha_min of 0.4 in the cell table, and check its present alpha"
        )
    entries = ""
    for name, setting, target_db in zip(rows.table["cell_id"], rows.settings(), rows.targets_db(), strict=True):
        entries += f"\n  - cell_id: {_yaml_string(name)}\n    pusch:"
        if setting:
            p0_dbm, alpha = setting
            entries += f"\n      p0_nominal_with_grant: {p0_dbm}\n      pl_compensation_factor: {alpha:.1f}"
        if target_db is not None:
            entries += f"\n      {SRSRAN_PROJECT_TARGETS[NR.name].name}: {target_db:g}"
    advice = "Set each cell's values under pusch in its gNB's cell_cfg, or in its entry of cells."
    return f"# {advice}\ncells:{entries or ' []'}\n"


def oai(rows: Assignments) -> str:
    bodies, advice = [], []
    for is_nr, setting, target_db in zip(rows.is_nr, rows.settings(), rows.targets_db(), strict=True):
        body = ""
        if setting and is_nr:
            body = f"    p0_NominalWithGrant = {setting[0]};\n"
            advice.append("Set an NR cell's P0 in its gNB's servingCellConfigCommon.")
        elif setting:
            body = f'    pusch_p0_Nominal = {setting[0]};\n    pusch_alpha = "{alpha_token(setting[1])}";\n'
            advice.append("Set an LTE cell's P0 and alpha in its entry of component_carriers.")
        if target_db is not None:
            body += f"    {OAI_TARGETS[NR.name if is_nr else LTE.name].name} = {round(10 * target_db)};\n"
            advice.append("Set a cell's SINR target in its entry of MACRLCs.")
        bodies.append(body)
    advice += ["The closed loop will steer UEs back to its SINR target, whatever P0 is."] * any(rows.settings())
    return _fragments(rows, " ".join(dict.fromkeys(advice)) or "No cell changes.", bodies)
