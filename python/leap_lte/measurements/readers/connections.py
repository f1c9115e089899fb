"""What MRO's connections say of power control, as sums by cell id that add up exactly across files.

A connection counts once in each sum, as its reports are not independent. Sums are of whole dB: RSRP above
`_RSRP_ORIGIN_DBM`, and the codes of SINR and headroom.
"""

from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._typing import Floats
from .uplink_samples import ZERO_HEADROOM_CODE

#: Code n of `MR.LteScSinrUL` covers n - 11 to n - 10 dB. The codes 0 and `TOP_SINR_CODE` have open ends.
SINR_OFFSET_DB, TOP_SINR_CODE, TOP_SINR_DB = -10.5, 36, 25
#: Headroom and SINR are not of the same grant, so a UE is only sure to be under its power limit with some to spare.
_SPARE_HEADROOM_DB = 3
#: Keeps the sums short.
_RSRP_ORIGIN_DBM = -100

_T = TypeVar("_T")


class ConnectionSums(NamedTuple, Generic[_T]):
    """The statistics file and the store keep the fields in this order."""

    #: Of the last report of each connection, if it has headroom to spare.
    ends: _T
    rsrp: _T
    rsrp_squared: _T
    sinr: _T
    sinr_squared: _T
    rsrp_times_sinr: _T
    #: Of those whose SINR code has an open end.
    saturated: _T
    saturated_rsrp: _T
    saturated_rsrp_squared: _T
    #: Of those that were not also their connection's first, so that a loop has had time to act.
    settled: _T
    settled_sinr: _T
    settled_saturated: _T
    #: Of the steps from a connection's first report to its last at a steady RSRP, if both have headroom.
    steps: _T
    sinr_step: _T
    sinr_step_squared: _T
    headroom_step: _T
    headroom_step_squared: _T
    #: Of the changes from first report to last, in all connections that have several.
    drifts: _T
    rsrp_drift: _T


def connection_sums(
    cell: NDArray[np.uint32],
    places: NDArray[np.int32],
    rsrp_dbm: Floats,
    headroom_code: NDArray[np.int32],
    sinr_code: NDArray[np.int32],
) -> Iterator[tuple[int, list[int]]]:
    """Yields a cell's row and its `ConnectionSums`, for each run of connections in one cell.

    Each argument has a column for each connection. All but `cell` have a row for each of three of its reports: the
    first, the last at a steady RSRP, and the last. `places` says which reports those are.
    """
    rsrp, headroom = np.floor(rsrp_dbm - _RSRP_ORIGIN_DBM).astype(np.int32), headroom_code - ZERO_HEADROOM_CODE
    open_ended = (sinr_code == 0) | (sinr_code == TOP_SINR_CODE)
    ends, lasts = headroom[2] >= _SPARE_HEADROOM_DB, places[2] != places[0]
    saturated, settled = ends & open_ended[2], ends & lasts
    # Between two saturated codes no step could show.
    steps = (places[1] != places[0]) & (headroom[:2] >= 0).all(axis=0) & ~open_ended[:2].all(axis=0)
    end_rsrp, end_sinr = ends * rsrp[2], ends * sinr_code[2]
    sinr_step, headroom_step = steps * (sinr_code[1] - sinr_code[0]), steps * (headroom[1] - headroom[0])
    terms = ConnectionSums(
        ends=ends,
        rsrp=end_rsrp,
        rsrp_squared=end_rsrp**2,
        sinr=end_sinr,
        sinr_squared=end_sinr**2,
        rsrp_times_sinr=end_rsrp * end_sinr,
        saturated=saturated,
        saturated_rsrp=saturated * end_rsrp,
        saturated_rsrp_squared=saturated * end_rsrp**2,
        settled=settled,
        settled_sinr=settled * end_sinr,
        settled_saturated=settled & saturated,
        steps=steps,
        sinr_step=sinr_step,
        sinr_step_squared=sinr_step**2,
        headroom_step=headroom_step,
        headroom_step_squared=headroom_step**2,
        drifts=lasts,
        rsrp_drift=rsrp[2] - rsrp[0],
    )
    starts = np.flatnonzero(np.concatenate([[True], cell[1:] != cell[:-1]]))
    sums = np.add.reduceat(np.array(terms, np.int64), starts, axis=1)
    yield from zip(cell[starts].tolist(), sums.T.tolist(), strict=True)
