"""Counters of every format, as tables with one row for each cell and interval."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from ..errors import log
from ..tables.archives import list_files, members
from ..tables.batches import Batch, member_batches, table_batches
from ..tables.counter_headers import direction_doubts, find_counter_columns
from ..tables.headers import Header
from ..tables.mapping import Layout
from .pivots import find_pivoted_columns, is_pivoted, unpivoted
from .pm_xml import NoUplinkCountersError, pm_batches


def _recognise(layout: Layout, names: Sequence[str]) -> Header:
    header = find_counter_columns(names, layout.columns)
    return (header.missing and find_pivoted_columns(names, layout.columns)) or header


def _whole(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Each table in one piece, as its units and its order of day and month show only in the whole."""
    tables: dict[str, list[Batch]] = {}
    for batch in batches:
        tables.setdefault(batch.name, []).append(batch)
    for parts in tables.values():
        batch = replace(parts[0], frame=pl.concat(part.frame for part in parts))
        batch = unpivoted(batch) if is_pivoted(batch.header) else batch
        for doubt in direction_doubts(batch.header, batch.layout.columns):
            batch.doubt(doubt)
        yield batch


def counter_tables(sources: Any, layout: Layout) -> list[Batch]:
    """From files, folders and tables in memory."""
    tables: list[Batch] = []
    passed_over, recognise = [], partial(_recognise, layout)
    for source in sources if isinstance(sources, list | tuple | Iterator) else [sources]:
        if not isinstance(source, str | os.PathLike):
            tables += _whole(table_batches(source, layout, recognise))
            continue
        for member in (member for path in list_files([source]) for member in members(path)):
            try:
                is_xml = member.kind == "xml"
                tables += pm_batches(member, layout) if is_xml else _whole(member_batches(member, layout, recognise))
            except NoUplinkCountersError as error:
                # An element writes a file for each measurement job.
                passed_over.append(str(error))
    if passed_over and not tables:
        raise NoUplinkCountersError(passed_over[0])
    if passed_over:
        log.warning(f"{len(passed_over):,} file(s) are passed over, such as {passed_over[0]}")
    return tables
