"""RSRP as the index that a UE reports, whose meaning depends on the technology."""

import numpy as np

from ..._typing import Floats
from ...radio.technology import LTE, NR
from ...tables.mapping import Layout

#: NR's index for no measurement.
NO_MEASUREMENT = NR.rsrp_index_range[1] + 1


def index_dbm(index: Floats, layout: Layout, is_nr: bool) -> Floats:
    """NaN for no measurement. An index past the last gives 0 dBm, which is out of range."""
    if not is_nr:
        return np.where(index > LTE.rsrp_index_range[1], 0, index + layout.rsrp_index_offset_dbm)
    past = np.where(index == NO_MEASUREMENT, np.nan, 0)
    return np.where(index > NR.rsrp_index_range[1], past, index + layout.nr_rsrp_index_offset_dbm)


def offset_note(layout: Layout) -> str | None:
    """What to say on reading NR's indexes under a mapping that moves only LTE's."""
    moved = layout.rsrp_index_offset_dbm != LTE.rsrp_index_offset_dbm
    if moved and layout.nr_rsrp_index_offset_dbm == NR.rsrp_index_offset_dbm:
        return f"rsrp_index_offset_dbm is for LTE cells only; for NR's, {layout.hint('nr_rsrp_index_offset_dbm')}"
    return None
