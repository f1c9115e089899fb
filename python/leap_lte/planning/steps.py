"""A step: how far a new setting moves the power of a cell's UEs, or its SINR target.

At a path loss L, in dB: step = (P0 + alpha L) - (P0_old + alpha_old L).
"""

import numpy as np

from .._typing import Floats
from ..measurements.histograms import Histograms
from ..radio.model import transmit_power_dbm
from ..settings import GUARDRAIL_DEFAULTS

LOSS_COLUMNS = ("near_loss_db", "far_loss_db")
LIMIT_COLUMNS = ("max_step_down_db", "max_step_up_db")
DEFAULT_LIMIT_DB: float = GUARDRAIL_DEFAULTS["max_step_db"]
#: What a cell without known losses may span. They are narrow, so that no real trade of P0 against alpha looks large.
USUAL_SPANS_DB = tuple((near_db, near_db + 20) for near_db in range(80, 121, 5))


def step_losses_db(histograms: Histograms) -> Floats:
    """Each cell's 5th and 95th percentile of path loss, which define `max_step_db`; NaN without reports."""
    totals, seen = histograms.totals, np.cumsum(histograms.serving_count, dtype=np.float64)
    wanted = np.cumsum(totals) - totals + np.ceil(np.outer([0.05, 0.95], totals) * (1 - 1e-12))
    return np.where(totals > 0, histograms.serving_loss_db.take(np.searchsorted(seen, wanted), mode="clip"), np.nan)


def _power_steps_db(new: Floats, old: Floats, losses_db: Floats) -> Floats:
    """The signed step at each cell's near and far loss. Without those, it is at the usual span where it is least."""

    def at(loss_db: Floats) -> Floats:
        return transmit_power_dbm(new[0], new[1], loss_db) - transmit_power_dbm(old[0], old[1], loss_db)

    usual_db = np.array([at(np.outer(span, np.ones(new.shape[1]))) for span in USUAL_SPANS_DB])
    least = np.abs(usual_db).max(axis=1).argmin(axis=0)
    return np.where(np.isnan(losses_db), np.take_along_axis(usual_db, least[None, None], 0)[0], at(losses_db))


def steps_db(new: Floats, old: Floats, losses_db: Floats) -> Floats:
    """The signed steps, with a row for the near UEs, the far UEs and the SINR target."""
    return np.vstack([_power_steps_db(new, old, losses_db), new[-1] - old[-1]])


def step_columns(new: Floats, old: Floats, losses_db: Floats, limit_db: float | None) -> dict[str, Floats]:
    """The columns by which export checks an edited plan: the step limit, or the plan's own step if that is longer."""
    planned_db = steps_db(new, old, losses_db)
    limit_db = DEFAULT_LIMIT_DB if limit_db is None else limit_db
    limits_db = [np.maximum(limit_db, np.fmax.reduce(sign * planned_db)) for sign in (-1, 1)]
    return dict(zip((*LOSS_COLUMNS, *LIMIT_COLUMNS), (*losses_db, *limits_db), strict=True))
