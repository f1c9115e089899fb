"""Today's settings from a vendor's dump, and their joining to a cell table."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Flags
from ..errors import InputError, log, quoted, some_of
from ..files import PathLike
from ..radio.technology import ALPHAS, LTE, NR, NR_ABSENT_ALPHA, valid_p0
from ..tables.archives import Member, list_files, members
from .dumped_equipment import equipment_of, merged_equipment, window_end_db
from .dumps import dumped_cells
from .equipment import LOOP_COLUMNS, SINR_RANGE_DB
from .modes import unmodelled_loops
from .table import NO_CELL, Cells

_COLUMNS = {
    "dist_name": pl.String,
    "fdn": pl.String,
    "cell_name": pl.String,
    "technology": pl.String,
    "enb_id": pl.Int64,
    "local_cell_id": pl.Int64,
    "pci": pl.Int64,
    "earfcn": pl.Int64,
    "p0_dbm": pl.Int64,
    "alpha": pl.Float64,
    "power_control_mode": pl.String,
    "rx_antennas": pl.Int64,
    "max_modulation": pl.String,
    "closed_loop_target_db": pl.Float64,
    "closed_loop_low_db": pl.Float64,
    "closed_loop_high_db": pl.Float64,
}
_NOKIA_ALPHAS = {f"alpha {alpha:g}": alpha for alpha in ALPHAS} | {"alpha 0.0": 0.0, "alpha 1.0": 1.0}
#: NR's are written as in TS 38.331 (alpha08), or shortened (al08).
_NOKIA_ALPHAS |= {stem + f"{alpha:g}".replace(".", ""): alpha for stem in ("al", "alpha") for alpha in ALPHAS}
_ERICSSON_ALPHAS = {str(round(10 * alpha)): alpha for alpha in ALPHAS}


def _checked(member: Member, record: dict[str, str]) -> dict[str, object]:
    def refusal(column: str, cause: str) -> InputError:
        return InputError(f"{member.name}, cell at line {record['line']}: {column} {quoted(record[column])} {cause}")

    row: dict[str, object] = {column: text for column, text in record.items() if text and column in _COLUMNS}
    for column in (column for column in row if _COLUMNS[column] == pl.Int64):
        if not re.fullmatch("-?[0-9]{1,9}", record[column]):
            raise refusal(column, "is not a whole number")
        row[column] = int(record[column])
    for column in (column for column in LOOP_COLUMNS if column in row):
        if not re.fullmatch(r"-?[0-9]{1,9}(\.[0-9]+)?", record[column]):
            raise refusal(column, "is not a number")
        row[column] = float(record[column]) if "target" in column else window_end_db(float(record[column]))
    if not SINR_RANGE_DB[0] <= float(record.get("closed_loop_target_db", 0)) <= SINR_RANGE_DB[1]:
        raise refusal("closed_loop_target_db", "is outside {} to {}".format(*SINR_RANGE_DB))
    if float(record.get("closed_loop_low_db", "-inf")) > float(record.get("closed_loop_high_db", "inf")):
        raise refusal("closed_loop_low_db", "is above closed_loop_high_db")
    if "p0_dbm" in row and "technology" in row:
        if not valid_p0(np.array([float(record["p0_dbm"])]), True).all():
            raise refusal("p0_dbm", f"of an NR cell is not {NR.describe_p0()}")
    elif "p0_dbm" in row and not valid_p0(np.array([float(record["p0_dbm"])])).all():
        raise refusal("p0_dbm", "is outside {} to {}".format(*LTE.grid.p0_range_dbm))
    if "alpha" in row:
        # What Nokia's internal numbers stand for is not documented publicly, so they are not guessed at.
        spellings = _NOKIA_ALPHAS if "dist_name" in record else _ERICSSON_ALPHAS
        if record["alpha"].lower() not in spellings:
            advice = "; export the dump with display values" if "dist_name" in record else ""
            raise refusal("alpha", f"is none of {some_of(list(spellings)[: len(ALPHAS)])}{advice}")
        row["alpha"] = spellings[record["alpha"].lower()]
    return row


def _lack(table: pl.DataFrame) -> str:
    """What to say of a dump in which no cell has a setting."""
    is_nokia, nr = bool(table["dist_name"].count()), table["technology"].count()
    if nr == len(table):
        name = "p0NominalPusch in ulPowerControlCommon" if is_nokia else "pZeroNomPuschGrant"
        return f"none of its {nr:,} NR cell(s) has {name}; export it with this"
    names = "p0NomPusch and ulpcAlpha" if is_nokia else "pZeroNominalPusch and alpha"
    return f"none of its {len(table) - nr:,} LTE cell(s) has both {names}; export it with these"


def _read(dump: PathLike) -> Cells:
    rows = [
        _checked(member, record | equipment_of(record))
        for file in list_files([dump])
        for member in members(file)
        for record in dumped_cells(member)
    ]
    if not rows:
        raise InputError(
            f"{dump}: has no LTE cells, and no NR cells: no LNCEL or NRCELL (RAML), "
            "and no EUtranCellFDD, EUtranCellTDD or NRCellDU (Bulk CM)"
        )
    table = pl.DataFrame(rows, schema=_COLUMNS).unique(maintain_order=True)
    table = table.select(pl.coalesce("dist_name", "fdn").alias("cell_id"), pl.all()).drop_nulls("cell_id")
    if not len(table):
        raise InputError(f"{dump}: none of its cells has a name")
    if len(clashes := table["cell_id"].filter(table["cell_id"].is_duplicated())):
        raise InputError(f"{dump}: holds {quoted(clashes[0])} twice, with other values")
    is_nr = table["technology"].is_not_null()
    if len(half := table["cell_id"].filter(lacking := table["p0_dbm"].is_null() | table["alpha"].is_null() & ~is_nr)):
        if len(half) == len(table):
            raise InputError(f"{dump}: {_lack(table)}")
        log.warning(f"{dump}: lacks P0 or alpha for {some_of(half.to_list())}, which are left out")
    if (table := table.filter(~lacking))["technology"].count():
        table = table.with_columns(pl.col("technology").fill_null(LTE.name))
    return Cells(table, str(dump))


def read_settings(dump: PathLike) -> pl.DataFrame:
    """Reads the P0 and alpha that cells run today from a vendor's dump.

    Args:
        dump: A Nokia RAML or Ericsson Bulk CM file, or an archive or folder of them.

    Returns:
        One row per cell: `cell_id` (its object name), `p0_dbm`, `alpha`, and such other names, ids and equipment as
        the dump has. With NR cells it has `technology`. Their `alpha` is read from RAML only.

    Example:
        >>> cell = {"cell_id": ["PLMN-PLMN/MRBTS-1/LNBTS-1/LNCEL-11"], "alpha": [0.8]}
        >>> paths = export(cell | {"p0_dbm": [-88]}, cell | {"p0_dbm": [-90]}, "nokia-raml").write("change.xml")
        >>> read_settings("change.xml").select("p0_dbm", "alpha").rows()
        [(-88, 0.8)]
    """
    found = _read(dump)
    if (unmodelled := unmodelled_loops(found)).any():
        modes = some_of(found.texts("power_control_mode").filter(unmodelled).unique(maintain_order=True).to_list())
        log.warning(
            f"the power-control mode ({modes}) may override P0 in a way that cannot be modelled, so a plan keeps the "
            f"setting of {unmodelled.sum():,} cell(s): {some_of(found.ids.filter(unmodelled).to_list())}"
        )
    return found.table.select(
        column for column in found.table if column.count() or column.name in ("cell_id", "p0_dbm", "alpha")
    )


def _matches(cells: Cells, found: Cells) -> NDArray[np.int64]:
    """For each cell, its row of the dump or `NO_CELL`: by object name, else in its technology by ECI or name."""

    def by_technology(names: pl.Series, table: Cells) -> pl.Series:
        return pl.Series(np.where(table.is_nr, NR.name, LTE.name)) + " " + names

    def without_root(names: pl.Series) -> pl.Series:
        return names.str.replace("^PLMN-[^/]*/", "")

    eci = (256 * found.table["enb_id"] + found.table["local_cell_id"]).cast(pl.String)
    joined = found.table.select(pl.format("{}-{}", "enb_id", "local_cell_id")).to_series()
    our_eci: list[str | None] = [None] * len(cells)
    for number, row in cells.row_by_eci.items():
        our_eci[row] = number
    keys = [
        (without_root(names), without_root(found.ids))
        for names in (cells.texts("dist_name"), cells.texts("fdn"), cells.ids)
    ]
    loose = [(pl.Series(our_eci, dtype=pl.String), eci), (cells.ids, eci), (cells.ids, joined)]
    loose += [(names, found.table["cell_name"]) for names in (cells.texts("cell_name"), cells.ids)]
    keys += [(by_technology(ours, cells), by_technology(theirs, found)) for ours, theirs in loose]
    rows = np.full(len(cells), NO_CELL, np.int64)
    for ours, theirs in keys:
        free = theirs.is_unique().to_numpy() & ~np.isin(np.arange(len(found)), rows)
        row_of = {name: row for row, name in enumerate(theirs) if name is not None and free[row]}
        asked = np.flatnonzero((rows == NO_CELL) & ours.is_unique().to_numpy())
        rows[asked] = [row_of.get(name, NO_CELL) for name in ours.gather(asked)]
    return rows


def _with_nr_described(cells: Cells, theirs: pl.DataFrame, matched: Flags, dump: PathLike) -> pl.DataFrame:
    """`theirs`, the dump's row for each cell, with a technology only for NR cells, and with their alpha."""
    is_nr = Cells(theirs).is_nr & matched
    if (clash := matched & cells.texts("technology").is_not_null().to_numpy() & (is_nr != cells.is_nr)).any():
        raise InputError(
            f"{cells.name}: gives {some_of(cells.ids.filter(clash).to_list())} another technology than {dump} does"
        )
    in_nr = pl.when(pl.Series(is_nr))
    alpha = pl.coalesce("alpha", in_nr.then(pl.Series(cells.numbers("alpha", NR_ABSENT_ALPHA))))
    return theirs.with_columns(alpha=alpha, technology=in_nr.then(pl.lit(NR.name)))


def with_today(cells: Cells, dump: PathLike) -> Cells:
    """The dump's settings, modes and object names replace those of the table. NR's alpha may stay, or else is 1."""
    found = _read(dump)
    rows = _matches(cells, found)
    if not (matched := rows != NO_CELL).any():
        example = f", whose first is {quoted(found.ids[0])}"
        in_nr = " (an NR cell is found by its name only if its technology is nr)" * bool(found.is_nr.any())
        raise InputError(
            f"{cells.name}: none of its cells is in {dump}{example}; add a column dist_name, fdn or cell_name{in_nr}"
        )
    if not matched.all():
        log.warning(
            f"{dump}: has no settings for {(~matched).sum():,} cell(s): {some_of(cells.ids.filter(~matched).to_list())}"
        )
    theirs = found.table.cast({"p0_dbm": pl.Float64})[np.where(matched, rows, 0)]
    from_dump = [name for name in ("p0_dbm", "alpha", "dist_name", "fdn", "power_control_mode") if theirs[name].count()]
    theirs = _with_nr_described(cells, theirs, matched, dump)
    from_dump += ["technology"] * bool(theirs["technology"].count())
    merged = (
        pl.when(pl.Series(matched) & theirs[name].is_not_null())
        .then(theirs[name])
        .otherwise(cells.texts(name).cast(theirs[name].dtype))
        .alias(name)
        for name in dict.fromkeys(["p0_dbm", "alpha", *from_dump])
    )
    equipment, fed = merged_equipment(cells, Cells(theirs, str(dump)), matched)
    use = cells.columns and cells.columns.copy()
    if use:
        use["used"] = use["used"] | dict.fromkeys([*from_dump, *fed], str(dump))
    table = cells.table.with_columns(*merged, *equipment, in_dump=theirs["p0_dbm"].is_not_null() & pl.Series(matched))
    return Cells(table, cells.name, use)
