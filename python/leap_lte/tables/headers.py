"""Recognising columns by name, whatever their case, spacing or synonym."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from ..errors import quoted, some_of


def _names(*parts: str) -> tuple[str, ...]:
    """Every joining of one alternative from each part; alternatives are separated by |."""
    return tuple("".join(choice) for choice in product(*(part.split("|") for part in parts)))


CELL_COLUMNS: dict[str, tuple[str, ...]] = {
    "cell_id": _names("cell|eci|ecgi|cgi|cellidentity|eutrancellid|小区id|小区标识"),
    "rs_power_dbm": _names(
        "rspower|referencesignalpower|referencesignalpwr|refsignalpower|cellreferencesignalpower|参考信号功率", "|dbm"
    ),
    "pci": _names("physicalcellid|phycellid|physcellid|physicallayercellid|物理小区标识"),
    "earfcn": _names("dlearfcn|earfcndl|arfcn|频点"),
    "kind": _names("celltype|cellkind|小区类型"),
    "latitude": _names("lat|纬度"),
    "longitude": _names("lon|lng|long|经度"),
    "x_m": _names("x|easting"),
    "y_m": _names("y|northing"),
    "azimuth_deg": _names("azimuth|方向角|方位角"),
    "height_m": _names("height|antennaheight|天线挂高"),
    "load": _names("activeulues|ulload"),
    "prb_utilisation": _names("|ul", "prbutilisation|prbutilization|prbutil|prbusage"),
    "uplink_mbps": _names("ulmbps"),
    "bandwidth_mhz": _names("ulbandwidthmhz"),
    "uplink_share": (),
    "measured_iot_db": _names("measurediot"),
    "p0_dbm": _names("p0|p0nominalpusch|p0nompusch|pzeronominalpusch", "|dbm"),
    "alpha": _names("ulpcalpha|passlosscoeff|pathlosscoeff"),
    "reference_p0_dbm": (),
    "reference_alpha": (),
    "locked": (),
    "iot_cap_db": _names("iotcap"),
    "p0_min_dbm": _names("minp0dbm|p0min"),
    "p0_max_dbm": _names("maxp0dbm|p0max"),
    "alpha_min": _names("minalpha"),
    "alpha_max": _names("maxalpha"),
    "cell_name": _names("小区名称"),
    "dist_name": _names("nokiadn|nokiadistname|dn"),
    "fdn": _names("ericssonfdn"),
    "ne_name": _names("enodebname|enbname|huaweinename|huaweine"),
    "local_cell_id": _names("huaweilocalcellid|本地小区标识"),
    "enb_id": _names("enodebid"),
    "power_control_mode": _names("actulpcmethod"),
}

_SERVING = "serving|servingcell|serv|sc|scell|ltesc|mrltesc"
_NEIGHBOUR = "neighbour|neighbor|neighbourcell|neighborcell|n|nc|ncell|nbr|neigh|ltenc|mrltenc"
_PARTS = {
    "cell": "|cell|cellid|id|eci|ecgi|cgi",
    "rsrp_dbm": "rsrp|rsrpdbm|rsrpindex",
    "pci": "pci",
    "earfcn": "earfcn",
}

#: A neighbour's column is numbered, anywhere in its name, in wide files and unnumbered in long ones.
REPORT_COLUMNS: dict[str, tuple[str, ...]] = {
    "report_id": _names("report|mrid|measurementid|sampleid"),
    "serving_cell": _names(_SERVING, _PARTS["cell"]) + _names("cellid|eci|ecgi"),
    "serving_rsrp_dbm": _names(_SERVING, _PARTS["rsrp_dbm"]) + _names("rsrp|rsrpdbm"),
} | {f"neighbour_{part}": _names(_NEIGHBOUR, names) for part, names in _PARTS.items()}


def plain(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


@dataclass
class Header:
    """One row read as a header: where our columns are, and what stops it from being one."""

    names: Sequence[str]
    #: A numbered neighbour's column is named like `neighbour_cell#3`.
    positions: dict[str, int] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    conflict: str | None = None

    def complaint(self) -> str | None:
        if self.missing:
            found = some_of([name for name in self.names if name], 12) or "none"
            return f"no column {', '.join(self.missing)}; the columns are {found}"
        return self.conflict

    def claim(self, column: str, *ranked: list[int]) -> None:
        """Gives `column` the one free position in the first of `ranked` that has any."""
        for positions in ranked:
            free = [position for position in positions if position not in self.positions.values()]
            if len(free) > 1:
                self.conflict = f"{some_of([self.names[i] for i in free])} could each be {column.split('#')[0]}"
            if free:
                self.positions[column] = free[0]
                return


def find_columns(
    names: Sequence[str], known: Mapping[str, tuple[str, ...]], mapped: Mapping[str, str], required: Sequence[str]
) -> Header:
    header = Header(names)
    places: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        places.setdefault(plain(name), []).append(position)
    for column, name in mapped.items():
        header.claim(column, [i for i, found in enumerate(names) if found == name], places.get(plain(name), []))
        if column not in header.positions:
            header.missing.append(f"{quoted(name)} (mapped to {column})")
    for column, synonyms in known.items():
        if column not in mapped:
            header.claim(column, places.get(plain(column), []), [i for name in synonyms for i in places.get(name, [])])
    header.missing += [column for column in required if column not in header.positions and column not in mapped]
    return header


def _numbered(name: str, template: str | None, synonyms: tuple[str, ...]) -> int | None:
    """The slot number, if `name` is a numbered form of the template, or without one, of a synonym."""
    if template:
        before, _, after = template.partition("{n}")
        match = re.fullmatch(f"{plain(before)}([0-9]{{1,3}}){plain(after)}", plain(name))
        return int(match[1]) if match else None
    match = re.fullmatch("([a-z]+)([0-9]{1,3})([a-z]*)", plain(name))
    return int(match[2]) if match and match[1] + match[3] in synonyms else None


def find_report_columns(names: Sequence[str], mapped: Mapping[str, str]) -> Header:
    templates = {column: name for column, name in mapped.items() if "{n}" in name}
    header = find_columns(
        names,
        {column: synonyms for column, synonyms in REPORT_COLUMNS.items() if column not in templates},
        {column: name for column, name in mapped.items() if column not in templates},
        ("serving_cell", "serving_rsrp_dbm"),
    )
    for column in (f"neighbour_{part}" for part in _PARTS):
        slots: dict[int, list[int]] = {}
        for position, name in enumerate(names):
            if (number := _numbered(name, templates.get(column), REPORT_COLUMNS[column])) is not None:
                slots.setdefault(number, []).append(position)
        for number, positions in slots.items():
            header.claim(f"{column}#{number}", positions)
        if column in templates and not slots:
            header.missing.append(f"{quoted(templates[column])} (mapped to {column})")
    for slot in neighbour_slots(header.positions):
        label = f"n{slot[1:]}" if slot else "neighbour"
        if f"neighbour_rsrp_dbm{slot}" not in header.positions:
            header.missing.append(f"{label}_rsrp_dbm")
        if not {f"neighbour_cell{slot}", f"neighbour_pci{slot}"} & header.positions.keys():
            header.missing.append(f"{label}_cell")
    if neighbour_slots(header.positions) == [""] and "report_id" not in header.positions:
        header.missing.append("report_id (which ties together the rows of one report)")
    if not header.missing and not neighbour_slots(header.positions):
        strays = [name for i, name in enumerate(names) if i not in header.positions.values() and _like_rsrp(name)]
        if strays and not mapped:
            header.conflict = f"{some_of(strays)} look like neighbours' RSRP, but no neighbour's columns are recognised"
    return header


def _like_rsrp(name: str) -> bool:
    return "rsrp" in plain(name) or "dbm" in plain(name)


def neighbour_slots(columns: Mapping[str, object]) -> list[str]:
    """The suffixes of the neighbours' columns, in order: "#1", "#2" ... if wide, just "" if long."""
    named = [name for name in columns if name.startswith("neighbour_") and not name.startswith("neighbour_earfcn")]
    numbers = sorted({int(name.split("#")[1]) for name in named if "#" in name})
    return [f"#{number}" for number in numbers] or ([""] if named else [])
