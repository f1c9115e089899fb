"""Per-cell LTE uplink power control from measurement reports.

>>> statistics = leap_lte.ingest("reports.csv", cells="cells.csv")
>>> leap_lte.optimize(statistics).write("plan.csv")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._core import __version__
    from .assessment import Assessment, evaluate
    from .cells import Cells
    from .comparison import Comparison, compare
    from .errors import InputError, UnavailableError
    from .evaluation import optimality_gap
    from .exporting import Export, export
    from .hotspots import find_hotspots
    from .ingestion import ingest
    from .loop import Loop, RunOptions
    from .plan import Plan
    from .reading.cell_table import read_cells
    from .reading.today import read_settings
    from .settings import Settings
    from .simulation import Simulation, simulate
    from .solver import Solver, optimize
    from .statistics import Statistics, merge
    from .store import Store

__all__ = [
    "Assessment",
    "Cells",
    "Comparison",
    "Export",
    "InputError",
    "Loop",
    "Plan",
    "RunOptions",
    "Settings",
    "Simulation",
    "Solver",
    "Statistics",
    "Store",
    "UnavailableError",
    "__version__",
    "compare",
    "evaluate",
    "export",
    "find_hotspots",
    "ingest",
    "merge",
    "optimality_gap",
    "optimize",
    "read_cells",
    "read_settings",
    "simulate",
]

# Each name is imported on first use, so that `leap --help` loads neither NumPy nor Polars.
_MODULES = {
    "_core": ("__version__",),
    "assessment": ("Assessment", "evaluate"),
    "cells": ("Cells",),
    "comparison": ("Comparison", "compare"),
    "errors": ("InputError", "UnavailableError"),
    "evaluation": ("optimality_gap",),
    "exporting": ("Export", "export"),
    "hotspots": ("find_hotspots",),
    "ingestion": ("ingest",),
    "loop": ("Loop", "RunOptions"),
    "plan": ("Plan",),
    "reading.cell_table": ("read_cells",),
    "reading.today": ("read_settings",),
    "settings": ("Settings",),
    "simulation": ("Simulation", "simulate"),
    "solver": ("Solver", "optimize"),
    "statistics": ("Statistics", "merge"),
    "store": ("Store",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
