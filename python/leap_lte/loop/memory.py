"""Giving freed memory back between periods."""

import ctypes
from contextlib import suppress


def release_free_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so without this a long run seems to grow."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
