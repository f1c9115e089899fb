"""Reading TOML files, and checking the names and numbers of options."""

import difflib
import tomllib
from collections.abc import Collection
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError, quoted

if TYPE_CHECKING:
    from .files import PathLike


def read_toml(path: "PathLike") -> dict[str, Any]:
    try:
        raw = Path(path).read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is not UTF-8 text; save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from error


def reject_unknown(keys: Collection[str], known: Collection[str], what: str) -> None:
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(key, known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
            raise InputError(f"unknown {what} {quoted(key)}; {hint}")


def check_number(name: str, value: Any, kind: type, low: float, high: float) -> None:
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= number <= high:
        noun = "a whole number" if kind is Integral else "a number"
        span = f"of at least {low:g}" if high >= 10**9 else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {noun} {span}, not {quoted(value)}")
