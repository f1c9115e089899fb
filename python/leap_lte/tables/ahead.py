"""Overlapping one stage of reading with the next."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def read_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """Makes each item on another thread while the caller works on the one before. No item may be None."""
    rest = iter(items)
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(lambda: next(rest, None))
        while (item := coming.result()) is not None:
            coming = pool.submit(lambda: next(rest, None))
            yield item
