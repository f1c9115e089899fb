"""The folder that plans are published in. Everything is made beside it, and enters by one rename."""

import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..exporting.change_file import Export
from ..files import sync_folder, write_text
from ..planning.plan import Plan

LATEST = "latest"


def folder_name(described: dict[str, Any]) -> str:
    return f"plan-{described['created_at'].replace('-', '').replace(':', '')}-{described['id']:06}"


class Outbox:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.places = self.folder.with_name(f".{self.folder.name}.staging"), self.folder / ".staging"
        self._staging: Path | None = None

    def _usable(self, staging: Path) -> bool:
        try:
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
            # A rename between two mounts is refused before the file is even looked for.
            with suppress(FileNotFoundError):
                (staging / "absent").rename(self.folder / "absent")
            if staging.stat().st_dev == self.folder.stat().st_dev:
                return True
        except OSError:
            pass
        shutil.rmtree(staging, ignore_errors=True)
        return False

    def _stage(self, name: str) -> Path:
        """Only where nothing beside the outbox can be renamed into it, as at a mount point, is a hidden folder used."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if self._staging is None or not self._staging.is_dir():
            self._staging = next(filter(self._usable, self.places), self.places[-1])
        draft = self._staging / name
        shutil.rmtree(draft, ignore_errors=True)
        draft.unlink(missing_ok=True)
        return draft

    def put(self, name: str, text: str) -> None:
        write_text(draft := self._stage(name), text)
        draft.replace(self.folder / name)

    def check_writable(self) -> None:
        """Raises if not even a small file fits, so that no plan is solved in vain."""
        write_text(probe := self._stage("probe"), "\n")
        probe.unlink()

    def has(self, described: dict[str, Any]) -> bool:
        return (self.folder / folder_name(described)).is_dir()

    def publish(self, plan: Plan, files: Export, described: dict[str, Any]) -> Path:
        draft, target = self._stage("plan"), self.folder / folder_name(described)
        try:
            plan.write(draft / "plan.csv")
            files.write(draft / f"change{files.suffix}", draft / f"rollback{files.suffix}")
            write_text(draft / "manifest.json", json.dumps(described | files.summary(), indent=1))
            sync_folder(draft)
            draft.replace(target)
        finally:
            # On a full disk, half a plan would leave no room for the status.
            shutil.rmtree(draft, ignore_errors=True)
        self.point_at(described)
        return target

    def point_at(self, described: dict[str, Any]) -> None:
        # Some shares have no symbolic links; status.json names the folder too.
        with suppress(OSError):
            (link := self._stage(LATEST)).symlink_to(folder_name(described), target_is_directory=True)
            link.replace(self.folder / LATEST)
        sync_folder(self.folder)

    def prune(self, keep: int, newest_id: int) -> None:
        """By id, as the clock may have been set back. An id past the newest is from before the store was restored."""
        ids = {
            folder: int(number)
            for folder in self.folder.glob("plan-????????T??????Z-*")
            if (number := folder.name.rpartition("-")[2]).isdecimal()
        }
        for old in sorted(ids, key=lambda folder: (ids[folder] <= newest_id, ids[folder], folder))[:-keep]:
            shutil.rmtree(old.replace(self._stage("old")))
