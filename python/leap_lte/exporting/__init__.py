"""Plans as files that equipment loads."""

from .change_file import Export, export

__all__ = ["Export", "export"]
