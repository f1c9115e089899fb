"""Small notes in the inbox that outlive the process. The loop works without them, so no failure here stops it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import write_text

FORMAT_VERSION = 1


class Journal:
    """Entries by the path of a file, which the journal keeps relative to its own folder."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> dict[Path, Any]:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            content = json.loads(self.path.read_bytes())
            if content["format_version"] == FORMAT_VERSION:
                entries = {Path(name): entry for name, entry in content["files"].items()}
                # Senders can write here too, so no entry may lead out of the folder.
                inside = (name for name in entries if not name.is_absolute() and ".." not in name.parts)
                return {self.path.parent / name: entries[name] for name in inside}
        return {}

    def write(self, entries: dict[Path, Any]) -> None:
        with suppress(OSError, InputError):
            if not entries or self.path.is_symlink():
                self.path.unlink(missing_ok=True)
            if entries:
                files = {str(path.relative_to(self.path.parent)): entry for path, entry in entries.items()}
                write_text(self.path, json.dumps({"format_version": FORMAT_VERSION, "files": files}))
