"""Power-control modes in which a cell does not keep the P0 that it is given."""

import numpy as np

from .._typing import Flags
from .table import Cells

#: Patterns for a mode without case or punctuation. Nokia's LTE modes start with what the PUSCH does. Ericsson's basic
#: loop counts as open, as it holds the received power where P0 puts it.
_OPEN = (
    "^((pusch)?open(loop)?(pc|powercontrol)?|ol|olpc|fpc|fractional|开环"
    "|puschol.*|actulclosedlooppwrctrl(disabled|pucch)|enablesinruplinkclpcfalse)$"
)
_INTERFERENCE_AWARE = "^(puschiaw.*|iaw|interferenceaware)$"


def _fits(cells: Cells, pattern: str) -> Flags:
    modes = cells.texts("power_control_mode").str.to_lowercase().str.replace_all(r"[\W_]", "")
    return modes.str.contains(pattern).fill_null(False).to_numpy()


def says_open_loop(cells: Cells) -> Flags:
    return _fits(cells, _OPEN)


def unmodelled_loops(cells: Cells) -> Flags:
    """The cells in which a closed loop overrides P0, and of which we do not know what it steers to.

    A mode that is not known to be open loop counts as closed. No window describes Nokia's interference-aware mode.
    """
    closed = cells.texts("power_control_mode").is_not_null().to_numpy() & ~says_open_loop(cells)
    return np.asarray(closed & ~cells.has_target & (~cells.has_window | _fits(cells, _INTERFERENCE_AWARE)))
