"""What a run says about the equipment: which properties were stated, and what was assumed for the rest."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .belief import PROPERTIES, Assumption, Belief
from .equipment import MAX_BPS_HZ
from .hedging import Caution
from .network import LIKELY_NO_EFFECT, MAYBE_NO_EFFECT, Carrier, Network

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


def carrier_name(network: Network, carrier: Carrier) -> str:
    """What starts a sentence about one of several carriers."""
    row = carrier.rows[0]
    if len(network.carriers) == 1 or network.cells.channel[row] < 0:
        return ""
    return f"on {'NR ' * bool(network.cells.is_nr[row])}carrier {network.cells.channel[row]}, "


def _distinct(name: str, assumptions: Iterable[Assumption]) -> list[Any]:
    values = {getattr(assumption, name) for assumption in assumptions}
    # A learnt top rate is a number, so the names of modulations become numbers beside it.
    mixed = len({isinstance(value, str) for value in values}) > 1
    return sorted({MAX_BPS_HZ.get(value, value) for value in values} if mixed else values)


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _property_account(network: Network, name: str) -> dict[str, Any]:
    stated, beliefs = network.equipment.values(name), network.beliefs
    if name not in network.equipment.unstated:
        value = _one_or_all(stated) if stated else getattr(Assumption, name)
        return {"source": "stated" if stated else "assumed", "value": value}
    plausible = _distinct(name, (each for belief in beliefs for each in belief.plausible))
    account = {
        "source": "learnt" if any(name in belief.learnt for belief in beliefs) else "assumed",
        "value": _one_or_all(_distinct(name, (each for belief in beliefs for each in belief.predicted))),
        "range": plausible if isinstance(plausible[0], str) else [plausible[0], plausible[-1]],
    }
    small = [each.small_cells for belief in beliefs for each in belief.predicted if each.small_cells]
    account |= {"in_small_cells": _one_or_all(_distinct(name, small))} if small else {}
    return account | ({"stated_in_some_cells": stated} if stated else {})


def equipment_account(network: Network) -> dict[str, Any]:
    """By property: its `source`, the `value` that predictions take, and the `range` of one that is not stated."""
    cells, serves = network.cells, network.serves
    counts = {"target": network.steers, "window": cells.has_window, "unmodelled": network.unmodelled_loops}
    counts["open"] = ~np.any(list(counts.values()), axis=0)
    declared = (~counts["open"] | cells.texts("power_control_mode").is_not_null().to_numpy())[serves].all()
    loops: dict[str, Any] = {
        "source": "stated" if declared else "assumed",
        "value": _one_or_all([kind for kind, where in counts.items() if where[serves].any()]),
        "cells": {kind: int(where[serves].sum()) for kind, where in counts.items()},
    }
    if chances := [belief.no_effect for belief in network.beliefs if belief.no_effect is not None]:
        loops["no_effect_probability"] = max(chances)
        if max(chances) >= LIKELY_NO_EFFECT or (not declared and max(chances) < MAYBE_NO_EFFECT):
            loops["source"] = "learnt"
    return {name: _property_account(network, name) for name in PROPERTIES} | {"closed_loop": loops}


def phrase(name: str, value: Any, joint: str = " or ") -> str:
    values = value if isinstance(value, list) else [value]
    words = joint.join(each if isinstance(each, str) else f"{each:.3g}" for each in dict.fromkeys(values))
    is_rate = name == "max_modulation" and not isinstance(values[0], str)
    return f"a top rate of {words} bit/s/Hz" if is_rate else _PHRASES[name].format(words)


def _learnt_line(belief: Belief) -> str:
    learnt = (phrase(name, left, " or " if name == "allocation" else " to ") for name, left in belief.learnt.items())
    source = f"the counters under {belief.settings_seen} settings"
    return (
        f"learnt from {source}: {', '.join(learnt)}" if belief.learnt else f"{source} narrow nothing of the equipment"
    )


def no_effect_warnings(network: Network) -> list[str]:
    return [
        f"{carrier_name(network, carrier)}changes of settings have had no effect on the counters, so a closed loop "
        f"probably undoes them ({belief.no_effect:.0%} likely), and no gain is to be expected; check that the changes "
        "were loaded, or give closed_loop_target_db so that the target is planned instead"
        for carrier, belief in zip(network.carriers, network.beliefs, strict=True)
        if (belief.no_effect or 0) >= LIKELY_NO_EFFECT
    ]


def equipment_lines(network: Network) -> list[str]:
    account, unstated = equipment_account(network), network.equipment.unstated
    stated = [phrase(name, account[name]["value"]) for name in PROPERTIES if account[name]["source"] == "stated"]
    assumed = [
        f"{phrase(name, account[name]['value'])} ({flag_of(name)})"
        for name in unstated
        if account[name]["source"] == "assumed"
    ]
    loops = account["closed_loop"]["cells"]
    lines = [f"stated equipment: {', '.join(stated)}"] if stated else []
    lines += [
        carrier_name(network, carrier) + _learnt_line(belief)
        for carrier, belief in zip(network.carriers, network.beliefs, strict=True)
        if belief.settings_seen
    ]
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
    case = " and ".join(phrase(name, values[name]) for name in doubts) or "the model's own error"
    return (
        f"to stay within max_range_loss, the plan is held back for the case of {case}"
        + (f", with {' and '.join(limits)}" if limits else "")
        + (f"; stating {' or '.join(map(flag_of, doubts))} may allow a larger gain" if doubts else "")
    )
