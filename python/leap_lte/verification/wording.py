"""The verdict of a comparison, and the sentences that go with it."""

import math

import numpy as np
import polars as pl

from .._typing import Flags
from ..errors import some_of
from .comparison import Comparison
from .options import OPTIONS
from .result import named_changes


def _names(ids: pl.Series, flags: Flags) -> str:
    return some_of(ids.filter(flags).to_list())


def _why_no_verdict(compared: Comparison) -> str:
    effects = compared.effects
    if compared.confounded:
        return (
            "The shift of traffic may explain the whole difference, so it is not credited to the change. Find what "
            "moved the traffic, and verify on days or cells without it."
        )
    if effects.changed.noise is None:
        return "More counters are needed: two whole days or more on each side, and better a week."
    if (sign := effects.changed.sure_sign()) and effects.is_offset:
        own, theirs = ("gained", "lost") if sign > 0 else ("lost", "gained")
        return (
            f"The changed cells {own}, but their neighbours {theirs}, and the area as a whole shows no sure effect. "
            "A trial of whole clusters is needed (leap optimize --trial)."
        )
    if sign or effects.area.sure_sign():
        return "The effect is at the edge of what these counters can show. Verify again with more days."
    more = "More days or more cells are needed, best whole weeks on each side"
    if not compared.control.any():
        more = "Controls are needed to show less: leap optimize --trial keeps some"
    detectable = math.expm1(min(effects.changed.detectable, math.log(1000)))
    return f"These counters can show an effect of about {detectable:.1%} or more. {more}."


def conclusion(compared: Comparison, ids: pl.Series, rollback: str) -> tuple[str, str]:
    """The verdict and the advice."""
    direction, collapsed = compared.direction, compared.collapsed & compared.reached
    if direction < 0:
        return "worse", f"Consider undoing the change: load {rollback}."
    if compared.has_collapse:
        advice = (
            f"Look at once at the {collapsed.sum():,} cell(s) whose traffic collapsed: {_names(ids, collapsed)}. "
            "Unless they have a fault of their own, the change has harmed them."
        )
    elif direction == 0:
        advice = _why_no_verdict(compared)
    elif compared.gains_at_worst:
        return "better", f"Keep the change, and watch any cell that got worse. To undo it, load {rollback}."
    else:
        doubtful = _names(ids, compared.reached & (compared.shifted | compared.traffic.vanished))
        advice = (
            f"The gain does not outweigh a shift of traffic or missing counters in {doubtful}, if the change caused "
            "that. Find the cause first."
        )
    return "inconclusive", f"{advice} To undo the change, load {rollback}."


def controls_sentence(compared: Comparison, rule: str) -> str:
    start, count = f"{compared.study.sum():,} changed cell(s) were compared", compared.control.sum()
    if not count:
        return (
            f"{start} with their own past only. There are no controls, or too few, so the interval is widened "
            f"by {OPTIONS.throughput_drift:.0%} on each side for what the network may have done anyway."
        )
    if compared.against_neighbours:
        return (
            f"{start} with {count:,} unchanged neighbour(s), for lack of other controls. The change reaches these too, "
            "so the effect is only the difference between the two."
        )
    return f"{start} with {count:,} control(s): {rule}."


def _traffic_notes(compared: Comparison, ids: pl.Series) -> list[str]:
    traffic, notes = compared.traffic, []
    if np.isnan(traffic.factor).all():
        notes.append("The counters have no uplink volume, so traffic is not allowed for and a shift would go unseen.")
    if (lost := traffic.lost & compared.reached).any():
        notes.append(
            f"{lost.sum():,} cell(s) have lost their uplink traffic, and each counts as a loss of "
            f"{1 - OPTIONS.lost_share:.0%}: {_names(ids, lost)}."
        )
    fell = traffic.fell & compared.reached & ~lost
    apart = "" if compared.confounded else " They are left out, so that the shift is not credited to the change."
    for flags, verb, remark in (
        (fell, "fell", " They stay in the comparison, because the change may have caused that."),
        (compared.shifted & ~fell & ~lost, "shifted", apart),
    ):
        if flags.any():
            cells = pl.DataFrame({"cell_id": ids, "by": traffic.factor - 1, "size": np.abs(traffic.shift)})
            names = named_changes(cells.filter(flags).fill_nan(-1).sort("size", descending=True), "by")
            notes.append(f"Traffic {verb} in {flags.sum():,} cell(s): {names}.{remark}")
    return notes


def notes_on(compared: Comparison, ids: pl.Series, changed: Flags) -> list[str]:
    notes = _traffic_notes(compared, ids)
    if (silent := (changed & ~compared.sample.known) | (compared.reached & compared.traffic.vanished)).any():
        notes.append(
            f"{silent.sum():,} cell(s) lack throughput at like hours before and after, and are left out; check that "
            f"they carry traffic: {_names(ids, silent)}."
        )
    if compared.neighbours.any():
        by = math.expm1(compared.effects.neighbours.effect)
        notes.append(f"The throughput of {compared.neighbours.sum():,} unchanged neighbour(s) moved by {by:+.1%}.")
    if odd := compared.sample.odd_days(compared.study, compared.control):
        days = ", ".join(f"{date} ({math.expm1(by):+.0%})" for date, by in odd.items())
        notes.append(
            f"The changed cells were unlike their other days on {days}, which widens the interval. If that has a "
            "cause of its own, such as a holiday, leave it out with --exclude-day."
        )
    if not compared.changes.like_days:
        notes.append("The two sides share no whole weekday or weekend day, so only the hours are alike.")
    return notes
