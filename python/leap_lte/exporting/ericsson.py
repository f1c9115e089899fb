"""Ericsson Bulk CM XML (TS 32.615) and ENM cmedit commands. Both give LTE's alpha in tenths."""

import re
from collections.abc import Iterator
from typing import TypeAlias
from xml.etree.ElementTree import Element, SubElement

from ..errors import log, quoted
from ..radio.technology import LTE
from .changes import Assignments
from .closed_loops import TargetParameter
from .xml_text import DATE_TIME, document

DEFAULT_NAMESPACE = "EricssonSpecificAttributes.xsd"
_SPECIFICATIONS = "http://www.3gpp.org/ftp/specs/archive/32_series/"
_GENERIC_CLASSES = ("SubNetwork", "MeContext", "ManagedElement")
_CELL_CLASSES = ("EUtranCellFDD", "EUtranCellTDD")
_NR_CELL_CLASS = "NRCellDU"
_CLASS = "[A-Za-z][A-Za-z0-9]*"
TARGETS = {
    LTE.name: TargetParameter(
        "rxSinrTargetClpc",
        "acts only where enableSinrUplinkClpc is true, and while interference is over interferenceThresholdSinrClpc",
        step_db=1,
    )
}

#: The class and id of each object from the root down.
ObjectPath: TypeAlias = tuple[tuple[str, str], ...]


def _paths(rows: Assignments) -> list[ObjectPath]:
    names, paths = rows.names("fdn", ",(EUtranCell[FT]DD|NRCellDU)="), []
    rows.check_distinct("fdn", names)
    for row, (name, is_nr) in enumerate(zip(names, rows.is_nr, strict=True)):
        parts = [part.partition("=") for part in re.split(f", ?(?={_CLASS}=)", name)]
        if parts[-1][0] == _NR_CELL_CLASS and not is_nr:
            raise rows.refusal(row, "fdn", name, "is an NR cell's, but the cell's technology is not nr")
        if (
            parts[-1][0] not in ((_NR_CELL_CLASS,) if is_nr else _CELL_CLASSES)
            or len(parts) < 2
            or not all(re.fullmatch(_CLASS, kind) and id_ for kind, _, id_ in parts)
        ):
            ending = "GNBDUFunction=1,NRCellDU=B, but the cell is NR" if is_nr else "ENodeBFunction=1,EUtranCellFDD=B"
            raise rows.refusal(row, "fdn", name, f"is not like MeContext=A,ManagedElement=1,{ending}")
        paths.append(tuple((kind, id_) for kind, _, id_ in parts))
    return paths


def _attributes(rows: Assignments) -> Iterator[dict[str, int]]:
    for is_nr, setting, target_db in zip(rows.is_nr, rows.settings(), rows.targets_db(), strict=True):
        values = {}
        if setting:
            p0_dbm, alpha = setting
            values = (
                {"pZeroNomPuschGrant": p0_dbm} if is_nr else {"pZeroNominalPusch": p0_dbm, "alpha": round(10 * alpha)}
            )
        if target_db is not None:
            values[TARGETS[LTE.name].name] = round(target_db)
        yield values


def bulk_cm(rows: Assignments, namespace: str | None) -> str:
    namespace = namespace or DEFAULT_NAMESPACE
    prefixes = {
        "xmlns": f"{_SPECIFICATIONS}32.615#configData",
        "xmlns:xn": f"{_SPECIFICATIONS}32.625#genericNrm",
        "xmlns:es": namespace,
    }
    root = Element("bulkCmConfigDataFile", prefixes)
    SubElement(root, "fileHeader", fileFormatVersion="32.615 V4.5", vendorName="Ericsson")
    objects: dict[ObjectPath, Element] = {(): SubElement(root, "configData", dnPrefix="Undefined")}

    def place(path: ObjectPath) -> Element:
        if path not in objects:
            kind, id_ = path[-1]
            objects[path] = SubElement(
                place(path[:-1]), f"xn:{kind if kind in _GENERIC_CLASSES else 'VsDataContainer'}", id=id_
            )
            if kind not in _GENERIC_CLASSES:
                attributes = SubElement(objects[path], "xn:attributes")
                SubElement(attributes, "xn:vsDataType").text = f"vsData{kind}"
                SubElement(attributes, "xn:vsDataFormatVersion").text = namespace.removesuffix(".xsd")
                SubElement(attributes, f"es:vsData{kind}")
        return objects[path]

    for path, values in zip(_paths(rows), _attributes(rows), strict=True):
        cell = place(path)
        cell.set("modifier", "update")
        for attribute, value in values.items():
            SubElement(cell[0][-1], f"es:{attribute}").text = str(value)
    SubElement(root, "fileFooter", dateTime=DATE_TIME)
    return document(root)


def _escaped(id_: str) -> str:
    """Anything that could end the command, widen its scope or start another becomes the \\XX of LDAP names."""
    return re.sub(r"[^\w.\-]", lambda match: "".join(f"\\{byte:02X}" for byte in match[0].encode()), id_)


def cmedit(rows: Assignments) -> str:
    paths, lines = _paths(rows), []
    if odd := next((id_ for path in paths for _, id_ in path if _escaped(id_) != id_), None):
        log.warning(
            f"names such as {quoted(odd)} are written with \\XX escapes; check that ENM finds them, or use Bulk CM"
        )
    for path, values in zip(paths, _attributes(rows), strict=True):
        name = ",".join(f"{kind}={_escaped(id_)}" for kind, id_ in path)
        assigned = ",".join(f"{attribute}={value}" for attribute, value in values.items())
        lines.append(f"cmedit set {name} {assigned}\n")
    return "".join(lines)
