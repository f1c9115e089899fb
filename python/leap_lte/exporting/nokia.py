"""Nokia RAML plan files."""

import re
from xml.etree.ElementTree import Element, SubElement

from ..cells.modes import warn_of_modes
from ..cells.table import Cells
from .changes import Assignments
from .xml_text import DATE_TIME, document

DEFAULT_NAMESPACE = "raml20.xsd"


def raml(rows: Assignments, namespace: str | None) -> str:
    names, namespace = rows.names("dist_name", "/LNCEL-[0-9]+$"), namespace or DEFAULT_NAMESPACE
    rows.check_distinct("dist_name", names)
    warn_of_modes(Cells(rows.table, rows.cells.name))
    version = ".".join(match.groups()) if (match := re.fullmatch(r"raml([0-9])([0-9])\.xsd", namespace)) else "2.0"
    root = Element("raml", version=version, xmlns=namespace)
    data = SubElement(root, "cmData", type="plan", scope="all", name="leap-lte")
    SubElement(
        SubElement(data, "header"), "log", dateTime=DATE_TIME, action="created", appInfo="leap-lte"
    ).text = "UIValues are used"
    for name, (p0_dbm, alpha) in zip(names, rows.settings(), strict=True):
        kind = "LNCEL" if version == "2.0" else "NOKLTE:LNCEL"
        cell = SubElement(data, "managedObject", {"class": kind}, distName=name, operation="update")
        SubElement(cell, "p", name="p0NomPusch").text = str(p0_dbm)
        SubElement(cell, "p", name="ulpcAlpha").text = f"alpha {alpha:g}"
    return document(root)
