"""Giving freed memory back between periods."""

import ctypes
import gc
from contextlib import suppress


def release_free_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so without this a long run seems to grow."""
    gc.collect()
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
