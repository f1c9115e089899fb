"""A small network with a running loop, on a clock of the test's own."""

import json
import os
from datetime import UTC, datetime

import leap_lte
import numpy as np
import polars as pl
from leap_lte import Loop, RunOptions, Settings

CELLS = 10
PERIOD_S = 900
HOUR_S = 3600


def ring(**columns):
    table = {"cell_id": [f"R{row}" for row in range(CELLS)], "rs_power_dbm": 15.0, "p0_dbm": -104, "alpha": 0.8}
    return pl.DataFrame(table | columns)


def heard(seed, cells=range(CELLS), each=60):
    """Reports of these serving cells, which hear the next cell on either side."""
    rng, serving = np.random.default_rng(seed), np.repeat(list(cells), each)
    rsrp_dbm = rng.integers(-108, -72, len(serving))
    columns = {"serving_cell": [f"R{row}" for row in serving], "serving_rsrp_dbm": rsrp_dbm}
    for slot, side in (("n1", 1), ("n2", -1)):
        columns[f"{slot}_cell"] = [f"R{(row + side) % CELLS}" for row in serving]
        columns[f"{slot}_rsrp_dbm"] = rsrp_dbm - rng.integers(2, 20, len(serving))
    return pl.DataFrame(columns)


def stamped(reports, seconds, zone="Z"):
    return reports.with_columns(time=pl.lit(f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}{zone}"))


class RingSite:
    def __init__(self, folder, cells=None, settings=None, **options):
        self.now, self.delivered, self.settings = 1.9e9 // PERIOD_S * PERIOD_S + 60, 0, settings or Settings(threads=1)
        self.inbox, self.outbox, self.table = folder / "in", folder / "out", folder / "cells.csv"
        self.inbox.mkdir()
        self.write_cells(ring() if cells is None else cells)
        paths = {"inbox": self.inbox, "outbox": self.outbox, "cells": self.table}
        self.options = RunOptions(**{"db": str(folder / "leap.db"), "settle_s": 0} | paths | options)
        self.restart()

    def restart(self):
        self.loop = Loop(self.options, self.settings, clock=lambda: self.now)
        self.store = leap_lte.Store(self.options.db, clock=lambda: self.now)

    def _put(self, path, content):
        (hidden := path.with_name(".new")).write_bytes(
            content if isinstance(content, bytes) else content.write_csv().encode()
        )
        # Each version gets a time of its own, as it would on a real disk.
        self.delivered += 1
        os.utime(hidden, (self.now - 1 + self.delivered * 1e-4,) * 2)
        hidden.replace(path)

    def write_cells(self, cells):
        self._put(self.table, cells)

    def deliver(self, content, suffix=".csv"):
        self._put(self.inbox / f"{self.delivered}{suffix}", content)

    def after(self, seconds, *deliveries):
        """The state and reason of one cycle."""
        self.now += seconds
        for content in deliveries:
            self.deliver(content)
        status = self.loop.run_once()
        return f"{status.state}: {status.reason}"

    def planned_reports(self):
        return json.loads((self.outbox / "latest/manifest.json").read_text())["reports"]

    def stored_reports(self):
        return self.store.statistics(window=10**6).reports.sum()
