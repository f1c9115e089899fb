"""Whether a format can carry a change of SINR target, and what to say of P0 under a closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..cells.modes import unmodelled_loops
from ..cells.table import Cells
from ..errors import log, some_of
from ..radio.technology import LTE, NR
from .technologies import UnfitFormatError

_ROUNDING = 1e-6


@dataclass(frozen=True)
class TargetParameter:
    """What equipment calls the SINR target of its closed loop, and the values that it takes."""

    name: str
    #: What to check before the file is loaded.
    caution: str
    step_db: float | None = None
    range_db: tuple[float, float] = (-np.inf, np.inf)


def check_targets(retargeted: Cells, format_name: str, parameters: Mapping[str, TargetParameter]) -> None:
    """`parameters` are the format's, by technology."""
    for technology, alike in ((LTE.name, ~retargeted.is_nr), (NR.name, retargeted.is_nr)):
        if not alike.any():
            continue
        cells = Cells(retargeted.table.filter(alike))
        if technology not in parameters:
            raise UnfitFormatError(
                f"the format {format_name} has no known name for the SINR target of {technology.upper()} cells, "
                f"and the plan changes it in {len(cells):,} cell(s): {some_of(cells.ids.to_list())}",
                "Use --format csv and set the targets by hand. To export the rest, mark those cells as locked",
            )
        for column, whose in (("closed_loop_target_db", "the plan's"), ("old_closed_loop_target_db", "today's")):
            _check_values(cells, column, whose, parameters[technology])


def _check_values(cells: Cells, column: str, whose: str, parameter: TargetParameter) -> None:
    target_db, (low_db, high_db) = cells.numbers(column), parameter.range_db
    faults = {f"is under {low_db:g} dB": target_db < low_db, f"is over {high_db:g} dB": target_db > high_db}
    if parameter.step_db:
        steps = target_db / parameter.step_db
        faults[f"is not a multiple of {parameter.step_db:g} dB"] = np.abs(steps - steps.round()) > _ROUNDING
    for fault, bad in faults.items():
        if bad.any():
            raise UnfitFormatError(
                f"{parameter.name} cannot be set to {whose} SINR target in {some_of(cells.ids.filter(bad).to_list())}: "
                f"{target_db[bad][0]:g} {fault}",
                "Correct closed_loop_target_db, or mark those cells as locked",
            )


def warn_of_targets(retargeted: Cells, parameters: Mapping[str, TargetParameter]) -> None:
    technologies = {NR.name if is_nr else LTE.name for is_nr in retargeted.is_nr}
    for technology in sorted(technologies & parameters.keys()):
        log.warning(f"{parameters[technology].name} {parameters[technology].caution}")


def warn_of_overridden_p0(with_new_p0: Cells) -> None:
    if (overridden := unmodelled_loops(with_new_p0) | with_new_p0.has_target).any():
        log.warning(
            f"a closed loop may override the new P0 and alpha of {overridden.sum():,} cell(s): "
            f"{some_of(with_new_p0.ids.filter(overridden).to_list())}"
        )
