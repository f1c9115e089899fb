"""What a run says about the equipment: which properties were stated, and what was assumed for the rest."""

from typing import Any

import numpy as np

from .equipment import PROPERTIES, Assumption
from .hedging import Caution
from .network import Network

_PHRASES = {
    "allocation": "the {} scheduler",
    "rx_antennas": "{} receive antennas",
    "max_modulation": "{} at most",
    "link_gain_db": "a link gain of {} dB",
    "upload_mb": "uploads of {} MB",
    "iot_average": "measured_iot_db as a {} mean",
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _distinct(name: str, assumptions: Any) -> list[Any]:
    return sorted({getattr(assumption, name) for assumption in assumptions})


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _property_account(network: Network, name: str) -> dict[str, Any]:
    stated, belief = network.equipment.values(name), network.belief
    if name not in network.equipment.unstated:
        value = _one_or_all(stated) if stated else getattr(Assumption, name)
        return {"source": "stated" if stated else "assumed", "value": value}
    plausible = _distinct(name, belief.plausible)
    account = {
        "source": "assumed",
        "value": _one_or_all(_distinct(name, belief.predicted)),
        "range": plausible if isinstance(plausible[0], str) else [plausible[0], plausible[-1]],
    }
    return account | ({"stated_in_some_cells": stated} if stated else {})


def equipment_account(network: Network) -> dict[str, Any]:
    """By property: its `source`, the `value` that predictions take, and the `range` of one that is not stated."""
    cells, serves = network.cells, network.serves
    counts = {"target": network.steers, "window": cells.has_window, "unmodelled": network.unmodelled_loops}
    counts["open"] = ~np.any(list(counts.values()), axis=0)
    declared = (~counts["open"] | cells.texts("power_control_mode").is_not_null().to_numpy())[serves].all()
    loops = {
        "source": "stated" if declared else "assumed",
        "value": _one_or_all([kind for kind, where in counts.items() if where[serves].any()]),
        "cells": {kind: int(where[serves].sum()) for kind, where in counts.items()},
    }
    return {name: _property_account(network, name) for name in PROPERTIES} | {"closed_loop": loops}


def _phrase(name: str, value: Any) -> str:
    values = value if isinstance(value, list) else [value]
    return _PHRASES[name].format(" or ".join(each if isinstance(each, str) else f"{each:g}" for each in values))


def equipment_lines(network: Network) -> list[str]:
    account, unstated = equipment_account(network), network.equipment.unstated
    stated = [_phrase(name, account[name]["value"]) for name in PROPERTIES if account[name]["source"] == "stated"]
    assumed = [f"{_phrase(name, account[name]['value'])} ({flag_of(name)})" for name in unstated]
    loops = account["closed_loop"]["cells"]
    lines = [f"stated equipment: {', '.join(stated)}"] if stated else []
    if assumed:
        lines.append(f"assumed where nothing is stated: {', '.join(assumed)}")
    if loops["target"]:
        lines.append(f"{loops['target']:,} cell(s) steer to a SINR target, which is planned in place of P0 and alpha")
    if loops["window"]:
        lines.append(f"{loops['window']:,} cell(s) keep the SINR within a window, inside which P0 and alpha rule")
    if account["closed_loop"]["source"] == "assumed":
        lines.append("cells that declare no closed loop are taken to have none; under one, a new P0 gains nothing")
    return lines


def caution_line(network: Network, caution: Caution) -> str | None:
    """What held a carrier's plan back, and which settings would tell whether that is needed."""
    if not caution.against:
        return None
    values, usual = vars(caution.against), vars(Assumption())
    doubts = [name for name in network.equipment.unstated if values[name] != usual[name]]
    limits = [f"steps of at most {caution.max_step_db:g} dB"] if caution.max_step_db else []
    limits += [f"changes in at most {caution.share_changed:.0%} of the cells"] * (caution.share_changed < 1)
    case = " and ".join(_phrase(name, values[name]) for name in doubts) or "the model's own error"
    return (
        f"to stay within max_range_loss, the plan is held back for the case of {case}"
        + (f", with {' and '.join(limits)}" if limits else "")
        + (f"; stating {' or '.join(map(flag_of, doubts))} may allow a larger gain" if doubts else "")
    )
