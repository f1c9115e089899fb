"""The constant columns of a plan file: its format version, its model and the settings that it is scored under.

A setting's column is `setting_` and its name, as cell tables and plans have per-cell columns with the bare names.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from .._typing import Flags
from ..cells.reader import checked_numbers
from ..declarations import Option
from ..errors import InputError, log, quoted
from ..settings import BIN_DB, RECORDED_GROUPS, SETTINGS, Settings, settings_in
from ..tables.batches import Batch
from ..tables.values import parse_flags, refuse_first, trimmed

FORMAT_VERSION = 3
VERSION_COLUMN = "format_version"
MODEL_COLUMN = "model"
RECORDED = settings_in(*RECORDED_GROUPS)
#: By column.
_OPTIONS = {
    MODEL_COLUMN if declared.name == "model" else f"setting_{declared.name}": declared
    for declared in (*(SETTINGS[name] for name in RECORDED), BIN_DB)
}
SETTING_COLUMNS = tuple(column for column in _OPTIONS if column != MODEL_COLUMN)
_TYPES = {bool: pl.Boolean, int: pl.Int64, float: pl.Float64, str: pl.String}

#: Version 3 added these, and a closed loop's target. In earlier plans they are not stated.
_SINCE_VERSION_3 = ("rx_antennas", "max_modulation", "link_gain_db", "upload_mb", "iot_average")
#: Version 1 recorded nothing, and was scored under these. They must not follow later defaults.
_VERSION_1 = {
    "model": "per-block",
    "iot_cap_db": 20,
    "cushion_db": None,
    "pmax_dbm": 20,
    "allocation": "unknown",
    "ue_power_dbm": 23,
    "utilisation": None,
    "noise_figure_db": 5,
    "min_sinr_db": -10,
    "edge_quantile": 0.95,
    "fairness": 1,
    "calibrate": True,
    "calibrate_on_mro": False,
}


@dataclass(frozen=True)
class PlanRecord:
    settings: Settings = field(default_factory=Settings)
    bin_db: float | None = None


def record_columns(values: dict[str, Any]) -> list[pl.Expr]:
    """`values` are by setting. The columns of those that it lacks are empty."""
    return [pl.lit(FORMAT_VERSION).alias(VERSION_COLUMN)] + [
        pl.lit(values.get(declared.name), _TYPES[declared.kind]).alias(column) for column, declared in _OPTIONS.items()
    ]


def _filled(batch: Batch, column: str) -> Flags:
    return trimmed(batch.frame[column]).is_not_null().to_numpy()


def _one_value(batch: Batch, column: str, values: pl.Series, rows: Flags) -> tuple[Any, int]:
    """The value that all of `rows` have, and the first of them."""
    first = int(rows.argmax())
    shown = "empty" if values[first] is None else quoted(batch.frame[column][first])
    cause = f"but is {shown} in {batch.row(first)}; a plan has one value for all its cells"
    refuse_first(batch, rows & values.ne_missing(values[first]).to_numpy(), column, cause)
    return values[first], first


def _version(batch: Batch) -> int | None:
    if VERSION_COLUMN not in batch.frame:
        return None
    versions = checked_numbers(batch, VERSION_COLUMN)
    refuse_first(batch, versions > FORMAT_VERSION, VERSION_COLUMN, "is newer than this release; upgrade leap-lte")
    stated = ~np.isnan(versions)
    return int(_one_value(batch, VERSION_COLUMN, pl.Series(versions), stated)[0]) if stated.any() else None


def _values(batch: Batch, column: str, declared: Option) -> pl.Series:
    if declared.kind is str:
        return trimmed(batch.frame[column]).str.to_lowercase()
    if declared.kind is bool:
        return pl.Series(parse_flags(batch, column))
    return pl.Series(checked_numbers(batch, column), nan_to_null=True)


def _recorded(batch: Batch) -> dict[str, Any]:
    """By setting. Rows that record nothing, such as those added by hand, go with the others."""
    filled = {column: _filled(batch, column) for column in _OPTIONS if column in batch.frame}
    recording, found = np.any([np.zeros(len(batch.frame), bool), *filled.values()], axis=0), {}
    for column, declared in ((column, _OPTIONS[column]) for column in filled):
        # Where None is a value of the setting, an empty field stands for it.
        if (rows := recording if declared.default is None else filled[column]).any():
            value, first = _one_value(batch, column, _values(batch, column, declared), rows)
            whole = declared.kind is int and value is not None and value.is_integer()
            try:
                found[declared.name] = declared.checked(int(value) if whole else value)
            except InputError as error:
                raise InputError(f"{batch.place(first)}: {error}") from None
    return found


def read_record(batch: Batch) -> PlanRecord:
    """What a plan's table says about itself. Exactly the settings that it records are `given`."""
    constants = [batch.frame[column] for column in (VERSION_COLUMN, *_OPTIONS) if column in batch.frame]
    if all(values.eq_missing(values.head(1)).all() for values in constants):
        # Rows that are all alike need be parsed only once.
        batch = replace(batch, frame=batch.frame.head(1))
    version = _version(batch)
    if not any(column in batch.frame for column in SETTING_COLUMNS) and (version is None or version < 2):
        return PlanRecord(Settings() if version is None else Settings.of(**_VERSION_1))
    found = _recorded(batch)
    lost = [column for column, declared in _OPTIONS.items() if declared.name in RECORDED and declared.name not in found]
    if version is None or version < 3:
        lost = [column for column in lost if _OPTIONS[column].name not in _SINCE_VERSION_3]
    # A hand-made plan is written with all of these columns, and all empty.
    if lost and (found or any(column not in batch.frame for column in lost)):
        log.warning(f"{batch.name}: has no value for {', '.join(lost)}; defaults apply unless you give the settings")
    bin_db = found.pop("bin_db", None)
    return PlanRecord(Settings.of(**found), bin_db)
