"""Tables and histograms as the store keeps them.

Tables and arrays are compressed Arrow IPC. Stores of versions 2 to 5 have the joint bins in a code that the core reads.
"""

import io
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .. import _core
from ..measurements.histograms import ARRAY_TYPES, Histograms, narrowest
from .database_errors import damaged

VALUES_PER_PIECE = 1 << 21
_THREADS = 4
_CODED_ARRAYS = ("pair_hits", "joint_start", "joint_bin", "joint_count")
_CODE, _CODE_LENGTHS = "joint_code", "joint_code_bytes"
#: So that a piece is known to be whole, its CRC-32 follows it. Tables of versions 1 to 5 end in Arrow's mark instead.
_CRC_BYTES, _ARROW_MARK = 4, b"ARROW1"


def pack_table(table: pl.DataFrame) -> bytes:
    table.write_ipc(buffer := io.BytesIO(), compression="zstd")
    return buffer.getvalue()


def unpack_table(data: bytes) -> pl.DataFrame:
    try:
        return pl.read_ipc(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged(error) from error


def _checksum(data: bytes) -> bytes:
    return _core.crc32(np.frombuffer(data, np.uint8), 0).to_bytes(_CRC_BYTES, "little")


def _checked(piece: bytes) -> bytes:
    if _checksum(data := piece[:-_CRC_BYTES]) != piece[-_CRC_BYTES:]:
        raise damaged("the histograms do not match their checksum")
    return data


def _pack_piece(name: str, values: NDArray[Any]) -> bytes:
    if name == "joint_bin":
        # Serving bins rise slowly within a pair, so their steps compress well. The steps wrap round.
        own = narrowest(values >> 16)
        columns = {"own_step": np.diff(own, prepend=own.dtype.type(0)), "cross": narrowest(values & 0xFFFF)}
    else:
        columns = {"value": narrowest(values)}
    return (data := pack_table(pl.DataFrame(columns))) + _checksum(data)


def _fill(room: NDArray[Any], table: pl.DataFrame) -> None:
    if "value" in table:
        np.copyto(room, table["value"].to_numpy())
        return
    steps = table["own_step"].to_numpy()
    np.left_shift(np.cumsum(steps, dtype=steps.dtype), 16, out=room, dtype=room.dtype)
    room |= table["cross"].to_numpy()


def pack_histograms(histograms: Histograms) -> Iterator[tuple[str, int, bytes]]:
    """The name, position and data of each piece."""
    arrays = histograms.arrays()
    keys = [(name, start) for name, array in arrays.items() for start in range(0, max(len(array), 1), VALUES_PER_PIECE)]

    def pack(name: str, start: int) -> tuple[str, int, bytes]:
        return name, start, _pack_piece(name, arrays[name][start : start + VALUES_PER_PIECE])

    with ThreadPoolExecutor(_THREADS) as pool:
        yield from pool.map(pack, *zip(*keys, strict=True))


def unpack_array(name: str, pieces: Iterable[bytes]) -> NDArray[Any]:
    tables = [unpack_table(piece if piece.endswith(_ARROW_MARK) else _checked(piece)) for piece in pieces]
    array, start = np.empty(sum(map(len, tables)), ARRAY_TYPES.get(name, np.uint64)), 0
    try:
        for table in tables:
            _fill(array[start : start + len(table)], table)
            start += len(table)
    except (pl.exceptions.PolarsError, TypeError, ValueError) as error:
        raise damaged(error) from error
    return array


def unpack_histograms(bin_db: float, pieces_of: Callable[[str], Iterable[bytes]]) -> Histograms:
    """`pieces_of` takes an array's name."""
    with ThreadPoolExecutor(_THREADS) as pool:
        coming = {
            name: pool.submit(unpack_array, name, list(pieces_of(name))) for name in (*ARRAY_TYPES, _CODE_LENGTHS)
        }
    arrays = {name: array.result() for name, array in coming.items()}
    lengths, code = arrays.pop(_CODE_LENGTHS), np.frombuffer(b"".join(map(_checked, pieces_of(_CODE))), np.uint8)
    try:
        if not len(arrays["joint_start"]):
            decoded = _core.decode_joint(np.append(np.uint64(0), np.cumsum(lengths)), code)
            arrays |= {name: decoded[name] for name in _CODED_ARRAYS}
        _core.validate(histograms := Histograms(bin_db, **arrays))
    except ValueError as error:
        raise damaged(error) from error
    return histograms
