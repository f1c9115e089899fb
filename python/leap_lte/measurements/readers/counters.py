"""What an ingestion has counted: what was read, used and dropped, and why."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...tables.column_use import ColumnUse
from .uplink_samples import SumsByCell, add_sums

_SUMS = ("uplink_sums", "connection_sums")
_ADDED_APART = ("examples", "layouts", *_SUMS, "earliest_time_s", "latest_time_s", "time_lacks_zone")


@dataclass
class IngestCounters:
    """`reports_read` is `reports_used` plus the sum of `dropped`; likewise for neighbours, which cost no report."""

    files_read: int = 0
    reports_read: int = 0
    reports_used: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    neighbours_read: int = 0
    neighbours_used: int = 0
    neighbours_dropped: dict[str, int] = field(default_factory=dict)
    #: How often a cell was named by id, and how often that id was in the cell table.
    ids_read: int = 0
    ids_matched: int = 0
    #: The first place each reason was met.
    examples: dict[str, str] = field(default_factory=dict)
    #: One message per file that was left out whole.
    skipped_files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: When the first and last reports were measured, in seconds since 1970. None if no file says.
    earliest_time_s: float | None = None
    latest_time_s: float | None = None
    #: Whether any of those times came without a zone. Such a time is read as UTC, and may be up to 14 hours off.
    time_lacks_zone: bool = False
    #: The columns used and ignored, once for each layout.
    layouts: list[ColumnUse] = field(default_factory=list, compare=False)
    #: MRO's interference samples and power headroom.
    uplink_sums: SumsByCell = field(default_factory=dict, repr=False)
    #: What MRO's connections say of power control.
    connection_sums: SumsByCell = field(default_factory=dict, repr=False)

    def add(self, other: "IngestCounters") -> None:
        """In place, as a new sum for each of thousands of files would copy the sums of all cells."""
        for name in (entry.name for entry in dataclasses.fields(self) if entry.name not in _ADDED_APART):
            ours, theirs = getattr(self, name), getattr(other, name)
            if isinstance(ours, dict):
                ours |= {reason: ours.get(reason, 0) + count for reason, count in theirs.items() if count}
            else:
                ours += theirs
            setattr(self, name, ours)
        if other.notes:
            self.notes = list(dict.fromkeys(self.notes))
        self.examples = other.examples | self.examples
        self.layouts += [use for use in other.layouts if use not in self.layouts]
        for name in _SUMS:
            add_sums(getattr(self, name), getattr(other, name))
        if other.earliest_time_s is not None and other.latest_time_s is not None:
            self.note_times(other.earliest_time_s, other.latest_time_s, other.time_lacks_zone)

    @classmethod
    def total(cls, parts: Iterable["IngestCounters"]) -> "IngestCounters":
        total = cls()
        for part in parts:
            total.add(part)
        return total

    def __add__(self, other: "IngestCounters") -> "IngestCounters":
        return self.total([self, other])

    def note(self, message: str) -> None:
        """Adds a warning, once."""
        if message not in self.notes:
            self.notes.append(message)

    def note_times(self, earliest_s: float, latest_s: float, lacks_zone: bool) -> None:
        """Widens the time of measurement to take in this span."""
        self.earliest_time_s = earliest_s if self.earliest_time_s is None else min(self.earliest_time_s, earliest_s)
        self.latest_time_s = latest_s if self.latest_time_s is None else max(self.latest_time_s, latest_s)
        self.time_lacks_zone |= lacks_zone

    def drop_neighbours(self, reason: str, count: int) -> None:
        """Moves neighbours from used to dropped."""
        if count:
            self.neighbours_used -= count
            self.neighbours_dropped[reason] = self.neighbours_dropped.get(reason, 0) + count

    def warnings(self) -> list[str]:
        lines = [f"skipped {message}" for message in self.skipped_files] + self.notes
        lines += dict.fromkeys(f"in reports, {line}" for use in self.layouts for line in use["warnings"])
        for noun, dropped in (("report", self.dropped), ("neighbour", self.neighbours_dropped)):
            for reason, count in dropped.items():
                first = f"; first at {self.examples[reason]}" if reason in self.examples else ""
                lines.append(f"dropped {count:,} {noun}(s): {reason.replace('_', ' ')}{first}")
        return lines
