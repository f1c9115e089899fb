"""The text of JSON columns. JSON has no infinity, which is a valid limit, and PostgreSQL refuses Python's word."""

import json
from typing import Any

import numpy as np

_NOT_FINITE = "leap_not_finite"


def _plain_number(value: object) -> Any:
    if not isinstance(value, np.generic):
        raise TypeError(f"a {type(value).__name__} cannot be stored as JSON")
    return value.item()


def dumps(value: Any) -> str:
    """ASCII only, so that it suits a database of any encoding."""
    text = json.dumps(value, default=_plain_number)
    if "Infinity" not in text and "NaN" not in text:
        return text
    return json.dumps(json.loads(text, parse_constant=lambda word: {_NOT_FINITE: word}))


def _restored(entries: dict[str, Any]) -> Any:
    word = entries.get(_NOT_FINITE)
    return float(word) if word in ("Infinity", "-Infinity", "NaN") and len(entries) == 1 else entries


def loads(text: str | bytes) -> Any:
    """Also reads the bare words, which releases up to 0.2 wrote in SQLite."""
    return json.loads(text, object_hook=_restored)
