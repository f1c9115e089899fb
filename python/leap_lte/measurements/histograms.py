"""Path-loss histograms as flat, sparse arrays, indexed by the rows of a cell table."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Floats
from ..cells.table import Cells
from ..errors import InputError
from .readers.reports import Reports


@dataclass(frozen=True, eq=False)
class Histograms:
    """Bin k stands for a loss of `k * bin_db`. Each `*_start` array holds the offsets of the next level."""

    bin_db: float
    #: By serving cell.
    serving_start: NDArray[np.uint64]
    serving_bin: NDArray[np.uint32]
    serving_count: NDArray[np.uint32]
    #: By victim: the cell that the reports heard, and that their UEs disturb.
    pair_start: NDArray[np.uint64]
    pair_source: NDArray[np.uint32]
    pair_hits: NDArray[np.uint64]
    #: By pair.
    joint_start: NDArray[np.uint64]
    #: The serving bin in the high 16 bits, the cross bin in the low 16.
    joint_bin: NDArray[np.uint32]
    joint_count: NDArray[np.uint32]
    #: By serving cell: how far its joint bins are thinned, as in the core's `sample`. Empty if all counts are exact.
    sample_depth: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in ARRAY_TYPES}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Histograms)
            and self.bin_db == other.bin_db
            and all(map(np.array_equal, self.arrays().values(), other.arrays().values()))
        )

    @property
    def is_sample(self) -> bool:
        return len(self.sample_depth) > 0

    @cached_property
    def serving_cell(self) -> NDArray[np.int64]:
        """The cell of each serving bin."""
        return owners(self.serving_start)

    @cached_property
    def pair_victim(self) -> NDArray[np.int64]:
        return owners(self.pair_start)

    @cached_property
    def totals(self) -> Floats:
        """The sum of each cell's serving counts."""
        ends = np.concatenate([[0], np.cumsum(self.serving_count, dtype=np.int64)])[self.serving_start]
        return np.diff(ends).astype(np.float64)

    @property
    def serving_loss_db(self) -> Floats:
        return self.serving_bin.astype(np.float64) * self.bin_db


#: The type of each array.
ARRAY_TYPES: dict[str, type[np.unsignedinteger]] = {
    array.name: np.uint64 if array.name.endswith(("_start", "_hits")) else np.uint32 for array in fields(Histograms)[1:]
} | {"sample_depth": np.uint8}


@dataclass(frozen=True)
class SampleOptions:
    #: A serving cell keeps at most this many joint bins. docs/performance.md has what that costs a plan.
    bins_per_cell: int = 768
    #: A small network may keep more, up to this many in all, as so few take no time worth saving.
    bins_in_all: int = 1 << 21

    def bound(self, cells: int) -> int:
        return max(self.bins_per_cell, self.bins_in_all // max(cells, 1))


SAMPLE = SampleOptions()


def narrowest(values: NDArray[Any]) -> NDArray[Any]:
    """In the smallest type that holds them, as they are stored."""
    return values.astype(np.min_scalar_type(values.max(initial=0)), copy=False)


def owners(starts: NDArray[np.uint64]) -> NDArray[np.int64]:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts).astype(np.int64))


class Binner:
    """Counts reports and adds histograms up. With `sample`, it keeps a bounded sample of each cell's joint bins."""

    def __init__(self, cells: Cells, bin_db: float, threads: int = 0, *, sample: bool = False) -> None:
        bound = SAMPLE.bound(len(cells)) if sample else None
        self._inner, self.bin_db = _core.Binner(cells.ids.to_list(), bin_db, bound, threads), bin_db

    def add_reports(self, reports: Reports) -> int:
        """Returns how many neighbours repeated an earlier cell of their report; the first measurement counts."""
        return self._inner.add_reports(reports)

    def add_histograms(self, histograms: Histograms, rows: NDArray[np.uint32], factor: int = 1) -> None:
        """`rows` are those of their cells in our table, where `NO_CELL` leaves one out."""
        try:
            self._inner.add_histograms(histograms, rows, factor)
        except (ValueError, OverflowError) as error:
            raise InputError(f"statistics cannot be added: {error}") from error

    def absorb(self, other: "Binner") -> None:
        """Takes over the other's counts. It may not be used afterwards."""
        self._inner.absorb(other._inner)

    def finish(self) -> Histograms:
        return Histograms(self.bin_db, **self._inner.finish())
