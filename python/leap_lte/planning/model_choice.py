"""Which radio model a run uses: the one place where `auto` is decided."""

import numpy as np

from ..cells.table import Cells
from ..errors import InputError
from ..settings import Settings

PER_BLOCK_METHODS = ("ce", "sl-paper")
#: With any of these, `auto` is the throughput model.
_TELLING_COLUMNS = ("prb_utilisation", "uplink_mbps", "p0_dbm", "closed_loop_target_db")


def method_need(method: str) -> str | None:
    """Names `method` as an option that needs the per-block model, if it does."""
    return f"method {method}" if method in PER_BLOCK_METHODS else None


def resolved(settings: Settings, cells: Cells, need: str | None = None) -> Settings:
    """`settings` with a model other than auto. `need` names an option of the caller's that only per-block has."""
    need = need or method_need(settings.method)
    if need and settings.model == "throughput":
        raise InputError(f"{need} exists only in the per-block model; leave it out, or give --model per-block")
    if settings.model != "auto":
        return settings
    informed = settings.utilisation is not None or any(
        not np.isnan(cells.numbers(column)).all() for column in _TELLING_COLUMNS
    )
    per_block = need or "pmax_dbm" in settings.given or not informed
    return Settings.of(settings, model="per-block" if per_block else "throughput")
