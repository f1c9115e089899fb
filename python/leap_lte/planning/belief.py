"""What is taken to hold on a carrier where the user has stated nothing: a prior, or what the counters have taught."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any, Self

from ..errors import InputError

#: The column of a cell table that carries a carrier's learnt belief, as JSON. So it is stored with each plan's cells.
LEARNT_COLUMN = "learnt_equipment"
_VERSION = 1


@dataclass(frozen=True)
class Assumption:
    """A value for each property, which holds wherever the user has stated none. The defaults are the likeliest."""

    allocation: str = "spread"
    rx_antennas: float = 2
    #: Its name, or the most that a block carries in bit/s/Hz.
    max_modulation: str | float = "64qam"
    link_gain_db: float = 0.0
    #: The file of FTP model 1 (TR 36.814, A.2.1.3.1).
    upload_mb: float = 0.5
    iot_average: str = "db"
    #: What holds in the small cells, if that is something else.
    small_cells: "Assumption | None" = None

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        small = values["small_cells"]
        return dataclasses.replace(cls(**values), small_cells=small and cls.from_dict(small))


PROPERTIES = tuple(field.name for field in dataclasses.fields(Assumption) if field.name != "small_cells")


@dataclass(frozen=True)
class Belief:
    #: The assumptions that plans are made and predicted for, each with its weight in the objective.
    predicted: dict[Assumption, float]
    #: The others that the range of a gain covers.
    others: tuple[Assumption, ...]
    #: The properties that counters have narrowed, each with what is left of it: an interval, or the schedulers' names.
    learnt: dict[str, list[Any]] = field(default_factory=dict)
    #: The probability that a closed loop undoes every step, if counters have told anything of it.
    no_effect: float | None = None
    #: How many settings of the network those counters span.
    settings_seen: int = 0

    @property
    def plausible(self) -> tuple[Assumption, ...]:
        return (*self.predicted, *self.others)

    def to_json(self) -> str:
        predicted = [[dataclasses.asdict(assumption), weight] for assumption, weight in self.predicted.items()]
        others = list(map(dataclasses.asdict, self.others))
        return json.dumps(vars(self) | {"version": _VERSION, "predicted": predicted, "others": others})

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        if stored.pop("version") > _VERSION:
            raise InputError("the equipment was learnt by a newer release; upgrade leap-lte")
        predicted = {Assumption.from_dict(values): weight for values, weight in stored.pop("predicted")}
        return cls(predicted, tuple(map(Assumption.from_dict, stored.pop("others"))), **stored)
