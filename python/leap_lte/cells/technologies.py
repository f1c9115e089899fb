"""The radio technology of a cell, from the ways in which tables write it."""

import re

import polars as pl

from ..errors import some_of
from ..tables.batches import Batch
from ..tables.spellings import plain

#: The first that fits counts, so a carrier that LTE shares with NR is LTE. L1800 and N78 are operators' layers.
_PATTERNS = {
    "nb-iot": "nbiot|^nb[0-9]*$",
    "lte": "lte|eutra|4g|^45g|^l[0-9]+|^enb|^enodeb",
    "nr": "^nr|nr$|5g|newradio|^n[0-9]+|^n?sa$|^gnb|^gnodeb",
    "umts": "umts|wcdma|tdscdma|utra|hspa|3g|^u[0-9]+",
    "gsm": "gsm|geran|gprs|2g|^g[0-9]+",
    "cdma": "cdma|evdo",
}
#: These say how a carrier is duplexed, which leaves its technology open.
_DUPLEX = re.compile("[ft]dd[0-9]*")


def technologies(batch: Batch, text: pl.Series) -> pl.Series:
    """`text` as lte, nr and so on; null where it names no technology."""
    named = {
        word: next((name for name, pattern in _PATTERNS.items() if re.search(pattern, plain(word))), None)
        for word in text.drop_nulls().unique(maintain_order=True)
    }
    if unknown := [word for word, name in named.items() if name is None and not _DUPLEX.fullmatch(plain(word))]:
        batch.doubt(f"technology {some_of(unknown)} is not understood, and is left empty; write lte or nr")
    return pl.Series(text.name, [named.get(word) for word in text], pl.String)
