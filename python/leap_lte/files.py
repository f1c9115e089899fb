"""Writing files so that a reader never sees half of one, and users' text stays text."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

import polars as pl

from .errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

_FORMULA_START = r"'*[=+\-@\t\r]"


def printable(text: object) -> str:
    """Text that can be written as UTF-8. The bytes of a file's name that are not UTF-8 show as escapes."""
    return re.sub("[\ud800-\udfff]", lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", str(text))


def sync_folder(folder: Path) -> None:
    """Makes renames in `folder` survive a power cut, where the system allows it."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` only once it is complete. Missing folders are created."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A device or pipe, such as /dev/stdout, must not be replaced.
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(target.stat().st_mode)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic_file(path) as file:
        file.write(printable(text).encode())


def defuse_formulas(table: pl.DataFrame) -> pl.DataFrame:
    """Puts an apostrophe before text that a spreadsheet would run. `restore_formulas` undoes it."""
    return table.with_columns(pl.col(pl.String).str.replace(f"^({_FORMULA_START})", "'${1}"))


def restore_formulas(text: pl.Series) -> pl.Series:
    return text.str.replace(f"^'({_FORMULA_START})", "${1}")


def write_table(path: PathLike, table: pl.DataFrame) -> None:
    """Writes Parquet if the name ends in .parquet, else CSV."""
    with atomic_file(path) as file:
        if Path(path).suffix == ".parquet":
            table.write_parquet(file)
        else:
            defuse_formulas(table).write_csv(file)
