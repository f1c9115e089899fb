"""Noticing a sender that goes on writing a file after it was taken for finished, and moved."""

import logging
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .inbox import DONE, Inbox
from .journal import Journal
from .monitoring import Status, tell

#: A sender that is silent for longer has lost its connection.
WATCHED_S = 3600.0


class LateWrites:
    def __init__(self, inbox: Inbox, status: Status) -> None:
        self.inbox, self.status, self._journal = inbox, status, Journal(inbox.folder / ".leap-moved.json")
        #: The size at which each moved file was read, and when.
        self._watched: dict[Path, tuple[int, float]] = {}
        self._saved: dict[Path, tuple[int, float]] | None = None

    def watch(self, place: Path, size_bytes: int, now: float) -> None:
        self._watched[place] = size_bytes, now

    def save(self) -> None:
        if self._watched != self._saved:
            self._journal.write(self._watched)
            self._saved = dict(self._watched)

    def _grown(self, place: Path, size_bytes: int) -> None:
        if place.is_relative_to(self.inbox.folder / DONE):
            reason = (
                f"{place}: its sender wrote more after the first {size_bytes:,} bytes were counted, and that is not "
                "counted. Deliver only the rest of a table, under its header; a tar can be moved back whole. "
                "Have the sender rename finished files, or raise settle_s"
            )
            tell(logging.WARNING, "rejected", reason, file=self.inbox.set_aside(place, reason))
            self.status.totals["files_rejected"] += 1
        else:
            message = f"{place}: was refused while its sender still wrote it, and is back in the inbox"
            tell(logging.WARNING, "returned", message, file=self.inbox.take_back(place))

    def check(self, now: float) -> None:
        if self._saved is None:
            with suppress(TypeError, ValueError):
                self._watched = {path: (int(size), float(at)) for path, (size, at) in self._journal.read().items()}
        for place, (size_bytes, moved_at) in list(self._watched.items()):
            try:
                if place.stat().st_size > size_bytes:
                    self._grown(place, size_bytes)
                elif abs(now - moved_at) < WATCHED_S:
                    continue
            except (OSError, InputError):
                if abs(now - moved_at) < WATCHED_S and place.exists():
                    continue
            del self._watched[place]
        self.save()
