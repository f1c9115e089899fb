"""What an ingestion has counted: what was read, used and dropped, and why."""

import dataclasses
from collections import Counter
from dataclasses import dataclass, field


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

    def __add__(self, other: "IngestCounters") -> "IngestCounters":
        total = IngestCounters(examples=other.examples | self.examples)
        for name in (entry.name for entry in dataclasses.fields(self) if entry.name != "examples"):
            ours, theirs = getattr(self, name), getattr(other, name)
            setattr(total, name, dict(Counter(ours) + Counter(theirs)) if isinstance(ours, dict) else ours + theirs)
        total.notes = list(dict.fromkeys(total.notes))
        return total

    def drop_neighbours(self, reason: str, count: int) -> None:
        """Moves neighbours from used to dropped."""
        if count:
            self.neighbours_used -= count
            self.neighbours_dropped[reason] = self.neighbours_dropped.get(reason, 0) + count

    def warnings(self) -> list[str]:
        lines = [f"skipped {message}" for message in self.skipped_files] + self.notes
        for noun, dropped in (("report", self.dropped), ("neighbour", self.neighbours_dropped)):
            for reason, count in dropped.items():
                first = f"; first at {self.examples[reason]}" if reason in self.examples else ""
                lines.append(f"dropped {count:,} {noun}(s): {reason.replace('_', ' ')}{first}")
        return lines
