"""Every setting of the optimiser, declared once. `leap --help` reads this module, so it imports nothing heavy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, cast

from . import _core
from .config import reject_unknown
from .declarations import Option, check_options, documented, option, options_of

METHODS = ("sl", "sl-paper", "ce", "exact")
MODELS = ("auto", "per-block", "throughput")
ALLOCATIONS = ("unknown", *_core.allocations())
MODULATIONS = tuple(name for name, _ in _core.modulations())
DEFAULT_UTILISATION = 0.2

# The groups of settings. A command takes the flags of whole groups.
#: What scoring depends on: the radio model, and the limits that baselines are held to.
MODEL = "model"
#: What else defines the optimum, and so the bound.
PROBLEM = "problem"
SOLVER = "solver"
GUARDRAILS = "guardrails"
#: The groups that a plan file records.
RECORDED_GROUPS = (MODEL, PROBLEM)

DEFAULT_BIN_DB = 1.0
#: It belongs to the statistics, so it is no field of `Settings`.
BIN_DB = Option(
    "The histograms' bin size.", "bin_db", float, DEFAULT_BIN_DB, unit="dB", limits=(0.01, 50), aliases=("--bin-size",)
)


def check_bin_db(bin_db: float) -> float:
    return float(BIN_DB.checked(bin_db))


class _RemembersGiven:
    """Keeps the names of a dataclass's keywords in a slot, where comparison, `asdict` and `vars` do not see them."""

    __slots__ = ("_given",)
    _given: frozenset[str]

    def __new__(cls, **values: Any) -> Self:
        instance, declared = super().__new__(cls), options_of(cast(type, cls))
        if values.keys() >= declared.keys():
            # `dataclasses.replace` passes every field, and those that were never given still hold the default itself.
            values = {
                name: value
                for name, value in values.items()
                if name not in declared or value is not declared[name].default
            }
        object.__setattr__(instance, "_given", frozenset(values))
        return instance

    @property
    def given(self) -> dict[str, Any]:
        """The fields that were given explicitly, even at their default value, and their values."""
        return {name: value for name, value in vars(self).items() if name in self._given}

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        return partial(type(self), **self.given), ()


@documented
@dataclass(frozen=True, kw_only=True)
class Settings(_RemembersGiven):
    """How to optimise and evaluate. Each field is also a flag, and a key of the --config file.

    A value that is not allowed raises `InputError`.

    Example:
        >>> settings = Settings(iot_cap_db=18, fairness=2)
        >>> plan = optimize(statistics, settings, seed=1)
        >>> settings.given
        {'iot_cap_db': 18.0, 'fairness': 2.0}
    """

    model: str = option(
        "auto",
        "The radio model. throughput plans for uploads at the real load. per-block is the paper's, and suits a "
        "saturated network. auto is throughput if traffic or today's settings are known.",
        choices=MODELS,
        group=MODEL,
    )
    method: str = option("sl", "How the optimum is found.", choices=METHODS, group=SOLVER)
    seed: int = option(0, "One seed gives one result on one kind of processor.", limits=(0, 2**64 - 1), group=SOLVER)
    threads: int = option(
        0, "Threads to use; 0 is one per core. The plan does not depend on it.", limits=(0, 1024), group=SOLVER
    )
    exact_counts: bool = option(
        False, "Plan from every measurement, also where a sample of a large network's would do.", group=SOLVER
    )
    iot_cap_db: float = option(
        20.0,
        "The cap on each cell's mean interference over thermal.",
        unit="dB",
        limits=(-100, 100),
        aliases=("--iot-cap",),
        group=MODEL,
    )
    cushion_db: float | None = option(
        None, "How far under the cap to plan.", unit="dB", limits=(0, 100), unset="two bins", group=PROBLEM
    )
    pmax_dbm: float = option(
        20.0,
        "The UE's power limit per resource block, in the per-block model.",
        unit="dBm",
        limits=(-60, 60),
        group=MODEL,
    )
    allocation: str = option(
        "unknown",
        "What the scheduler gives a UE that lacks power: no more blocks than it can fill (headroom), more at less "
        "power each (spread), or its whole share whatever its power (fill). unknown plans for the first two.",
        choices=ALLOCATIONS,
        group=MODEL,
    )
    rx_antennas: int | None = option(
        None, "The cells' receive antennas.", limits=(1, 256), unset="2, and up to 8 in the range", group=MODEL
    )
    max_modulation: str | None = option(
        None, "The uplink's highest modulation.", choices=MODULATIONS, unset="64qam, and any in the range", group=MODEL
    )
    link_gain_db: float | None = option(
        None,
        "How much better the receivers are than the model's link with as many antennas.",
        unit="dB",
        limits=(-30, 30),
        unset="0 dB, and down to -7 in the range",
        group=MODEL,
    )
    upload_mb: float | None = option(
        None,
        "The size of a typical upload. Small bursts dilute a gain.",
        unit="MB",
        limits=(0.001, 100),
        unset="0.5 MB, and down to 0.02 in the range",
        group=MODEL,
    )
    iot_average: str | None = option(
        None,
        "How measured_iot_db was averaged: as a mean of dB values, or of linear powers.",
        choices=("db", "linear"),
        unset="db, and either in the range",
        group=MODEL,
    )
    ue_power_dbm: float = option(
        23.0,
        "The UE's total power, where the cell table has no ue_power_dbm.",
        unit="dBm",
        limits=(-30, 40),
        group=MODEL,
    )
    utilisation: float | None = option(
        None,
        "The mean share of resource blocks in use, assumed where the cell table has no traffic.",
        limits=(0.001, 0.99),
        unset=f"{DEFAULT_UTILISATION}",
        group=MODEL,
    )
    noise_figure_db: float = option(
        5.0, "The noise figure of the cells' receivers.", unit="dB", limits=(0, 30), group=MODEL
    )
    min_sinr_db: float = option(-10.0, "The least SINR at the cell edge.", unit="dB", limits=(-100, 60), group=MODEL)
    edge_quantile: float = option(
        0.95,
        "The quantile of path loss that is a cell's edge; 1 is the paper's problem.",
        limits=(0.01, 1),
        group=PROBLEM,
    )
    fairness: float = option(
        1.0,
        "1 maximises the geometric-mean rate, as in the paper; more favours the cell edge.",
        limits=(1, 4),
        group=PROBLEM,
    )
    paper_iterations: int = option(
        50_000, "Iterations of sl-paper.", limits=(1, 10**9), aliases=("--iterations",), group=SOLVER
    )
    time_limit_s: float | None = option(
        None,
        "Return the best valid plan after about this long. Rounding and its check always run.",
        unit="s",
        limits=(0, math.inf),
        aliases=("--time-limit",),
        group=SOLVER,
    )
    guardrails: bool = option(
        True, "Whether the next six take their defaults. If not, each is off unless given.", group=GUARDRAILS
    )
    max_step_db: float | None = option(
        None,
        "The most that a cell's UE power may change from today.",
        unit="dB",
        limits=(0, math.inf),
        guardrail_default=4.0,
        group=GUARDRAILS,
    )
    max_loss: float | None = option(
        None,
        "The share of its predicted rate that a cell may lose against today.",
        limits=(0, 1),
        guardrail_default=0.15,
        group=GUARDRAILS,
    )
    max_total_loss: float | None = option(
        None,
        "The same against reference_p0_dbm and reference_alpha, so that losses cannot add up over periods.",
        limits=(0, 1),
        guardrail_default=0.25,
        group=GUARDRAILS,
    )
    max_range_loss: float | None = option(
        None,
        "The share of its throughput that a carrier may lose on any equipment that is still plausible.",
        limits=(0, 1),
        guardrail_default=0.02,
        group=GUARDRAILS,
    )
    min_gain: float | None = option(
        None,
        "Change a cell only for at least this gain, as a share of its own rate.",
        limits=(0, 1),
        guardrail_default=0.01,
        group=GUARDRAILS,
    )
    min_reports: int | None = option(
        None,
        "A cell with fewer reports is thin, and is not optimised.",
        limits=(0, 10**9),
        guardrail_default=20,
        group=GUARDRAILS,
    )
    max_changes: int | None = option(
        None, "Change at most this many cells, over all carriers.", limits=(0, 10**9), group=GUARDRAILS
    )
    hold_nr_alpha: bool = option(
        False, "Plan only P0 in NR cells. Alpha stays as it is today, or else 1, as the UE takes it.", group=GUARDRAILS
    )
    calibrate: bool = option(True, "Add the unreported interference that reproduces measured_iot_db.", group=MODEL)
    calibrate_on_mro: bool = option(
        False, "Fill gaps in measured_iot_db from MR.LteScRIP, whose offset is unverified.", group=MODEL
    )
    trial: float | None = option(
        None,
        "Change only whole clusters that cover about this share of the cells, and mark like clusters as controls.",
        limits=(0.001, 0.5),
        group=GUARDRAILS,
    )

    def __post_init__(self) -> None:
        check_options(self)

    @classmethod
    def of(cls, settings: "Settings | None" = None, /, **options: Any) -> "Settings":
        """`settings`, or the defaults, with the fields in `options` replaced. What was given stays given."""
        reject_unknown(options, SETTINGS, "setting")
        settings = settings or cls()
        return type(settings)(**settings.given | options)

    @property
    def noise_dbm(self) -> float:
        """Thermal noise plus the noise figure, over one resource block of 180 kHz, as in LTE."""
        return _core.noise_dbm(self.noise_figure_db, 15)

    def cushion_for(self, bin_db: float) -> float:
        """The cushion in dB for statistics with bins of `bin_db`."""
        return 2 * bin_db if self.cushion_db is None else self.cushion_db

    def guardrail(self, name: str) -> Any:
        """The value in force for the guardrail `name`, which has a default; None if it is off."""
        value = getattr(self, name)
        return GUARDRAIL_DEFAULTS[name] if value is None and self.guardrails else value


SETTINGS = options_of(Settings)
#: What these fields stand for when they are left at None and guardrails are on.
GUARDRAIL_DEFAULTS = {
    name: declared.guardrail_default for name, declared in SETTINGS.items() if declared.guardrail_default is not None
}


def settings_in(*groups: str) -> tuple[str, ...]:
    return tuple(name for name, declared in SETTINGS.items() if declared.group in groups)
