"""What `leap optimize --trial` says of its trial."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..counters.busy_hour import BusyHours

_NEEDED = "give --counters with each cell's hourly uplink throughput for two days or more, best two weeks"


def with_smallest_effect(trial: dict[str, Any] | None, busy: "BusyHours | None") -> dict[str, Any] | None:
    """`trial` is from the plan's summary. `needed` says what is missing if the effect cannot be told."""
    if trial is None:
        return None
    smallest = None
    if busy and "throughput_mbps" in busy.counters.table:
        from ..verification.noise import smallest_effect

        smallest = smallest_effect(busy.counters.table, trial["study"], trial["control"], busy.cells)
    return trial | {"smallest_effect": smallest, "needed": _NEEDED if smallest is None else None}


def trial_lines(trial: dict[str, Any] | None) -> list[str]:
    if trial is None:
        return []
    predicted, smallest = trial["predicted_effect"], trial["smallest_effect"]
    lines = [
        f"Trial: {len(trial['study']):,} study and {len(trial['control']):,} control cells; only the study changes"
    ]
    if predicted is not None:
        lines.append(f"  - Predicted effect in the study cells, against the controls: {predicted:+.1%}")
    if smallest is None:
        return [*lines, f"  - To tell how small an effect the trial can show, {trial['needed']}"]
    lines.append(
        f"  - The counters' noise lets it show an effect of {smallest:.1%} or more, four times in five, "
        "with half as many days as they hold on each side of the change"
    )
    if predicted is not None and abs(predicted) < smallest:
        lines.append("  - The predicted effect is smaller, so expect no verdict: raise --trial, or count more days")
    return lines
