"""Finding the files inside folders and archives, within stated limits."""

import hashlib
import io
import lzma
import re
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from zlib_ng import zlib_ng

from ..errors import InputError
from ..faults import FileUnavailableError
from ..files import PathLike, printable
from .census import members_at_least
from .packing import HEAD_BYTES, decompressor, is_tar, is_zip, open_zip_entry, zip64_entries

MAX_DEPTH = 5
MAX_MEMBERS = 1_000_000
MAX_EXPANDED_BYTES = 256 << 30
#: Real MRO files expand about 30 times. The ratio applies once `RATIO_GRACE_BYTES` have come out.
MAX_EXPANSION_RATIO = 300
RATIO_GRACE_BYTES = 64 << 20

#: Before a file is read, its members are counted for as long as they are small: this much, and this much for each.
_CENSUS_BYTES, _CENSUS_BYTES_PER_MEMBER = 256 << 10, 4 << 10
#: Once this many have been read, all are counted, whatever their size.
_FULL_CENSUS_AT = 2_000
_BLOCK_BYTES = 1 << 20
_DAMAGE: tuple[type[Exception], ...] = (
    OSError,
    EOFError,
    zlib.error,
    zlib_ng.error,  # type: ignore[assignment]  # Its stub calls the class an instance.
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    NotImplementedError,
)
_PARQUET = re.compile(rb"PAR1.*[\x00-\x08\x0e-\x19]", re.DOTALL)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CLUTTER = re.compile(
    r"(\.|~\$).*|__MACOSX|Thumbs\.db|desktop\.ini"
    r"|_SUCCESS|_(common_|spark_)?metadata|_temporary|_(started|committed)_.*|.*_\$folder\$",
    re.DOTALL,
)
_NOT_OPENED = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard"}


@dataclass
class Member:
    """One file. `kind` is text, xml, parquet or excel; the last two have a seekable stream."""

    name: str
    kind: str
    stream: IO[bytes]
    #: Set if the file lies on disk as it is.
    path: Path | None = None
    #: The streams that it was unpacked through, its own last.
    layers: tuple["_Metered", ...] = ()
    empty: bool = False

    def digests(self, rest_bytes: int = MAX_EXPANDED_BYTES) -> list[str]:
        """The SHA-256 of the unpacked content, then of each packed form of it that lay inside the file on disk.

        It reads up to `rest_bytes` more, and returns none if that does not reach the end.
        """
        if not self.layers:
            return []
        own = self.layers[-1]
        with damage_named(self.name):
            while rest_bytes > 0 and not own.ended:
                rest_bytes -= own.readinto(bytearray(1 << 16))
        return [layer.hash.hexdigest() for layer in self.layers[::-1] if own.ended and layer.ended and layer.hash]


def is_clutter(name: str) -> bool:
    """Hidden files, and those that macOS, Windows, Office, Spark and Hadoop leave beside real ones."""
    return any(_CLUTTER.fullmatch(part) for part in Path(name).parts)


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


class _LimitError(InputError):
    """Nothing more is read from this file on disk."""


class _Allowance:
    """How much one file on disk may expand to."""

    def __init__(self, path: Path, size_bytes: int) -> None:
        self.path, self.name = path, printable(path)
        self.limit_bytes = min(MAX_EXPANDED_BYTES, max(RATIO_GRACE_BYTES, MAX_EXPANSION_RATIO * size_bytes))
        self.spent_bytes = self.members = 0

    def spend(self, size_bytes: int, members: int = 0) -> None:
        self.spent_bytes += size_bytes
        self.members += members
        if self.spent_bytes > self.limit_bytes:
            raise _LimitError(
                f"{self.name}: expands to more than the limit of {self.limit_bytes >> 20:,} MB "
                f"({MAX_EXPANSION_RATIO} times its size, at most {MAX_EXPANDED_BYTES >> 30} GB); unpack it first"
            )
        if members:
            self.check_members(self.members)
            if self.members == _FULL_CENSUS_AT:
                self.take_census(self.limit_bytes)

    def take_census(self, budget_bytes: int, bytes_per_member: int = 0) -> None:
        # A pipe can be read only once.
        if self.path.is_file():
            with self.path.open("rb") as file:
                self.check_members(members_at_least(file, MAX_MEMBERS, MAX_DEPTH, budget_bytes, bytes_per_member))

    def check_members(self, members: int) -> None:
        if members > MAX_MEMBERS:
            raise _LimitError(f"{self.name}: holds more than the limit of {MAX_MEMBERS:,} files")


class _Metered(io.RawIOBase):
    def __init__(self, stream: IO[bytes], allowance: _Allowance, hashed: bool) -> None:
        self.stream, self.allowance, self.ended = stream, allowance, False
        self.hash = hashlib.sha256() if hashed else None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self.stream.read(len(buffer))
        except BaseException:
            # Bytes may have been lost, and the next read may look like the end.
            self.hash = None
            raise
        self.ended = not data
        if self.hash:
            self.hash.update(data)
        self.allowance.spend(len(data))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _temporary_space(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileUnavailableError(
            f"{name}: cannot be unpacked into the temporary folder (TMPDIR): {error.strerror or error}"
        ) from error


@contextmanager
def _seekable(name: str, stream: IO[bytes]) -> Iterator[IO[bytes]]:
    if stream.seekable():
        yield stream
        return
    with _temporary_space(name):
        copy = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        while block := stream.read(_BLOCK_BYTES):
            with _temporary_space(name):
                copy.write(block)
        with _temporary_space(name):
            copy.seek(0)
        yield copy
    finally:
        # Closing would try a failed write again.
        with suppress(OSError):
            copy.close()


def _tar_files(stream: IO[bytes], allowance: _Allowance) -> Iterator[tuple[str, IO[bytes]]]:
    with tarfile.open(fileobj=stream, mode="r|") as tar:
        while (entry := tar.next()) is not None:
            # The library would keep every header.
            tar.members.clear()  # type: ignore[attr-defined]
            if entry.isfile() and not is_clutter(entry.name) and (file := tar.extractfile(entry)):
                yield printable(entry.name), file
            else:
                allowance.spend(0, members=1)
        # The library takes a damaged header for the end.
        while block := tar.fileobj.read(1 << 16):
            if block.strip(b"\0"):
                raise tarfile.ReadError("more data follows its last readable file")


class _Unpacker:
    def __init__(self, allowance: _Allowance, hashed: bool, skip: Callable[[InputError], None] | None) -> None:
        self.allowance, self.hashed, self.skip = allowance, hashed, skip

    def _inside(self, name: str, opened: Callable[[], IO[bytes]], layers: tuple[_Metered, ...]) -> Iterator[Member]:
        self.allowance.spend(0, members=1)
        try:
            with damage_named(name), opened() as inner:
                metered = _Metered(inner, self.allowance, self.hashed)
                yield from self.unpack(name, io.BufferedReader(metered), (*layers, metered))
        except InputError as error:
            if self.skip is None or isinstance(error, _LimitError):
                raise
            self.skip(error)

    def _zip(self, name: str, stream: IO[bytes], layers: tuple[_Metered, ...]) -> Iterator[Member]:
        def open_entry(entry: zipfile.ZipInfo) -> IO[bytes]:
            if entry.flag_bits & 1:
                raise InputError(f"{name}: is protected by a password; unpack it first")
            with _bad_names_as_damage():
                return open_zip_entry(archive, entry)

        with _seekable(name, stream) as whole, _open_zip(name, whole, self.allowance) as archive:
            entries = [entry for entry in archive.infolist() if entry.file_size or not entry.filename.endswith("/")]
            if sum(entry.file_size for entry in entries) > self.allowance.limit_bytes:
                self.allowance.spend(self.allowance.limit_bytes + 1)
            if "[Content_Types].xml" in archive.namelist():
                whole.seek(0)
                yield Member(name, "excel", whole, layers=layers)
                return
            for entry in (entry for entry in entries if not is_clutter(entry.filename)):
                yield from self._inside(f"{name}/{entry.filename}", partial(open_entry, entry), layers)

    def unpack(self, name: str, stream: "io.BufferedReader[Any]", layers: tuple[_Metered, ...]) -> Iterator[Member]:
        if len(layers) > MAX_DEPTH:
            raise InputError(f"{name}: archives are nested deeper than the limit of {MAX_DEPTH}")
        head = stream.peek(HEAD_BYTES)[:HEAD_BYTES]
        if opener := decompressor(head):
            yield from self._inside(name, partial(opener, stream), layers)
        elif is_tar(head):
            if layers:
                layers[-1].hash = None
            for inner_name, file in _tar_files(stream, self.allowance):
                yield from self._inside(f"{name}/{inner_name}", partial(_itself, file), layers)
        elif is_zip(head):
            yield from self._zip(name, stream, layers)
        elif _PARQUET.match(head) or head.startswith(_OLD_EXCEL):
            with _seekable(name, stream) as whole:
                yield Member(name, "excel" if head.startswith(_OLD_EXCEL) else "parquet", whole, layers=layers)
        elif head.startswith(b"ARROW1\0"):
            raise InputError(f"{name}: is an Arrow or Feather file, which cannot be opened; save it as Parquet or CSV")
        elif packer := next((packer for magic, packer in _NOT_OPENED.items() if head.startswith(magic)), None):
            raise InputError(f"{name}: is packed with {packer}, which cannot be opened; unpack it first")
        else:
            is_xml = head.translate(None, b"\0").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
            yield Member(name, "xml" if is_xml else "text", stream, layers=layers, empty=not head)


def _itself(stream: IO[bytes]) -> IO[bytes]:
    return stream


@contextmanager
def _bad_names_as_damage() -> Iterator[None]:
    try:
        yield
    except (ValueError, struct.error, OverflowError) as error:
        raise zipfile.BadZipFile(error) from error


def _open_zip(name: str, stream: IO[bytes], allowance: _Allowance) -> zipfile.ZipFile:
    allowance.check_members(zip64_entries(stream))
    with damage_named(name), _bad_names_as_damage():
        return zipfile.ZipFile(stream)


def members(
    path: PathLike, *, hashed: bool = False, skip: Callable[[InputError], None] | None = None
) -> Iterator[Member]:
    """The files in `path`, or the file itself. Each stream is valid until the next is asked for.

    Only if `hashed` do they have digests. With `skip`, which is told why, one that cannot be unpacked is passed over.
    """
    path = Path(path)
    name = printable(path)
    with damage_named(name), path.open("rb") as file:
        size_bytes = path.stat().st_size
        if size_bytes > MAX_EXPANDED_BYTES:
            raise InputError(f"{name}: is larger than the limit of {MAX_EXPANDED_BYTES >> 30} GB; split it")
        allowance = _Allowance(path, size_bytes)
        allowance.take_census(_CENSUS_BYTES, _CENSUS_BYTES_PER_MEMBER)
        for member in _Unpacker(allowance, hashed, skip).unpack(name, file, ()):
            # Polars takes only paths that are UTF-8.
            member.path = path if member.stream is file and _is_utf8(path.resolve()) else None
            yield member


def _is_utf8(path: Path) -> bool:
    return printable(path) == str(path)
