"""Overlapping one stage of reading with the next."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")


def read_ahead(items: Iterable[Item], depth: int = 1) -> Iterator[Item]:
    """Makes up to `depth` items on another thread while the caller works on the one before. No item may be None."""
    rest, pool = iter(items), ThreadPoolExecutor(1)
    try:
        coming = deque(pool.submit(lambda: next(rest, None)) for _ in range(depth))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(lambda: next(rest, None)))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)


def map_ahead(make: Callable[[Item], Made], items: Iterable[Item], threads: int) -> Iterator[Made]:
    """Like `map`, on several threads. Results and errors keep their order."""
    with ThreadPoolExecutor(threads) as pool:
        for coming in read_ahead((pool.submit(make, item) for item in items), threads):
            yield coming.result()
