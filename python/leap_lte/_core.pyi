from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from .histograms import Histograms
from .lte import Floats
from .reading.reports import Reports

__all__ = ["Binner", "Carrier", "__version__", "instruction_set", "power_sums", "validate"]
__version__: str

def instruction_set() -> str: ...
def validate(histograms: Histograms) -> None: ...
def power_sums(histograms: Histograms, threads: int) -> Floats: ...

@final
class Binner:
    def __new__(cls, cells: int, bin_db: float, threads: int) -> Self: ...
    def add_reports(self, reports: Reports) -> int: ...
    def add_histograms(self, histograms: Histograms, cell_of: NDArray[np.uint32], weight: int) -> None: ...
    def finish(self) -> dict[str, NDArray[Any]]: ...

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
