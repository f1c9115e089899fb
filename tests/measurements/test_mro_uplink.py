"""Interference samples and power headroom from MRO, against ElementTree and closed forms."""

import gzip
import zipfile
from collections import defaultdict
from xml.etree import ElementTree

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.planning.network import Network

CELLS = pl.DataFrame({"cell_id": ["7-1", "7-2", "7-3"], "rs_power_dbm": 15, "p0_dbm": -90, "alpha": 1.0})


def _xml(path):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            return archive.read(archive.namelist()[0])
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def _by_element_tree(files, enb):
    codes, headroom = defaultdict(list), []
    for block in (block for path in files for block in ElementTree.fromstring(_xml(path)).iter("measurement")):
        names = block.find("smr").text.split()
        for element in block.iter("object"):
            local = int((element.get("id") or element.get("MR.objectId")).split(":")[0].split("-")[-1]) % 256
            rows = [dict(zip(names, row.text.split(), strict=True)) for row in element]
            rows = [{name: int(text) for name, text in row.items() if text.isdigit()} for row in rows]
            codes[str(enb * 256 + local)] += [row["MR.LteScRIP"] for row in rows if "MR.LteScRIP" in row]
            if any("MR.LteScRSRP" in row for row in rows):
                headroom += [row["MR.LteScPHR"] for row in rows if "MR.LteScPHR" in row][:1]
    levels = {cell: np.mean(-126.05 + np.array(found) / 10) for cell, found in codes.items() if len(set(found)) > 1}
    return levels, np.mean(np.array(headroom) < 23) if headroom else None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("enb", "varies"), [(501035, True), (501250, False), (502149, True), (499719, False), (87301, True)]
)
def test_real_files_agree_with_element_tree(shared, enb, varies):
    files = sorted((shared / "data/mro").glob(f"*_{enb}_*"))
    cells = pl.DataFrame({"cell_id": range(enb * 256, enb * 256 + 256), "pci": range(256)})
    summary = leap_lte.ingest(files, cells.with_columns(rs_power_dbm=15, earfcn=1825)).summary()
    levels, share = _by_element_tree(files, enb)
    assert bool(levels) == varies
    assert summary["interference_dbm"] == pytest.approx(levels)
    assert summary["share_without_headroom"] == pytest.approx(share)


def _write(path, reports, samples=()):
    """Reports are (cell, RSRP code, headroom code, RIP code), each on two rows. Samples are (cell, RIP code)."""
    row = "<v>{1} {2} {3}</v>"
    objects = "".join(f'<object id="{{0}}">{row}{row}</object>'.format(*report) for report in reports)
    noise = "".join(f'<object id="{cell}:100:2"><v>{code}</v></object>' for cell, code in samples)
    path.write_text(
        f'<bulkPmMrDataFile><eNB id="7"><measurement><smr>MR.LteScRIP</smr>{noise}</measurement><measurement>'
        f"<smr>MR.LteScRSRP MR.LteScPHR MR.LteScRIP</smr>{objects}</measurement></eNB></bulkPmMrDataFile>"
    )
    return path


@pytest.fixture
def files(tmp_path):
    # Code 20 is a loss of 135.5 dB, where the UE wants 45.5 dBm. Code 80 is 75.5 dB.
    first = [(1, 20, 22, 100), (1, 80, 23, "NIL"), (2, 80, 63, "NIL"), (2, "NIL", 0, "NIL"), (3, 80, "NIL", "NIL")]
    second = [(1, 80, 0, "NIL"), (1, 80, 64, "NIL")]
    return (
        _write(tmp_path / "a.xml", first, [(1, 200), (1, 512), (1, -1), (2, 150), (2, 170), (3, 66), (9, 70)]),
        _write(tmp_path / "b.xml", second, [(1, 300), (3, 66), (3, "x")]),
    )


def test_sums_add_up_across_files_statistics_files_and_the_store(files, tmp_path):
    sum(leap_lte.ingest(path, CELLS) for path in files).save(tmp_path / "both.stats")
    store = leap_lte.Store(f"sqlite:///{tmp_path}/leap.db")
    for path in files:
        store.ingest(path, cells=CELLS)
    for statistics in (
        leap_lte.ingest(files, CELLS),
        leap_lte.Statistics.read(tmp_path / "both.stats"),
        store.statistics(),
    ):
        summary = statistics.summary()
        assert summary["interference_dbm"] == pytest.approx({"7-1": -106.05, "7-2": -110.05})
        assert (summary["share_without_headroom"], summary["reports_used"]) == (0.5, 6)


def test_calibrating_on_samples_is_a_choice_and_the_table_wins(files):
    statistics = leap_lte.ingest(files, CELLS.with_columns(measured_iot_db=pl.Series([None, 3.0, None])))
    chosen = leap_lte.Settings(calibrate_on_mro=True, model="per-block")
    from_mro_db = -106.05 - (-174 + 10 * np.log10(180e3) + 5)
    assert Network(statistics, chosen).cells.numbers("measured_iot_db") == pytest.approx(
        [from_mro_db, 3, np.nan], abs=0.05, nan_ok=True
    )
    plan, default = leap_lte.optimize(statistics, chosen), leap_lte.optimize(statistics, model="per-block")
    assert plan.table["old_iot_db"].to_list() == pytest.approx([from_mro_db, 3, 0], abs=0.05)
    assert default.table["old_iot_db"].to_list() == pytest.approx([0, 3, 0], abs=0.05)
    assert any("unverified" in line for line in plan.warnings)


@pytest.mark.parametrize("model", ["per-block", "throughput"])
def test_the_share_without_headroom_stands_beside_the_models(files, leap, model):
    CELLS.write_csv("cells.csv")
    # One of cell 1's four reports is far out, and that cell has three of the four reports that state their headroom.
    shares = leap("optimize", *files, "--cells", "cells.csv", "--model", model, "--json").json["without_headroom"]
    assert shares == pytest.approx({"measured": 0.5, "model": 3 / 16})
    CELLS.drop("p0_dbm", "alpha").write_csv("cells.csv")
    assert "50.0% in MRO; the model's share is unknown" in leap("optimize", *files, "--cells", "cells.csv").out
