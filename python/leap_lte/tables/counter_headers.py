"""The columns of KPI exports. Every pattern of a quantity names the uplink and must fit the whole name."""

import re
from collections.abc import Mapping, Sequence

from .headers import Header
from .spellings import plain

_UL = "(ul|uplink|上行)"
_MEAN = "(avg|ave|average|mean|平均)?"
_RATE = "(throughput|thp|thr|thrp|tput|thpt|speed|吞吐率|速率)"
_USE = "(utili[sz]ation|util|usage|load|利用率)(rate|ratio)?"
_VOLUME = "(data|traffic|pdcp|pdcpsdu|datatotal|total|totaldata)?(volume|vol|payload|流量)"
_CELL = "(lncel|nrcel|e?utrancell(fdd|tdd)?|nrcell[cd]u|cell)"
#: What an export puts around a name, such as [FDD] before it and its unit after it.
_BEFORE = "(4g|5g|lte|nr|fdd|tdd|eutran)*"
_AFTER = "(lte)?(pct|percent|dbm|db|[kmgt]i?(bps|bits?|bitss|bitpers|bytes?|b)s?|bps|bits?|bytes?|ms|min)?"


def _uplink(*cores: str) -> str:
    return "|".join(f"{_MEAN}{_UL}{_MEAN}{core}{_MEAN}|{_MEAN}{core}{_MEAN}{_UL}{_MEAN}" for core in cores)


#: Our name to its patterns, the better first. Our own name always comes before them.
COUNTER_COLUMNS: dict[str, tuple[str, ...]] = {
    "cell_id": ("e?cgi|eci|cellidentity|eutrancell(fdd|tdd)?id", "nci|ncgi|nrcell(du|cu)?id"),
    "cell_name": (f"{_CELL}name|小区名称?", _CELL, "dn|distname|fdn|moid|object(name)?|measobjldn"),
    "enb_id": ("enodebid|lnbtsid", "gnbid|gnodebid|nrbtsid"),
    "local_cell_id": ("lcrid|lncelid",),
    "time": (
        "(period)?(start|begin)(date)?time|periodstart|开始时间",
        "datetime(id)?|timestamp|resulttime|时间",
    ),
    "date": ("dateid|day|日期",),
    "hour": ("hourid",),
    "minute": ("minid",),
    "end_time": ("(period)?endtime|结束时间",),
    "interval": ("granularity(period)?|period|periodduration|粒度",),
    "availability": ("cellavail(ability)?", "cellavail(ability)?(ratio|rate)"),
    "prb_utilisation": (
        _uplink(f"p?rb{_MEAN}{_USE}(pertti)?"),
        f"prb{_UL}{_USE}|rruprbtotul|m8011c24|ulprbutilttimean",
    ),
    "prb_used": ("pmprbuseduldtch|lchmeasprbulusedavg|c373424608",),
    "prb_used_signalling": ("pmprbusedulsrb",),
    "prb_available": ("pmprbavailul|lchmeasprbulavail|c373424609",),
    "uplink_mbps": (),
    "uplink_volume": ("pmpdcpvoluldrb|lthrpbitsul", _uplink(_VOLUME), _uplink("traffic")),
    "throughput_mbps": (
        _uplink(f"(per)?(user|ue|用户){_MEAN}{_RATE}"),
        f"(user|ue){_UL}{_MEAN}{_RATE}|drb(ip|ue)thpul",
    ),
    "throughput_volume": ("pmuethpvolul",),
    "small_packet_volume": ("lthrpbitsueulsmallpkt",),
    "throughput_time": ("pmuethptimeul|lthrptimeueulrmvsmallpkt",),
    "measured_iot_db": (_uplink("iot") + "|iot",),
    "interference_dbm": ("lulinterferenceavg", _uplink("interference")),
    "load": (
        _uplink("act(ive)?(ues?|users?)"),
        "ltrafficactiveuserulavg|drbueactiveul|drbmeanactiveueul|m8001c150",
    ),
    "active_ue_sum": ("pmactiveueulsum",),
    "sinr_db": (),
    "power_limited": (),
    "p0_dbm": (),
    "alpha": (),
    "closed_loop_target_db": (),
}
#: Not compiled here, which would slow the start of every command.
_PATTERNS = {
    column: [f"{_BEFORE}({pattern}){_AFTER}" for pattern in (plain(column), *patterns)]
    for column, patterns in COUNTER_COLUMNS.items()
}
_ONE_OF = {
    "cell_id or cell_name": ("cell_id", "cell_name", "local_cell_id"),
    "time": ("time", "date", "end_time"),
    "of uplink PRB use, traffic, throughput, interference or load": (
        *("prb_utilisation", "prb_used", "uplink_mbps", "uplink_volume", "throughput_mbps", "throughput_volume"),
        *("measured_iot_db", "interference_dbm", "load", "active_ue_sum", "sinr_db", "power_limited"),
    ),
}
#: Exports repeat these under two names, and any one will do.
_REPEATED = ("cell_id", "cell_name", "enb_id", "local_cell_id", "availability", "interval")


def find_counter_columns(names: Sequence[str], mapped: Mapping[str, str]) -> Header:
    header = Header(names)
    header.follow(mapped)
    for column, patterns in _PATTERNS.items():
        if column not in mapped:
            ranked = [
                [at for at, name in enumerate(header.plain_names) if re.fullmatch(each, name)] for each in patterns
            ]
            header.claim(column, *(found[:1] if column in _REPEATED else found for found in ranked))
    header.missing += [what for what, columns in _ONE_OF.items() if header.positions.keys().isdisjoint(columns)]
    return header
