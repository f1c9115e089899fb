"""What a vendor's parameters say of a cell's receiver and closed loop. `docs/export.md` says how sure each is."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from .._typing import Flags
from ..errors import log, some_of
from .equipment import LOOP_COLUMNS, RX_ANTENNAS_RANGE, SINR_RANGE_DB
from .modes import says_open_loop
from .table import Cells

RECEIVER_COLUMNS = ("rx_antennas", "max_modulation")
#: Parameters of a cell, by vendor. Nokia's window may also stand in a list.
NOKIA_WINDOW = {"ulpcLowqualSch": "closed_loop_low_db", "ulpcUpqualSch": "closed_loop_high_db"}
NOKIA_PARAMETERS = ("actModulationSchemeUL", "actUlClosedLoopPwrCtrl", *NOKIA_WINDOW)
ERICSSON_ANTENNAS = ("noOfUsedRxAntennas", "noOfRxAntennas")
ERICSSON_PARAMETERS = (
    "enableSinrUplinkClpc",
    "rxSinrTargetClpc",
    "ul64qamEnabled",
    "ul256qamEnabled",
    "ul256QamEnabled",
    *ERICSSON_ANTENNAS,
)
_SWITCH = {"true": True, "1": True, "false": False, "0": False}


def rx_antennas(parameters: Mapping[str, str]) -> str | None:
    """Ericsson writes 0 or -1 where the radio decides."""
    low, high = RX_ANTENNAS_RANGE
    counts = (parameters.get(name, "") for name in ERICSSON_ANTENNAS)
    return next((count for count in counts if re.fullmatch("[0-9]{1,3}", count) and low <= int(count) <= high), None)


def _switch(parameters: Mapping[str, str], name: str) -> bool | None:
    return _SWITCH.get(parameters.get(name, "").lower())


def _max_modulation(parameters: Mapping[str, str]) -> str | None:
    if scheme := re.match("(16|64|256)qam", parameters.get("actModulationSchemeUL", "").lower()):
        return scheme[0]
    # NR's switch, which has a capital Q. NR always has 64QAM.
    if (in_nr := _switch(parameters, "ul256QamEnabled")) is not None and "technology" in parameters:
        return "256qam" if in_nr else "64qam"
    has_64, has_256 = _switch(parameters, "ul64qamEnabled"), _switch(parameters, "ul256qamEnabled")
    if has_256:
        return None if has_64 is False else "256qam"
    return None if has_64 is None else "64qam" if has_64 else "16qam"


def _loop(parameters: Mapping[str, str]) -> dict[str, str | None]:
    """A target or a window stands in a dump whether or not it is in use, so the mode decides."""
    if parameters.get("power_control_mode", "").lower().startswith("puschcl"):
        return {column: parameters.get(name) for name, column in NOKIA_WINDOW.items()}
    if mode := parameters.get("actUlClosedLoopPwrCtrl"):
        return {"power_control_mode": f"actUlClosedLoopPwrCtrl={mode}"}
    enabled, target_db = _switch(parameters, "enableSinrUplinkClpc"), parameters.get("rxSinrTargetClpc")
    if enabled and target_db:
        return {"power_control_mode": "enableSinrUplinkClpc=true", "closed_loop_target_db": target_db}
    # Where the dump lacks the target, P0 is still planned, as the basic loop follows it.
    return {"power_control_mode": "enableSinrUplinkClpc=false"} if enabled is False else {}


def equipment_of(parameters: Mapping[str, str]) -> dict[str, str]:
    """The text of our columns, for those that a cell's parameters show."""
    found = {"rx_antennas": rx_antennas(parameters), "max_modulation": _max_modulation(parameters)} | _loop(parameters)
    return {column: text for column, text in found.items() if text}


def window_end_db(stated_db: float) -> float:
    """Nokia's window may reach past any SINR that occurs, where it has no more effect than at our limit."""
    return float(np.clip(stated_db, *SINR_RANGE_DB))


def merged_equipment(cells: Cells, theirs: Cells, matched: Flags) -> tuple[list[pl.Series], list[str]]:
    """The table's columns with the dump's row for each cell worked in, and the names of those that the dump fed.

    A dump shows what the receiver is allowed, and a table may know better. Of the closed loop, the dump is the judge.
    """
    shows_loop = matched & (says_open_loop(theirs) | theirs.has_target | theirs.has_window)
    columns, taken, overruled = [], [], np.zeros(len(cells), bool)
    for name in (*RECEIVER_COLUMNS, *LOOP_COLUMNS):
        dumped = theirs.table[name]
        stated = cells.texts(name).cast(dumped.dtype)
        takes = shows_loop if name in LOOP_COLUMNS else matched & stated.is_null().to_numpy()
        overruled |= takes & (stated.is_not_null() & dumped.is_null()).to_numpy()
        if fed := dumped.filter(takes).count():
            taken.append(name)
        if fed or name in cells.table:
            columns.append(dumped.zip_with(pl.Series(takes), stated))
    if overruled.any():
        log.warning(
            f"{theirs.name}: does not show the closed loop's target or window that {cells.name} gives "
            f"{some_of(cells.ids.filter(overruled).to_list())}; the dump counts"
        )
    if (conditional := matched & theirs.has_target).any():
        log.warning(
            f"{theirs.name}: {conditional.sum():,} cell(s) are taken to steer to rxSinrTargetClpc, though they "
            "follow P0 while interference is under interferenceThresholdSinrClpc: "
            f"{some_of(cells.ids.filter(conditional).to_list())}"
        )
    return columns, taken
