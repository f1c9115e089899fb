"""Counting the members of an archive, many times faster than `tarfile` lists them, to enforce their limit early."""

import io
import zipfile
from contextlib import suppress
from typing import IO, cast

from .packing import HEAD_BYTES, decompressor, is_packed, is_tar, is_zip, zip64_entries

#: A larger archive inside another is not looked into. Its members are counted as they are read.
_NESTED_BYTES = 64 << 20
#: Tar headers that only describe the next one.
_DESCRIPTIONS = b"xgLK"


class _EnoughError(Exception):
    """The count is past its limit, or has cost all that it may."""


class _Census:
    def __init__(self, limit: int, max_depth: int, budget_bytes: int, bytes_per_member: int) -> None:
        self.limit, self.max_depth, self.members = limit, max_depth, 0
        self.budget_bytes, self.bytes_per_member = budget_bytes, bytes_per_member

    def _add(self, members: int, size_bytes: int = 0) -> None:
        self.members += members
        self.budget_bytes += members * self.bytes_per_member - size_bytes
        if self.members > self.limit or self.budget_bytes < 0:
            raise _EnoughError

    def _member(self, stream: IO[bytes], head: bytes, size_bytes: int, depth: int) -> int:
        """Looks into a member whose `head` has been read. Returns how many more bytes that took."""
        if size_bytes > _NESTED_BYTES or not is_packed(head):
            return 0
        rest = stream.read(size_bytes - len(head))
        with suppress(OSError, EOFError, ValueError, zipfile.BadZipFile):
            self.walk(io.BytesIO(head + rest), depth + 1)
        return len(rest)

    def _tar(self, stream: IO[bytes], depth: int) -> None:
        while (header := stream.read(HEAD_BYTES))[:1].strip(b"\0"):
            size_bytes = int(header[124:136].strip(b"\0 ") or b"0", 8)
            self._add(header[156] not in _DESCRIPTIONS, HEAD_BYTES + abs(size_bytes))
            if size_bytes > 0:
                head = stream.read(HEAD_BYTES)
                taken = self._member(stream, head[:size_bytes], size_bytes, depth)
                if rest_bytes := size_bytes + -size_bytes % HEAD_BYTES - HEAD_BYTES - taken:
                    stream.seek(rest_bytes, io.SEEK_CUR)

    def _zip(self, stream: IO[bytes], depth: int) -> None:
        self._add(declared := zip64_entries(stream))
        with zipfile.ZipFile(stream) as archive:
            self._add(len(archive.infolist()) - declared)
            for entry in (entry for entry in archive.infolist() if entry.file_size):
                self._add(0, entry.file_size)
                with archive.open(entry) as file:
                    self._member(file, file.read(HEAD_BYTES), entry.file_size, depth)

    def walk(self, stream: IO[bytes], depth: int) -> None:
        head = stream.read(HEAD_BYTES)
        stream.seek(0)
        if depth > self.max_depth:
            return
        if opener := decompressor(head):
            self._add(1)
            with opener(stream) as inner:
                self.walk(inner, depth + 1)
        elif is_tar(head):
            # Small reads from a decompressor are slow.
            buffered = io.BufferedReader(cast(io.RawIOBase, stream), 1 << 16)
            try:
                self._tar(buffered, depth)
            finally:
                buffered.detach()
        elif is_zip(head) and isinstance(stream, io.BytesIO | io.BufferedReader):
            self._zip(stream, depth)
        elif is_zip(head):
            # Seeking back in a compressed stream would unpack it again each time.
            self._add(0, len(data := stream.read(_NESTED_BYTES)))
            self._zip(io.BytesIO(data), depth)


def members_at_least(file: IO[bytes], limit: int, max_depth: int, budget_bytes: int, bytes_per_member: int = 0) -> int:
    """Counts until past `limit`, or until `budget_bytes` and `bytes_per_member` for each have been unpacked."""
    census = _Census(limit, max_depth, budget_bytes, bytes_per_member)
    # Whatever is wrong with the file is found again, and named, when it is read.
    with suppress(Exception):
        census.walk(file, 0)
    return census.members
