"""Parquet as pandas, Spark and Hive write it: fixed offsets, INT96 times, and columns in the names of folders."""

import base64
import io
import re
from datetime import timedelta
from pathlib import PurePath
from typing import IO
from urllib.parse import unquote

import polars as pl

from .archives import Member
from .spellings import plain

#: A zone such as +05:30, as it stands in the Arrow schema of the footer.
_OFFSET = re.compile(rb"(?<=\x06\0\0\0)[-+][0-9]{2}:[0-9]{2}(?=\0)")
#: A column of physical type 3 in the footer's Thrift, up to its name, whose length is the group.
_INT96 = re.compile(rb"\x15\x06(?:\x15.\x15|\x25)[\0\x02]\x18([\x01-\x7f])", re.DOTALL)
_TIME_PARTS = ("year", "month", "day", "date", "hour", "minute")


def _footer(stream: IO[bytes]) -> bytes:
    stream.seek(-8, io.SEEK_END)
    stream.seek(-8 - int.from_bytes(stream.read(4), "little"), io.SEEK_END)
    footer = stream.read()
    stream.seek(0)
    return footer


def _scan_with_offsets(stream: IO[bytes], encoded: bytes) -> pl.LazyFrame:
    """Polars knows only offsets of whole hours, so one that the file lacks stands in for each other offset.

    Those columns become text.
    """
    schema = base64.b64decode(encoded)
    present = set(_OFFSET.findall(schema))
    free = (hours for hours in range(12, 0, -1) if b"-%02d:00" % hours not in present)
    stand_ins = dict(zip((offset for offset in present if not offset.endswith(b"00")), free, strict=False))
    schema = _OFFSET.sub(lambda found: b"-%02d:00" % stand_ins[found[0]] if found[0] in stand_ins else found[0], schema)
    table = pl.scan_parquet(base64.b64encode(schema).join(stream.read().rsplit(encoded, 1)))
    for offset, hours in stand_ins.items():
        shift = int(offset[:1] + b"1") * timedelta(hours=int(offset[1:3]), minutes=int(offset[4:]))
        utc = pl.selectors.datetime(time_zone=f"Etc/GMT+{hours}").as_expr().dt.convert_time_zone("UTC")
        table = table.with_columns((utc + shift).dt.to_string(f"%F %T%.f{offset.decode()}"))
    return table


def partitions(name: str) -> dict[str, str | None]:
    """The columns that the folders around a file stand for, as in kpi/date=2030-03-14/part-0.parquet."""
    found: dict[str, str | None] = {}
    for folder in reversed(PurePath(name).parts[:-1]):
        key, _, value = map(unquote, folder.partition("="))
        if not key or not value:
            break
        found.setdefault(key, None if value == "__HIVE_DEFAULT_PARTITION__" else value)
    if all(found.get(part) for part in _TIME_PARTS[:3]):
        found.setdefault("date", "-".join(str(found.pop(part)).zfill(2) for part in _TIME_PARTS[:3]))
    return found


def scan_parquet(member: Member) -> tuple[pl.LazyFrame, list[str]]:
    """The table, and its INT96 columns of which nothing says whether they hold UTC or local time."""
    content = member.stream if member.path else io.BytesIO(member.stream.read())
    metadata = pl.read_parquet_metadata(content)
    footer, encoded = _footer(content), metadata.get("ARROW:schema", "").encode()
    if any(not offset.endswith(b"00") for offset in _OFFSET.findall(base64.b64decode(encoded))):
        table = _scan_with_offsets(content, encoded)
    else:
        # Through the open file, so that all slices are of one file, even if another takes its name meanwhile.
        table = pl.scan_parquet(content, glob=False)
    schema = table.collect_schema()
    names = {footer[found.end() :][: found[1][0]].decode(errors="replace") for found in _INT96.finditer(footer)}
    unzoned = [name for name, dtype in schema.items() if name in names and dtype == pl.Datetime("ns", None)]
    if any(key.startswith("org.apache.spark") for key in metadata):
        table, unzoned = table.with_columns(pl.col(unzoned).dt.replace_time_zone("UTC")), []
    # Beside full times, folders by day or hour say less, and may be in another zone.
    known = {*map(plain, schema), *_TIME_PARTS * any(dtype == pl.Datetime for dtype in schema.dtypes())}
    added = {key: pl.lit(value, pl.String) for key, value in partitions(member.name).items() if plain(key) not in known}
    return table.with_columns(**added), unzoned
