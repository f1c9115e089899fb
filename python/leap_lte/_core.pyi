from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from ._typing import Floats
from .measurements.histograms import Histograms
from .measurements.readers.reports import Reports

__all__ = [
    "Binner",
    "Carrier",
    "Directory",
    "MroReader",
    "__version__",
    "add_histograms",
    "instruction_set",
    "power_sums",
    "validate",
]
__version__: str

def instruction_set() -> str: ...
def add_histograms(
    terms: Sequence[tuple[Histograms, NDArray[np.uint32], int]], cells: int, threads: int
) -> dict[str, NDArray[Any]]: ...
def validate(histograms: Histograms) -> None: ...
def power_sums(histograms: Histograms, threads: int) -> Floats: ...

@final
class Binner:
    def __new__(cls, cells: int, bin_db: float, threads: int) -> Self: ...
    def add_reports(self, reports: Reports) -> int: ...
    def absorb(self, other: Binner) -> None: ...
    def finish(self) -> dict[str, NDArray[Any]]: ...

@final
class Directory:
    def __new__(cls, hashes: NDArray[np.uint64]) -> Self: ...
    def rows(self, hashes: NDArray[np.uint64]) -> NDArray[np.uint32]: ...

@final
class MroReader:
    def __new__(cls, next_chunk: Callable[[], bytes]) -> Self: ...
    def next_batch(self) -> tuple[list[tuple[str, str]], NDArray[np.int32], NDArray[np.int32]] | None: ...

@final
class Carrier:
    def __new__(cls, histograms: Histograms, members: NDArray[np.uint32], threads: int) -> Self: ...
    def interference(
        self,
        cells: Mapping[str, Floats],
        noise_dbm: float,
        pmax_dbm: float,
        precise: bool,
        victims: Sequence[int] | None,
        threads: int,
    ) -> tuple[Floats, Floats]: ...
    def solve(
        self,
        cells: Mapping[str, Floats],
        options: dict[str, Any],
        fits: Floats,
        threads: int,
        progress: Callable[[int], object] | None,
    ) -> tuple[int, int, dict[str, Floats]]: ...
    def bound(
        self, cells: Mapping[str, Floats], options: dict[str, Any], plans: Sequence[Mapping[str, Floats]], threads: int
    ) -> tuple[float, list[float], float]: ...
