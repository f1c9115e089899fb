"""PM XML, pivoted sheets and Huawei's exports."""

import gzip
import io
import os
import random
import tarfile
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta

import fastexcel
import polars as pl
import pytest
from leap_lte import InputError, ingest, read_counters
from leap_lte.counters import pm_xml

from tests.loop_site import CELLS, RingSite, heard

START = datetime(2031, 5, 20, 9)
PRB = "RRU.PrbTotUl"


def block(names, rows, *, listed=False, start=START, duration="PT900S", suspect=()):
    """A measInfo, from the values of each object."""
    text = f'<measInfo><granPeriod duration="{duration}" endTime="{start + timedelta(minutes=15):%FT%T}+02:00"/>'
    indexed = "".join(f'<measType p="{at}">{name}</measType>' for at, name in enumerate(names, 1))
    text += f"<measTypes>{' '.join(names)}</measTypes>" if listed else indexed
    for name, values in rows.items():
        indexed = "".join(f'<r p="{at}">{value}</r>' for at, value in reversed(list(enumerate(values, 1))))
        results = f"<measResults>{' '.join(map(str, values))}</measResults>" if listed else indexed
        text += f'<measValue measObjLdn="{name}">{results}{"<suspect>true</suspect>" * (name in suspect)}</measValue>'
    return text + "</measInfo>"


def pm(*blocks, root="measCollecFile", site="Mill"):
    element = "managedElement" if root == "measCollecFile" else "measEntity"
    return (
        f'<{root} xmlns="urn:x"><measData><{element} localDn="{site}"/>{"".join(blocks)}</measData></{root}>'.encode()
    )


@pytest.fixture
def read(tmp_path):
    def read(content, cells=None, **options):
        (path := tmp_path / "counters").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_counters(path, cells, **options)

    return read


def packed(content, form):
    buffer = io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("A.xml.gz", gzip.compress(content))
            archive.writestr("B.xml", pm(block(["HO.Att"], {"EUtranCellFDD=K1": [3]})))
    elif form == "tar":
        with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
            entry = tarfile.TarInfo("A.xml")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue() or {"gzip": gzip.compress(content), "utf-16": content.decode().encode("utf-16")}[form]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["gzip", "zip", "tar", "utf-16"])
@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(("root", "kind"), [("measCollecFile", "EUtranCellFDD"), ("measDataFile", "NRCellDU")])
def test_pm_xml_in_every_form(read, root, kind, listed, form):
    rows = {f"{kind}=K1": [7, 41, 2500], f"{kind}=K2": [7, 1, "NIL"], f"{kind}=K3": [7, 99, 1]}
    first = block(["RRC.Att", PRB, "DRB.UEThpUl"], rows, listed=listed, suspect=[f"{kind}=K3"])
    second = block(["DRB.PdcpSduVolumeUL"], {f"{kind}=K1": [1800], f"{kind}=K1,Slice=1": [5]}, listed=listed)
    cells = {"cell_id": ["K1", "K2", "K3"], "technology": ["NR" if kind == "NRCellDU" else "LTE"] * 3}
    counters = read(packed(pm(first, second, root=root), form), cells)
    found = counters.table.select("cell_id", "time", "prb_utilisation", "throughput_mbps", "uplink_mbps")
    assert found.rows() == [("K1", START, 0.41, 2.5, 2.0), ("K2", START, 0.01, None, None)]
    assert (counters.interval_s, counters.dropped, counters.noted) == (900, {"suspect": 1}, {"suspect_values": 2})


def test_a_suspect_block_costs_only_its_own_values(read):
    content = pm(block([PRB], {"Cell=1": [30]}), block(["DRB.UEActiveUl"], {"Cell=1": [9]}, suspect=["Cell=1"]))
    assert read(content).table.select("cell_id", "prb_utilisation", "load").rows() == [("Mill,Cell=1", 0.3, None)]


def test_an_nr_cell_is_not_taken_for_its_lte_namesake(read):
    counters = read(pm(block([PRB], {"EUtranCellFDD=K1": [10], "NRCellDU=K1": [70]})), {"cell_id": ["K1"]})
    assert dict(counters.table.select("cell_id", "prb_utilisation").rows()) == {"K1": 0.1, "k1 (NR)": 0.7}


def test_a_mapping_names_other_counters_of_pm_xml(read):
    mapping = {"counters": {"columns": {"load": "VS.Queued", "cell_name": "Sector"}}}
    assert read(pm(block(["VS.Queued"], {"Cell=1": [1.125]})), mapping=mapping).table["load"].to_list() == [1.125]


SOUND = pm(block([PRB, "Other"], {"Cell=1": [20, 5]}))
REFUSED = {
    "DOCTYPE": b'<!DOCTYPE measCollecFile [<!ENTITY a "20">]>' + SOUND.replace(b">20<", b">&a;<"),
    "undefined entity": SOUND.replace(b">20<", b">&a;<"),
    "cut short": SOUND[:-30],
    "nested deeper": pm("<a>" * 40),
    "longer than the limit": pm(f'<a b="{"x" * (3 << 20)}"/>'),
    "tag or value is longer": SOUND.replace(b">20<", b">" + b"2" * (2 << 20) + b"<"),
    "kinds of element": pm("".join(f"<a{number}/>" for number in range(1100))),
    "1 values for 2 counters": pm(block([PRB, "Other"], {"Cell=1": [20]}, listed=True)),
    "no position of its own": SOUND.replace(b'<measType p="2"', b'<measType p="1"'),
    "granPeriod needs": SOUND.replace(b"PT900S", b"900"),
    "must be a measCollecFile": b"<html></html>",
    "its counters include 'Other'": pm(block(["Other"], {"Cell=1": [20]})),
    "1 suspect": pm(block([PRB], {"Cell=1": [20]}, suspect=["Cell=1"])),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_pm_xml_is_refused_with_its_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])


def test_the_limit_of_values_and_a_long_tag_within_the_limit(read, monkeypatch):
    long = pm(f'<a b="{"x" * 400_000}"/>' * 5, block([PRB], {"Cell=1": [20], "Cell=2": [30]}))
    assert len(read(long).table) == 2
    monkeypatch.setattr(pm_xml, "MAX_VALUES", 1)
    with pytest.raises(InputError, match="limit of 1 uplink values"):
        read(long)


def test_pm_xml_reads_the_same_wherever_it_is_cut(read, monkeypatch):
    content = pm(block(["Long.Other.Name", PRB, "More"], {"Cell=1": [123456, 37, 654321]}, listed=True))
    for size_bytes in (1, 2, 3, 7):
        monkeypatch.setattr(pm_xml, "_CHUNK_BYTES", size_bytes)
        assert read(content).table["prb_utilisation"].to_list() == [0.37]


@pytest.mark.slow
def test_damaged_pm_xml_is_read_or_refused(read):
    rng, outcomes = random.Random(32435), set()
    pieces = [b"", b"<", b"&#0;", b"\xff", b"9" * 30, b"-", b" ", b'"', b"NaN", b"1,2", "²".encode(), b"</r>", b"0"]
    for _ in range(int(os.environ.get("LEAP_FUZZ_ROUNDS", 200))):
        rows = {"Cell=1": [20, 5, 900], "Cell=2": [35, 6, 800]}
        content = bytearray(pm(block([PRB, "Other", "DRB.IPThpUl"], rows, listed=rng.random() < 0.5)))
        for _ in range(rng.randint(1, 2)):
            at = rng.choice([at for at, byte in enumerate(content) if chr(byte).isdigit() or rng.random() < 0.1])
            copied = content[(other := rng.randrange(len(content))) : other + 30]
            content[at : at + rng.randrange(3)] = rng.choice([*pieces, copied])
        try:
            outcomes.add(bool(len(read(bytes(content)).table)))
        except InputError as error:
            outcomes.add(str(error).partition("counters")[1])
    assert outcomes == {True, "counters"}


@pytest.mark.slow
@pytest.mark.parametrize("listed", [False, True])
def test_memory_does_not_grow_with_other_counters(tmp_path, listed):
    def peak_bytes(others):
        names = [*(f"VS.Other{number}" for number in range(others)), PRB]
        content = pm(block(names, {f"Cell={cell}": [123456789] * others + [20] for cell in range(3)}, listed=listed))
        (path := tmp_path / "pm.xml").write_bytes(content)
        tracemalloc.start()
        try:
            assert read_counters(path).table["prb_utilisation"].to_list() == [0.2] * 3
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The first run fills caches. Keeping only the names of 10,000 more would take 600 kB.
    _, few, many = peak_bytes(1), peak_bytes(5_000), peak_bytes(15_000)
    assert many < few + 200_000


@pytest.mark.slow
def test_the_loop_takes_pm_xml_of_one_period_each(tmp_path):
    (folder := tmp_path / "kpi").mkdir()
    site = RingSite(tmp_path, counters=folder)
    start = datetime.fromtimestamp(site.now // 86_400 * 86_400, UTC).replace(tzinfo=None) - timedelta(days=2)
    files = {"other-job.xml": pm(block(["HO.Att"], {"Cell=1": [3]})), "entity.xml": REFUSED["DOCTYPE"]}
    for hour in range(24):
        rows = {f"EUtranCellFDD=R{cell}": [40 if hour == 20 else 1] for cell in range(CELLS)}
        files[f"A{hour:02}.xml.gz"] = gzip.compress(pm(block([PRB], rows, start=start + timedelta(hours=hour))))
    for name, content in files.items():
        (folder / name).write_bytes(content)
        os.utime(folder / name, (site.now - 1,) * 2)
    assert site.after(0, heard(0, each=20)).startswith("published")
    assert {path.name for path in (folder / "rejected").glob("*.xml")} == {"other-job.xml", "entity.xml"}
    with site.store.view() as view:
        assert set(view.cells_of(view.last_published()).numbers("prb_utilisation")) == {0.4}


def test_pm_xml_among_reports_is_told_where_to_go(tmp_path):
    (path := tmp_path / "A.xml.gz").write_bytes(gzip.compress(SOUND))
    with pytest.raises(InputError, match=r"is PM XML.*folder of counters"):
        ingest(path, {"cell_id": ["K1"], "rs_power_dbm": [15]})


PIVOTS = {
    "times": "Cell,KPI,20.05.2031 09:00,20.05.2031 10:00\nK1,UL PRB Usage (%),12,34\nK1,DL PRB Usage (%),80,90\n"
    "K1,UL Active Users,2,3\n",
    "hours": "Cell;Date;KPI;Unit;9;10;Total\nK1;2031-05-20;UL PRB Usage;%;12,0;34,0;46\n;;UL Active Users;;2;3;5\n",
    "values": "Cell,Time,Counter,Value\nK1,2031-05-20 09:00,RRU.PrbTotUl,12\nK1,2031-05-20 10:00,RRU.PrbTotUl,34\n"
    "K1,2031-05-20 10:00,DRB.UEActiveUl,3\nK1,2031-05-20 09:00,DRB.UEActiveUl,2\n",
}


@pytest.mark.parametrize("across", PIVOTS)
def test_pivoted_sheets(read, across):
    expected = [("K1", START, 0.12, 2), ("K1", START + timedelta(hours=1), 0.34, 3)]
    assert read(PIVOTS[across]).table.rows() == expected


def test_a_shifted_row_of_a_pivoted_sheet_is_dropped(read):
    counters = read(PIVOTS["times"] + "K2,UL PRB Usage (%),12,5,34,5\n")
    assert (set(counters.table["cell_id"]), counters.dropped) == ({"K1"}, {"too_many_fields": 2})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Cell,2031-05-20 09:00,2031-05-20 10:00\nK1,1,2\n", "is pivoted.*add a column KPI"),
        ("Cell,KPI,2031-05-20 09:00\nK1,Drops,2\n", "its KPIs are 'Drops'"),
    ],
)
def test_a_pivoted_sheet_must_name_an_uplink_kpi(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def one_row(columns):
    return read_counters({"Cell": ["K1"], "Time": [str(START)], "Period (min)": [15]} | columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"L.ChMeas.PRB.UL.Used.Avg (None)": 15, "L.ChMeas.PRB.UL.Avail (None)": 50, "L.Thrp.bits.UL (None)": 18e8}
        | {"L.Thrp.bits.UE.UL.SmallPkt (bit)": 2e8, "L.Thrp.Time.UE.UL.RmvSmallPkt (ms)": 2e5},
        {"N.PRB.UL.Used.Avg": 30, "N.PRB.UL.Avail.Avg": 100, "N.ThpVol.UL": 18e5}
        | {"N.ThpVol.UE.UL.SmallPkt(kbit)": 2e5, "N.ThpTime.UE.UL.RmvSmallPkt(microsecond)": 2e8},
        {"上行PRB平均利用率 (%)": 30, "上行流量 (兆字节)": 225, "上行用户平均速率 (千比特/秒)": 8000},
    ],
)
def test_huaweis_names(columns):
    table = one_row({name: [value] for name, value in columns.items()}).table
    assert table.select("prb_utilisation", "uplink_mbps", "throughput_mbps").row(0) == pytest.approx((0.3, 2, 8))


@pytest.mark.parametrize("mapping", [None, {"counters": {"columns": {"cell_name": "小区"}}}])
def test_twin_headings(read, mapping):
    text = '起始时间,周期,小区,小区,上行PRB利用率 (%)\n05/20/2031 09:00:00,15,"标识=2, 小区名称=河-2",河-2,45\n'
    assert read(text.encode("gb18030"), mapping=mapping).table.rows() == [("河-2", START, 0.45)]


def test_a_name_without_a_direction_yields_to_the_uplinks():
    counters = one_row({"PRB utilisation": [0.9], "Throughput Mbps": [50], "Load": [7], "PRB Usage UL (%)": [20]})
    assert counters.table.drop("cell_id", "time").to_dicts() == [{"prb_utilisation": 0.2}]
    assert "ignored 'Throughput Mbps'" in str(counters.warnings())
    alone = one_row({"PRB Utilisation (%)": [20], "Load (%)": [66]})
    assert alone.table.drop("cell_id", "time").to_dicts() == [{"prb_utilisation": 0.2}]
    assert "is taken for the uplink" in str(alone.warnings())


def test_the_real_chinese_export_and_the_standards_example(shared):
    counters = read_counters(path := shared / "data/kpi/huawei-daily.xlsx")
    bits = fastexcel.read_excel(path).load_sheet(0).to_polars()["小区PDCP层所接收到的上行数据的总吞吐量 (比特)"]
    assert (counters.interval_s, len(counters.table)) == (86_400, bits.cast(pl.Float64, strict=False).count())
    assert counters.table["uplink_mbps"].sum() == pytest.approx(bits.cast(pl.Float64, strict=False).sum() / 86_400e6)
    with pytest.raises(InputError, match=r"PM XML with no cell's uplink.*attTCHSeizures"):
        read_counters(shared / "data/kpi/pm-32435-example.xml")
