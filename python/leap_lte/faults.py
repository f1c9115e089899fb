"""Telling the machine's faults, which may pass, from a file's, which do not."""

import errno
import os
import re

from .errors import InputError, UnavailableError

_NO_PERMISSION = {errno.EACCES, errno.EPERM}
_NAMES = (
    "ENOSPC EDQUOT EFBIG EROFS ENOMEM ENOBUFS EMFILE ENFILE EAGAIN EIO ESTALE ENODEV EBUSY ENOLCK "
    "ETIMEDOUT ENOTCONN EHOSTDOWN EHOSTUNREACH ENETDOWN ENETUNREACH EREMOTEIO"
)
_OUT_OF_ORDER = {getattr(errno, name) for name in _NAMES.split() if hasattr(errno, name)}


class FileUnavailableError(UnavailableError):
    """The machine could not read a file just now, though it may manage others."""


def machine_fault(error: BaseException | None, *, permissions: bool = True) -> str | None:
    """What the machine lacked, if that is behind `error`: space, memory, a working disk, or a permission."""
    numbers = _OUT_OF_ORDER | _NO_PERMISSION if permissions else _OUT_OF_ORDER
    while error is not None:
        if isinstance(error, MemoryError):
            return "out of memory"
        if not isinstance(error, InputError):
            # Errors and panics that come from Rust give the number only in their text.
            in_text = re.search(r"(?:\(os error|Os \{ code:) ([0-9]+)", str(error))
            if (number := getattr(error, "errno", None) or (int(in_text[1]) if in_text else 0)) in numbers:
                return os.strerror(number)
        error = error.__cause__ or error.__context__
    return None
