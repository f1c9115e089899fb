"""The loop through seeded random mixes of mishaps, checked against what the network really runs and sent."""

import errno
import gzip
import io
import random
import zipfile

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.exporting.change_file import Export

from tests.loop_site import CELLS, HOUR_S, PERIOD_S, RingSite, heard, ring, stamped

STEP_LIMIT_DB = 4


class Operator:
    """Sends reports, loads some of the plans, and has bad luck. Each mishap lasts for one cycle."""

    def __init__(self, folder, seed, patch):
        self.site, self.random, self.patch = RingSite(folder, window=2), random.Random(seed), patch
        #: What the network runs, and the cell table, which may lag behind it.
        self.running = self.table = ring(prb_utilisation=0.4)
        self.sent, self.checked, self.changes = [], set(), 0
        self.site.write_cells(self.table)

    def reports(self, age_s=None, **shape):
        reports = heard(self.random.getrandbits(32), **shape)
        self.sent.append(reports if age_s is None else stamped(reports, self.site.now - age_s))
        return self.sent[-1]

    def usual(self):
        self.site.deliver(self.reports())

    def repeat(self):
        self.site.deliver(gzip.compress(self.random.choice(self.sent).write_csv().encode()), ".csv.gz")

    def bundle(self):
        files = [self.random.choice(self.sent), self.reports(), self.reports(age_s=50 * HOUR_S)]
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for number, file in enumerate(self.random.sample(files, 3)):
                archive.writestr(f"{number}.csv", file.write_csv())
            archive.writestr("bad.csv", "a,b\n1,2\n")
        self.site.deliver(packed.getvalue(), ".zip")

    def bad_file(self):
        self.site.deliver(self.random.randbytes(300), self.random.choice([".csv", ".zip", ".xml.gz"]))
        self.usual()

    def wrong_date(self):
        self.site.deliver(self.reports(age_s=self.random.choice([-20, 5, 900]) * HOUR_S))

    def cells_fall_silent(self):
        self.site.deliver(self.reports(cells=range(self.random.randrange(1, CELLS))))

    def outage(self):
        self.site.now += 40 * HOUR_S
        self.site.deliver(self.reports(each=1))

    def clock_goes_back(self):
        self.site.now -= 7 * HOUR_S
        self.usual()

    def table_loses_cells(self):
        self.site.write_cells(self.table.head(self.random.randrange(CELLS)))
        self.usual()

    def table_loses_settings(self):
        kept = pl.int_range(CELLS) < self.random.randrange(CELLS)
        self.site.write_cells(self.table.with_columns(pl.when(kept).then(pl.col("p0_dbm", "alpha"))))
        self.usual()

    def power_is_corrected(self):
        power_dbm = pl.col("rs_power_dbm") + (pl.int_range(CELLS) == self.random.randrange(CELLS))
        self.table = self.table.with_columns(power_dbm)
        self.site.write_cells(self.table)

    def outbox_is_full(self):
        def refuse(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        self.patch.setattr(Export, "write", refuse)
        self.usual()

    def restart(self):
        self.site.restart()

    def cycle(self, *mishaps):
        self.site.now += PERIOD_S
        for mishap in mishaps:
            mishap(self)
        state = self.site.after(0)
        self.patch.undo()
        self.site.write_cells(self.table)
        for folder in set(self.site.outbox.glob("plan-*")) - self.checked:
            assert state.startswith("published")
            self.checked.add(folder)
            change = self.check(folder)
            if self.random.random() < 0.6:
                self.load(change, int(folder.name.rpartition("-")[2]))
        return state

    def check(self, folder):
        change, rollback = (pl.read_csv(folder / name) for name in ("change.csv", "rollback.csv"))
        running = {cell: (p0, alpha) for cell, p0, alpha in self.running["cell_id", "p0_dbm", "alpha"].rows()}
        assert rollback.rows() == [(cell, *running[cell]) for cell in change["cell_id"]]
        for cell, p0_dbm, alpha in change.rows():
            # Levels are uniform from -108 to -73 dBm, so these losses are well within the 5th to 95th percentile.
            step_db = p0_dbm - running[cell][0] + (alpha - running[cell][1]) * np.array([98, 115])
            assert np.abs(step_db).max() <= STEP_LIMIT_DB + 1e-9
        self.changes += len(change)
        return change

    def load(self, change, plan_id):
        if len(change):
            self.running = self.running.update(change, on="cell_id")
        self.site.store.mark_applied(plan_id)
        if self.random.random() < 0.5:
            self.table = self.table.update(self.running["cell_id", "p0_dbm", "alpha"], on="cell_id")
            self.site.write_cells(self.table)


MISHAPS = (
    Operator.repeat,
    Operator.bundle,
    Operator.bad_file,
    Operator.wrong_date,
    Operator.cells_fall_silent,
    Operator.outage,
    Operator.clock_goes_back,
    Operator.table_loses_cells,
    Operator.table_loses_settings,
    Operator.power_is_corrected,
    Operator.outbox_is_full,
    Operator.restart,
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_each_report_counts_once_and_each_change_is_small_and_can_be_undone(tmp_path, seed):
    with pytest.MonkeyPatch.context() as patch:
        operator = Operator(tmp_path, seed, patch)
        site, luck = operator.site, operator.random
        assert operator.cycle(Operator.usual).startswith("published")
        for mishap in luck.sample(MISHAPS, len(MISHAPS)):
            operator.cycle(mishap, *luck.sample(MISHAPS, luck.randrange(2)))
        assert operator.cycle(Operator.usual).startswith("published")

    expected = leap_lte.ingest(pl.concat(operator.sent, how="diagonal"), ring())
    assert site.store.statistics(window=10**6).reports.tolist() == expected.reports.tolist()
    assert [path.name for path in site.inbox.iterdir() if path.is_file() and path.name[0] != "."] == []
    assert len(site.store.plans()) == len(operator.checked)
    assert operator.changes > CELLS
