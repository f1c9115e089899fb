"""Counts a folder of MRO files for `mro.py`. Both builds run this file, so it uses only names that both have."""

import hashlib
import json
import logging
import sys
import time

import leap_lte

_COUNTERS = ("files_read", "reports_read", "reports_used", "dropped", "neighbours_read", "neighbours_used")


def serve(folder: str, cells: str) -> None:
    """Answers each line of input with the seconds of one run, and its counts."""
    logging.getLogger("leap_lte").setLevel(logging.ERROR)
    for _ in sys.stdin:
        began = time.perf_counter()
        statistics = leap_lte.ingest(folder, cells, threads=1, strict=True)
        seconds = time.perf_counter() - began
        counts = {name: getattr(statistics.account, name) for name in (*_COUNTERS, "neighbours_dropped")}
        for name, array in statistics.histograms.arrays().items():
            counts[name] = hashlib.sha256(array.astype("u8").tobytes()).hexdigest()
        print(json.dumps([seconds, counts]), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
