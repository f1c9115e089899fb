"""Power-control modes in which a cell may not keep the P0 that it is given."""

from ..errors import log, some_of
from .table import Cells


def warn_of_modes(cells: Cells) -> None:
    modes = cells.texts("power_control_mode")
    if (closed := (~modes.str.contains("(?i)^PuschOL")).fill_null(False)).any():
        names = some_of(modes.filter(closed).unique(maintain_order=True).to_list())
        log.warning(
            f"the power-control mode ({names}) is not open "
            f"loop and may override P0 in {closed.sum():,} cell(s): {some_of(cells.ids.filter(closed).to_list())}"
        )
