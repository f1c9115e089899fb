"""The sentence on why a cell changes or stays. It claims only a cause that the plan records."""

from typing import NamedTuple

#: By the plan's `binding_limit`.
LIMITS = {
    "none": "none",
    "max_step": "the largest step allowed at once (--max-step-db, or less under --max-range-loss)",
    "pmax": "the UEs' full power",
    "bounds": "the cell's bounds on its setting",
    "own_max_loss": "the most that it may lose (--max-loss)",
    "own_max_total_loss": "the most that it may lose over all periods (--max-total-loss)",
    "own_min_sinr": "the least SINR at its edge (--min-sinr-db)",
    "neighbour_iot_cap": "a neighbour's IoT cap (--iot-cap-db)",
    "neighbour_min_sinr": "the least SINR at a neighbour's edge (--min-sinr-db)",
    "neighbour_max_loss": "the most that a neighbour may lose (--max-loss)",
    "neighbour_max_total_loss": "the most that a neighbour may lose over all periods (--max-total-loss)",
}
#: What a change without a gain is for, by the limits that can force one.
_FORCED_BY = {
    "bounds": "to keep within its bounds",
    "own_max_loss": "to limit what it loses to its neighbours' changes",
    "own_max_total_loss": "to limit what it loses over all periods",
    "own_min_sinr": "to reach the least SINR at its edge",
    "neighbour_iot_cap": "to keep a neighbour's interference down to its cap",
    "neighbour_min_sinr": "to let a neighbour reach the least SINR at its edge",
    "neighbour_max_loss": "to limit what a neighbour loses",
    "neighbour_max_total_loss": "to limit what a neighbour loses over all periods",
}
#: By flag of the plan's `status`.
_HELD_BY = {
    "locked": "it is locked",
    "closed_loop": "a closed loop that the model cannot follow overrides its P0",
    "thin_kept": "it has too few reports to plan from",
}
#: By the sign of the step of the near UEs and of the far ones.
_MOVES = {
    (1, 1): "It raises its UEs' power",
    (1, 0): "It raises its near UEs' power",
    (0, 1): "It raises its far UEs' power",
    (-1, -1): "It lowers its UEs' power",
    (-1, 0): "It lowers its near UEs' power",
    (0, -1): "It lowers its far UEs' power",
    (1, -1): "It gives its near UEs more power and its far UEs less",
    (-1, 1): "It gives its far UEs more power and its near UEs less",
}
#: Half of LTE's step in P0. A smaller step is called none.
_NOTICEABLE_DB = 0.5
#: A gain that would be shown as 0.0%.
_NOTICEABLE_GAIN = 0.0005


class Circumstances(NamedTuple):
    """Of one cell. The figures are the plan's own, and None where it has none."""

    serves: bool
    in_plan: bool
    #: None without today's setting.
    changed: bool | None
    #: Whether the row still says what the optimiser decided.
    as_optimised: bool
    #: The setting that the plan started from, if that is not today's. The next and the steps are then from there.
    other_start: str | None
    moves: bool
    left_out_of_trial: bool
    status: str | None
    binding_limit: str | None
    near_step_db: float | None
    far_step_db: float | None
    target_step_db: float | None
    own_gain: float | None
    neighbour_gain: float | None


def _sign(step_db: float | None) -> int:
    return 0 if step_db is None or abs(step_db) < _NOTICEABLE_DB else 1 if step_db > 0 else -1


def _move(cell: Circumstances) -> str:
    if cell.target_step_db:
        return f"It {'raises' if cell.target_step_db > 0 else 'lowers'} its SINR target"
    return _MOVES.get((_sign(cell.near_step_db), _sign(cell.far_step_db)), "It changes its setting")


def _purpose(own_gain: float, neighbour_gain: float, binding_limit: str | None) -> str:
    if own_gain + neighbour_gain <= 0:
        if binding_limit in _FORCED_BY:
            return f"{_FORCED_BY[binding_limit]}, although that costs rate"
        return "to meet a limit or to answer its neighbours' changes, although the plan expects no net gain from it"
    if own_gain < _NOTICEABLE_GAIN and neighbour_gain > 0:
        return "because the plan expects its neighbours to gain more than it loses"
    if neighbour_gain >= _NOTICEABLE_GAIN:
        return "because the plan expects both it and its neighbours to gain"
    if neighbour_gain > -_NOTICEABLE_GAIN:
        return "because the plan expects it to gain at almost no cost to its neighbours"
    return "because the plan expects it to gain more than its neighbours lose"


def _why_it_changes(cell: Circumstances) -> str:
    if not cell.as_optimised or cell.own_gain is None or cell.neighbour_gain is None:
        return f"{_move(cell)}, as the plan was written or edited by hand to say so."
    return f"{_move(cell)}, {_purpose(cell.own_gain, cell.neighbour_gain, cell.binding_limit)}."


def _why_it_stays(cell: Circumstances) -> str:
    if not cell.as_optimised:
        return "It stays, as the plan was written or edited by hand to say so."
    if cell.left_out_of_trial:
        return "It stays because the trial changes only the cells of its study group."
    return "It stays because no step within the limits gains enough to earn one of the plan's changes."


def reason(cell: Circumstances) -> str:
    flags = (cell.status or "").split("+")
    if not cell.in_plan:
        if cell.serves:
            return "It is left alone because the plan has no row for it."
        return "It is left alone because it serves no report, and is only heard as a neighbour."
    if cell.other_start and cell.changed is False:
        return "It stays because it already runs the plan's setting."
    if cell.other_start:
        why = reason(cell._replace(other_start=None, changed=cell.moves))
        return f"The plan started from {cell.other_start}, and from there i{why[1:]}"
    if not cell.changed and (held := next((cause for flag, cause in _HELD_BY.items() if flag in flags), None)):
        return f"It stays because {held}."
    if cell.changed is not None:
        return _why_it_changes(cell) if cell.changed else _why_it_stays(cell)
    if "thin_cautious" in flags:
        return "It gets a quiet setting like those of similar cells, as it has too few reports and no present setting."
    if cell.binding_limit is None:
        return "It gets this setting, as the plan was written by hand to say so."
    return "It gets the setting that best weighs its own rate against its neighbours', as today's is not known."
