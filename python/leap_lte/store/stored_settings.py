"""The settings of a stored plan. Rows keep the version that they were written in, and are upgraded as they are read.

A field that a row lacks takes its default. So when a field is renamed, or is added with a default that would change
older plans, raise `VERSION` and add a step to `_UPGRADES`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..settings import GUARDRAIL_DEFAULTS, SETTINGS, Settings

VERSION = 3


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """It had one model, and these guardrail defaults."""
    defaults = {"max_step_db": 4.0, "max_loss": 0.15, "min_gain": 0.01, "min_reports": 20}
    return stored | {"model": "per-block", "guardrail_defaults": defaults}


def _from_version_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Its plans were made from exact counts, for the likeliest equipment, whatever they lost on any other."""
    if stored["model"] != "throughput":
        return stored
    return (
        {"max_range_loss": None, "exact_counts": True}
        | stored
        | {"guardrail_defaults": {"max_range_loss": 1.0} | stored["guardrail_defaults"]}
    )


#: By the version that each step starts from.
_UPGRADES: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_version_1, 2: _from_version_2}


def to_stored(settings: Settings) -> dict[str, Any]:
    return dataclasses.asdict(settings) | {"guardrail_defaults": dict(GUARDRAIL_DEFAULTS)}


def from_stored(stored: dict[str, Any], version: int, *, knew_today: bool) -> Settings:
    """Settings that solve as the stored ones did. `knew_today` is whether the plan's cells had present settings."""
    if version > VERSION:
        raise InputError(f"a stored plan has settings of version {version}; upgrade leap-lte to open it")
    for step in range(version, VERSION):
        stored = _UPGRADES[step](stored)
    values = {name: value for name, value in stored.items() if name in SETTINGS}
    for name, default in stored["guardrail_defaults"].items():
        # All but min_reports are measured from today's settings, and are refused without them.
        in_force = values["guardrails"] and (knew_today or name == "min_reports")
        if in_force and name in values and values[name] is None and default != GUARDRAIL_DEFAULTS.get(name):
            values[name] = default
    return Settings(**values)
