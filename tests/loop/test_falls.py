"""The loop's look at throughput since a change."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from leap_lte.verification.falls import outcome_of

from tests.verification.test_verification import APPLIED, CELLS, CHANGED, START, counters, real_week

time, day = pl.col("time"), timedelta(days=1)
IDS = CELLS.ids.to_list()


@pytest.mark.parametrize("hours", [range(24), (8, 13, 20)])
@pytest.mark.parametrize("days_before", [1, 4])
@pytest.mark.parametrize("hit", [CHANGED, np.ones(36, bool)])
def test_a_fall_of_30_per_cent_shows_within_a_day(hours, days_before, hit):
    table = counters(CELLS, np.where(hit, 0.7, 1)).filter(time.dt.hour().is_in(list(hours)))
    table = table.filter(time >= APPLIED - days_before * day, time < APPLIED + day).sample(fraction=0.9, seed=1)
    found = outcome_of(table, CELLS.ids.filter(hit), APPLIED)
    assert found.has_fallen
    assert found.changed_effect == pytest.approx(-0.3, abs=0.06)
    assert hit[IDS.index(found.fallen_cells["cell_id"][0])]
    assert found.fallen_cells["cell_id"][0] in found.sentence


@pytest.mark.parametrize("hours", [range(24), (8, 13, 20)])
def test_a_month_of_ordinary_days_shows_no_fall(hours):
    table = counters(CELLS, 1, days=31).filter(time.dt.hour().is_in(list(hours))).sample(fraction=0.9, seed=2)
    for number in range(1, 30):
        at = START + number * day
        for days_after in (1, 4):
            known = table.filter(time >= at - 7 * day, time < at + days_after * day)
            assert not outcome_of(known, IDS[: 3 + number], at).has_fallen


@pytest.mark.slow
def test_no_day_of_a_real_week_shows_a_fall(shared):
    cells, table = real_week(shared / "data/kpi/zte-hourly.xlsx")
    for at in table["time"].dt.truncate("1d").unique().sort()[2:]:
        assert not outcome_of(table.filter(time < at + day), cells.ids, at).has_fallen


def test_rows_without_traffic_are_a_fall_and_missing_rows_are_not():
    table = counters(CELLS, 1)
    for names in (IDS[:9], IDS):
        silent = pl.col("cell_id").is_in(names) & (time >= APPLIED)
        found = outcome_of(table.with_columns(pl.col("throughput_mbps", "uplink_mbps") * ~silent), IDS, APPLIED)
        assert found.has_fallen
        assert set(found.fallen_cells["cell_id"][: len(names)]) == set(names)
        late = outcome_of(table.filter(~silent), IDS, APPLIED)
        assert late is None if names == IDS else not late.has_fallen


def test_a_loss_that_the_neighbours_outweigh_is_no_fall():
    table = counters(CELLS, np.where(np.arange(36) < 3, 0.6, 1.15))
    assert not outcome_of(table, IDS[:3], APPLIED).has_fallen
    assert outcome_of(table, IDS[:3], APPLIED, neighbours=[]).has_fallen


def test_too_few_counters_say_nothing():
    table = counters(CELLS, 0.3)
    for few in (table.clear(), table.drop("throughput_mbps"), table.filter(time >= APPLIED), table.head(1)):
        assert outcome_of(few, IDS, APPLIED) is None
    assert outcome_of(table.filter(time < APPLIED + timedelta(hours=3)), IDS, APPLIED) is None
