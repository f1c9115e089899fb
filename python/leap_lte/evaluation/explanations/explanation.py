"""One cell's explanation, as figures and as labelled lines."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from .reasons import LIMITS

_PERCENTAGES = [f"{whole}%" for whole in range(101)]


class CellSetting(NamedTuple):
    p0_dbm: float | None
    alpha: float | None
    closed_loop_target_db: float | None

    def __str__(self) -> str:
        if self.closed_loop_target_db is not None:
            return f"SINR target {self.closed_loop_target_db:g} dB"
        return f"P0 {self.p0_dbm:g} dBm, alpha {self.alpha:g}"

    def short(self) -> str:
        if self.closed_loop_target_db is not None:
            return f"SINR {self.closed_loop_target_db:g} dB"
        return f"{self.p0_dbm:g} dBm, {self.alpha:.1f}"


class Neighbour(NamedTuple):
    cell_id: str
    #: The interferer's share of the interference that the victim gets from reported neighbours.
    share: float


def signed(value: float, scale: float = 1) -> str:
    """With one decimal, and no sign on a zero."""
    text = f"{scale * value:+.1f}"
    return "0.0" if text[1:] == "0.0" else text


def percentage(share: float) -> str:
    return _PERCENTAGES[round(100 * share)]


@dataclass(frozen=True)
class Explanation:
    """What a plan does to one cell, and why, from `explain`. Figures are predictions, and None where unknown.

    Attributes:
        cell_id: The cell.
        reason: One sentence on why it changes or stays.
        changed: Whether the plan's setting differs from today's.
        old: Today's `p0_dbm`, `alpha` and `closed_loop_target_db`.
        new: The same under the plan.
        near_step_db: How much more power the plan asks of a near UE, at the cell's 5th percentile of path loss.
        far_step_db: The same at the 95th percentile.
        gain: The relative change of the cell's geometric-mean rate under the whole plan: 0.1 is 10% more.
        gain_range: The lowest and the highest gain on the plausible equipment.
        against: The settings that the gain is taken over.
        rate: The geometric-mean rate under the plan.
        unit: That of the rate.
        old_iot_db: The mean interference over thermal today.
        iot_db: The same under the plan.
        binding_limit: What stops the cell going further, as the plan's column names it.
        status: The plan's flags for the cell.
        reports: How many reports it served.
        disturbs: The `cell_id` of the cells that it disturbs most, and its `share` of their interference. These are
            under today's settings if those are known, and else under the plan.
        disturbed_by: The cells that disturb it most, and their share of its interference.

    Example:
        >>> explanation = explain("M0A", plan, statistics)
        >>> worst = [neighbour.cell_id for neighbour in explanation.disturbed_by]
    """

    cell_id: str
    reason: str
    changed: bool | None
    old: CellSetting | None
    new: CellSetting | None
    near_step_db: float | None
    far_step_db: float | None
    gain: float | None
    gain_range: tuple[float, float] | None
    against: str | None
    rate: float | None
    unit: str
    old_iot_db: float | None
    iot_db: float | None
    binding_limit: str | None
    status: str | None
    reports: int | None
    disturbs: list[Neighbour] | None
    disturbed_by: list[Neighbour] | None

    def facts(self) -> dict[str, str]:
        """What is known of the cell, in words and by label."""
        facts = {"Today": str(self.old or "not known"), "Plan": str(self.new or "no setting")}
        if self.changed and self.near_step_db is not None and self.far_step_db is not None:
            facts["UE power"] = f"{signed(self.near_step_db)} dB near, {signed(self.far_step_db)} dB at the edge"
        if self.gain is not None:
            facts["Predicted effect"] = f"{signed(self.gain, 100)}% against {self.against}"
        if self.gain_range:
            low, high = self.gain_range
            facts["Range"] = f"{signed(low, 100)}% to {signed(high, 100)}% on the plausible equipment"
        if self.rate is not None:
            facts["Predicted rate"] = f"{self.rate:.2f} {self.unit}"
        if self.iot_db is not None:
            today = "" if self.old_iot_db is None else f", from {self.old_iot_db:.1f} dB today"
            facts["Predicted IoT"] = f"{self.iot_db:.1f} dB{today}"
        if self.binding_limit:
            facts["Limit that binds"] = LIMITS.get(self.binding_limit, self.binding_limit)
        if self.status:
            facts["Status"] = self.status.replace("+", ", ")
        if self.reports is not None:
            facts["Reports"] = f"{self.reports:,}"
        return facts

    def summary(self) -> dict[str, Any]:
        """The figures that `leap explain --json` prints."""
        settings = {"old": self.old, "new": self.new}
        neighbours = {"disturbs": self.disturbs, "disturbed_by": self.disturbed_by}
        return (
            dataclasses.asdict(self)
            | {"gain_range": self.gain_range and list(self.gain_range)}
            | {key: setting and setting._asdict() for key, setting in settings.items()}
            | {key: None if found is None else [each._asdict() for each in found] for key, found in neighbours.items()}
        )


#: The heading of each list of neighbours, by attribute.
NEIGHBOUR_HEADINGS = {
    "disturbs": "It disturbs (its share of their interference)",
    "disturbed_by": "It is disturbed by (their share of its interference)",
}
NO_NEIGHBOUR = "no reported neighbour"
