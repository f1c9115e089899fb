"""The store's history against a plain record of what the cells really ran."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from leap_lte import InputError, Store
from leap_lte.store import counter_days, history

from tests.loop_site import CELLS, heard, ring

from .test_stored_targets import TARGET, draft_of

IDS, START = [f"R{row}" for row in range(CELLS)], datetime(2030, 3, 29, tzinfo=UTC)


class Operator:
    def __init__(self, db):
        self.now, self.p0_dbm = START, dict.fromkeys(IDS, -104.0)
        self.store = Store(db, clock=lambda: self.now.timestamp())
        self.store.ingest(heard(0, each=20), self.table())

    def table(self):
        return ring(p0_dbm=list(map(float, self.p0_dbm.values())), **{TARGET: None})

    def publish(self, changes):
        plan = self.store.keep(draft_of(self.store, p0_dbm=changes))
        self.store.mark_published(plan.id)
        return plan.id

    def add_counters(self, times, zone=None):
        rows = [
            {"cell_id": cell, "time": time, "prb_utilisation": 0.3 + time.hour / 100} for cell in IDS for time in times
        ]
        self.store.add_counters(pl.DataFrame(rows), time_zone=zone)

    def read(self):
        with self.store.database.reading() as connection:
            rows = counter_days.rows(connection, self.store.cells(), 28)
        return {(cell, time): p0_dbm for cell, time, p0_dbm in rows.select("cell_id", "time", "p0_dbm").rows()}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "zone"), [(0, "UTC"), (1, "Europe/Berlin"), (2, "America/Los_Angeles")])
def test_each_row_is_read_under_what_ran_at_its_time_whenever_it_arrives(db, seed, zone):
    site, draw, truth, waiting = Operator(db), random.Random(seed), {}, []
    for step in range(8):
        changes = {cell: site.p0_dbm[cell] + draw.choice([-2, 2]) for cell in draw.sample(IDS, 5)}
        plan_id, is_marked = site.publish(changes), draw.random() < 0.6
        site.p0_dbm |= dict(list(changes.items())[: draw.choice([2, 5] if step == 0 else [0, 2, 5])])
        site.store.mark_applied(plan_id) if is_marked else site.store.set_cells(site.table())
        hours = [(site.now + timedelta(hours=h)).astimezone(ZoneInfo(zone)).replace(tzinfo=None) for h in range(12)]
        truth |= {(cell, time): site.p0_dbm[cell] for cell in IDS for time in hours}
        waiting.append(hours)
        site.now += timedelta(hours=12)
        if draw.random() < 0.5:
            site.add_counters(waiting.pop(draw.randrange(len(waiting))), zone)
        site.store.set_cells(site.table().with_columns(load=step + 1), written_at=site.now.timestamp() - 1)
        assert site.store.cells().numbers("p0_dbm").tolist() == list(site.p0_dbm.values())
    for hours in waiting:
        site.add_counters(hours, zone)
    site.store.prune(1)
    assert site.read() == truth


def test_a_table_that_never_followed_a_plan_does_not_outrank_a_mark_but_is_named(db, caplog):
    site = Operator(db)
    site.store.mark_applied(site.publish({"R1": -100}))
    site.store.set_cells(site.table().with_columns(load=2))
    assert site.store.cells().numbers("p0_dbm")[1] == -100
    assert "does not show what was marked as applied in 1 cell(s): 'R1'" in caplog.text


@pytest.mark.slow
def test_a_table_outranks_a_mark_only_if_it_is_later_and_no_mere_copy(db):
    site = Operator(db)
    site.publish({"R0": -100})
    site.p0_dbm["R0"] = -100
    site.store.set_cells(site.table())
    site.now += timedelta(hours=1)
    site.store.mark_applied(site.publish({"R1": -100}))
    for written_s, load, p0_dbm in ((-60, 2, -100), (60, 2, -100), (120, 3, -104)):
        site.store.set_cells(site.table().with_columns(load=load), written_at=site.now.timestamp() + written_s)
        assert site.store.cells().numbers("p0_dbm")[1] == p0_dbm
    assert site.store.describe(2)["applied_at"] is None


@pytest.mark.slow
@pytest.mark.parametrize("shown_first", [False, True])
def test_the_time_of_a_loading_can_be_given_afterwards(db, shown_first):
    site, hours = Operator(db), [START.replace(tzinfo=None) + timedelta(hours=h) for h in range(6)]
    site.publish({"R0": -100})
    site.now += timedelta(days=1)
    site.add_counters(hours)
    if shown_first:
        site.p0_dbm["R0"] = -100
        site.store.set_cells(site.table())
    with pytest.raises(InputError, match="is not between the making of plan 1"):
        site.store.mark_applied(1, at=START + timedelta(days=2))
    site.store.mark_applied(1, at=hours[2])
    assert [site.read()["R0", time] for time in hours] == [-104] * 2 + [-100] * 4
    with site.store.view() as view:
        assert "prb_utilisation_at_p0_dbm" not in view.cells().table, "the busy hour, the last, ran under the plan"


@pytest.mark.slow
def test_old_entries_go_but_a_measurement_keeps_its_setting(db):
    site = Operator(db)
    site.store.set_cells(site.table().with_columns(prb_utilisation=0.3))
    for p0_dbm in (-102, -100, -98):
        site.now += timedelta(days=30)
        site.store.mark_applied(site.publish({"R0": p0_dbm}))
    site.now += timedelta(days=60)
    site.store.prune(1)
    with site.store.view() as view:
        row = view.cells().table.select("p0_dbm", "reference_p0_dbm", "prb_utilisation_at_p0_dbm").row(0)
    assert row == (-98, -104, -104)
    with site.store.database.reading() as connection:
        assert history.on_clock(connection, None).table.filter(cell_id="R0")["p0_dbm"].to_list() == [-104, -98]
