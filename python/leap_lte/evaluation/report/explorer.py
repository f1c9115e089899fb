"""The data behind the report's map and table of cells. `explorer.js` shows it, and works out no figure of its own."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from zlib_ng import zlib_ng

from ..._typing import Floats
from ...planning.plan import Plan
from ..explanations.explanation import NEIGHBOUR_HEADINGS, NO_NEIGHBOUR, Explanation, percentage, signed
from ..explanations.gathering import explained_rows
from ..snapshot import Evaluation
from .figure import Json, numbers


def _places(scored: Evaluation, rows: np.ndarray) -> Json:
    """Cells at their positions, or where the table has none, by mean loss and IoT."""
    snapshot = scored.snapshot
    position_km = snapshot.cells.positions_m[rows] / 1000
    if (located := np.isfinite(position_km).all(axis=1)).any():
        # The sectors of a site are drawn a little way along their azimuths.
        extent_km = np.ptp(np.percentile(position_km[located], [2, 98], axis=0), axis=0)
        reach_km = 0.3 * np.sqrt(np.prod(extent_km + 0.05) / located.sum())
        azimuth = np.radians(snapshot.cells.numbers("azimuth_deg")[rows])
        x, y = (position_km + reach_km * np.nan_to_num(np.column_stack([np.sin(azimuth), np.cos(azimuth)]))).T
        titles = ["East (km)", "North (km)"]
        note = "" if located.all() else f"{(~located).sum():,} cell(s) have no position, and are only in the table."
    else:
        x, y = snapshot.of_serving(snapshot.mean_loss_db)[rows], scored.iot_db[rows]
        titles = ["Mean serving loss (dB)", "Mean IoT (dB)"]
        note = "The cell table has no positions, so the cells are placed by path loss and interference."
    return {"x": numbers(x), "y": numbers(y), "titles": titles, "to_scale": bool(located.any()), "note": note}


def _colouring(title: str, values: Floats, *, around_zero: bool = False) -> Json:
    """A scale around zero ends at the 95th percentile, so that one outlier does not make all the others pale."""
    reach = max(float(np.nanpercentile(np.abs(values), 95)), 1) if around_zero else None
    return {"title": title, "values": numbers(values, 2), "reach": reach}


def _colourings(scored: Evaluation, rows: np.ndarray, cells: Sequence[Explanation]) -> list[Json]:
    """Each cell has the colours of what rules its UEs' power."""
    loss_db, targets_db = scored.snapshot.typical_loss_db, scored.setting.targets_db[rows]
    alpha = np.where(np.isnan(targets_db), scored.alpha[rows], np.nan)
    changes = {
        "Gain in rate (%)": 100 * np.array([cell.gain for cell in cells], float),
        "Step in edge power (dB)": np.array([cell.far_step_db for cell in cells], float),
    }
    levels = {
        f"Power at {loss_db:.0f} dB of loss (dBm)": scored.p0_dbm[rows] + alpha * loss_db,
        "Alpha": alpha,
        "SINR target (dB)": targets_db,
        "Mean IoT (dB)": scored.iot_db[rows],
    }
    return [
        _colouring(title, values, around_zero=title in changes)
        for title, values in (changes | levels).items()
        if np.isfinite(values).any()
    ]


def _column(title: str, texts: list[str], keys: Any = None) -> Json:
    """It is sorted by its `keys`, or else by its text."""
    return {"title": title, "texts": texts, "keys": None if keys is None else numbers(keys)}


def _columns(cells: Sequence[Explanation]) -> list[Json]:
    def settings(title: str, name: str) -> Json:
        each = [getattr(cell, name) for cell in cells]
        texts = {setting: setting.short() if setting else "" for setting in set(each)}
        keys = [
            setting and (setting.closed_loop_target_db if setting.p0_dbm is None else setting.p0_dbm)
            for setting in each
        ]
        return _column(title, [texts[setting] for setting in each], keys)

    gains, ranges = [cell.gain for cell in cells], [cell.gain_range for cell in cells]
    iots_db = [cell.iot_db for cell in cells]
    columns = [
        _column("Cell", [cell.cell_id for cell in cells]),
        settings("Today", "old"),
        settings("Plan", "new"),
        _column("Effect (%)", ["" if gain is None else signed(gain, 100) for gain in gains], gains),
        _column(
            "Range (%)",
            [f"{signed(ends[0], 100)} to {signed(ends[1], 100)}" if ends else "" for ends in ranges],
            [ends and ends[0] for ends in ranges],
        ),
        _column("IoT (dB)", ["" if iot_db is None else f"{iot_db:.1f}" for iot_db in iots_db], iots_db),
        _column("Limit", [cell.binding_limit or "" for cell in cells]),
        _column("Status", [cell.status or "" for cell in cells]),
    ]
    return [column for column in columns if any(column["texts"])]


def _groups(scored: Evaluation, rows: np.ndarray, cells: Sequence[Explanation], least_loss: float) -> list[Json]:
    """The sets of cells that the reader can narrow the map and the table to."""
    groups: dict[str, Any] = {
        "Changed": [cell.changed for cell in cells],
        "Unchanged": [cell.changed is False for cell in cells],
        "Losing rate": [(cell.gain or 0) < -least_loss for cell in cells],
        "Flagged": [cell.status not in (None, "ok") for cell in cells],
    }
    # The carriers of one site lie on top of each other on the map.
    earfcn = scored.snapshot.cells.numbers("earfcn")[rows]
    if len(carriers := np.unique(earfcn[np.isfinite(earfcn)])) > 1:
        groups |= {f"Carrier {carrier:.0f}": earfcn == carrier for carrier in carriers}
    found = {title: np.flatnonzero(members).tolist() for title, members in groups.items()}
    return [{"title": title, "cells": members} for title, members in found.items() if members]


def explorer_data(plan: Plan, scored: Evaluation, cells: Sequence[Explanation], least_loss: float) -> Json:
    """Its lists follow `cells`, and it names a cell by its place among them."""
    rows, place = explained_rows(plan, scored), {cell.cell_id: at for at, cell in enumerate(cells)}
    neighbours = [
        {
            "name": name,
            "heading": heading,
            "lists": [[(place[other], percentage(share)) for other, share in getattr(cell, name)] for cell in cells],
        }
        for name, heading in NEIGHBOUR_HEADINGS.items()
    ]
    return {
        "ids": list(place),
        "reasons": [cell.reason for cell in cells],
        "facts": [cell.facts() for cell in cells],
        "neighbours": neighbours,
        "no_neighbour": NO_NEIGHBOUR,
        "columns": _columns(cells),
        "groups": _groups(scored, rows, cells, least_loss),
        "places": _places(scored, rows),
        "colourings": _colourings(scored, rows, cells),
    }


def packed(data: Json) -> str:
    """Deflated and in Base64, which is a fifth of the size, and which no cell's name can break out of."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, check_circular=False)
    return base64.b64encode(zlib_ng.compress(text.encode(), 2)).decode()
