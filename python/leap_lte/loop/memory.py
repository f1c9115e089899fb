"""Giving freed memory back between periods."""

import ctypes
from contextlib import suppress

#: glibc's M_MMAP_THRESHOLD.
_MAPPING_THRESHOLD = -3
#: The size of a huge page.
_LARGE_BLOCK_BYTES = 2 << 20


def map_large_blocks() -> None:
    """Has the whole process map large blocks singly. Within glibc's heaps they leave holes that raise the peak."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(_MAPPING_THRESHOLD, _LARGE_BLOCK_BYTES)


def release_free_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so without this a long run seems to grow."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
