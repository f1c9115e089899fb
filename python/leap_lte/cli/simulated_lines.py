"""Simulated uploads, for the terminal."""

from typing import Any

from . import display

_COLUMNS = ("name", "geomean_mbps", "p50_mbps", "p5_mbps", "utilisation", "overloaded_cells", "max_iot_db")


def _gain(gain: dict[str, Any], figure: str) -> str:
    return "{:.2f}x ({:.2f}-{:.2f})".format(gain[figure], *gain["interval"][figure])


def simulated_lines(summary: dict[str, Any]) -> list[str]:
    """From the summary of an assessment."""
    if not (simulated := summary["simulated"]):
        return []
    lines, predicted = [], "predicted" if len(simulated["schedulers"]) == 1 else "predicted, mean of both"
    for allocation, plan in simulated["schedulers"].items():
        lines += ["", f"Simulated: the same {plan['uploads']:,} uploads under each setting, {allocation} scheduler"]
        rates = display.table([plan, *plan["baselines"].values()], _COLUMNS)
        gains = [
            {
                "plan's gain (95% interval) over": plan["baselines"][key]["name"],
                "geomean": _gain(gain, "geomean"),
                predicted: None if gain["predicted"] is None else f"{gain['predicted']:.2f}x",
                "median": _gain(gain, "p50"),
                "5th percentile": _gain(gain, "p5"),
            }
            for key, gain in plan["gain_over"].items()
        ]
        lines += display.details(rates) + display.table(gains, list(gains[0])) if gains else rates
    # What the model assumes too has been printed above.
    assumed = (
        display.detail(f"  - {line}") if line in summary["assumptions"] else f"  - {line}"
        for line in simulated["assumptions"]
    )
    return [*lines, "The simulation assumes:", *assumed]
