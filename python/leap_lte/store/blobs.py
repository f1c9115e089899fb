"""Tables and histograms as the store keeps them.

Tables and arrays are compressed Arrow IPC. The joint bins are the core's code, each piece followed by its CRC-32.
"""

import io
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .. import _core
from ..errors import InputError
from ..measurements.histograms import ARRAY_TYPES, CodedHistograms, Histograms
from .database_errors import damaged

VALUES_PER_PIECE = 1 << 21
_PLAIN_ARRAYS = ("serving_start", "serving_bin", "serving_count", "pair_start", "pair_source")
_CODE, _CODE_LENGTHS, _CRC_BYTES = "joint_code", "joint_code_bytes", 4


def pack_table(table: pl.DataFrame) -> bytes:
    table.write_ipc(buffer := io.BytesIO(), compression="zstd")
    return buffer.getvalue()


def unpack_table(data: bytes) -> pl.DataFrame:
    try:
        return pl.read_ipc(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged(error) from error


def _checksum(code: NDArray[np.uint8]) -> bytes:
    return _core.crc32(code, 0).to_bytes(_CRC_BYTES, "little")


def _pack_piece(name: str, values: NDArray[Any]) -> bytes:
    if name == _CODE:
        return b"".join([values.data, _checksum(values)])
    return pack_table(pl.DataFrame({"value": values.astype(np.min_scalar_type(values.max(initial=0)))}))


def _unpack_piece(name: str, data: bytes) -> NDArray[Any]:
    table = unpack_table(data)
    if name != "joint_bin":
        return table["value"].to_numpy()
    # Release 0.1 kept the steps between serving bins, which wrap round.
    steps = table["own_step"].to_numpy()
    packed: NDArray[np.uint32] = np.cumsum(steps, dtype=steps.dtype).astype(np.uint32) << 16 | table["cross"].to_numpy()
    return packed


def pack_histograms(histograms: Histograms) -> Iterator[tuple[str, int, bytes]]:
    """The name, position and data of each piece."""
    coded = CodedHistograms.of(histograms)
    arrays = {name: getattr(coded, name) for name in _PLAIN_ARRAYS}
    arrays |= {_CODE_LENGTHS: np.diff(coded.code_start), _CODE: coded.code}
    keys = [(name, start) for name, array in arrays.items() for start in range(0, max(len(array), 1), VALUES_PER_PIECE)]

    def pack(name: str, start: int) -> tuple[str, int, bytes]:
        return name, start, _pack_piece(name, arrays[name][start : start + VALUES_PER_PIECE])

    with ThreadPoolExecutor(4) as pool:
        yield from pool.map(pack, *zip(*keys, strict=True))


def unpack_array(name: str, pieces: Iterable[bytes]) -> NDArray[Any]:
    try:
        parts = [_unpack_piece(name, piece) for piece in pieces]
        return np.concatenate(parts, dtype=(ARRAY_TYPES | {_CODE_LENGTHS: np.uint64})[name])
    except InputError:
        raise
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise damaged(error) from error


def _unpack_code(size_bytes: int, pieces: Iterable[bytes]) -> NDArray[np.uint8]:
    """Each piece is copied as it comes, so that the next can use its memory."""
    code, filled = np.empty(size_bytes, np.uint8), 0
    for piece in pieces:
        part = np.frombuffer(piece, np.uint8)[:-_CRC_BYTES]
        if _checksum(part) != piece[-_CRC_BYTES:] or filled + len(part) > size_bytes:
            raise damaged("the joint bins do not match their checksum")
        code[filled : filled + len(part)], filled = part, filled + len(part)
    if filled < size_bytes:
        raise damaged("joint bins are missing")
    return code


def unpack_histograms(bin_db: float, pieces_of: Callable[[str], Iterable[bytes]]) -> CodedHistograms:
    """`pieces_of` takes an array's name. The layout is checked when the histograms are added up."""
    if not (lengths := list(pieces_of(_CODE_LENGTHS))):
        # Release 0.1 kept every array as it is.
        plain = Histograms(bin_db, **{name: unpack_array(name, pieces_of(name)) for name in ARRAY_TYPES})
        try:
            _core.validate(plain)
        except ValueError as error:
            raise damaged(error) from error
        return CodedHistograms.of(plain)
    code_start = np.concatenate([np.zeros(1, np.uint64), np.cumsum(unpack_array(_CODE_LENGTHS, lengths))])
    with ThreadPoolExecutor(1) as pool:
        arrays = {name: pool.submit(unpack_array, name, list(pieces_of(name))) for name in _PLAIN_ARRAYS}
        code = _unpack_code(int(code_start[-1]), pieces_of(_CODE))
    return CodedHistograms(bin_db, code_start=code_start, code=code, **{key: arrays[key].result() for key in arrays})
