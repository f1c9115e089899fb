"""No file stops the loop or keeps others out, and the machine's faults cost no file and pile nothing up."""

import errno
import gzip
import json
import os
import signal
import sys
import threading
from pathlib import Path

import leap_lte
import pytest
from leap_lte import Loop
from leap_lte.faults import FileUnavailableError
from leap_lte.loop import inbox, intake, outbox, trial
from leap_lte.measurements import cluster, counting
from leap_lte.store import ingestion, lock
from leap_lte.tables import archives

from tests.measurements.test_bundles import failing, zipped

from .test_loop import Site
from .test_processes import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems allow other names")


def os_error(number):
    return OSError(number, os.strerror(number))


@pytest.fixture
def site(tmp_path, town):
    site = Site(tmp_path, str(tmp_path / "leap.db"), town)
    yield site
    site.loop._lock.release()


def put(site, name, data):
    (path := site.inbox / os.fsdecode(name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, (site.now, site.now))
    return path


def restart(site):
    site.loop._lock.release()
    site.loop = Loop(site.options, clock=lambda: site.now)


def stored(site):
    return site.loop.store.statistics(window=99).account.reports_used


def names(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def waiting(site):
    return [path.name for path in site.loop.inbox.look(site.now)[0]]


NAMES = [
    "测" * 85,
    "x" * 255,
    b"caf\xe9\xff.csv",
    b"\xfe/" + b"\xff" * 255,
    "a\nb\t'\"%s{0}[*]\\.csv",
    "done",
    "rejected",
    "/".join(["d" * 250] * 15),
    "a.reason.txt",
]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "parquet", "bad"])
def test_no_name_stops_the_loop(site, town, tmp_path, kind):
    for seed, name in enumerate([*NAMES, "a"]):
        getattr(town.redrop(seed, ues=300), f"write_{kind}".replace("bad", "json"))(tmp_path / "file")
        put(site, name, (tmp_path / "file").read_bytes())
    assert site.after(1).startswith("held" if kind == "bad" else "published")
    assert waiting(site) == []
    if kind == "bad":
        assert len(names(site.inbox / "rejected")) == 2 * (len(NAMES) + 1)
    else:
        assert (stored(site), len(names(site.inbox / "done"))) == (300 * (len(NAMES) + 1), len(NAMES) + 1)


@pytest.mark.slow
def test_no_type_depth_or_time_stops_the_loop(site, drops):
    os.mkfifo(site.inbox / "pipe")
    for name, target in {"loop": "loop", "dangling": "gone", "up": "."}.items():
        (site.inbox / name).symlink_to(target)
    folders = [site.inbox / "/".join("d" * depth) for depth in range(1, 1100)]
    for folder in folders:
        folder.mkdir()
    try:
        put(site, folders[-1] / "deep.csv", drops[0].read_bytes())
        os.utime(put(site, "old.csv", drops[1].read_bytes()), (-2e9, -2e9))
        put(site, "x", b"junk")
        assert site.after(1).startswith("published")
        (site.inbox / "x").mkdir()
        put(site, "x/y", b"more junk")
        site.after(1)
        assert (stored(site), waiting(site), len(names(site.inbox / "rejected"))) == (6000, [], 4)
    finally:
        os.removedirs(folders[-1])


@pytest.mark.slow
@pytest.mark.parametrize("size_bytes", [200 << 30, archives.MAX_EXPANDED_BYTES + 1])
def test_a_huge_file_is_refused_without_reading_it_all(site, drops, size_bytes):
    os.truncate(huge := put(site, "huge.csv", b""), size_bytes)
    os.utime(huge, (site.now, site.now))
    assert site.after(1, drops[0]).startswith("published")
    assert names(site.inbox / "rejected") == ["huge.csv", "huge.csv.reason.txt"]
    (site.inbox / "rejected/huge.csv").unlink()


@pytest.mark.slow
def test_a_large_file_counts_once(site, drops, monkeypatch):
    monkeypatch.setattr(ingestion, "_HASHED_FIRST_BYTES", 10)
    for names_ in ("ab", "c"):
        for name in names_:
            put(site, name, drops[0].read_bytes())
        site.after(1)
    assert (stored(site), site.loop.status.totals["files_duplicate"]) == (3000, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "error", [MemoryError(), os_error(errno.EIO), os_error(errno.EMFILE), KeyError("odd")], ids=repr
)
def test_a_file_that_the_machine_cannot_read_waits_and_keeps_no_other_out(site, drops, monkeypatch, error):
    for name, drop in zip("abc", drops, strict=False):
        site.deliver(drop, name)
    members = counting.members
    with monkeypatch.context() as patch:
        patch.setattr(
            counting, "members", lambda path, **how: (failing(error) if path.name == "b" else members)(path, **how)
        )
        for _ in range(3):
            assert site.after(60).startswith(f"error: {site.inbox / 'b'}: cannot be")
        assert (stored(site), waiting(site), len(site.loop.store.plans())) == (6000, ["b"], 1)
    assert not site.after(300).startswith("error")
    assert (stored(site), waiting(site), names(site.inbox / "rejected")) == (9000, [], [])


def forbid(monkeypatch, name):
    """As root, permissions would forbid nothing."""
    real = Path.open
    refuse = failing(os_error(errno.EACCES))
    monkeypatch.setattr(
        Path, "open", lambda path, *how, **more: (refuse if path.name == name else real)(path, *how, **more)
    )


@pytest.mark.slow
def test_a_file_without_permission_stays(site, drops, monkeypatch):
    path = site.deliver(drops[0], "private")
    with monkeypatch.context() as patch:
        forbid(patch, "private")
        assert "Permission denied; it stays in the inbox" in site.after(1, drops[1])
        with pytest.raises(FileUnavailableError, match="a worker cannot read this file: Permission denied"):
            cluster._count(None, ([path], [path.stat().st_size]), leap_lte.__version__)
    site.after(1)
    assert stored(site) == 6000


@pytest.mark.slow
@pytest.mark.parametrize("number", [errno.EACCES, errno.EXDEV])
def test_files_that_cannot_be_moved_are_not_copied(site, drops, monkeypatch, number):
    paths = [site.deliver(drops[0]), put(site, "bad", b"a,b\n")]
    rename, unlink = Path.rename, Path.unlink
    with monkeypatch.context() as patch:
        patch.setattr(
            Path, "rename", lambda path, to: (failing(os_error(number)) if path in paths else rename)(path, to)
        )
        refuse = failing(os_error(errno.EACCES))
        patch.setattr(Path, "unlink", lambda path, **how: (refuse if path in paths else unlink)(path, **how))
        for _ in range(3):
            assert "cannot be moved: Permission denied (and 1 more)" in site.after(60)
    assert (names(site.inbox / "done"), names(site.inbox / "rejected"), len(site.loop.store.plans())) == ([], [], 1)
    site.after(300)
    assert (stored(site), waiting(site), site.loop.status.totals["files_rejected"]) == (3000, [], 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["probe", "manifest.json"])
def test_a_full_outbox_piles_up_no_plans(site, drops, monkeypatch, name):
    write = outbox.write_text
    with monkeypatch.context() as patch:
        full = failing(os_error(errno.ENOSPC))
        patch.setattr(outbox, "write_text", lambda path, text: (full if path.name == name else write)(path, text))
        for drop in drops[:2]:
            assert "No space left" in site.after(100, drop)
            assert isinstance(site.loop.status.error, leap_lte.UnavailableError)
            restart(site)
        assert (site.loop.store.plans(), names(site.loop.outbox.places[0])) == ([], [])
    assert site.after(1) == "published: it is the first"


@pytest.mark.slow
def test_a_file_that_ends_the_process_is_read_apart_after_the_restart(site, drops, monkeypatch):
    for name, drop in zip(("a", "fatal"), drops, strict=False):
        site.deliver(drop, name)
    journal, left = site.inbox / ".leap-reading.json", []
    with monkeypatch.context() as patch:

        def die(*_, **__):
            left.append(journal.read_text())
            raise KeyboardInterrupt

        patch.setattr(counting, "members", die)
        with pytest.raises(KeyboardInterrupt):
            site.after(1)
    journal.write_text(left[0])
    code = "import os, sys; b'fatal' in sys.stdin.buffer.read() and os.kill(os.getpid(), 9)"
    with monkeypatch.context() as patch:
        patch.setattr(trial, "_COMMAND", (sys.executable, "-S", "-c", code))
        for _ in range(2):
            restart(site)
            assert f"fatal: reading it ends the process (signal {signal.SIGKILL:d})" in site.after(1)
            assert (stored(site), waiting(site)) == (3000, ["fatal"])
    site.after(1000)
    assert (stored(site), journal.exists()) == (6000, False)


@pytest.mark.slow
def test_the_trial_reads_the_files(site, tmp_path):
    """Its writer gets into a pipe only once a reader has opened it."""
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[b"a,b\n"], daemon=True)
    writer.start()
    assert trial.fatal_signal([pipe], leap_lte.read_cells(site.cells), {"threads": 1}, lambda: None) == 0
    writer.join(1)
    assert not writer.is_alive()


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_a_sender_that_goes_on_writing_is_noticed(site, drops, monkeypatch, caplog, pack):
    for module in (inbox, intake):
        monkeypatch.setattr(module, "open_for_writing", lambda _: None)
    data = pack(drops[0].read_bytes())
    with put(site, "slow", data[:9000]).open("ab") as sender:
        site.after(1)
        sender.write(data[9000:])
    restart(site)
    site.after(1)
    if pack is bytes:
        assert "after the first 9,000 bytes" in caplog.text
        assert (stored(site) < 3000, len(list(site.inbox.glob("rejected/**/slow")))) == (True, 1)
    else:
        assert (stored(site), names(site.inbox / "rejected")) == (3000, [])


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO])
def test_the_machines_fault_exits_with_a_code_that_is_restarted(site, leap, monkeypatch, number):
    flags = "--inbox", site.inbox, "--outbox", site.outbox, "--cells", site.table, "--settle-s", 0
    with monkeypatch.context() as patch:
        patch.setattr(archives._Allowance, "take_census", failing(os_error(number)))
        assert leap("run", "--once", *flags).code == 1
        assert json.loads((site.outbox / "status.json").read_text())["state"] == "error"
    monkeypatch.setattr(Path, "mkdir", failing(os_error(number)))
    assert leap("run", *flags, "--db", "new/leap.db").code == 1


def test_a_loop_waits_for_a_servers_lock(tmp_path, db, town, drops, monkeypatch, caplog):
    if db.startswith("sqlite"):
        pytest.skip("the lock on a file ends with its holder")
    monkeypatch.setattr(lock, "_PATIENCE_S", 0)
    site = Site(tmp_path, db, town, poll_s=0.05)
    site.deliver(drops[0])
    (dead := lock.InstanceLock(site.loop.store.database)).hold()
    over_tcp = dead._connection.exec_driver_sql("SELECT inet_client_addr() IS NOT NULL").scalar()
    assert dead._connection.exec_driver_sql("SHOW tcp_keepalives_idle").scalar() == ("30" if over_tcp else "0")
    (runner := threading.Thread(target=site.loop.run)).start()
    try:
        wait_for(lambda: "waiting for it to end" in caplog.text)
        assert not site.outbox.exists()
        dead.release()
        wait_for((site.outbox / "latest").exists)
    finally:
        site.loop.stop()
        runner.join()


def test_the_newest_plans_stay_whatever_their_dates(tmp_path):
    for day, plan_id in ((5, 90), (9, 1), (8, 2), (7, 3)):
        (tmp_path / f"plan-2030010{day}T000000Z-{plan_id:06}").mkdir()
    outbox.Outbox(tmp_path).prune(keep=2, newest_id=3)
    assert sorted(folder.name[-2:] for folder in tmp_path.glob("plan-*")) == ["02", "03"]
