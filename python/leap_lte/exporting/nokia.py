"""Nokia RAML plan files."""

import re
from xml.etree.ElementTree import Element, SubElement

from .changes import Assignments
from .xml_text import DATE_TIME, document

DEFAULT_NAMESPACE = "raml20.xsd"
NR_CAUTION = (
    "the list ulPowerControlCommon is written with p0NominalPusch only; check on one cell that loading it keeps "
    "the list's other values"
)


def _check_classes(rows: Assignments, names: list[str]) -> None:
    for row, (name, is_nr) in enumerate(zip(names, rows.is_nr, strict=True)):
        if is_nr and not re.search("/NRCELL-[^/]+$", name):
            raise rows.refusal(row, "dist_name", name, "is not like MRBTS-1/NRBTS-1/NRCELL-1, but the cell is NR")
        if not is_nr and "/NRCELL-" in name:
            raise rows.refusal(row, "dist_name", name, "is an NR cell's, but the cell's technology is not nr")


def raml(rows: Assignments, namespace: str | None) -> str:
    names, namespace = rows.names("dist_name", "/(LNCEL|NRCELL)-[0-9]+$"), namespace or DEFAULT_NAMESPACE
    rows.check_distinct("dist_name", names)
    _check_classes(rows, names)
    version = ".".join(match.groups()) if (match := re.fullmatch(r"raml([0-9])([0-9])\.xsd", namespace)) else "2.0"
    root = Element("raml", version=version, xmlns=namespace)
    data = SubElement(root, "cmData", type="plan", scope="all", name="leap-lte")
    SubElement(
        SubElement(data, "header"), "log", dateTime=DATE_TIME, action="created", appInfo="leap-lte"
    ).text = "UIValues are used"
    for name, is_nr, (p0_dbm, alpha) in zip(names, rows.is_nr, filter(None, rows.settings()), strict=True):
        family, kind = ("com.nokia.srbts.nrbts", "NRCELL") if is_nr else ("NOKLTE", "LNCEL")
        kind = kind if version == "2.0" else f"{family}:{kind}"
        cell = SubElement(data, "managedObject", {"class": kind}, distName=name, operation="update")
        if is_nr:
            item = SubElement(SubElement(cell, "list", name="ulPowerControlCommon"), "item")
            SubElement(item, "p", name="p0NominalPusch").text = str(p0_dbm)
        else:
            SubElement(cell, "p", name="p0NomPusch").text = str(p0_dbm)
            SubElement(cell, "p", name="ulpcAlpha").text = f"alpha {alpha:g}"
    return document(root)
