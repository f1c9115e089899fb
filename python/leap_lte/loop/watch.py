"""Which cells have fallen silent, and whether load has jumped since the last plan."""

import numpy as np

from .._typing import Flags, Floats
from ..cells.table import Cells
from ..settings import GUARDRAIL_DEFAULTS

#: Load has jumped if it has in this share of the cells.
JUMPED_SHARE = 0.01
#: A rise in a count of reports is chance unless it is this many standard deviations.
_DEVIATIONS = 5
#: A cell is silent with too few reports to plan it from, if that is also under this share of its usual number.
_SILENT_SHARE = 0.1


def silent(usual_reports: Floats, reports: Floats) -> Flags:
    quiet: Flags = reports < np.minimum(GUARDRAIL_DEFAULTS["min_reports"], _SILENT_SHARE * usual_reports)
    return quiet


def coverage(usual_reports: Floats, reports: Floats) -> float:
    """The share of the usual reports whose cells still report. Silent cells seem to disturb no one."""
    total = usual_reports.sum()
    return float(usual_reports[~silent(usual_reports, reports)].sum() / total) if total else 1.0


def _moved(before: Floats, after: Floats, jump: float) -> Flags:
    """Small cells are measured against the mean, as they matter little."""
    known = ~np.isnan(before + after)
    moved: Flags = np.abs(after - before) > jump * np.maximum(before, before[known].mean() if known.any() else 0)
    return moved


def load_jumped(before: Cells, after: Cells, planned_reports: Floats, new_reports: Floats, jump: float) -> bool:
    """The arrays follow `after`. Files come one by one, so counts are compared among the cells that sent any."""
    rows, jumped = before.rows_of(after.ids), np.zeros(len(after), bool)
    for name in ("load", "prb_utilisation", "uplink_mbps"):
        jumped |= _moved(np.append(before.numbers(name), np.nan).take(rows, mode="clip"), after.numbers(name), jump)
    if (sent := (new_reports > 0) & (planned_reports > 0)).any():
        expected = np.where(sent, planned_reports * new_reports[sent].sum() / planned_reports[sent].sum(), np.nan)
        jumped |= _moved(expected, new_reports, jump) & (
            np.abs(new_reports - expected) > _DEVIATIONS * np.sqrt(expected)
        )
    jumped |= np.isnan(planned_reports) & (new_reports >= GUARDRAIL_DEFAULTS["min_reports"])
    return bool(jumped.sum() >= max(1, JUMPED_SHARE * (planned_reports > 0).sum()))
