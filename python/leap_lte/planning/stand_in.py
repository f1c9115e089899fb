"""The setting that a cell is taken to run when the cell table gives none."""

import numpy as np

from .._typing import Flags, Floats
from ..cells.table import Cells

#: A rule of thumb, for a carrier on which no cell has a setting.
USUAL_P0_DBM, USUAL_ALPHA = -80.0, 0.8


def running_setting(cells: Cells, serves: Flags) -> tuple[Floats, Floats]:
    """P0 and alpha of every cell: today's, or else the commonest among its carrier's serving cells of its kind.

    Macro cells are one kind and small cells another. A kind in which no cell has a setting takes the other's.
    """
    pairs, known = np.column_stack([cells.numbers("p0_dbm"), cells.numbers("alpha")]), cells.has_setting
    for carrier, is_pico in set(zip(cells.carrier[~known], cells.is_pico[~known], strict=True)):
        on_carrier = cells.carrier == carrier
        alike = on_carrier & (cells.is_pico == is_pico)
        peers = known & serves & (alike if (known & serves & alike).any() else on_carrier)
        stated, counts = np.unique(pairs[peers], axis=0, return_counts=True)
        pairs[alike & ~known] = stated[counts.argmax()] if len(stated) else (USUAL_P0_DBM, USUAL_ALPHA)
    return pairs[:, 0].copy(), pairs[:, 1].copy()
