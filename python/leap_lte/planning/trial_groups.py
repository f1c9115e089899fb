"""A plan's column `trial_group`."""

from typing import Any

import numpy as np
import polars as pl

from ..tables.batches import Batch
from ..tables.values import refuse_first, trimmed

GROUPS = ("study", "control")


def checked_groups(batch: Batch) -> pl.Series:
    groups = trimmed(batch.frame["trial_group"]).str.to_lowercase()
    unknown = ~groups.is_in(GROUPS).fill_null(True).to_numpy()
    refuse_first(batch, unknown, "trial_group", "is not study, control or empty")
    return groups


def trial_summary(table: pl.DataFrame) -> dict[str, Any] | None:
    """The ids of each group, and the study cells' predicted change of rate against the controls'; None if no trial."""
    if "trial_group" not in table or table["trial_group"].is_null().all():
        return None
    study, control = (table.filter(pl.col("trial_group") == group) for group in GROUPS)
    effect = None
    if "own_gain" in table:
        ours, theirs = (np.log1p(group["own_gain"].drop_nulls().to_numpy()) for group in (study, control))
        effect = float(np.expm1(ours.mean() - theirs.mean())) if len(ours) and len(theirs) else None
    return {"study": study["cell_id"].to_list(), "control": control["cell_id"].to_list(), "predicted_effect": effect}
