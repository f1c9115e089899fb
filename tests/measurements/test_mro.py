"""MRO XML, archives, and neighbours named by PCI."""

import gzip
import io
import shutil
import tarfile
import zipfile

import leap_lte
import polars as pl
import pytest
from leap_lte import InputError
from leap_lte.measurements.readers import mro
from leap_lte.tables import archives

from tests.mro_files import as_operator, mro_text, write_mro


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def operator(town, tmp_path_factory):
    cells, reports = as_operator(town)
    write_mro(folder := tmp_path_factory.mktemp("mro"), cells, reports)
    return cells, reports, folder


@pytest.mark.parametrize(
    ("pattern", "enb", "objects", "with_rsrp"),
    [
        ("*501035*", 501035, 3677, 3165),
        ("*499719*", 499719, 1265, 1219),
        ("*501250*", 501250, 106, 106),
        ("*502149*", 502149, 8665, 8665),
        ("*NSN*100000*", 87301, 1062, 1062),
        ("*NSN*101500*", 87301, 397, 397),
        ("*NSN*103000*", 87301, 919, 919),
        ("*NSN*104500*", 87301, 1207, 1207),
    ],
)
def test_real_files_give_the_counts_of_another_parser(shared, pattern, enb, objects, with_rsrp):
    cells = pl.DataFrame(
        {"cell_id": range(enb * 256, enb * 256 + 256), "rs_power_dbm": 15, "pci": range(256), "earfcn": 1825}
    )
    files = [*(shared / "data/mro").glob(pattern), *(shared / "data/mro").glob("*503387*")]
    account = leap_lte.ingest(files, cells, strict=True).account
    assert (account.files_read, account.reports_read, account.reports_used) == (2, objects, with_rsrp)
    assert account.dropped == ({"serving_missing_rsrp": objects - with_rsrp} if objects > with_rsrp else {})


def test_every_dialect_gives_the_statistics_of_the_same_reports_in_a_table(operator):
    cells, reports, folder = operator
    from_mro, from_table = leap_lte.ingest(folder, cells), leap_lte.ingest(reports, cells)
    assert from_mro == from_table
    assert from_mro.account.neighbours_used == from_table.account.neighbours_used > 10_000


def test_cells_may_be_named_by_enb_and_local_id(operator):
    cells, reports, folder = operator
    eci = pl.col("cell_id").cast(pl.Int64)
    for named in (
        cells.with_columns(cell_id=pl.format("{}-{}", eci // 256, eci % 256)),
        cells.with_columns(cell_id=pl.format("460-11-{}-{}", eci // 256, eci % 256)),
        cells.with_columns(cell_id=pl.format("site {}", eci), enb_id=eci // 256, local_cell_id=eci % 256),
    ):
        assert leap_lte.ingest(folder, named).histograms == leap_lte.ingest(reports, cells).histograms


def test_nested_archives_are_opened(operator, tmp_path):
    cells, reports, folder = operator
    first, *rest = sorted(folder.iterdir())
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as tar:
        for path in rest:
            tar.add(path, path.name)
    (tmp_path / "all.zip").write_bytes(
        zipped(a=zipped(b=first.read_bytes()), c=buffer.getvalue(), **{"__MACOSX/._a": "x"})
    )
    assert leap_lte.ingest(tmp_path / "all.zip", cells, strict=True) == leap_lte.ingest(reports, cells)


def test_a_corrupt_file_is_named_and_skipped_whole(leap, operator, tmp_path):
    cells, _, folder = operator
    cells.write_csv("cells.csv")
    first, *rest = sorted(shutil.copytree(folder, tmp_path / "in").iterdir())
    first.write_bytes(gzip.compress(gzip.decompress(first.read_bytes())[:-200]))
    run = leap("ingest", "in", "--cells", "cells.csv", "-o", "out.stats", "--json")
    assert first.name in run.json["skipped_files"][0]
    assert first.name in run.err
    assert leap_lte.Statistics.read("out.stats") == leap_lte.ingest(rest, cells)
    strict = leap("ingest", "in", "--cells", "cells.csv", "-o", "strict.stats", "--strict")
    assert (strict.code, first.name in strict.err, (tmp_path / "strict.stats").exists()) == (2, True, False)


def test_a_pci_means_the_nearest_cell_and_is_never_guessed():
    cells = pl.DataFrame(
        [
            ("S", 1, 100, 0),
            ("near", 7, 100, 500),
            ("far", 7, 100, 5000),
            ("other", 7, 200, 10),
            ("east", 8, 100, 900),
            ("west", 8, 100, -900),
        ],
        schema=["cell_id", "pci", "earfcn", "x_m"],
        orient="row",
    ).with_columns(y_m=0, rs_power_dbm=15)
    reports = {
        "serving_cell": ["S"] * 4,
        "serving_rsrp_dbm": [-80] * 4,
        "n1_pci": [7, 7, 8, 9],
        "n1_earfcn": [100, 200, 100, 100],
        "n1_rsrp_dbm": [-90] * 4,
    }
    statistics = leap_lte.ingest(reports, cells)
    assert statistics.occupancy().rows() == [("S", "near", 0.25)]
    assert statistics.account.neighbours_dropped == {
        "other_carrier": 1,
        "ambiguous_neighbour": 1,
        "unknown_neighbour_pci": 1,
    }


def nested(data, depth):
    return nested(gzip.compress(data), depth - 1) if depth else data


ENTITY = b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b SYSTEM "secret.txt">]><bulkPmMrDataFile>&b;</bulkPmMrDataFile>'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda good: nested(good, archives.MAX_DEPTH + 1), "nested deeper"),
        (lambda _: gzip.compress(b"<bulkPmMrDataFile>" + (b"<a/>" + b" " * 9996) * 8000, 9), "expands to more"),
        (lambda _: zipped(a=b"\n" * (80 << 20)), "expands to more"),
        (lambda _: b"<bulkPmMrDataFile><v>" + b"1 " * (1 << 20), "longer than the limit"),
        (lambda _: b"serving_cell,serving_rsrp_dbm\n" + b"x" * (2 << 20), "longer than the limit"),
        (lambda _: b"<bulkPmMrDataFile>" + b"<a>" * 100, "nested deeper"),
        (lambda _: ENTITY, "DOCTYPE"),
        (lambda _: b"<html></html>", "not an MRO file"),
        (lambda _: zipped(), "holds no files"),
    ],
)
def test_limits_and_entities_are_refused(operator, tmp_path, make, cause):
    cells, reports, _ = operator
    (path := tmp_path / "file").write_bytes(make(mro_text(cells, reports.head(1), "nokia").encode()))
    with pytest.raises(InputError, match=f"{path.name}.*{cause}"):
        leap_lte.ingest(path, cells)


@pytest.fixture(scope="module")
def long_file(operator):
    """Longer than the chunks that it is read in."""
    cells, reports, _ = operator
    own = reports.filter(pl.col("serving_cell") == reports["serving_cell"][0]).sample(
        1000, with_replacement=True, seed=0
    )
    text = mro_text(cells, own, "nokia").encode()
    assert len(text) > 2 * mro._CHUNK_BYTES
    return cells, own, text


@pytest.mark.parametrize("pack", [lambda text: gzip.compress(text, 0), lambda text: zipped(a=text), gzip.compress])
def test_damage_to_an_archive_is_named_before_the_xml_that_it_spoils(long_file, tmp_path, pack):
    cells, _, text = long_file
    packed = pack(text)
    for at in (900, 2000, len(packed) // 2):
        (path := tmp_path / "file").write_bytes(packed[:at] + b"</x>" + packed[at + 4 :])
        with pytest.raises(InputError, match="cannot be read: it is damaged or cut short"):
            leap_lte.ingest(path, cells)


def test_the_encoding_is_guessed_from_more_than_one_chunk(long_file, tmp_path):
    cells, reports, text = long_file
    # The first comment alone would pass for UTF-8.
    first, last = ("<!--\xc3\xa9-->".encode("cp1252"), "<!--Orl\xe9ans-->".encode("cp1252"))
    (path := tmp_path / "file").write_bytes(text.replace(b"<eNB", first + b"<eNB") + last)
    assert leap_lte.ingest(path, cells) == leap_lte.ingest(reports, cells)


def test_a_dropped_neighbour_is_placed_in_its_report(tmp_path):
    cells = pl.DataFrame({"cell_id": [257, 258], "pci": [1, 2], "earfcn": 100, "rs_power_dbm": 15})
    rows = [(1, ["50 40 100 2"]), (1, ["50 NIL NIL NIL"]), (2, ["50 40 100 9", "50 40 100 1"]), (2, ["50 40 100 9"])]
    objects = "".join(f'<object id="{local}"><v>{"</v><v>".join(values)}</v></object>' for local, values in rows)
    (path := tmp_path / "a.xml").write_text(
        '<bulkPmMrDataFile><eNB id="1"><measurement><smr>MR.LteScRSRP MR.LteNcRSRP MR.LteNcEarfcn MR.LteNcPci</smr>'
        f"{objects}</measurement></eNB></bulkPmMrDataFile>"
    )
    account = leap_lte.ingest(path, cells).account
    assert account.neighbours_dropped == {"unknown_neighbour_pci": 2}
    assert account.examples["unknown_neighbour_pci"] == f"{path}, report 3 (cell '1-2', PCI 9, EARFCN 100)"
