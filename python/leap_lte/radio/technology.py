"""LTE's and NR's ranges: the grid of settings, which the core defines, and those of measurements.

A function that takes `is_nr` answers for each value in its own technology.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._typing import Flags, Floats
from .model import elementwise


@dataclass(frozen=True)
class Technology:
    name: str
    default_scs_khz: float
    highest_channel: int
    highest_pci: int
    #: Index n reports an RSRP from n plus this, less half a dB, to half a dB more.
    rsrp_index_offset_dbm: float
    rsrp_index_range: tuple[int, int]

    @cached_property
    def grid(self) -> _core.Grid:
        return _core.Grid(self.name)

    @cached_property
    def bandwidths_mhz(self) -> dict[float, list[float]]:
        """By subcarrier spacing in kHz."""
        return dict(_core.bandwidths_mhz(self.name))

    def describe_p0(self) -> str:
        kind = "a whole" if self.grid.p0_step_db == 1 else "an even"
        return "{} number from {} to {}".format(kind, *self.grid.p0_range_dbm)


#: TS 36.101, 5.7.3; TS 36.211, 6.11; TS 36.133, 9.1.4.
LTE = Technology("lte", 15, 262_143, 503, -140.5, (-17, 97))
#: TS 38.101-1, 5.4.2.1; TS 38.211, 7.4.2.1; TS 38.133, 10.1.6.1, where index 127 is no measurement.
NR = Technology("nr", 30, 3_279_165, 1007, -156.5, (0, 126))

#: Both technologies have the same.
ALPHAS = tuple(LTE.grid.alphas)
#: What an NR UE uses where no alpha is signalled (TS 38.331, P0-PUSCH-AlphaSet).
NR_ABSENT_ALPHA = 1.0
DEFAULT_BANDWIDTH_MHZ = 10.0
RS_POWER_RANGE_DBM = (-60, 50)
RSRP_RANGE_DBM = (-156, -20)


def by_technology(is_nr: ArrayLike, of: Callable[[Technology], ArrayLike]) -> Floats:
    return np.where(is_nr, np.asarray(of(NR), np.float64), np.asarray(of(LTE), np.float64))


def snap_alpha(alpha: Floats) -> Floats:
    """The signallable alpha that each value stands for, or NaN."""
    nearest = elementwise(LTE.grid.nearest_alpha, alpha)
    return np.where(np.abs(alpha - nearest) < 1e-6, nearest, np.nan)


def valid_p0(p0_dbm: Floats, is_nr: ArrayLike = False) -> Flags:
    valid: Flags = by_technology(is_nr, lambda technology: elementwise(technology.grid.nearest_p0, p0_dbm)) == p0_dbm
    return valid


def p0_range_dbm(is_nr: ArrayLike) -> tuple[Floats, Floats]:
    return (
        by_technology(is_nr, lambda technology: technology.grid.p0_range_dbm[0]),
        by_technology(is_nr, lambda technology: technology.grid.p0_range_dbm[1]),
    )


def p0_at_least(p0_dbm: ArrayLike, is_nr: ArrayLike = False) -> Floats:
    """The next step of P0 at or above each value. It may be outside the range."""
    return by_technology(is_nr, lambda technology: elementwise(technology.grid.p0_at_least, p0_dbm))


def signallable_p0(p0_dbm: ArrayLike, is_nr: ArrayLike) -> Floats:
    """The next step of P0 at or below each value, within the range."""
    stepped = by_technology(is_nr, lambda technology: elementwise(technology.grid.p0_at_most, p0_dbm))
    return stepped.clip(*p0_range_dbm(is_nr))


def uniform_grid(is_nr: Flags) -> _core.Grid:
    """The grid on which to seek one setting for all of these cells. Among LTE cells, NR's take the even P0 under it."""
    return (NR if is_nr.all() else LTE).grid


def describe_uniform(p0_dbm: int, alpha: float, is_nr: Flags) -> str:
    in_nr = signallable_p0(p0_dbm, True)
    return f"P0 {p0_dbm}{f' or {in_nr:g} in NR' * bool(is_nr.any() and in_nr != p0_dbm)}, alpha {alpha:g}"


def describe_alpha() -> str:
    return "one of {:g}, {:g}, {:g} ... {:g}".format(*ALPHAS[:3], ALPHAS[-1])


def alpha_token(alpha: float) -> str:
    """The name of alpha in TS 36.331, in capitals: AL0, AL04 ... AL09, AL1."""
    return "AL" + f"{alpha:g}".replace(".", "")
