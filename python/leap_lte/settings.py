"""Every setting of the optimiser, with its default and its check."""

import dataclasses
import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from .config import check_number, reject_unknown
from .errors import InputError, quoted
from .radio.technology import THERMAL_NOISE_PER_RB_DBM

METHODS = ("sl", "sl-paper", "ce", "exact")
DEFAULT_BIN_DB = 1.0

#: The guardrails that are on when today's settings are known, and the thin-cell threshold.
CAUTIOUS_DEFAULTS = {"max_step_db": 4.0, "max_loss": 0.15, "min_gain": 0.01, "min_reports": 20}

_RANGES: dict[str, tuple[type, float, float]] = {
    "seed": (Integral, 0, 2**64 - 1),
    "threads": (Integral, 0, 1024),
    "iot_cap_db": (Real, -100, 100),
    "cushion_db": (Real, 0, 100),
    "pmax_dbm": (Real, -60, 60),
    "noise_figure_db": (Real, 0, 30),
    "min_sinr_db": (Real, -100, 60),
    "edge_quantile": (Real, 0.01, 1),
    "fairness": (Real, 1, 4),
    "paper_iterations": (Integral, 1, 10**9),
    "time_limit_s": (Real, 0, math.inf),
    "max_step_db": (Real, 0, math.inf),
    "max_loss": (Real, 0, 1),
    "min_gain": (Real, 0, 1),
    "max_changes": (Integral, 0, 10**9),
    "min_reports": (Integral, 0, 10**9),
}


def check_bin_db(bin_db: float) -> float:
    check_number("bin_db", bin_db, Real, 0.01, 50)
    return float(bin_db)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to optimise and evaluate. `docs/reference.md` describes each field."""

    method: str = "sl"
    seed: int = 0
    #: 0 uses every core. The plan does not depend on it.
    threads: int = 0
    iot_cap_db: float = 20.0
    #: Planning stays this far under the cap. None means two bins.
    cushion_db: float | None = None
    #: Per resource block.
    pmax_dbm: float = 20.0
    noise_figure_db: float = 5.0
    min_sinr_db: float = -10.0
    #: The quantile of a cell's loss at which Pmax and the SINR floor apply. 1 is the paper's problem.
    edge_quantile: float = 0.95
    #: 1 maximises the geometric-mean rate, as in the paper. More favours the cell edge.
    fairness: float = 1.0
    paper_iterations: int = 50_000
    time_limit_s: float | None = None
    #: Whether the four fields of `CAUTIOUS_DEFAULTS` take those values when left at None.
    guardrails: bool = True
    max_step_db: float | None = None
    max_loss: float | None = None
    min_gain: float | None = None
    min_reports: int | None = None
    max_changes: int | None = None
    #: Whether `measured_iot_db` sets a floor of unreported interference.
    calibrate: bool = True

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {quoted(self.method)}")
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.name in _RANGES and not (value is None and field.default is None):
                check_number(field.name, value, *_RANGES[field.name])
                object.__setattr__(self, field.name, (int if _RANGES[field.name][0] is Integral else float)(value))
            elif isinstance(field.default, bool) and not isinstance(value, bool):
                raise InputError(f"{field.name} must be true or false, not {quoted(value)}")

    @classmethod
    def of(cls, settings: "Settings | None" = None, /, **options: Any) -> "Settings":
        """`settings`, or the defaults, with some fields replaced."""
        reject_unknown(options, [field.name for field in dataclasses.fields(cls)], "setting")
        return dataclasses.replace(settings or cls(), **options)

    @property
    def noise_dbm(self) -> float:
        return THERMAL_NOISE_PER_RB_DBM + self.noise_figure_db

    def cushion_for(self, bin_db: float) -> float:
        return 2 * bin_db if self.cushion_db is None else self.cushion_db

    def guardrail(self, name: str) -> Any:
        """The value in force for a field of `CAUTIOUS_DEFAULTS`; None if it is off."""
        value = getattr(self, name)
        return CAUTIOUS_DEFAULTS[name] if value is None and self.guardrails else value
