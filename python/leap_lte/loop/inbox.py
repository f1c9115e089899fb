"""The folder that reports arrive in: which files are finished, and where they go afterwards."""

import errno
import os
import shutil
import signal
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from ..faults import machine_fault
from ..files import atomic_file, write_text
from ..tables.archives import is_clutter

DONE, REJECTED = "done", "rejected"
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".uploading", "~")
_REASON = ".reason.txt"
#: Names have at most 255 bytes. This leaves room for a number and for `_REASON`.
_NAME_BYTES = 200
#: A moved file keeps its folders only while they leave it far from the system's limit on a path.
_FOLDERS_BYTES = 500


def open_for_writing(path: Path) -> bool | None:
    """Linux refuses a read lease on such a file. Elsewhere, and for other users' files, this is not known: None."""
    if sys.platform != "linux":
        return None
    import fcntl

    try:
        with path.open("rb") as file:
            # Should a writer come during the lease, the usual signal would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return True if isinstance(error, BlockingIOError) and not _on_network(path) else None
    return False


def _on_network(path: Path) -> bool:
    """NFS and SMB refuse every lease in the same way."""
    try:
        device, table = path.stat().st_dev, Path("/proc/self/mountinfo").read_text(errors="replace")
    except OSError:
        return False
    mounts = (line.split() for line in table.splitlines())
    kinds = (
        fields[fields.index("-") + 1] for fields in mounts if fields[2] == f"{os.major(device)}:{os.minor(device)}"
    )
    return any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)


def _move(path: Path, target: Path) -> None:
    """A move that fails leaves no copy."""
    try:
        path.rename(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with path.open("rb") as source, atomic_file(target) as copy:
            shutil.copyfileobj(source, copy)
        with suppress(OSError):
            shutil.copystat(path, target)
        try:
            path.unlink()
        except OSError:
            target.unlink()
            raise


def _free_name(folder: Path, name: str) -> Path:
    while len(os.fsencode(name)) > _NAME_BYTES:
        name = name[1:]
    places = (folder / (f"{number}.{name}" if number else name) for number in count())
    # The second name shows that the place of the reason is taken by a file that was itself set aside.
    return next(place for place in places if not any(map(os.path.lexists, (place, Path(f"{place}{_REASON * 2}")))))


def _is_skipped(name: str) -> bool:
    return is_clutter(name) or name.lower().endswith(_UNFINISHED) or name == "lost+found"


class Inbox:
    def __init__(self, folder: Path, settle_s: float, spared: Iterable[Path]) -> None:
        """`spared` are the loop's own files, should they lie in the folder."""
        self.folder, self.settle_s = folder, settle_s
        self.spared = {path.resolve() for path in spared}
        #: The size and time of each file at the last look, and since when it has been so.
        self._seen: dict[Path, tuple[tuple[int, int], float]] = {}
        #: What kept the last look out of a folder.
        self.closed_folders: list[str] = []

    def _entries(self, folder: Path) -> list[tuple[Path, os.stat_result, bool]]:
        """Each with its status, and whether it is a link."""
        found = []
        with os.scandir(folder) as entries:
            for entry in (entry for entry in entries if not _is_skipped(entry.name)):
                try:
                    found.append((folder / entry.name, entry.stat(), entry.is_symlink()))
                except OSError as error:
                    if machine_fault(error):
                        self.closed_folders.append(f"{entry.path}: cannot be read just now: {error.strerror}")
        return found

    def _files(self) -> dict[Path, os.stat_result]:
        found, root, self.closed_folders = {}, self.folder.resolve(), []
        ours = self.folder / DONE, self.folder / REJECTED
        for path in ours:
            if path.is_file():
                with suppress(OSError):
                    path.rename(_free_name(self.folder, path.name))
        # Not `os.walk`, which recurses, and so fails on a deep enough tree.
        waiting = [self.folder]
        while waiting:
            try:
                entries = self._entries(folder := waiting.pop())
            except OSError as error:
                if machine_fault(error):
                    self.closed_folders.append(f"{folder}: cannot be read just now: {error.strerror}")
                continue
            for path, status, is_link in entries:
                place = root / path.relative_to(self.folder)
                if path in ours or any(place.is_relative_to(own) for own in self.spared):
                    continue
                if stat.S_ISREG(status.st_mode):
                    found[path] = status
                elif stat.S_ISDIR(status.st_mode) and not is_link:
                    waiting.append(path)
        return found

    def look(self, now: float) -> tuple[dict[Path, float], int]:
        """The finished files with their times, and the number of others."""
        before, self._seen, finished = self._seen, {}, {}
        for path, status in sorted(self._files().items()):
            stamp = status.st_size, status.st_mtime_ns
            self._seen[path] = before[path] if path in before and before[path][0] == stamp else (stamp, now)
            # A sender's clock may run ahead, so a file that has not changed while it was watched is finished too.
            if now - min(status.st_mtime, self._seen[path][1]) >= self.settle_s and not open_for_writing(path):
                finished[path] = max(min(status.st_mtime, now), 0)
        return finished, len(self._seen) - len(finished)

    def stamp(self, path: Path) -> tuple[int, int, int] | None:
        """The file's size, and the times of the last changes to its content and to its permissions."""
        try:
            status = path.stat()
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def size_seen(self, path: Path) -> int:
        return self._seen[path][0][0]

    def unchanged(self, path: Path) -> bool:
        """Since the last look."""
        return (self.stamp(path) or ())[:2] == self._seen[path][0]

    def _free_place(self, folder: Path, path: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        inner = path.parent.relative_to(self.folder)
        if len(os.fsencode(inner)) <= _FOLDERS_BYTES:
            # An earlier file may have the name of one of the folders.
            with suppress(FileExistsError, NotADirectoryError):
                (folder / inner).mkdir(parents=True, exist_ok=True)
                return _free_name(folder / inner, path.name)
        return _free_name(folder, path.name)

    def put_done(self, path: Path, now: float) -> Path:
        target = self._free_place(self.folder / DONE / datetime.fromtimestamp(now, UTC).date().isoformat(), path)
        _move(path, target)
        return target

    def set_aside(self, path: Path, reason: str) -> Path:
        target = self._free_place(self.folder / REJECTED, path)
        write_text(note := Path(f"{target}{_REASON}"), reason + "\n")
        try:
            _move(path, target)
        except BaseException:
            note.unlink(missing_ok=True)
            raise
        return target

    def take_back(self, place: Path) -> Path:
        """Returns a file that was set aside to the inbox."""
        _move(place, target := _free_name(self.folder, place.name))
        Path(f"{place}{_REASON}").unlink(missing_ok=True)
        return target

    def prune_done(self, keep_days: float, now: float) -> None:
        last_gone = datetime.fromtimestamp(max(now - (keep_days + 1) * 86_400, 0), UTC).date().isoformat()
        for day in (self.folder / DONE).glob("[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"):
            if day.name <= last_gone:
                shutil.rmtree(day, ignore_errors=True)
