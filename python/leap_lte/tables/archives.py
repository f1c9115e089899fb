"""Finding the files inside folders and archives, within stated limits."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from ..files import PathLike

MAX_DEPTH = 5
MAX_MEMBERS = 1_000_000
MAX_EXPANDED_BYTES = 256 << 30
#: Real MRO files expand about 30 times. The ratio applies once `RATIO_GRACE_BYTES` have come out.
MAX_EXPANSION_RATIO = 300
RATIO_GRACE_BYTES = 64 << 20

_HEAD_BYTES = 512
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, NotImplementedError)
# Where a magic number is plain letters, the bytes after it count too: a table could begin with the same letters.
_COMPRESSED: dict[re.Pattern[bytes], Any] = {
    re.compile(rb"\x1f\x8b"): gzip.open,
    re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"): bz2.open,
    re.compile(rb"\xfd7zXZ"): lzma.open,
}
#: A first member, the end record of an empty archive, or the mark of a split archive that needed only one part.
_ZIP = re.compile(rb"(PK\x07\x08|PK00)?PK\x03\x04|PK\x05\x06")
_PARQUET = re.compile(rb"PAR1.*[\x00-\x08\x0e-\x19]", re.DOTALL)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NOT_OPENED = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}


@dataclass
class Member:
    """One file. `kind` is text, xml, parquet or excel; the last two have a seekable stream."""

    name: str
    kind: str
    stream: IO[bytes]
    #: Set if the file lies on disk as it is.
    path: Path | None = None


def is_clutter(name: str) -> bool:
    """Hidden files, and those that macOS, Windows and Office leave beside real ones."""
    parts = Path(name).parts
    return any(part.startswith((".", "~$")) or part in ("__MACOSX", "Thumbs.db", "desktop.ini") for part in parts)


def list_files(paths: Iterable[PathLike]) -> list[Path]:
    files = []
    for path in map(Path, paths):
        if path.is_dir():
            found = [file for file in path.rglob("*") if file.is_file() and not is_clutter(str(file.relative_to(path)))]
            if not found:
                raise InputError(f"{path}: the folder holds no files")
            files += sorted(found)
        elif path.exists():
            files.append(path)
        else:
            raise InputError(f"{path}: no such file")
    return files


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"{name}: cannot be read: {cause}") from error


class _Allowance:
    """How much one file on disk may expand to."""

    def __init__(self, name: str, size_bytes: int) -> None:
        self.name = name
        self.limit_bytes = min(MAX_EXPANDED_BYTES, max(RATIO_GRACE_BYTES, MAX_EXPANSION_RATIO * size_bytes))
        self.spent_bytes = self.members = 0

    def spend(self, size_bytes: int, members: int = 0) -> None:
        self.spent_bytes += size_bytes
        self.members += members
        if self.spent_bytes > self.limit_bytes:
            raise InputError(
                f"{self.name}: expands to more than the limit of {self.limit_bytes >> 20:,} MB "
                f"({MAX_EXPANSION_RATIO} times its size, at most {MAX_EXPANDED_BYTES >> 30} GB); unpack it first"
            )
        if self.members > MAX_MEMBERS:
            raise InputError(f"{self.name}: holds more than the limit of {MAX_MEMBERS:,} files")


class _Metered(io.RawIOBase):
    def __init__(self, stream: IO[bytes], allowance: _Allowance) -> None:
        self.stream, self.allowance = stream, allowance

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.stream.read(len(buffer))
        self.allowance.spend(len(data))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _seekable(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    if stream.seekable():
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield copy


def _is_tar(head: bytes) -> bool:
    if head[257:265].startswith((b"ustar\0", b"ustar  \0")):
        return True
    # The oldest form has no magic number, only the checksum of its header.
    try:
        tarfile.TarInfo.frombuf(head, "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def _unpack(name: str, stream: "io.BufferedReader[Any]", allowance: _Allowance, depth: int) -> Iterator[Member]:
    def inside(inner_name: str, inner: IO[bytes]) -> Iterator[Member]:
        if depth == MAX_DEPTH:
            raise InputError(f"{name}: archives are nested deeper than the limit of {MAX_DEPTH}")
        allowance.spend(0, members=1)
        with inner, damage_named(inner_name):
            yield from _unpack(inner_name, io.BufferedReader(_Metered(inner, allowance)), allowance, depth + 1)

    head = stream.peek(_HEAD_BYTES)[:_HEAD_BYTES]
    if opener := next((opener for magic, opener in _COMPRESSED.items() if magic.match(head)), None):
        yield from inside(name, opener(stream))
    elif _is_tar(head):
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for entry in tar:
                if entry.isfile() and not is_clutter(entry.name) and (file := tar.extractfile(entry)):
                    yield from inside(f"{name}/{entry.name}", file)
    elif _ZIP.match(head):
        with _seekable(stream) as whole, _open_zip(name, whole) as archive:
            entries = [entry for entry in archive.infolist() if entry.file_size or not entry.filename.endswith("/")]
            if sum(entry.file_size for entry in entries) > allowance.limit_bytes:
                allowance.spend(allowance.limit_bytes + 1)
            if "[Content_Types].xml" in archive.namelist():
                whole.seek(0)
                yield Member(name, "excel", whole)
                return
            for member in (entry for entry in entries if not is_clutter(entry.filename)):
                if member.flag_bits & 1:
                    raise InputError(f"{name}: is protected by a password; unpack it first")
                with _bad_names_as_damage():
                    opened = archive.open(member)
                yield from inside(f"{name}/{member.filename}", opened)
    elif _PARQUET.match(head) or head.startswith(_OLD_EXCEL):
        with _seekable(stream) as whole:
            yield Member(name, "excel" if head.startswith(_OLD_EXCEL) else "parquet", whole)
    elif packer := next((packer for magic, packer in _NOT_OPENED.items() if head.startswith(magic)), None):
        raise InputError(f"{name}: is packed with {packer}, which cannot be opened; unpack it first")
    else:
        is_xml = head.translate(None, b"\0").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
        yield Member(name, "xml" if is_xml else "text", stream)


@contextmanager
def _bad_names_as_damage() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise zipfile.BadZipFile(error) from error


def _open_zip(name: str, stream: IO[bytes]) -> zipfile.ZipFile:
    with damage_named(name), _bad_names_as_damage():
        return zipfile.ZipFile(stream)


def members(path: PathLike) -> Iterator[Member]:
    """The files in `path`, or the file itself. Each stream is valid until the next is asked for."""
    path = Path(path)
    with damage_named(str(path)), path.open("rb") as file:
        for member in _unpack(str(path), file, _Allowance(str(path), path.stat().st_size), 0):
            member.path = path if member.stream is file else None
            yield member
