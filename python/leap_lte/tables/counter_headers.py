"""The columns of KPI exports. Every pattern of a quantity names the uplink and must fit the whole name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from ..errors import quoted
from .headers import Header
from .spellings import plain

_UL = "(ul|uplink|上行)"
_MEAN = "(avg|ave|average|mean|平均)?"
_RATE = "(throughput|thp|thr|thrp|tput|thpt|speed|吞吐率|速率)"
_USE = "(utili[sz](ation|ing)|util|usage|load|利用率|占用率)(rate|ratio)?"
_BLOCKS = "(p?rbs?|(physical)?resourceblocks?)"
_VOLUME = "(data|traffic|pdcp|pdcpsdu|datatotal|total|totaldata)?(volume|vol|payload|(总|业务|数据)*流量)"
_CELL = "(lncel|nrcel|e?utrancell(fdd|tdd)?|nrcell[cd]u|cell)"
#: What an export puts around a name, such as [FDD] before it and its unit after it.
_BEFORE = "(4g|5g|lte|nr|fdd|tdd|eutran)*"
_AFTER = (
    "(lte)?(pct|percent|dbm|db|[kmgt]i?(bps|bits?|bitss|bitpers|bytes?|b)s?|bps|bits?|bytes?|[muμ]s|min(utes?)?"
    "|(milli|micro)seconds?|none|number|无|个|[千兆吉]?(比特|字节)秒?|[毫微]秒|分钟|(毫瓦)?分贝)?"
)
_NAMES_UPLINK = "(?i:(?<![a-z])ul(?![a-z])|uplink)|Ul(?![a-z])|上行"


def _uplink(*cores: str) -> str:
    return "|".join(f"{_MEAN}{_UL}{_MEAN}{core}{_MEAN}|{_MEAN}{core}{_MEAN}{_UL}{_MEAN}" for core in cores)


#: Our name to its patterns, the better first. Our own name comes before them.
COUNTER_COLUMNS: dict[str, tuple[str, ...]] = {
    "cell_id": ("e?cgi|eci|cellidentity|eutrancell(fdd|tdd)?id", "nci|ncgi|nrcell(du|cu)?id"),
    "cell_name": (
        f"{_CELL}name|(nr)?(du)?小区(名称?)?|nrducellname",
        _CELL,
        "dn|distname|fdn|moid|object(name)?|measobjldn",
    ),
    "enb_id": ("enodebid|lnbtsid", "gnbid|gnodebid|nrbtsid"),
    "local_cell_id": ("lcrid|lncelid",),
    "time": (
        "(period)?(start|begin)(date)?time|periodstart|(开始|起始)时间",
        "datetime(id)?|timestamp|resulttime|时间",
    ),
    "date": ("dateid|day|日期",),
    "hour": ("hourid",),
    "minute": ("minid",),
    "end_time": ("(period)?endtime|结束时间",),
    "interval": ("granularity(period)?|period|periodduration|粒度|周期",),
    "availability": ("cellavail(ability)?", "cellavail(ability)?(ratio|rate)"),
    "prb_utilisation": (
        _uplink(f"{_BLOCKS}{_MEAN}{_USE}(pertti)?"),
        f"prb{_UL}{_USE}|rruprbtotul|m8011c24|ulprbutilttimean",
    ),
    "prb_used": (
        "pmprbuseduldtch|lchmeasprbulusedavg|nprbulusedavg|c373424608|rruprbusedul",
        f"上行{_BLOCKS}(被使用的平均|平均使用)个?数",
    ),
    "prb_used_signalling": ("pmprbusedulsrb",),
    "prb_available": ("pmprbavailul|lchmeasprbulavail|nprbulavailavg|c373424609|rruprbavailul", "上行可用的?prb个?数"),
    "uplink_mbps": ("drbpdcpsdubitrateul",),
    "uplink_volume": (
        "pmpdcpvoluldrb|lthrpbitsul|nthpvolul|drbpdcpsduvolumeul|小区pdcp层所接收到的上行数据的总吞吐量",
        _uplink(_VOLUME),
        _uplink("traffic"),
    ),
    "throughput_mbps": (
        _uplink(f"(per)?(user|ue|用户){_MEAN}{_RATE}"),
        f"(user|ue){_UL}{_MEAN}{_RATE}|drb(ip|ue)thpul",
    ),
    "throughput_volume": ("pmuethpvolul",),
    "small_packet_volume": ("lthrpbitsueulsmallpkt|nthpvolueulsmallpkt",),
    "throughput_time": ("pmuethptimeul|(lthrp|nthp)timeueulrmvsmallpkt",),
    "measured_iot_db": (_uplink("iot") + "|iot",),
    "interference_dbm": (
        "lulinterferenceavg|nulniavg|系统上行每个prb上检测到的干扰噪声的平均值",
        _uplink("(interference|干扰(电平|噪声)?)"),
    ),
    "load": (
        _uplink("act(ive)?(ues?|users?)", "(激活|活跃)用户数"),
        "ltrafficactiveuserulavg|drbueactiveul|drbmeanactiveueul|m8001c150",
    ),
    "active_ue_sum": ("pmactiveueulsum",),
    "sinr_db": (_uplink("sinr"), f"{_MEAN}(puschsinr|sinr(for)?pusch){_MEAN}"),
    "power_limited": (),
    "p0_dbm": (),
    "alpha": (),
    "closed_loop_target_db": (),
}
CELL_NAMING_COLUMNS = ("cell_id", "cell_name", "local_cell_id")
#: Those that say which cell and interval a row is about.
PLACING_COLUMNS = (*CELL_NAMING_COLUMNS, "enb_id", "time", "date", "hour", "minute", "end_time", "interval")
#: Our names that do not say uplink. Written otherwise, as in PRB Utilisation (%), they are often the downlink's.
_UNMARKED = (
    *("prb_utilisation", "prb_used", "prb_available", "throughput_mbps", "throughput_volume", "throughput_time"),
    *("load", "sinr_db"),
)


def _whole_name(pattern: str) -> str:
    return f"{_BEFORE}({pattern}){_AFTER}"


#: Not compiled here, which would slow the start of every command.
_PATTERNS = {
    column: [_whole_name(pattern) for pattern in (patterns if column in _UNMARKED else (plain(column), *patterns))]
    for column, patterns in COUNTER_COLUMNS.items()
}
COUNTED = "of uplink PRB use, traffic, throughput, interference or load"
_ONE_OF = {
    "cell_id or cell_name": CELL_NAMING_COLUMNS,
    "time": ("time", "date", "end_time"),
    COUNTED: (
        *("prb_utilisation", "prb_used", "uplink_mbps", "uplink_volume", "throughput_mbps", "throughput_volume"),
        *("measured_iot_db", "interference_dbm", "load", "active_ue_sum", "sinr_db", "power_limited"),
    ),
}
#: Exports repeat these under two names, and any one will do.
_REPEATED = ("cell_id", "cell_name", "enb_id", "local_cell_id", "availability", "interval")


def _is_ours(name: str, column: str) -> bool:
    return name in (column, column.upper())


def _unmarked(header: Header, column: str, among: Sequence[int]) -> list[int]:
    """The columns that have one of our names in another spelling, and so may be of either direction."""
    return [
        at
        for at in among
        if column in _UNMARKED
        and re.fullmatch(_whole_name(plain(column)), header.plain_names[at])
        and not _is_ours(header.names[at], column)
        # A load in per cent is no count of UEs.
        and not (column == "load" and re.search("(?i)[%\uff05]|pct|percent", header.names[at]))
    ]


def _follow(header: Header, mapped: Mapping[str, str]) -> None:
    for column, name in mapped.items():
        twins = header.spelt(plain(name)) if column in _REPEATED and plain(name) else []
        if len({header.names[at] for at in twins}) == 1:
            header.positions[column] = twins[-1]
        else:
            header.follow({column: name})


def find_counter_columns(names: Sequence[str], mapped: Mapping[str, str]) -> Header:
    header = Header(names)
    _follow(header, mapped)
    marks_uplink = any(re.search(_NAMES_UPLINK, name) for name in names if name not in COUNTER_COLUMNS)
    for column, patterns in _PATTERNS.items():
        if column in mapped:
            continue
        ranked = [[at for at, name in enumerate(names) if _is_ours(name, column)], *map(header.fitting, patterns)]
        if column in _REPEATED:
            # Of two with one heading, Huawei's first is the object's long name, and its second the cell's.
            ranked = [[at for at in found if names[at] == names[found[0]]][-1:] for found in ranked]
        header.claim(column, *ranked, [] if marks_uplink else _unmarked(header, column, header.unused()))
    header.missing += [what for what, columns in _ONE_OF.items() if header.positions.keys().isdisjoint(columns)]
    return header


def direction_doubts(header: Header, mapped: Mapping[str, str]) -> Iterator[str]:
    """What was assumed of the columns that name no direction."""
    for column in (column for column in _UNMARKED if column not in mapped):
        setting = f"columns.{column} under [counters] in a --mapping file"
        if column not in header.positions:
            for at in _unmarked(header, column, header.unused()):
                yield (
                    f"ignored {quoted(header.names[at])}, as other columns name the uplink and it does not; "
                    f"if it is the uplink's, set {setting}"
                )
        elif _unmarked(header, column, [header.positions[column]]):
            yield f'{quoted(header.name_of(column))} is taken for the uplink\'s; if it is not, set {setting} to ""'


@cache
def _any_counter() -> re.Pattern[str]:
    counters = (column for column in COUNTER_COLUMNS if column not in PLACING_COLUMNS)
    return re.compile(
        _whole_name("|".join(each for name in counters for each in (plain(name), *COUNTER_COLUMNS[name])))
    )


def is_counter_name(name: str, mapped: Mapping[str, str]) -> bool:
    """Whether a column of this name may be read as a quantity."""
    spelt = plain(name)
    return bool(_any_counter().fullmatch(spelt)) or (bool(spelt) and spelt in map(plain, mapped.values()))
