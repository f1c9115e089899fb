"""The forms in which reports can be given: files, folders, tables and saved statistics."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..files import printable
from ..tables.archives import list_files
from ..tables.batches import Table, TableSource
from .statistics import Statistics
from .statistics_file import is_statistics_file

#: What a caller may give as reports.
ReportSource: TypeAlias = Statistics | TableSource | Iterable[Statistics | TableSource]
#: One file, archive or table of reports that have yet to be counted.
RawSource: TypeAlias = Path | Table
Source: TypeAlias = Statistics | RawSource


def list_sources(reports: ReportSource) -> list[Source]:
    """One entry per file or table. Folders are opened, and a file that is named twice counts once."""
    sources: dict[object, Source] = {}
    given: Iterable[Any] = reports if isinstance(reports, list | tuple | set | Iterator) else [reports]
    for position, source in enumerate(given):
        if isinstance(source, str | os.PathLike):
            sources |= {file.resolve(): file for file in list_files([source])}
        else:
            sources[position] = source
    if not sources:
        raise InputError("no reports were given")
    return list(sources.values())


def source_name(source: Source) -> str:
    return printable(source) if isinstance(source, Path) else "the reports table"


def raw_source(source: Source) -> RawSource | None:
    """The source itself, or None if it holds statistics, which are counted already."""
    return None if isinstance(source, Statistics) or is_statistics_file(source) else source


def saved_statistics(source: Source) -> Statistics:
    """The statistics in a source that is not raw."""
    if isinstance(source, Path):
        return Statistics.read(source)
    assert isinstance(source, Statistics)
    return source
