"""A feed is all the files of one layout. Its units, its order of day and month and its period are decided once."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..errors import InputError
from ..tables.batches import Batch


@dataclass
class Decisions:
    """What the files of a feed have shown. The store keeps it for the next file, which alone may show nothing."""

    #: By column, the factor that gives a share.
    share_scales: dict[str, float] = field(default_factory=dict)
    date_order: str | None = None
    #: The newest times, in minutes since 1970, where the gap between them stands for the period.
    latest_minutes: list[int] = field(default_factory=list)


#: By `feed_of`.
Feeds: TypeAlias = dict[str, Decisions]


class UndecidedError(InputError):
    """A refusal that more files of the feed may lift."""

    def __init__(self, message: str, feed: str = "") -> None:
        super().__init__(message)
        self.feed = feed


@dataclass
class Joined(Batch):
    """The rows of several files as one table, in which each row still knows its file and its place there."""

    files: list[Batch] = field(default_factory=list)
    #: Where each file starts among the joined rows.
    starts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))
    #: Where the frame holds only some of the joined rows, which.
    kept: NDArray[np.intp] | None = None

    def place(self, index: int) -> str:
        row = int(index if self.kept is None else self.kept[index])
        file = int(np.searchsorted(self.starts, row, "right")) - 1
        return self.files[file].place(row - self.starts[file])

    def distinct(self, columns: Iterable[str]) -> tuple["Joined", NDArray[np.uint32]]:
        """The distinct rows of those of `columns` that it has, in order, and each row's position among them."""
        frame = self.frame.select(column for column in columns if column in self.frame)
        # Exports go by time or by cell, so one of the two comes in long runs, of which only the heads are hashed.
        is_head = frame.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().scatter(0, True)
        heads = frame.with_row_index().filter(is_head)
        first = heads.select(pl.col("index").first().over(frame.columns)).to_series()
        few = heads.filter(first == heads["index"])
        kept, position = few["index"].to_numpy().astype(np.intp), np.empty(len(frame), np.uint32)
        position[kept] = np.arange(len(kept))
        positions = position.take(first.to_numpy())
        if len(heads) < len(frame):
            positions = positions.repeat(np.diff(heads["index"].to_numpy(), append=len(frame)))
        return replace(self, frame=few.drop("index"), kept=kept), positions


def name_of_files(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return names[0] + (f" and {len(names) - 1:,} more" if names[1:] else "")


def feed_of(batch: Batch) -> str:
    """The same for all tables that give the same names and units to the columns in use."""
    names = sorted((column, batch.header.name_of(column)) for column in batch.header.positions)
    return hashlib.sha256(repr((names, sorted(batch.units.items()))).encode()).hexdigest()


def spelling_of(batch: Batch) -> str:
    """The same for tables whose values can be parsed as one column."""
    marks = batch.comma_is_decimal, batch.has_stored_numbers
    return repr((batch.frame.schema, marks, batch.guessed_encoding, batch.dates, batch.layout))


def joined(batches: list[Batch]) -> Joined:
    same = {each.name: getattr(batches[0], each.name) for each in fields(Batch)}
    return replace(
        Joined(**same),
        name=name_of_files([batch.name for batch in batches]),
        frame=pl.concat(batch.frame for batch in batches),
        doubts=list(dict.fromkeys(doubt for batch in batches for doubt in batch.doubts)),
        files=batches,
        starts=np.cumsum([0, *(len(batch.frame) for batch in batches[:-1])]),
    )
