"""From an export's columns to our quantities, in our units."""

import re
import unicodedata
from collections import Counter

import numpy as np
import polars as pl

from .._typing import Floats
from ..cells.setting import SETTING
from ..errors import InputError, quoted, some_of
from ..tables.batches import Batch
from ..tables.spellings import plain
from ..tables.values import parse_numbers, refuse_first

#: The quantities of a counter table, and the values that they can have.
RANGES = {
    "prb_utilisation": (0, 1),
    "uplink_mbps": (0, 10_000),
    "throughput_mbps": (0, 10_000),
    "measured_iot_db": (-20, 80),
    "load": (0, 1e15),
    "sinr_db": (-40, 70),
    "power_limited": (0, 1),
    "p0_dbm": (-202, 24),
    "alpha": (0, 1),
    "closed_loop_target_db": (-40, 70),
}
SHARES = ("prb_utilisation", "power_limited")
#: To a share, Mbit, Mbit/s, seconds or UEs, for the counters whose names state no unit.
_KNOWN_SCALES = {
    "(eutran)?avgprbusageperttiul|rruprbtotul": 0.01,
    "m8011c24|ulprbutilttimean": 0.001,
    "m8001c150": 0.01,
    "pdcpsduvolumeul": 8.0,
    "4gulaverageperuserthroughputlte|drbpdcpsduvolumeul": 1.0,
    "pmpdcpvoluldrb|pmuethpvolul|drb(ip|ue)thpul|drbpdcpsdubitrateul|nthpvol(ul|ueulsmallpkt)": 1e-3,
    "lthrpbitsul(bit)?|lthrpbitsueulsmallpkt(bit)?": 1e-6,
    "pmuethptimeul|lthrptimeueulrmvsmallpkt|(lthrp|nthp)timeueulrmvsmallpkt(ms|milliseconds?|毫秒)": 1e-3,
    "nthptimeueulrmvsmallpkt|(lthrp|nthp)timeueulrmvsmallpkt([uμ]s|microseconds?|微秒)": 1e-6,
}
_UNVERIFIED = {"Ericsson": "pm[a-z]+", "Huawei": "l(chmeas|thrp|ulinterference|traffic)[a-z]+|n(prb|thp|ulni)[a-z]+"}
_CHINESE_UNITS = {"比特": "bit", "字节": "byte", "千": "k", "兆": "M", "吉": "G", "/秒": "/s"}
_UNIT = re.compile(r"(?<![a-z])([kmgt]?)(i?)(bytes?|bits?|b)(ps|/s(?:ec)?|_per_s)?[\s)\]]*$", re.IGNORECASE)
_DOWNLINK = re.compile("(?i:(?<![a-z])dl(?![a-z])|downlink)|Dl(?![a-z])|下行")
_UPLINK_RATE = re.compile("(?i)(?=.*((?<![a-z])ul(?![a-z])|uplink)).*(throughput|thp|tput)")
#: Equipment writes the most that a field holds for no value. As a column's highest values, these are no counts.
_PLACEHOLDERS = {float(2**bits - less) for bits in (16, 31, 32, 63, 64) for less in (1, 2)} | {
    float(10**digits - 1) for digits in range(4, 13)
}


def _stated_unit(name: str) -> tuple[float, bool] | None:
    """The factor to Mbit or Mbit/s, and whether the unit is a rate."""
    text = re.sub("(?<=[a-zL])(?=[KMGT](?:[Bb]ps|B|[Bb]its?|[Bb]ytes?)$)", " ", unicodedata.normalize("NFKC", name))
    text = re.sub("|".join(_CHINESE_UNITS), lambda word: _CHINESE_UNITS[word[0]], text)
    if not (match := _UNIT.search(text)):
        return None
    prefix, binary, word, per_second = match.groups()
    if word == "b" and not per_second:
        # Exports write Mb and mb for either.
        return None
    in_bytes = word.lower().startswith("byte") or (word == "B" and per_second != "PS")
    factor = (1024 if binary else 1000) ** " kmgt".index(prefix.lower() or " ") * (8 if in_bytes else 1) / 1e6
    return factor, bool(per_second)


class _Columns:
    def __init__(self, batch: Batch) -> None:
        self.batch, self.noted = batch, Counter[str]()

    def has(self, *columns: str) -> bool:
        return all(column in self.batch.frame for column in columns)

    def known_scale(self, column: str) -> float | None:
        """1 where the mapping has a scale, which parsing applies."""
        if column in self.batch.layout.scale:
            return 1.0
        name = plain(self.batch.header.name_of(column)).removesuffix("none").removesuffix("无")
        return next((scale for pattern, scale in _KNOWN_SCALES.items() if re.fullmatch(pattern, name)), None)

    def raw(self, column: str) -> Floats:
        numbers, unreadable = parse_numbers(self.batch, column)
        if np.isnan(numbers).all():
            hint = self.batch.layout.hint_to_ignore(column)
            refuse_first(self.batch, unreadable, column, f"is not a number; nor is any other: to ignore them, {hint}")
        self.noted["unreadable_values"] += int(unreadable.sum())
        scale = self.batch.layout.scale.get(column, 1)
        while (value := round((most := np.fmax.reduce(numbers, initial=0)) / scale, 2)) in _PLACEHOLDERS:
            self.noted["placeholder_values"] += int((numbers == most).sum())
            self.batch.doubt(f"{value:.0f} in {quoted(self.batch.header.name_of(column))} is taken for no value")
            numbers = np.where(numbers == most, np.nan, numbers)
        return numbers

    def scaled(self, column: str) -> Floats:
        return self.raw(column) * (self.known_scale(column) or 1)

    def refusal(self, column: str, cause: str, remedy: str) -> InputError:
        name, hint = self.batch.header.name_of(column), self.batch.layout.hint(remedy)
        return InputError(f"{self.batch.name}: {quoted(name)} {cause}; {hint}")

    def share(self, column: str) -> dict[str, Floats]:
        numbers, values = self.raw(column), self.batch.frame[column]
        marked = np.zeros(len(values), bool)
        if not values.dtype.is_numeric():
            marked = values.cast(pl.String).str.contains_any(["%", "\uff05"]).fill_null(False).to_numpy()
        if scale := self.known_scale(column):
            return {column: np.where(marked, numbers, numbers / (1 / scale))}
        return {column: np.where(marked, numbers, np.nan), f"{column}_bare": np.where(marked, np.nan, numbers)}

    def bits(self, column: str) -> tuple[Floats, bool]:
        """In Mbit or Mbit/s, and whether it is a rate."""
        numbers, is_rate = self.raw(column), column.endswith("_mbps")
        stated = _stated_unit(self.batch.label(column)) or _stated_unit(self.batch.header.name_of(column))
        if column in self.batch.layout.scale or np.isnan(numbers).all():
            return numbers, is_rate
        if stated:
            return numbers * stated[0], stated[1]
        if (scale := self.known_scale(column)) is None:
            remedy = f'scale.{column} to the factor that gives Mbit{"/s" * is_rate}, or columns.{column} = ""'
            raise self.refusal(column, "states no clear unit, such as (MB), (kbit) or (Mbps)", remedy)
        return numbers * scale, is_rate


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)


def _throughput_mbps(columns: _Columns, volume_mbit: Floats | None) -> Floats | None:
    if columns.has("throughput_mbps"):
        mbps, is_rate = columns.bits("throughput_mbps")
        if not is_rate:
            raise columns.refusal("throughput_mbps", "is a volume, not a rate", "columns.throughput_mbps")
        # Exports write 0 where nobody sent.
        ours = columns.batch.header.name_of("throughput_mbps") == "throughput_mbps"
        return mbps if ours else np.where(mbps == 0, np.nan, mbps)
    if columns.has("throughput_volume", "throughput_time"):
        return _ratio(columns.bits("throughput_volume")[0], columns.scaled("throughput_time"))
    if columns.has("small_packet_volume", "throughput_time") and volume_mbit is not None:
        return _ratio(volume_mbit - columns.bits("small_packet_volume")[0], columns.scaled("throughput_time"))
    return None


def _iot_db(columns: _Columns, noise_dbm: Floats) -> Floats:
    column = "measured_iot_db" if columns.has("measured_iot_db") else "interference_dbm"
    levels = columns.raw(column)
    if column == "measured_iot_db":
        if (levels < -50).sum() > (levels >= -50).sum():
            raise columns.refusal(column, "is in dBm, not dB over noise", "columns.interference_dbm")
        return levels
    noise = " or ".join(f"{level:.1f}" for level in np.unique(noise_dbm))
    columns.batch.doubt(
        f"{quoted(columns.batch.header.name_of(column))} is read as dBm in one block, over a noise of {noise} "
        "dBm; if it is a mean of powers, it lies above the mean of dB values that the model has"
    )
    # No receiver sees 0 dBm, which exports write for no sample.
    return np.where(levels == 0, np.nan, levels - noise_dbm)


def _doubt_names(batch: Batch, found: dict[str, Floats]) -> None:
    header = batch.header
    for column, name in batch.layout.columns.items():
        if _DOWNLINK.search(name):
            batch.doubt(f"{quoted(name)} is mapped to {column}, but its name speaks of the downlink")
    rates = [name for at in header.unused() if _UPLINK_RATE.search(name := header.names[at])]
    if rates and "throughput_mbps" not in found:
        batch.doubt(
            f"ignored {some_of(rates)}, which may be a UE's rate while it sends, or the cell's mean traffic; "
            f"to use one, {batch.layout.hint('columns.throughput_mbps or columns.uplink_mbps')}"
        )


def read_quantities(batch: Batch, noise_dbm: Floats) -> tuple[dict[str, Floats], Counter[str]]:
    """Those of `RANGES` that the table has and its `availability`, and counts of the values that were left out.

    A name that ends in `_total` is a sum over the interval, which has yet to be divided by its seconds. One that ends
    in `_bare` is a share whose unit the whole feed must show. `noise_dbm` is that in one block of each row's cell.
    """
    columns, found = _Columns(batch), dict[str, Floats]()
    if columns.has("prb_utilisation"):
        found |= columns.share("prb_utilisation")
    elif columns.has("prb_used", "prb_available"):
        signalling = np.nan_to_num(columns.raw("prb_used_signalling")) if columns.has("prb_used_signalling") else 0
        found["prb_utilisation"] = _ratio(columns.raw("prb_used") + signalling, columns.raw("prb_available"))
    elif columns.has("prb_used"):
        batch.doubt(f"{quoted(batch.header.name_of('prb_used'))} gives no PRB use without the blocks available")
    if traffic := next(filter(columns.has, ("uplink_mbps", "uplink_volume")), None):
        values, is_rate = columns.bits(traffic)
        found["uplink_mbps" if is_rate else "uplink_mbps_total"] = values
    if (mbps := _throughput_mbps(columns, found.get("uplink_mbps_total"))) is not None:
        found["throughput_mbps"] = mbps
    if columns.has("measured_iot_db") or columns.has("interference_dbm"):
        found["measured_iot_db"] = _iot_db(columns, noise_dbm)
    if columns.has("load"):
        found["load"] = columns.scaled("load")
    elif columns.has("active_ue_sum"):
        # One sample a millisecond.
        found["load_total"] = columns.raw("active_ue_sum") / 1000
    if columns.has("power_limited"):
        found |= columns.share("power_limited")
    found |= {column: columns.raw(column) for column in ("sinr_db", *SETTING) if columns.has(column)}
    if not found:
        raise InputError(f"{batch.name}: {'; '.join(batch.doubts) or 'a counter lacks the one that it is divided by'}")
    if columns.has("availability"):
        found["availability"] = parse_numbers(batch, "availability")[0]
    _doubt_names(batch, found)
    for vendor, pattern in _UNVERIFIED.items():
        if any(re.fullmatch(pattern, batch.header.plain_names[at]) for at in batch.header.positions.values()):
            batch.doubt(f"{vendor}'s counter names and units are unverified; check one cell against your own KPIs")
    return found, columns.noted
