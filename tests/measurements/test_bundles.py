"""Each distinct report file counts once however it is packed, and an archive's limits are enforced early."""

import bz2
import errno
import gzip
import hashlib
import io
import lzma
import os
import random
import tarfile
import tempfile
import zipfile

import leap_lte
import polars as pl
import pytest
from leap_lte import InputError, Store, UnavailableError
from leap_lte.measurements import counting
from leap_lte.measurements.readers import grouping, report_reader
from leap_lte.store import schema
from leap_lte.tables import archives
from sqlalchemy import update


def zipped(*files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, data in enumerate(files):
            archive.writestr(f"{number}.csv", data)
    return buffer.getvalue()


def tarred(*files, name="{}.csv"):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as tar:
        for number, data in enumerate(files):
            entry = tarfile.TarInfo(name.format(number))
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def packed_at_random(rng, files, depth=0):
    if len(files) == 1 and (depth >= 2 or rng.random() < 0.4):
        data = files[0]
    else:
        groups = [files[:1], files[1:]] if depth == 0 and len(files) > 1 else [[file] for file in files]
        data = rng.choice([zipped, tarred])(*(packed_at_random(rng, group, depth + 1) for group in groups))
    return rng.choice([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(data)


@pytest.fixture(scope="module")
def tables(town):
    return [town.redrop(seed, ues=100) for seed in range(6)]


@pytest.fixture(scope="module")
def files(tables):
    tables[-1].write_parquet(parquet := io.BytesIO())
    return [table.write_csv().encode() for table in tables[:-1]] + [parquet.getvalue()]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "leap.db")


@pytest.fixture
def put(tmp_path):
    def write(data):
        (path := tmp_path / f"file-{len(list(tmp_path.iterdir()))}").write_bytes(data)
        return path

    return write


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_each_file_counts_once_in_any_mix_of_packings(store, put, town, tables, files, seed):
    rng, sent = random.Random(seed), set()
    for _ in range(4):
        bundles = [rng.choices(range(6), k=rng.randint(1, 3)) for _ in range(rng.randint(1, 3))]
        result = store.ingest([put(packed_at_random(rng, [files[at] for at in ats])) for ats in bundles], town.cells)
        new = {at for ats in bundles for at in ats} - sent
        sent |= new
        assert (result.statistics.account.files_read, result.statistics.account.skipped_files) == (len(new), [])
    assert store.statistics() == leap_lte.ingest([tables[at] for at in sent], town.cells)


def test_a_bundle_is_completed_once_its_refused_file_fits(store, put, town, tables, files):
    renamed = tables[1].with_columns(pl.col("^.*_cell$").cast(pl.String) + "x")
    cells = pl.concat([town.cells, town.cells.with_columns(pl.col("cell_id") + "x")])
    bundle = put(gzip.compress(tarred(files[0], renamed.write_csv().encode())))
    for expected in (1, 0):
        account = store.ingest(bundle, town.cells).accounts[str(bundle)]
        assert (account.files_read, len(account.skipped_files)) == (expected, 1)
    assert store.ingest(bundle, cells).duplicates == [f"{bundle}/0.csv"]
    # Even under a table that no longer fits one of them.
    assert store.ingest(bundle, town.cells).duplicates == [str(bundle)]
    assert store.statistics().account.reports_used == 200


def test_a_bundle_that_was_cut_short_is_completed_by_the_whole_one(store, put, town, tables, files):
    whole = tarred(*files[:3])
    cut = store.ingest(put(whole[: len(whole) // 2]), town.cells).statistics.account
    assert (cut.files_read, "cut short" in cut.skipped_files[0]) == (1, True)
    store.ingest(put(whole))
    assert store.statistics() == leap_lte.ingest(tables[:3], town.cells)


@pytest.mark.parametrize("pack", [zipped, tarred])
@pytest.mark.parametrize("bad", [b"7z\xbc\xaf\x27\x1c" + bytes(9), b"\x1f\x8bnonsense", b"PK\x03\x04cut"])
def test_a_member_that_cannot_be_unpacked_costs_no_other(put, town, files, pack, bad):
    account = leap_lte.ingest(put(pack(files[0], bad, files[1])), town.cells).account
    assert (account.files_read, ["/1.csv" in line for line in account.skipped_files]) == (2, [True])


def test_files_after_a_damaged_tar_header_are_not_lost_silently(put, town, files):
    data = tarred(*files[:2]).replace(b"1.csv", b"X.csv")
    assert "more data follows" in leap_lte.ingest(put(data), town.cells).account.skipped_files[0]


def test_the_copy_of_a_refused_file_is_no_duplicate(store, put, town):
    result = store.ingest([put(b"a,b\n1,2\n"), put(b"a,b\n1,2\n")], town.cells)
    assert (result.duplicates, [len(account.skipped_files) for account in result.accounts.values()]) == ([], [1, 1])


def test_a_packed_file_that_the_first_release_counted_is_known(store, put, town, files):
    store.ingest(put(packed := gzip.compress(files[0])), town.cells)
    with store.database.writing() as connection:
        connection.execute(update(schema.files).values(digest=hashlib.sha256(packed).hexdigest()))
    assert store.ingest([put(packed), put(zipped(packed, files[1]))]).statistics.account.files_read == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda file: zipped(*[file] * 51),
        lambda file: gzip.compress(tarred(*[file] * 51, name="long/" * 30 + "{}")),
        lambda file: gzip.compress(tarred(file, *[b""] * 50, name=".{}")),
        lambda file: zipped(*[bz2.compress(tarred(*[file] * 9))] * 6),
        lambda file: gzip.compress(zipped(*[zipped(*[file] * 9)] * 6)),
    ],
)
def test_too_many_members_are_refused_before_any_is_read(put, monkeypatch, make):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 50)
    with pytest.raises(InputError, match="more than the limit of 50 files"):
        next(archives.members(put(make(b"a,b\n" * 200))))


def test_many_members_behind_a_large_one_are_refused_early(put, monkeypatch):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 50)
    monkeypatch.setattr(archives, "_FULL_CENSUS_AT", 5)
    seen = []
    with pytest.raises(InputError, match="limit of 50 files"):
        seen.extend(archives.members(put(gzip.compress(tarred(b"a" * 2**20, *[b"a"] * 50)))))
    assert len(seen) == 3
    assert len(list(archives.members(put(tarred(*[b"a"] * 50))))) == 50


def test_a_large_zip_is_judged_by_its_end_record(put, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 10)
    path = put(zipped(*[b""] * 51))
    monkeypatch.setattr(archives, "MAX_MEMBERS", 50)
    monkeypatch.delattr(zipfile, "ZipFile")
    with pytest.raises(InputError, match="limit of 50 files"):
        next(archives.members(path))


def test_an_archive_of_junk_is_given_up(put, town, files, monkeypatch):
    monkeypatch.setattr(counting, "MAX_UNUSABLE_RUN", 4)
    account = leap_lte.ingest(put(tarred(*[b"", b"", b"", files[0]] * 2, *[b""] * 99)), town.cells).account
    assert (account.files_read, len(account.skipped_files)) == (2, 11)
    assert "given up after 4" in account.skipped_files[0]


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


class FullFile(io.BytesIO):
    write = failing(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))


@pytest.mark.parametrize("temporary", [FullFile, failing(FileNotFoundError(errno.ENOENT, "No usable directory"))])
def test_no_room_to_unpack_is_not_the_files_fault(store, put, town, files, monkeypatch, temporary):
    bundle = put(zipped(files[0], zipped(files[1])))
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "TemporaryFile", temporary)
        for ingest in (store.ingest, leap_lte.ingest):
            with pytest.raises(UnavailableError, match="temporary folder"):
                ingest(bundle, town.cells)
    assert store.ingest(bundle, town.cells).statistics.account.files_read == 2


def test_no_room_to_sort_a_long_table_is_not_the_files_fault(store, put, town, monkeypatch):
    monkeypatch.setattr(grouping.tempfile, "TemporaryDirectory", failing(OSError("9 requested and 0 written")))
    path = put(b"report_id,serving_cell,serving_rsrp_dbm,neighbour_cell,neighbour_rsrp_dbm\n1,M0A,-80,M0B,-90\n")
    with pytest.raises(UnavailableError, match="just now"):
        store.ingest(path, town.cells)


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.EIO, "I/O"),
        OSError("no memory (os error 12)"),
        pl.exceptions.PanicException("no threads: Os { code: 11, kind: WouldBlock }"),
        ImportError("failed to map segment"),
    ],
)
def test_memory_and_disk_faults_are_not_the_files(store, put, town, files, monkeypatch, error):
    monkeypatch.setattr("leap_lte._core.split_lines", failing(error))
    monkeypatch.setattr(pl, "read_csv", failing(error))
    with pytest.raises(UnavailableError, match="just now"):
        store.ingest(put(files[0]), town.cells)


@pytest.mark.parametrize("error", [OverflowError("huge"), RecursionError(), pl.exceptions.PanicException("bug")])
def test_whatever_a_library_raises_names_the_file(store, put, town, files, monkeypatch, error):
    monkeypatch.setattr(report_reader, "member_batches", failing(error))
    (line,) = store.ingest(path := put(files[0]), town.cells).statistics.account.skipped_files
    assert line.startswith(f"{path}: cannot be read: {type(error).__name__}")
