"""Reading files in a process of their own, to see whether they end it, as a lack of memory can."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..cells.table import Cells
from ..measurements.ingestion import ingest

_COMMAND = (sys.executable, "-P", "-m", __name__)


def fatal_signal(paths: list[Path], cells: Cells, options: dict[str, Any], tick: Callable[[], None]) -> int:
    """The signal that ended the process, or 0. `options` are those of `ingest`.

    `tick` is called meanwhile, and may raise to stop it.
    """
    quiet = subprocess.DEVNULL
    with (
        subprocess.Popen(_COMMAND, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            ending = pool.submit(process.communicate, pickle.dumps((paths, cells, options)))
            while not wait([ending], 0.05).done:
                tick()
        finally:
            process.kill()
    tick()
    return max(-process.returncode, 0)


def _read() -> None:
    paths, cells, options = pickle.load(sys.stdin.buffer)
    # An error is met again, and handled, in the loop itself.
    with suppress(Exception):
        ingest(paths, cells, **options)


if __name__ == "__main__":
    _read()
