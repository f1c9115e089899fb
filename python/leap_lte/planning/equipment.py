"""The equipment that a run plans for: what the user stated, and what is assumed where nothing was."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import _core
from .._typing import Flags, Floats
from ..cells.table import Cells
from ..settings import Settings
from .belief import PROPERTIES, Assumption, Belief
from .core_inputs import ByCell, Equipment, Scenario

SCHEDULERS = tuple(_core.allocations())
#: The most that a block carries, by top modulation.
MAX_BPS_HZ = dict(_core.modulations())
_MBIT_PER_MB = 8


#: Those that a cell can have its own of, and the number that stands for each word among their values.
_BY_CELL: dict[str, dict[str, float]] = {
    "allocation": {name: place for place, name in enumerate(SCHEDULERS)},
    "rx_antennas": {},
    "max_modulation": MAX_BPS_HZ,
    "link_gain_db": {},
}


@dataclass(frozen=True)
class PriorOptions:
    """What is plausible where nothing is stated."""

    #: The schedulers that a plan is predicted for, and what each counts for. `headroom` punishes a wrong setting far
    #: harder, and would have its way at a half. With these, both lose about as much against their own best plans.
    scheduler_weights: tuple[tuple[str, float], ...] = (("headroom", 0.25), ("spread", 0.75))
    #: Macro cells have two to eight antennas. ns-3's link is 7 dB under our curve, and none that we know of is over it.
    #: 20 kB fits the 1 to 3 Mbit/s that real counters show for a user.
    others: tuple[tuple[str, Any], ...] = (
        ("rx_antennas", 8),
        ("max_modulation", "16qam"),
        ("max_modulation", "256qam"),
        ("link_gain_db", -7.0),
        ("upload_mb", 0.02),
        ("iot_average", "linear"),
    )


PRIOR = PriorOptions()


def _number(name: str, value: Any) -> float:
    return float(_BY_CELL[name].get(value, value))


@dataclass(frozen=True)
class StatedEquipment(ByCell):
    """What the cell table and the settings say. A cell's column outranks the setting."""

    #: By property and cell; NaN where nothing is stated.
    by_cell: dict[str, Floats]
    #: The properties of the whole network that are stated.
    for_all: dict[str, Any]
    #: The properties that matter to some cell, and are not stated for it.
    unstated: tuple[str, ...]
    #: The ends of a closed loop's window.
    low_sinr_db: Floats
    high_sinr_db: Floats
    is_small: Flags
    serves: Flags

    @classmethod
    def of(cls, cells: Cells, settings: Settings, serves: Flags) -> Self:
        given = {name: value for name in PROPERTIES if (value := getattr(settings, name)) not in (None, "unknown")}
        by_cell = {}
        for name, words in _BY_CELL.items():
            values = cells.numbers(name) if not words else np.full(len(cells), np.nan)
            for word, number in words.items() if name in cells.table else ():
                values[(cells.texts(name) == word).fill_null(False).to_numpy()] = number
            by_cell[name] = np.where(np.isnan(values), _number(name, given.pop(name, np.nan)), values)
        has_iot = settings.calibrate and not np.isnan(cells.numbers("measured_iot_db")).all()
        unstated = tuple(
            name
            for name in PROPERTIES
            if (np.isnan(by_cell[name][serves]).any() if name in by_cell else name not in given)
            and (has_iot or name != "iot_average")
        )
        window_db = cells.numbers("closed_loop_low_db"), cells.numbers("closed_loop_high_db")
        return cls(by_cell, given, unstated, *window_db, cells.is_pico, serves)

    def forgotten(self) -> Self:
        """As if nothing were stated of the link, the scheduler and the uploads."""
        by_cell = {name: np.full_like(values, np.nan) for name, values in self.by_cell.items()}
        for_all = {name: value for name, value in self.for_all.items() if name != "upload_mb"}
        return dataclasses.replace(self, by_cell=by_cell, for_all=for_all, unstated=(*by_cell, "upload_mb"))

    def under(self, assumption: Assumption) -> Equipment:
        def filled(name: str) -> Floats:
            small, macro = (
                _number(name, getattr(each, name)) for each in (assumption.small_cells or assumption, assumption)
            )
            return np.where(np.isnan(self.by_cell[name]), np.where(self.is_small, small, macro), self.by_cell[name])

        return Equipment(
            rx_antennas=filled("rx_antennas"),
            max_bps_hz=filled("max_modulation"),
            link_gain_db=filled("link_gain_db"),
            allocation=filled("allocation"),
            low_sinr_db=self.low_sinr_db,
            high_sinr_db=self.high_sinr_db,
        )

    def upload_mbit(self, assumption: Assumption) -> float:
        return float(_MBIT_PER_MB * self.for_all.get("upload_mb", assumption.upload_mb))

    def scenario(self, assumption: Assumption, weight: float = 1) -> Scenario:
        linear = self.for_all.get("iot_average", assumption.iot_average) == "linear"
        return Scenario(self.under(assumption), self.upload_mbit(assumption), linear, weight)

    def prior(self) -> Belief:
        """The likeliest equipment under each usual scheduler, and the same with one property at an end of its range.

        `fill` is known from srsRAN 4G and from ns-3, so it comes with the likeliest link and with the worst.
        """
        any_scheduler = "allocation" in self.unstated
        weights = PRIOR.scheduler_weights if any_scheduler else ((Assumption.allocation, 1.0),)
        predicted = {Assumption(allocation): weight for allocation, weight in weights}
        changes = [{name: value} for name, value in PRIOR.others if name in self.unstated]
        others = [dataclasses.replace(usual, **change) for usual in predicted for change in changes]
        if any_scheduler:
            others += [Assumption("fill", **change) for change in ({}, *changes) if change.keys() <= {"link_gain_db"}]
        return Belief(predicted, tuple(others))

    def values(self, name: str) -> list[Any]:
        """The distinct values that are stated for a property, in the user's terms."""
        if name not in self.by_cell:
            return [self.for_all[name]] if name in self.for_all else []
        stated = self.by_cell[name][self.serves]
        words = {number: word for word, number in _BY_CELL[name].items()}
        kind = type(getattr(Assumption, name))
        return [kind(words.get(number, number)) for number in np.unique(stated[~np.isnan(stated)])]
