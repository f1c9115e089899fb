"""Path-loss histograms as flat, sparse arrays, indexed by the rows of a cell table."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from .errors import InputError
from .lte import Floats
from .reading.reports import Reports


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

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "bin_db"}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Histograms)
            and self.bin_db == other.bin_db
            and all(map(np.array_equal, self.arrays().values(), other.arrays().values()))
        )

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
        return self.serving_bin * self.bin_db


def owners(starts: NDArray[np.uint64]) -> NDArray[np.int64]:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts).astype(np.int64))


class Binner:
    """Adds up reports and other histograms."""

    def __init__(self, cells: int, bin_db: float, threads: int = 0) -> None:
        self._inner, self._cells, self.bin_db = _core.Binner(cells, bin_db, threads), cells, bin_db
        self._empty = True

    def add_reports(self, reports: Reports) -> int:
        """Returns how many neighbours repeated an earlier cell of their report; the first mention counts."""
        self._empty = False
        return self._inner.add_reports(reports)

    def add_histograms(self, other: Histograms, rows: NDArray[np.uint32] | None = None, weight: int = 1) -> None:
        """`rows` places the other's cells in this table; `NO_CELL` leaves one out."""
        self._empty = False
        try:
            self._inner.add_histograms(other, np.arange(self._cells, dtype=np.uint32) if rows is None else rows, weight)
        except ValueError as error:
            raise InputError(f"statistics cannot be added: {error}") from error

    def joined(self, other: "Binner") -> "Binner":
        """One binner with the counts of both. Neither may be used afterwards."""
        if self._empty:
            return other
        self.add_histograms(other.finish())
        return self

    def finish(self) -> Histograms:
        return Histograms(self.bin_db, **self._inner.finish())
