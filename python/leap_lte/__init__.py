"""Per-cell LTE uplink power control from measurement reports.

>>> statistics = leap_lte.ingest("reports.csv", cells="cells.csv")
>>> leap_lte.optimize(statistics).write("plan.csv")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Type checkers read the first branch. At run time each name is imported on first use, so that `leap --help` loads
# neither NumPy nor Polars.
if TYPE_CHECKING:
    from ._core import __version__ as __version__
    from .cells.current import read_settings as read_settings
    from .cells.reader import read_cells as read_cells
    from .cells.table import Cells as Cells
    from .counters.reader import read_counters as read_counters
    from .counters.table import Counters as Counters
    from .errors import InputError as InputError
    from .errors import UnavailableError as UnavailableError
    from .evaluation.assessment import Assessment as Assessment
    from .evaluation.assessment import evaluate as evaluate
    from .evaluation.bound import optimality_gap as optimality_gap
    from .evaluation.comparison import Comparison as Comparison
    from .evaluation.comparison import compare as compare
    from .evaluation.explaining import explain as explain
    from .evaluation.explanations.explanation import Explanation as Explanation
    from .evaluation.hotspots import find_hotspots as find_hotspots
    from .exporting.change_file import Export as Export
    from .exporting.change_file import export as export
    from .loop.options import RunOptions as RunOptions
    from .loop.service import Loop as Loop
    from .measurements.ingestion import ingest as ingest
    from .measurements.statistics import Statistics as Statistics
    from .measurements.statistics import merge as merge
    from .planning.plan import Plan as Plan
    from .planning.solver import Solver as Solver
    from .planning.solver import optimize as optimize
    from .settings import Settings as Settings
    from .simulation.drop import Simulation as Simulation
    from .simulation.drop import simulate as simulate
    from .store.store import Store as Store
    from .verification.result import Verification as Verification
    from .verification.verify import verify as verify
else:
    _MODULE_OF = {
        "__version__": "_core",
        "read_settings": "cells.current",
        "read_cells": "cells.reader",
        "Cells": "cells.table",
        "read_counters": "counters.reader",
        "Counters": "counters.table",
        "InputError": "errors",
        "UnavailableError": "errors",
        "Assessment": "evaluation.assessment",
        "evaluate": "evaluation.assessment",
        "optimality_gap": "evaluation.bound",
        "Comparison": "evaluation.comparison",
        "compare": "evaluation.comparison",
        "explain": "evaluation.explaining",
        "Explanation": "evaluation.explanations.explanation",
        "find_hotspots": "evaluation.hotspots",
        "Export": "exporting.change_file",
        "export": "exporting.change_file",
        "RunOptions": "loop.options",
        "Loop": "loop.service",
        "ingest": "measurements.ingestion",
        "Statistics": "measurements.statistics",
        "merge": "measurements.statistics",
        "Plan": "planning.plan",
        "Solver": "planning.solver",
        "optimize": "planning.solver",
        "Settings": "settings",
        "Simulation": "simulation.drop",
        "simulate": "simulation.drop",
        "Store": "store.store",
        "Verification": "verification.result",
        "verify": "verification.verify",
    }
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__
