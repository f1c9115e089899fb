"""Telling from a file's bytes how it is packed."""

import bz2
import lzma
import os
import re
import tarfile
import zipfile
from typing import IO, Any

from zlib_ng import zlib_ng

HEAD_BYTES = 512


def _open_gzip(stream: IO[bytes]) -> Any:
    # It inflates three times as fast as the standard library's zlib, with the same checks.
    from zlib_ng import gzip_ng

    return gzip_ng.open(stream)  # type: ignore[no-untyped-call]


def open_zip_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    stream = archive.open(entry)
    if entry.compress_type == zipfile.ZIP_DEFLATED:
        # `zipfile` has no public way to choose. Were the attribute renamed, its own zlib would do the work.
        stream._decompressor = zlib_ng.decompressobj(-zlib_ng.MAX_WBITS)  # type: ignore[attr-defined]
    return stream


# Where a magic number is plain letters, the bytes after it count too: a table could begin with the same letters.
_COMPRESSED: dict[re.Pattern[bytes], Any] = {
    re.compile(rb"\x1f\x8b"): _open_gzip,
    re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"): bz2.open,
    re.compile(rb"\xfd7zXZ"): lzma.open,
}
#: A first member, the end record of an empty archive, or the mark of a split archive that needed only one part.
_ZIP = re.compile(rb"(PK\x07\x08|PK00)?PK\x03\x04|PK\x05\x06")
_COMPRESSED_OR_ZIP = re.compile(b"|".join(magic.pattern for magic in (*_COMPRESSED, _ZIP)))
#: The Zip64 end record with its count of entries, and the locator that follows (PKWARE's APPNOTE, 4.3.14 and 4.3.15).
_ZIP64_END = re.compile(rb"PK\x06\x06.{28}(.{8}).{16}PK\x06\x07.{16}PK\x05\x06", re.DOTALL)
_ZIP_END_BYTES = 66_000


def decompressor(head: bytes) -> Any:
    """The function that opens a stream that begins so, or None."""
    return next((opener for magic, opener in _COMPRESSED.items() if magic.match(head)), None)


def is_zip(head: bytes) -> bool:
    return _ZIP.match(head) is not None


def is_tar(head: bytes) -> bool:
    if head[257:265].startswith((b"ustar\0", b"ustar  \0")):
        return True
    if len(head) < HEAD_BYTES or b"\0" not in head:
        return False
    # The oldest form has no magic number, only the checksum of its header.
    try:
        tarfile.TarInfo.frombuf(head, "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def is_packed(head: bytes) -> bool:
    return _COMPRESSED_OR_ZIP.match(head) is not None or (len(head) >= HEAD_BYTES and is_tar(head))


def zip64_entries(stream: IO[bytes]) -> int:
    """How many entries a zip says it has, without reading their list. 0 without Zip64, which over 65,535 need."""
    stream.seek(max(stream.seek(0, os.SEEK_END) - _ZIP_END_BYTES, 0))
    match = _ZIP64_END.search(stream.read())
    return int.from_bytes(match[1], "little") if match else 0
