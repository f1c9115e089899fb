"""Recognising the columns of a table of reports: wide, long, or with one row per heard cell."""

import re
from collections.abc import Mapping, Sequence

from ..errors import quoted, some_of
from .headers import Header, neighbour_slots
from .spellings import (
    GROUP_NAMES,
    HEARD_CELL_NAMES,
    ID_OR_FLAG_NAMES,
    LOCAL_ID_NAMES,
    NR_REPORT_REMAINS,
    NR_REPORT_WORDS,
    REPORT_COLUMNS,
    SCELL_COLUMNS,
    UNQUALIFIED_COLUMNS,
    plain,
)

_NEIGHBOUR_COLUMNS = [column for column in REPORT_COLUMNS if column.startswith("neighbour_")]
_PRIMARY = re.compile("(lte)?(pcell|pcc|primary)|pc(rsrp|pci|id)")
_SECONDARY = re.compile("(lte)?(scell|scc|secondary|pscell)|sc[0-9]*rsrp")


_NR_WORD = re.compile("|".join(NR_REPORT_WORDS))
#: An N in front is often a neighbour's, as in NRxLev1 and NCGI1.
_SURELY_NR = re.compile("ssb?rsrp|nr(pci|rsrp)|^(mr)?(5g|nr(ue|sc(?!p)|nc|cell|serv|nbr|neigh))")
_NR_ID = re.compile("(nci|ncgi)$")


def _in_common_words(name: str) -> str:
    if _NR_WORD.search(name):
        for pattern, common in (NR_REPORT_WORDS | NR_REPORT_REMAINS).items():
            name = re.sub(pattern, common, name)
    return name


def names_nr(header: Header, role: str, slot: str = "") -> bool | None:
    """Whether the columns of a mention say that its cell is NR or LTE. None if they say neither, or both."""
    columns = (f"{role}_{part}{slot}" for part in ("cell", "pci", "rsrp_dbm"))
    names = [plain(header.name_of(column)) for column in columns if column in header.positions]
    nr = any(map(_SURELY_NR.search, names)) or (role == "serving" and any(map(_NR_ID.search, names)))
    lte = any(name.startswith(("lte", "mrlte")) for name in names)
    return None if nr == lte else nr


def _slots(header: Header, pattern: str, synonyms: tuple[str, ...] | None = None) -> dict[int, list[int]]:
    """The positions by slot number, which is the second of the three groups of `pattern`."""
    slots: dict[int, list[int]] = {}
    for position, name in enumerate(header.plain_names):
        if (match := re.fullmatch(pattern, name)) and (synonyms is None or match[1] + match[3] in synonyms):
            slots.setdefault(int(match[2]), []).append(position)
    return slots


def _follow_templates(header: Header, templates: Mapping[str, str]) -> None:
    # The serving cell may stand in one of the numbered slots.
    taken = set(header.positions.values())
    for column, template in templates.items():
        before, _, after = template.partition("{n}")
        slots = _slots(header, f"({plain(before)})([0-9]{{1,3}})({plain(after)})")
        for number, positions in slots.items():
            exact = [at for at in positions if header.names[at] == template.replace("{n}", str(number))]
            if free := [at for at in exact or positions if at not in taken]:
                header.assign(f"{column}#{number}", free)
        if not slots:
            header.missing.append(f"{quoted(template)} (mapped to {column})")


def _guess_serving(header: Header, mapped: Mapping[str, str]) -> None:
    names_primary = any(map(_PRIMARY.match, header.plain_names))
    by_pci = bool(mapped.get("serving_pci"))
    for column, unqualified in UNQUALIFIED_COLUMNS.items():
        if column in mapped:
            continue
        ranked = [header.spelt(plain(column)), header.spelt(*REPORT_COLUMNS[column]), header.spelt(*unqualified)]
        if column == "serving_cell" and "is_serving" in header.positions:
            ranked.append(header.spelt(*HEARD_CELL_NAMES))
        if not names_primary:
            ranked.append(header.spelt(*SCELL_COLUMNS[column]))
        # A guessed id would take the place of the PCI that the mapping names.
        ranked = ranked[:1] if column == "serving_cell" and by_pci else ranked
        beside_id = column in ("serving_pci", "serving_enb_id") and "serving_cell" in header.positions
        header.claim(column, *ranked, dispensable=beside_id)
    _check_scell(header, mapped)


def _check_scell(header: Header, mapped: Mapping[str, str]) -> None:
    """An SCell's id and RSRP belong together, whatever the word means. Beside another cell's, one is in doubt."""
    named_by = "serving_cell" if "serving_cell" in header.positions else "serving_pci"
    pair = {column: header.positions.get(column) for column in (named_by, "serving_rsrp_dbm")}
    if None in pair.values():
        return
    scell = [column for column, at in pair.items() if at in header.spelt(*SCELL_COLUMNS[column])]
    name = header.names[header.positions[scell[0]]] if len(scell) == 1 and scell[0] not in mapped else ""
    if plain(name).startswith("scell"):
        header.conflict = f"{quoted(name)} may be a secondary cell's, so it is not taken for {scell[0]}"


def _guess_neighbours(header: Header, mapped: Mapping[str, str]) -> None:
    told = [name for column, name in mapped.items() if name and column in _NEIGHBOUR_COLUMNS[:3]]
    is_long = bool(told) and not any("{n}" in name for name in told)
    free = [column for column in _NEIGHBOUR_COLUMNS if column not in mapped]
    # A guessed id would take the place of the PCI that the mapping names.
    own_name_only = {"neighbour_cell"} if mapped.get("neighbour_pci") else set()
    mapped_slots = neighbour_slots(header.positions)
    for column in [] if is_long else free:
        pattern = "(n)([0-9]{1,3})(cell)" if column in own_name_only else "([a-z]+)([0-9]{1,3})([a-z]*)"
        for number, positions in _slots(header, pattern, REPORT_COLUMNS[column]).items():
            if not told or f"#{number}" in mapped_slots:
                header.claim(f"{column}#{number}", positions)
    is_wide = any("#" in slot for slot in neighbour_slots(header.positions))
    for column in free:
        if not is_wide or column == "neighbour_earfcn":
            synonyms = () if column in own_name_only else REPORT_COLUMNS[column]
            header.claim(column, header.spelt(plain(column)), header.spelt(*synonyms))


def _guess_local_ids(header: Header, mapped: Mapping[str, str]) -> None:
    for name in [name for name in header.positions if "_enb_id" in name]:
        column, _, number = name.replace("_enb_id", "_cell").partition("#")
        if (own := name.replace("_enb_id", "_cell")) not in header.positions and column not in mapped:
            numbered = _slots(header, "([a-z]+)([0-9]{1,3})([a-z]*)", LOCAL_ID_NAMES[column])
            header.claim(own, numbered.get(int(number), []) if number else header.spelt(*LOCAL_ID_NAMES[column]))


def _release_serving_slot(header: Header, mapped: Mapping[str, str]) -> None:
    """The slot that holds the serving RSRP is the serving cell's in all its columns."""
    found = header.positions
    numbers = re.findall("[0-9]+", header.plain_names[found["serving_rsrp_dbm"]]) if "serving_rsrp_dbm" in found else []
    if numbers and f"neighbour_rsrp_dbm#{int(numbers[-1])}" not in found:
        for name in [name for name in found if name.endswith(f"#{int(numbers[-1])}")]:
            column, position = name.partition("#")[0].replace("neighbour", "serving"), found.pop(name)
            if column not in mapped:
                found.setdefault(column, position)


def _guess_report(header: Header, mapped: Mapping[str, str]) -> None:
    """The columns that belong to a whole report."""
    one_row_per_cell = "is_serving" in header.positions
    if "time" not in mapped:
        # Of a date and time, and a bare time of day, the first says more.
        found = sorted(header.spelt(*REPORT_COLUMNS["time"]), key=lambda at: header.plain_names[at] == "time")
        header.claim("time", *([at] for at in found))
    if "report_id" not in mapped and (one_row_per_cell or neighbour_slots(header.positions) == [""]):
        ranked = (("reportid",), REPORT_COLUMNS["report_id"], GROUP_NAMES if one_row_per_cell else ())
        header.claim("report_id", *(header.spelt(*names) for names in ranked))


def _check_complete(header: Header, mapped: Mapping[str, str]) -> None:
    found, slots = header.positions, neighbour_slots(header.positions)
    if "serving_pci" not in found and not mapped.get("serving_pci"):
        header.require(["serving_cell"], mapped)
    # Otherwise the serving cell's RSRP is that of the slot that lists it.
    if "neighbour_rsrp_dbm#1" not in found or any(
        _like_neighbour_rsrp(header.plain_names[at]) for at in header.unused()
    ):
        header.require(["serving_rsrp_dbm"], mapped)
    for slot in slots:
        label = f"n{slot[1:]}" if slot else "neighbour"
        if f"neighbour_rsrp_dbm{slot}" not in found:
            header.missing.append(f"{label}_rsrp_dbm")
        if not {f"neighbour_cell{slot}", f"neighbour_pci{slot}"} & found.keys():
            header.missing.append(f"{label}_cell")
    if "report_id" not in found and (slots == [""] or ("is_serving" in found and "time" not in found)):
        header.missing.append("report_id (which ties together the rows of one report)")
    if not header.complaint() and not slots and not mapped and "is_serving" not in found:
        strays = [header.names[at] for at in header.unused() if _like_neighbour_rsrp(header.plain_names[at])]
        if strays:
            header.conflict = f"{some_of(strays)} look like neighbours' RSRP, but no neighbour's columns are recognised"


def _like_neighbour_rsrp(name: str) -> bool:
    other_level = re.search("rssi|txpower|rspower|noise", name)
    return ("rsrp" in name or "dbm" in name) and not _SECONDARY.match(name) and not other_level


def _read(names: Sequence[str], mapped: Mapping[str, str], in_nr: bool, flag_at: int | None = None) -> Header:
    templates = {column: name for column, name in mapped.items() if "{n}" in name}
    header = Header(names)
    header.follow({column: name for column, name in mapped.items() if column not in templates})
    _follow_templates(header, templates)
    if in_nr:
        header.plain_names = list(map(_in_common_words, header.plain_names))
    _guess_neighbours(header, mapped)
    if "is_serving" not in mapped and not neighbour_slots(header.positions):
        flags = header.spelt("isserving", *REPORT_COLUMNS["is_serving"]) if flag_at is None else [flag_at]
        header.claim("is_serving", flags)
    _guess_serving(header, mapped)
    _release_serving_slot(header, mapped)
    _guess_local_ids(header, mapped)
    _guess_report(header, mapped)
    _check_complete(header, mapped)
    return header


def _read_with_flags(names: Sequence[str], mapped: Mapping[str, str], in_nr: bool) -> Header:
    header = _read(names, mapped, in_nr)
    if "is_serving" not in header.positions and "is_serving" not in mapped and not neighbour_slots(header.positions):
        for at in header.spelt(*ID_OR_FLAG_NAMES)[:1]:
            if "is_serving" in (other := _read(names, mapped, in_nr, at)).positions:
                header.if_flags = at, other
    return header


def find_report_columns(names: Sequence[str], mapped: Mapping[str, str]) -> Header:
    """With `is_serving`, each row is one heard cell, which the `serving_` columns describe whether it serves or not."""
    header = _read_with_flags(names, mapped, in_nr=False)
    if not any(map(_NR_WORD.search, header.plain_names)):
        return header
    in_nr = _read_with_flags(names, mapped, in_nr=True)
    if header.complaint():
        return in_nr if not in_nr.complaint() or len(in_nr.positions) > len(header.positions) else header
    # A log of dual connectivity has NR's columns beside LTE's, and these are not to be mixed.
    adds = set(in_nr.positions.values()) >= set(header.positions.values())
    return in_nr if adds and not in_nr.complaint() and names_nr(in_nr, "serving") else header
