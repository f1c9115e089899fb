"""The SQL store of cells, statistics per period, and plans."""

from .store import Store

__all__ = ["Store"]
