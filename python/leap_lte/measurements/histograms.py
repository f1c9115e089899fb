"""Path-loss histograms as flat, sparse arrays, indexed by the rows of a cell table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._typing import Floats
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
    #: Unless empty, this stands in for the two arrays above, in half the memory. Only the core reads it.
    joint_compact: NDArray[np.uint32] = field(default_factory=lambda: np.empty(0, np.uint32))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in ARRAY_TYPES}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Histograms)
            and self.bin_db == other.bin_db
            and all(map(np.array_equal, self.arrays().values(), other.arrays().values()))
            and np.array_equal(self.joint_compact, other.joint_compact)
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
        return self.serving_bin.astype(np.float64) * self.bin_db


#: The type of each array.
ARRAY_TYPES = {
    array.name: np.uint64 if array.name.endswith(("_start", "_hits")) else np.uint32
    for array in fields(Histograms)
    if array.name not in ("bin_db", "joint_compact")
}


@dataclass(frozen=True, eq=False)
class CodedHistograms:
    """`Histograms` with about one byte for a joint bin. They can be stored and added up, but not solved."""

    bin_db: float
    serving_start: NDArray[np.uint64]
    serving_bin: NDArray[np.uint32]
    serving_count: NDArray[np.uint32]
    pair_start: NDArray[np.uint64]
    pair_source: NDArray[np.uint32]
    #: By pair.
    code_start: NDArray[np.uint64]
    code: NDArray[np.uint8]

    @classmethod
    def of(cls, plain: Histograms, threads: int = 0) -> "CodedHistograms":
        serving = plain.serving_start, plain.serving_bin, plain.serving_count
        return cls(plain.bin_db, *serving, plain.pair_start, plain.pair_source, *_core.encode_joint(plain, threads))

    @property
    def size_bytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values() if isinstance(array, np.ndarray))


#: Histograms, the rows of their cells in a sum, where `NO_CELL` leaves one out, and their weight.
Term: TypeAlias = tuple[Histograms | CodedHistograms, NDArray[np.uint32], int]


def owners(starts: NDArray[np.uint64]) -> NDArray[np.int64]:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts).astype(np.int64))


def add_histograms(terms: Sequence[Term], cells: int, threads: int = 0, *, compact: bool = False) -> Histograms:
    """With `compact`, the sum is for the solver alone: it has `joint_compact`, if no bin is past 255."""
    try:
        return Histograms(terms[0][0].bin_db, **_core.add_histograms(terms, cells, threads, compact))
    except ValueError as error:
        raise InputError(f"statistics cannot be added: {error}") from error


class Binner:
    """Counts reports."""

    def __init__(self, cells: int, bin_db: float, threads: int = 0) -> None:
        self._inner, self.bin_db = _core.Binner(cells, bin_db, threads), bin_db

    def add_reports(self, reports: Reports) -> int:
        """Returns how many neighbours repeated an earlier cell of their report; the first measurement counts."""
        return self._inner.add_reports(reports)

    def absorb(self, other: "Binner") -> None:
        """Takes over the other's counts. It may not be used afterwards."""
        self._inner.absorb(other._inner)

    def finish(self) -> Histograms:
        return Histograms(self.bin_db, **self._inner.finish())
