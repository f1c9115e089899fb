"""What files call our columns. Spellings are in their `plain` form."""

import unicodedata
from itertools import product

#: Spreadsheets write the two values in their user's language.
TRUE_WORDS = (
    *("1", "1.0", "true", "t", "yes", "y", "x", "locked", "on", "wahr", "vrai", "ja", "是", "oui", "sí", "si", "sim"),
    *("verdadero", "verdadeiro", "vero", "waar", "sant", "sann", "sand", "tosi", "prawda", "pravda", "igaz", "doğru"),
    *("истина", "істина", "да"),
)
FALSE_WORDS = (
    *("0", "0.0", "false", "f", "no", "n", "unlocked", "off", "falsch", "faux", "nein", "否", "non", "não", "nee"),
    *("falso", "onwaar", "falskt", "usann", "falsk", "epätosi", "fałsz", "nepravda", "hamis", "yanliş", "yanl\u0131ş"),
    *("ложь", "хибність", "нет"),
)


def plain(name: str) -> str:
    """A column's name without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _names(*parts: str) -> tuple[str, ...]:
    """Every joining of one alternative from each part; alternatives are separated by |."""
    return tuple("".join(choice) for choice in product(*(part.split("|") for part in parts)))


CELL_COLUMNS: dict[str, tuple[str, ...]] = {
    "cell_id": _names("cell|eci|ecgi|cgi|cellidentity|eutrancellid|小区id|小区标识"),
    "rs_power_dbm": _names(
        "rspower|referencesignalpower|referencesignalpwr|refsignalpower|cellreferencesignalpower|参考信号功率", "|dbm"
    ),
    "pci": _names("physicalcellid|phycellid|physcellid|physicallayercellid|物理小区标识"),
    "earfcn": _names("dlearfcn|earfcndl|arfcn|频点"),
    "technology": (),
    "kind": _names("celltype|cellkind|小区类型"),
    "latitude": _names("lat|纬度"),
    "longitude": _names("lon|lng|long|经度"),
    "x_m": _names("x|easting"),
    "y_m": _names("y|northing"),
    "azimuth_deg": _names("azimuth|方向角|方位角"),
    "height_m": _names("height|antennaheight|天线挂高"),
    "load": _names("activeulues|ulload"),
    "prb_utilisation": _names("|ul", "prbutilisation|prbutilization|prbutil|prbusage"),
    "uplink_mbps": _names("ulmbps"),
    "bandwidth_mhz": _names("ulbandwidthmhz"),
    "uplink_share": (),
    "scs_khz": _names("|ul|uplink", "scs|subcarrierspacing|子载波间隔", "|khz"),
    "ue_power_dbm": _names("uepower|uemaxpower|maxuepower", "|dbm"),
    "rx_antennas": _names("noofrxantennas"),
    "max_modulation": (),
    "link_gain_db": _names("linkgain"),
    "allocation": (),
    "measured_iot_db": _names("measurediot"),
    "p0_dbm": _names("p0|p0nominalpusch|p0nompusch|pzeronominalpusch|puschp0nominal", "|dbm"),
    "alpha": _names("ulpcalpha|passlosscoeff|pathlosscoeff|puschalpha"),
    "reference_p0_dbm": (),
    "reference_alpha": (),
    "closed_loop_target_db": _names("closedlooptarget"),
    "closed_loop_low_db": _names("closedlooplow"),
    "closed_loop_high_db": _names("closedloophigh"),
    "reference_closed_loop_target_db": _names("referenceclosedlooptarget"),
    "locked": (),
    "iot_cap_db": _names("iotcap"),
    "p0_min_dbm": _names("minp0dbm|p0min"),
    "p0_max_dbm": _names("maxp0dbm|p0max"),
    "alpha_min": _names("minalpha"),
    "alpha_max": _names("maxalpha"),
    "cell_name": _names("小区名称"),
    "dist_name": _names("nokiadn|nokiadistname|dn"),
    "fdn": _names("ericssonfdn"),
    "ne_name": _names("enodebname|enbname|huaweinename|huaweine"),
    "local_cell_id": _names("huaweilocalcellid|本地小区标识"),
    "enb_id": _names("enodebid"),
    "nci": _names("nrcellidentity|nrci"),
    "gnb_id_bits": _names("gnb|gnodeb", "idlength|idlen|idbits"),
    "power_control_mode": _names("actulpcmethod"),
}

_UL = "(ul|uplink|pusch|上行)"
_MEAN = "(avg|average|mean|平均)"
_SHARE = "(rate|ratio)?(pct|percent|percentage|perc)?"
_TODAY = "(current|curr|cur|present|today|todays|existing|actual|live|old|configured|now|当前|现网)"
_REFERENCE = "(reference|ref|baseline)"
_P0 = f"{_UL}?(nominal)?(p0|pzero)(nominal|nom)?(pusch)?"
_ALPHA = f"({_UL}?(pc|fpc)?alpha(pusch)?|pa(ss|th)losscoeff(icient)?|pathlosscompensation(factor)?|路径损耗因子)"
_IOT = "(iot|interferenceoverthermal|noiserise|riseoverthermal)"
_LOWEST, _HIGHEST = "(min|minimum|lowest)", "(max|maximum|highest)"
_LOOP = "(closedloop|clpc)"
_TARGET = f"({_LOOP}{_UL}?(si?nr)?target|{_LOOP}?{_UL}?(si?nrtarget|targetsi?nr))"


def _either_side(word: str, stem: str, unit: str = "") -> str:
    return f"{word}{stem}{unit}|{stem}{word}{unit}|{stem}{unit}{word}"


#: Patterns for looser spellings in a cell table. They count only where `CELL_COLUMNS` finds no column.
LOOSE_CELL_COLUMNS: dict[str, str] = {
    "rs_power_dbm": "(cell)?(c?rs|ref(erence)?sig(nal)?)(tx)?(power|pwr|epre)(dbm)?",
    "pci": "(lte|cell)?pci|phy(s|sical|sicallayer)?cell(id|identity)",
    "earfcn": "(dl|downlink)?e?arfcn(dl|downlink)?|下行频点",
    "technology": "(cell|network)?(radio)?(access)?tech(nology)?(type)?|rat(type)?|radio(type)?|(网络)?制式",
    "latitude": "(cell|site|antenna|gps)?lat(itude)?(deg|degrees|wgs84)?",
    "longitude": "(cell|site|antenna|gps)?(lon|lng|long|longitude)(deg|degrees|wgs84)?",
    "x_m": "eastingm",
    "y_m": "northingm",
    "azimuth_deg": "(ant|antenna)?(azimuth|azi|bearing)(deg|degrees)?|天线方[向位]角",
    "height_m": "(ant|antenna)?height(agl)?(m|metres|meters)?|挂高|站高",
    "load": f"{_MEAN}?({_UL}active|active{_UL}?)(ues?|users?){_UL}?{_MEAN}?",
    "prb_utilisation": f"{_MEAN}?{_UL}?{_MEAN}?((p?rb|resourceblock){_UL}?(util|utili[sz]ation|usage|load|occupancy)"
    f"|util|utili[sz]ation|prb{_MEAN}?利用率){_SHARE}{_UL}?{_MEAN}?{_SHARE}|rruprbtotul",
    "uplink_mbps": f"{_MEAN}?(cell)?({_UL}(cell)?{_MEAN}?(traffic|throughput|thp|tput)?|(traffic|throughput){_UL})"
    f"{_MEAN}?[mk](bps|bits|bitps)|mbps{_UL}",
    "bandwidth_mhz": f"{_UL}?(cell|channel|ch|carrier|system)?(bandwidth|bw|带宽){_UL}?([mk]hz|p?rbs?)?|nrb{_UL}?",
    "uplink_share": f"(tdd)?{_UL}(time|subframe)?(share|fraction|dutycycle){_SHARE}|tdd{_UL}(time|subframe)?ratio",
    "rx_antennas": f"(n|num|no|number)?(of)?{_UL}?(rx|receive|receiver)(ant|ants|antennas?|branches|paths|ports)"
    "(count|num|number)?|(n|num)rx|txrxmode|接收天线数",
    "max_modulation": f"({_HIGHEST}|top){_UL}?(modulation|qam){_UL}?|{_UL}({_HIGHEST}|top)(modulation|qam)",
    "link_gain_db": f"{_UL}linkgain(db)?",
    "allocation": f"({_UL}|{_UL}?scheduler)allocation",
    "measured_iot_db": f"(measured|meas|{_TODAY})?{_MEAN}?{_UL}?{_IOT}(measured|{_MEAN})?(db)?",
    "p0_dbm": _either_side(f"{_TODAY}?", _P0, "(dbm)?") + "|pusch标称p0值?",
    "alpha": _either_side(f"{_TODAY}?", _ALPHA),
    "reference_p0_dbm": _either_side(_REFERENCE, _P0, "(dbm)?"),
    "reference_alpha": _either_side(_REFERENCE, _ALPHA),
    "closed_loop_target_db": _either_side(f"{_TODAY}?", _TARGET, "(db)?"),
    "closed_loop_low_db": f"({_LOOP}(si?nr)?(window)?|si?nrwindow)(low|lower|min)(si?nr)?(db)?",
    "closed_loop_high_db": f"({_LOOP}(si?nr)?(window)?|si?nrwindow)(high|upper|max)(si?nr)?(db)?",
    "reference_closed_loop_target_db": _either_side(_REFERENCE, _TARGET, "(db)?"),
    "locked": "(is)?(lock|locked|frozen|freeze)(flag)?|(donot|dont)(change|touch)|锁定",
    "iot_cap_db": _either_side(f"(cap|limit|{_HIGHEST}allowed)", _IOT, "(db)?"),
    "p0_min_dbm": _either_side(_LOWEST, _P0, "(dbm)?"),
    "p0_max_dbm": _either_side(_HIGHEST, _P0, "(dbm)?"),
    "alpha_min": _either_side(_LOWEST, _ALPHA),
    "alpha_max": _either_side(_HIGHEST, _ALPHA),
    "dist_name": "distinguishedname",
    "local_cell_id": "lcrid|celllocalid|nrducellid",
    "enb_id": "enodeb标识",
}
#: Patterns for the names that only NR has, best first. The SSB's channel comes first, as it is what reports give.
NR_CELL_COLUMNS: dict[str, tuple[str, ...]] = {
    "cell_id": ("ncgi|nrcgi", "nrcell(du|cu)?id"),
    "rs_power_dbm": ("(nr)?(ssb|sspbch(block)?|sss)(tx)?(power|pwr|epre)(dbm)?|ssb(发射)?功率",),
    "pci": ("nr(cell)?(pci|phy(s|sical)?cellid)",),
    "earfcn": (
        "(nr)?ssb(nr|n)?(arfcn|freq(uency)?|频点)|(nr)?arfcnssb|absolutefrequencyssb",
        "(dl|downlink)?(nr|n)arfcn(dl|downlink)?",
    ),
    "p0_dbm": (f"{_TODAY}?(pusch)?(p0|pzero)(nominal|nom)(withgrant|puschgrant)(dbm)?",),
    "bandwidth_mhz": ("bschannelbwul(mhz)?", "bschannelbw(dl)?(mhz)?"),
    "enb_id": ("(gnb|gnodeb)(id|标识)",),
    "ne_name": ("(gnb|gnodeb)name",),
    "nci": ("nci|nrci|nrcellidentity",),
}
#: Ends our name for NR's column in a table that also has the column under a common name.
NR_TWIN = "#nr"
#: Parts of a name that make an unused column a near miss. The first that fits counts.
CELL_KEYWORDS: dict[str, str] = {
    "reference_p0_dbm": f"{_REFERENCE}.*(p0|pzero)",
    "reference_alpha": f"{_REFERENCE}.*alpha",
    "p0_min_dbm": "(p0|pzero).*(min(?!al)|lower)|(min(?!al)|lower).*(p0|pzero)",
    "p0_max_dbm": "(p0|pzero).*(max|upper)|(max|upper).*(p0|pzero)",
    "alpha_min": "alpha.*(min|lower)|(min(?!al)|lower).*alpha",
    "alpha_max": "alpha.*(max|upper)|(max|upper).*alpha",
    "p0_dbm": "p0|pzero|^po(dbm|nom|pusch|$)",
    "alpha": "alpha|alfa|losscoef|losscomp",
    "iot_cap_db": f"{_IOT}.*(cap|limit|max|target)|(cap|limit|max|target).*{_IOT}",
    "measured_iot_db": "(?<!nb)iot|interference|noise|干扰",
    "prb_utilisation": "prb|util|usage|occupan|利用率",
    "uplink_mbps": "[kmg]bps|[kmg]bit|throughput|traffic|流量|吞吐",
    "bandwidth_mhz": "bandwi|^bw|bw(ul|dl)?(mhz)?$|带宽",
    "scs_khz": "scs|subcarrier|numerology",
    "uplink_share": f"{_UL}.*(share|ratio)|subframe|tddconf|子帧",
    "load": "(?<!up)(?<!pay)load|active.*(ue|user)",
    "locked": "(?<![bc])lock|frozen|freeze|exclude|fixed",
    "earfcn": "arfcn|frequency|^carrier|^band$",
}
#: Of several columns that could be one of these, none is used, since no plan depends on them.
DISPENSABLE_CELL_COLUMNS = ("azimuth_deg", "height_m", "kind", "cell_name")

_SERVING = "serving|servingcell|serv|ltesc|mrltesc|pcell|pcc|primary|primarycell|ltepcell"
#: The serving cell to some tools, and a secondary cell of carrier aggregation to others.
_SERVING_OR_SECONDARY = "sc|scell"
_NEIGHBOUR = "neighbour|neighbor|neighbourcell|neighborcell|n|nc|ncell|nbr|neigh|ltenc|mrltenc"
_PARTS = {
    "cell": "|cell|cellid|id|eci|ecgi|cgi",
    "rsrp_dbm": "rsrp|rsrpdbm|rsrpindex",
    "pci": "pci",
    "earfcn": "earfcn",
    "enb_id": "enb|enbid|enodeb|enodebid",
}
#: Names for an id that needs its eNB's beside it. They count only where no other column holds the id.
LOCAL_ID_NAMES = {
    "serving_cell": _names(f"|{_SERVING}", "localcellid|localid|lcid"),
    "neighbour_cell": _names(_NEIGHBOUR, "localcellid|localid|lcid"),
}

#: A neighbour's column is numbered, anywhere in its name, in wide files and unnumbered in long ones.
REPORT_COLUMNS: dict[str, tuple[str, ...]] = (
    {
        "report_id": _names("report|mrid|measurementid|sampleid"),
        "time": _names("|report|measurement|sample|device|mr", "timestamp|datetime|time", "|utc")
        + _names("measuredat|时间|采样时间"),
        "is_serving": _names("isservingcell|servingflag|servingcellflag|isregistered|registered|mregistered"),
    }
    | {f"serving_{part}": _names(_SERVING, names) for part, names in _PARTS.items()}
    | {f"neighbour_{part}": _names(_NEIGHBOUR, names) for part, names in _PARTS.items()}
)
#: Names that do not say whose they are. They are the serving cell's, unless another column says that it is.
UNQUALIFIED_COLUMNS: dict[str, tuple[str, ...]] = {
    "serving_cell": _names("cellid|eci|ecgi"),
    "serving_rsrp_dbm": _names("rsrp|rsrpdbm"),
    "serving_pci": _names("pci|physicalcellid|physcellid|phycellid"),
    "serving_enb_id": _names(_PARTS["enb_id"]),
    "serving_earfcn": _names("earfcn|dlearfcn|earfcndl|arfcn"),
}
SCELL_COLUMNS = {f"serving_{part}": _names(_SERVING_OR_SECONDARY, names) for part, names in _PARTS.items()}
#: NR's words in the plain name of a column of reports, each with what LTE's columns have in its place.
NR_REPORT_WORDS = {
    "(nr)?ssb?rsrp|nrrsrp": "rsrp",
    "(nr)?ssb(nr)?(arfcn|freq(uency)?)|nrarfcn|^narfcn$": "earfcn",
    "nrpci": "pci",
    "(nci|ncgi|nrcellidentity)(?=[0-9]*$)": "eci",
    "g(nb|nodeb)": r"e\1",
    "^(mr)?(5gnr|5g|nr(?!sr[pq]|ssi))(ue)?": "",
}
#: What these leave of NR's names. Drive tests number the serving cell 0.
NR_REPORT_REMAINS = {"(?<!e)arfcn": "earfcn", "^(pci|rsrp|earfcn|eci|cellid)0$": r"\1"}
#: With one row per heard cell: further names for the row's cell, and for what ties the rows of a report together.
HEARD_CELL_NAMES = _names("cell|ci|cid|cgi|cellidentity")
GROUP_NAMES = _names("group|scan|measurement|sample|snapshot", "|id|number|no")
#: Names that stand over the serving cell's id in some files, and over a flag in others.
ID_OR_FLAG_NAMES = _names("serving|servingcell|serv|primary|primarycell|pcell")
