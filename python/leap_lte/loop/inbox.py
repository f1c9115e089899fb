"""The folder that reports arrive in: which files are finished, and where they go afterwards."""

import os
import shutil
import signal
import stat
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from ..files import write_text
from ..tables.archives import is_clutter

DONE, REJECTED = "done", "rejected"
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".uploading", "~")


def open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. Elsewhere, and for other users' files, this cannot be known."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            # Should a writer come during the lease, the usual signal would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError) and not _on_network(path)
    return False


def _on_network(path: Path) -> bool:
    """NFS and SMB refuse every lease in the same way."""
    device = path.stat().st_dev
    mounts = (line.split() for line in Path("/proc/self/mountinfo").read_text().splitlines())
    kinds = (
        fields[fields.index("-") + 1] for fields in mounts if fields[2] == f"{os.major(device)}:{os.minor(device)}"
    )
    return any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)


class Inbox:
    def __init__(self, folder: Path, settle_s: float, spared: Iterable[Path]) -> None:
        """`spared` are the loop's own files, should they lie in the folder."""
        self.folder, self.settle_s = folder, settle_s
        self.spared = {path.resolve() for path in spared}
        #: The size and time of each file at the last look, and since when it has been so.
        self._seen: dict[Path, tuple[tuple[int, int], float]] = {}

    def _files(self) -> dict[Path, os.stat_result]:
        found, root = {}, self.folder.resolve()
        for folder, folders, names in os.walk(self.folder):
            ours = (DONE, REJECTED) if Path(folder) == self.folder else ()
            folders[:] = [
                name
                for name in folders
                if name not in ours and not is_clutter(name) and not name.lower().endswith(_UNFINISHED)
            ]
            for path in (
                Path(folder, name) for name in names if not is_clutter(name) and not name.lower().endswith(_UNFINISHED)
            ):
                try:
                    status, place = path.stat(), root / path.relative_to(self.folder)
                except OSError:
                    continue
                if stat.S_ISREG(status.st_mode) and not any(place.is_relative_to(own) for own in self.spared):
                    found[path] = status
        return found

    def look(self, now: float) -> tuple[dict[Path, float], int]:
        """The finished files with their times, and the number of others."""
        before, self._seen, finished = self._seen, {}, {}
        for path, status in sorted(self._files().items()):
            stamp = status.st_size, status.st_mtime_ns
            self._seen[path] = before[path] if path in before and before[path][0] == stamp else (stamp, now)
            # A sender's clock may run ahead, so a file that has not changed while it was watched is finished too.
            if now - min(status.st_mtime, self._seen[path][1]) >= self.settle_s and not open_for_writing(path):
                finished[path] = min(status.st_mtime, now)
        return finished, len(self._seen) - len(finished)

    def _free_place(self, folder: Path, path: Path) -> Path:
        target = folder / path.relative_to(self.folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        names = (f"{number}.{target.name[-200:]}" if number else target.name[-200:] for number in count())
        return next(place for place in map(target.with_name, names) if not os.path.lexists(place))

    def put_done(self, path: Path, now: float) -> None:
        shutil.move(
            path, self._free_place(self.folder / DONE / datetime.fromtimestamp(now, UTC).date().isoformat(), path)
        )

    def set_aside(self, path: Path, reason: str) -> Path:
        target = self._free_place(self.folder / REJECTED, path)
        write_text(target.with_name(f"{target.name}.reason.txt"), reason + "\n")
        shutil.move(path, target)
        return target

    def prune_done(self, keep_days: float, now: float) -> None:
        last_gone = datetime.fromtimestamp(max(now - (keep_days + 1) * 86_400, 0), UTC).date().isoformat()
        for day in (self.folder / DONE).glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"):
            if day.name <= last_gone:
                shutil.rmtree(day)
