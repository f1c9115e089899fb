"""The cell table, and the settings that the cells run today."""

from .table import Cells

__all__ = ["Cells"]
