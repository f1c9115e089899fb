"""What both XML formats need."""

import re
from xml.etree import ElementTree

from ..errors import InputError, quoted

#: The schemas require a time. A constant one keeps to one file for one plan, so that exports can be compared.
DATE_TIME = "2000-01-01T00:00:00Z"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def document(root: ElementTree.Element) -> str:
    for element in root.iter():
        for text in (element.text or "", *element.attrib.values()):
            if _NOT_XML.search(text):
                raise InputError(f"the name {quoted(text)} holds a control character, which XML cannot carry")
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
