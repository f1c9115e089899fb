"""Counting files on a Dask cluster. A task only returns counts, so one that a dead worker took is simply run again."""

import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._core import __version__
from ..errors import InputError, UnavailableError, quoted
from ..faults import FileUnavailableError
from .counting import Counted, Job, ReportCallback, ReportCounter, Tally
from .sources import RawSource, source_name

CONNECT_SECONDS = 10
#: How long a cluster may be without any worker.
WORKER_WAIT_SECONDS = 60
_TASKS_PER_THREAD = 4


def _size_bytes(source: RawSource) -> int | None:
    return source.stat().st_size if isinstance(source, Path) and source.is_file() else None


def _check_readable(source: RawSource, size_bytes: int | None) -> None:
    """Skipping a file as unreadable would blame it for the cluster's set-up."""
    name = source_name(source)
    try:
        if _size_bytes(source) != size_bytes:
            raise FileUnavailableError(
                f"{name}: a worker does not see this file; all must share the folder, at one path"
            )
        if isinstance(source, Path) and size_bytes is not None:
            source.open("rb").close()
    except OSError as error:
        raise FileUnavailableError(f"{name}: a worker cannot read this file: {error.strerror}") from None


def _count(job: Job, files: tuple[list[RawSource], list[int | None]], version: str) -> Counted:
    if version != __version__:
        raise UnavailableError(f"a worker has leap-lte {__version__}, not {version}")
    for source, size_bytes in zip(*files, strict=True):
        _check_readable(source, size_bytes)
    return ReportCounter(job, threads=1).count(files[0])


def _finished(client: Any, futures: list[Any], tick: ReportCallback) -> Iterator[tuple[int, Counted]]:
    from distributed import wait

    waiting, last_staffed = {future: index for index, future in enumerate(futures)}, time.monotonic()
    futures.clear()
    while waiting:
        try:
            done = wait(list(waiting), timeout=0.5, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            done = set()
            last_staffed = time.monotonic() if client.nthreads() else last_staffed
            if time.monotonic() - last_staffed > WORKER_WAIT_SECONDS:
                raise UnavailableError(f"the Dask cluster has had no worker for {WORKER_WAIT_SECONDS} s") from None
            tick(0)
        for future in done:
            yield waiting.pop(future), future.result()


def _gather(client: Any, job: Job, sources: list[RawSource], threads: int, progress: ReportCallback | None) -> Counted:
    sources = [source.absolute() if isinstance(source, Path) else source for source in sources]
    tasks = min(len(sources), _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 2))
    groups = [sources[start:end] for start, end in pairwise(np.linspace(0, len(sources), tasks + 1).astype(int))]
    # As a task, the cell table is sent once, and survives the worker that holds it.
    shared_job = client.submit(lambda: job, pure=False)
    futures = [
        client.submit(_count, shared_job, (group, list(map(_size_bytes, group))), __version__, pure=False)
        for group in groups
    ]
    rows, binner, by_task = np.arange(len(job.cells), dtype=np.uint32), job.binner(threads), dict[int, list[Tally]]()

    def report(_: int) -> None:
        if progress:
            progress(sum(tally.counters.reports_used for group in by_task.values() for tally in group))

    for index, (histograms, tallies) in _finished(client, futures, report):
        by_task[index] = tallies
        binner.add_histograms(histograms, rows)
        report(0)
    return binner.finish(), [tally for index in range(tasks) for tally in by_task[index]]


def _check_scheduler(client: Any) -> None:
    """The scheduler unpickles the tasks too. Without the package it fails in words that do not say so."""
    # A lambda travels by value, and so needs nothing of ours there.
    if not client.run_on_scheduler(lambda: bool(__import__("importlib.util").util.find_spec("leap_lte"))):
        raise UnavailableError("the scheduler lacks leap-lte; install it there as on the workers")


def count_on_cluster(
    job: Job, sources: list[RawSource], address: str, threads: int, progress: ReportCallback | None
) -> Counted:
    try:
        from distributed import CancelledError, Client, KilledWorker
        from distributed.comm.addressing import resolve_address
    except ImportError:
        raise InputError("--scheduler needs Dask; install leap-lte with its extra [dask]") from None
    try:
        # A client that fails on its address never finishes closing, and would keep the process from ending.
        resolve_address(address)
    except (ValueError, AssertionError):
        raise InputError(f"the scheduler's address must be like tcp://HOST:8786, not {quoted(address)}") from None
    except OSError as error:
        raise UnavailableError(f"Dask at {address}: {error}") from error
    try:
        with Client(address, timeout=CONNECT_SECONDS, set_as_default=False) as client, client.as_current():
            _check_scheduler(client)
            return _gather(client, job, sources, threads, progress)
    except (InputError, FileUnavailableError):
        raise
    except KilledWorker as error:
        more = " and other files" if len(sources) > 1 else ""
        raise FileUnavailableError(
            f"Dask at {address}: workers keep dying on {source_name(sources[0])}{more}, most likely for lack of memory"
        ) from error
    except (OSError, ValueError, CancelledError, ImportError, RuntimeError) as error:
        raise UnavailableError(
            f"Dask at {address}: {str(error).partition(chr(10))[0] or 'the work was cancelled'}"
        ) from error
