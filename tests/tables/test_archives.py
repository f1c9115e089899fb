"""A file's kind is told from its first bytes."""

import bz2
import gzip
import io
import lzma
import tarfile

import leap_lte
import polars as pl
import pytest

from tests.measurements.test_mro import zipped

TABLE = b"cell_id,rs_power_dbm\nA,15\nB,18\n"


def tarred(form):
    entry = tarfile.TarInfo("cells.csv")
    entry.size = len(TABLE)
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", format=form) as tar:
        tar.addfile(entry, io.BytesIO(TABLE))
    return buffer.getvalue()


def tarred_without_magic():
    """As `tar --format=v7` writes it."""
    data = bytearray(tarred(tarfile.USTAR_FORMAT))
    data[257:512], data[148:156] = bytes(255), b" " * 8
    data[148:156] = b"%06o\0 " % sum(data[:512])
    return bytes(data)


def parquet(compression):
    pl.read_csv(TABLE).write_parquet(buffer := io.BytesIO(), compression=compression)
    return buffer.getvalue()


FILES = {
    **{f"bzip2-{level}": bz2.compress(TABLE, level) for level in range(1, 10)},
    **{f"gzip-{level}": gzip.compress(TABLE, level) for level in (0, 1, 9)},
    "bzip2-after-an-empty-stream": bz2.compress(b"", 3) + bz2.compress(TABLE, 1),
    "xz-0": lzma.compress(TABLE, preset=0),
    "xz-unchecked": lzma.compress(TABLE, check=lzma.CHECK_NONE),
    "tar-ustar": tarred(tarfile.USTAR_FORMAT),
    "tar-gnu": tarred(tarfile.GNU_FORMAT),
    "tar-pax": tarred(tarfile.PAX_FORMAT),
    "tar-v7": tarred_without_magic(),
    "tar-in-bzip2": bz2.compress(tarred(tarfile.GNU_FORMAT), 2),
    "zip-split-in-one-part": b"PK\x07\x08" + zipped(cells=TABLE),
    "zip-split-not-needed": b"PK00" + zipped(cells=TABLE),
    **{f"parquet-{compression}": parquet(compression) for compression in ("uncompressed", "zstd")},
    **{f"title-{title}": title.encode() + b" cells\n" + TABLE for title in ("BZh9", "PAR1", "PK00", "Rar!")},
    "title-with-ustar-where-tar-has-it": b"Site list".ljust(256) + b"Mustard Hill\n" + TABLE,
}


@pytest.mark.parametrize("kind", FILES)
def test_the_table_is_found(tmp_path, kind):
    (path := tmp_path / "cells").write_bytes(FILES[kind])
    assert leap_lte.read_cells(path).table.rows() == [("A", 15), ("B", 18)]


@pytest.mark.parametrize(
    ("head", "packer"), [("377abcaf271c0004", "7-Zip"), ("526172211a070100", "RAR"), ("28b52ffd0458", "Zstandard")]
)
def test_an_archive_that_cannot_be_opened_is_not_called_damaged(tmp_path, head, packer):
    (path := tmp_path / "cells").write_bytes(bytes.fromhex(head) + bytes(40))
    with pytest.raises(leap_lte.InputError, match=f"cells: is packed with {packer}.*unpack it first"):
        leap_lte.read_cells(path)
