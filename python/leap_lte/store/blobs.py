"""Tables and histograms as compressed Arrow IPC."""

import io
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .. import _core
from ..errors import InputError
from ..measurements.histograms import ARRAY_TYPES, Histograms

VALUES_PER_PIECE = 1 << 21


def pack_table(table: pl.DataFrame) -> bytes:
    table.write_ipc(buffer := io.BytesIO(), compression="zstd")
    return buffer.getvalue()


def unpack_table(data: bytes) -> pl.DataFrame:
    try:
        return pl.read_ipc(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"the store is damaged ({error}); restore it from a backup") from error


def _narrow(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _pack_piece(name: str, values: NDArray[Any]) -> bytes:
    if name != "joint_bin":
        return pack_table(pl.DataFrame({"value": _narrow(values)}))
    # Serving bins are sorted within a pair, so their steps, which wrap round, are mostly 0 or 1.
    own = _narrow(values >> 16)
    return pack_table(
        pl.DataFrame({"own_step": np.diff(own, prepend=own.dtype.type(0)), "cross": _narrow(values & 0xFFFF)})
    )


def _unpack_piece(name: str, data: bytes) -> NDArray[Any]:
    table = unpack_table(data)
    if name != "joint_bin":
        return table["value"].to_numpy()
    steps = table["own_step"].to_numpy()
    packed: NDArray[np.uint32] = np.cumsum(steps, dtype=steps.dtype).astype(np.uint32) << 16 | table["cross"].to_numpy()
    return packed


def pack_histograms(histograms: Histograms) -> Iterator[tuple[str, int, bytes]]:
    """The name, position and data of each piece."""
    arrays = histograms.arrays()
    keys = [(name, start) for name, array in arrays.items() for start in range(0, max(len(array), 1), VALUES_PER_PIECE)]

    def pack(name: str, start: int) -> tuple[str, int, bytes]:
        return name, start, _pack_piece(name, arrays[name][start : start + VALUES_PER_PIECE])

    with ThreadPoolExecutor(4) as pool:
        yield from pool.map(pack, *zip(*keys, strict=True))


def unpack_array(name: str, pieces: list[bytes]) -> NDArray[Any]:
    with ThreadPoolExecutor(4) as pool:
        return np.concatenate(list(pool.map(_unpack_piece, [name] * len(pieces), pieces)), dtype=ARRAY_TYPES[name])


def unpack_histograms(bin_db: float, pieces: dict[str, list[bytes]]) -> Histograms:
    try:
        histograms = Histograms(bin_db, **{name: unpack_array(name, pieces[name]) for name in ARRAY_TYPES})
        _core.validate(histograms)
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise InputError(f"the store is damaged ({error}); restore it from a backup") from error
    return histograms
