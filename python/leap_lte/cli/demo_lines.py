"""The demo's figures, for the terminal."""

from typing import Any

from . import display
from .scoring import evaluation_lines


def _written(summary: dict[str, Any]) -> str:
    return f"Wrote {summary['files']['plan']} and {summary['files']['report']}"


def paper_lines(summary: dict[str, Any]) -> list[str]:
    return [
        display.plan_line(summary),
        *evaluation_lines(summary["evaluation"]),
        display.gain_line("FA-FPC in the paper's mode (at the SINR target)", summary["paper_mode_gain_over_fa_fpc"]),
        _written(summary),
    ]


def _percent(ratio: float | None) -> str:
    return "-" if ratio is None else f"{round(ratio - 1, 3) + 0:+.1%}"


def _over_today(name: str, gain: dict[str, float]) -> dict[str, str]:
    return {"Throughput": name, "over today": _percent(gain["geomean"]), "cell edge": _percent(gain["p5"])}


def _round_row(figures: dict[str, Any]) -> dict[str, str]:
    ends = figures["predicted_gain_range"]
    return _over_today(f"round {figures['round']}", figures["over_today"]) | {
        "cells changed": f"{figures['changed']:,}",
        "step": _percent(figures["simulated_gain"]),
        "predicted": _percent(figures["predicted_gain"]),
        "predicted range": " to ".join(f"{round(end - 1, 2) + 0:+.0%}" for end in ends) if ends else "-",
    }


def rounds_lines(summary: dict[str, Any]) -> list[str]:
    [last] = summary["evaluation"]["simulated"]["schedulers"].values()
    gains = {key: _percent(gain["geomean"]) for key, gain in last["gain_over"].items()}

    def baseline_row(key: str) -> dict[str, str]:
        ours, today = last["baselines"][key], last["baselines"]["today"]
        ratios = {figure: ours[f"{figure}_mbps"] / today[f"{figure}_mbps"] for figure in ("geomean", "p5")}
        return _over_today(ours["name"], ratios)

    rows = [
        baseline_row("today"),
        *map(_round_row, summary["rounds"]),
        *map(baseline_row, ("rule_of_thumb", "tuned_uniform")),
    ]
    return [
        f"After {len(summary['rounds'])} rounds, throughput is {gains['today']} against today, "
        f"{gains['rule_of_thumb']} against a rule of thumb and {gains['tuned_uniform']} against the tuned uniform "
        "setting.",
        "",
        *display.table(rows, list(rows[1])),
        "",
        f"These are geometric means and 5th percentiles of simulated uploads in {summary['cells']:,} cells, from UEs "
        "that the optimiser never saw.",
        "Each round measures, plans and loads. The optimiser is not told the equipment, and learns it from its steps.",
        "The uniform setting was tuned in the simulator, which no operator can do. At light load it is as good as a "
        "plan.",
        _written(summary),
    ]
