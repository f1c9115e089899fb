"""Scoring plans and baselines on reports."""

from .baselines import best_fa_fpc, best_uniform, fa_fpc, todays_settings
from .bound import OptimalityGap, optimality_gap
from .snapshot import Evaluation, Snapshot

__all__ = [
    "Evaluation",
    "OptimalityGap",
    "Snapshot",
    "best_fa_fpc",
    "best_uniform",
    "fa_fpc",
    "optimality_gap",
    "todays_settings",
]
