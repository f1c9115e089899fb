"""Verdicts where a plain mean of the changed cells would mislead: collapse, neighbours, odd days and failed loads."""

import json
from datetime import timedelta

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.verification.falls import outcome_of

from .test_verification import APPLIED, CELLS, CHANGED, START, counters, judged, plan_for

ROW, time, day = np.arange(36), pl.col("time"), timedelta(days=1)
RATE = pl.col("throughput_mbps")


def of(cells):
    return pl.col("cell_id").is_in(CELLS.ids.filter(cells).implode())


def scaled(table, rows, **factors):
    return table.with_columns(
        pl.when(rows).then(pl.col(name) * factor).otherwise(name).alias(name) for name, factor in factors.items()
    )


def gaining(factor=1.2, seed=0):
    return counters(CELLS, np.where(CHANGED, factor, 1), seed, site_sd=0)


HARMS = {
    "zeros": lambda table, rows: scaled(table, rows, throughput_mbps=0, uplink_mbps=0),
    "no throughput": lambda table, rows: scaled(table, rows, throughput_mbps=None, uplink_mbps=0),
    "no volume column": lambda table, rows: scaled(table, rows, throughput_mbps=0).drop("uplink_mbps"),
    "a trickle": lambda table, rows: scaled(table, rows, uplink_mbps=0.02),
    "an hour a day": lambda table, rows: scaled(table, rows & (time.dt.hour() > 0), throughput_mbps=0, uplink_mbps=0),
    "slow and halved": lambda table, rows: scaled(table, rows, throughput_mbps=0.3, uplink_mbps=0.5),
    "slow users gone": lambda table, rows: scaled(table, rows, throughput_mbps=1.5, uplink_mbps=0.4),
    "no rows": lambda table, rows: table.filter(~rows),
}


@pytest.mark.slow
@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("hit", [(ROW < 15) & (ROW % 3 == 0), (ROW >= 15) & (ROW < 18)], ids=["changed", "neighbours"])
def test_a_gain_beside_harmed_cells_is_not_better(harm, hit):
    assert judged(CELLS, CHANGED, gaining(1.12)).verdict == "better"
    found = judged(CELLS, CHANGED, HARMS[harm](gaining(1.12), of(hit) & (time >= APPLIED)))
    assert found.verdict != "better"
    assert CELLS.ids.filter(hit)[0] in " ".join([*found.notes, found.advice])


@pytest.mark.parametrize("harm", ["zeros", "no throughput", "no volume column", "a trickle", "slow and halved"])
@pytest.mark.parametrize("changed", [CHANGED, ROW >= 0], ids=["some", "all"])
def test_it_is_worse_if_every_changed_cell_collapses(harm, changed):
    found = judged(CELLS, changed, HARMS[harm](gaining(1), of(changed) & (time >= APPLIED)))
    assert found.verdict == "worse"
    assert set(found.worse_cells["cell_id"]) >= set(CELLS.ids.filter(changed))


def test_dead_controls_make_no_gain():
    table = HARMS["zeros"](gaining(1), of(ROW >= 30) & (time >= APPLIED))
    assert judged(CELLS, CHANGED, table).verdict == "inconclusive"


@pytest.mark.parametrize(("own", "theirs", "verdict"), [(0.9, 1.2, "better"), (1.1, 0.8, "worse"), (0.8, 1, "worse")])
def test_the_area_decides(own, theirs, verdict):
    changed = (ROW < 15) & (ROW % 3 == 0)
    found = judged(CELLS, changed, counters(CELLS, np.select([changed, ROW < 18], [own, theirs], 1), site_sd=0))
    assert found.verdict == verdict
    assert found.area_interval[0] < own ** (5 / 18) * theirs ** (13 / 18) - 1 < found.area_interval[1]


@pytest.mark.parametrize("by", ["uplink_mbps", "load"])
def test_a_cell_counts_by_its_traffic(by):
    busy = CHANGED & (ROW % 3 == 0)
    table = counters(CELLS, np.select([busy, CHANGED], [0.85, 1.2], 1), site_sd=0).with_columns(load=1.0)
    table = scaled(table, of(busy), **{by: 18.0})
    found = judged(CELLS, CHANGED, table.drop("uplink_mbps") if by == "load" else table)
    assert found.verdict == "worse"
    assert found.effect == pytest.approx(0.85**0.9 * 1.2**0.1 - 1, abs=0.03)


@pytest.mark.parametrize(("number", "factor"), [(1, 1.5), (8, 0.6), (4, 1.4)])
def test_one_odd_day_is_named_and_decides_nothing(number, factor):
    holiday = (START + number * day).date()
    found = judged(
        CELLS, CHANGED, scaled(gaining(1), of(CHANGED) & (time.dt.date() == holiday), throughput_mbps=factor)
    )
    assert found.verdict == "inconclusive"
    assert any(str(holiday) in note and "--exclude-day" in note for note in found.notes)
    assert not any("--exclude-day" in note for note in judged(CELLS, CHANGED, gaining(1)).notes)


@pytest.mark.slow
def test_noise_that_a_district_shares_for_a_day_gives_few_verdicts():
    placebos, losses, hour = [], [], np.arange(14 * 24)
    at = START + 7 * day
    for seed in range(100):
        shared = np.random.default_rng(seed).normal(0, 0.03, (2, 14))[CHANGED.astype(int)][:, hour // 24]
        table = counters(CELLS, 1, seed, days=14, site_sd=0).with_columns(RATE * np.exp(shared).ravel())
        placebos.append(judged(CELLS, CHANGED, table, at).verdict)
        losses.append(
            judged(CELLS, CHANGED, scaled(table, of(CHANGED) & (time >= at), throughput_mbps=0.85), at).verdict
        )
    assert placebos.count("inconclusive") >= 93
    assert losses.count("worse") >= 95


def test_three_hours_a_day_and_quarter_hours_agree_with_whole_hours():
    table = gaining()
    quarters = pl.concat([table.with_columns(time + timedelta(minutes=15 * part)) for part in range(4)])
    assert judged(CELLS, CHANGED, quarters).interval == pytest.approx(judged(CELLS, CHANGED, table).interval, abs=1e-4)
    found = judged(CELLS, CHANGED, table.filter(time.dt.hour().is_in([9, 13, 20])))
    assert (found.verdict, found.effect) == ("better", pytest.approx(0.2, abs=0.05))


def test_a_slow_day_of_the_whole_network_is_no_effect_where_one_group_lacks_it():
    last_days = time >= APPLIED + 4 * day
    found = judged(CELLS, CHANGED, scaled(gaining(1), last_days, throughput_mbps=0.5).filter(~last_days | ~of(CHANGED)))
    assert abs(found.effect) < 0.04
    assert any("48 hour(s) are left out" in note for note in found.notes)


def running(p0_dbm):
    return CELLS.table.with_columns(p0_dbm=np.broadcast_to(p0_dbm, 36), alpha=0.8)


def history(*changes):
    """Each change is its cells, its time and the new P0."""
    rows = [
        pl.DataFrame({"cell_id": CELLS.ids.filter(cells), "time": at, "p0_dbm": p0_dbm, "alpha": 0.8})
        for cells, at, p0_dbm in ((ROW >= 0, START, -90), *changes)
    ]
    return pl.concat(rows)


def verified(table, cells=CELLS, **options):
    return leap_lte.verify(plan_for(CELLS, CHANGED), table, cells, APPLIED, **options)


@pytest.mark.parametrize("source", ["cell table", "history", "counters"])
def test_only_what_was_loaded_counts_and_a_moved_control_is_left_out(source):
    loaded, mistyped, moved = ROW < 9, ROW == 9, ROW >= 30
    table = counters(CELLS, np.select([loaded, moved], [1.2, 0.7], 1), site_sd=0)
    today = np.select([loaded, mistyped, moved], [-85, -58, -99], -90)
    if source == "cell table":
        found = verified(table, running(today))
    elif source == "history":
        changes = history((loaded, APPLIED, -85), (mistyped, APPLIED, -58), (moved, APPLIED, -99))
        found = verified(table, running(-90), history=changes)
    else:
        found = verified(table.with_columns(p0_dbm=pl.when(time >= APPLIED).then(today.repeat(240)).otherwise(-90)))
    groups = found.cells["group"].to_numpy()
    assert ((groups == "changed") == loaded).all()
    assert set(groups[moved | mistyped]) == {"other"}
    assert found.effect == pytest.approx(0.2, abs=0.04)
    assert "5 cell(s) of the plan still run their old setting" in found.notes[0]
    assert "S10-0" in found.notes[1]


def test_a_cell_table_from_before_the_change_proves_nothing():
    found = verified(gaining(), running(-90))
    assert (found.verdict, found.summary()["changed_cells"]) == ("better", 15)
    assert "Nothing shows that 15" in found.notes[0]
    assert not any("Nothing shows" in note for note in verified(gaining(), running(-90 + 5 * CHANGED)).notes)


@pytest.mark.parametrize(("start", "end"), [(2, 9), (0, 3), (-2, 9)], ids=["late", "rolled back", "early"])
def test_hours_under_another_setting_are_left_out(start, end):
    start, end = APPLIED + start * day, APPLIED + end * day
    table = scaled(gaining(1), of(CHANGED) & time.is_between(start, end, "left"), throughput_mbps=0.7)
    found = verified(table, history=history((CHANGED, start, -85), (CHANGED, end, -90)))
    assert found.effect == pytest.approx(-0.3, abs=0.03)
    assert "for part of the time" in found.notes[0]


def test_a_plan_that_never_ran_is_refused():
    with pytest.raises(leap_lte.InputError, match="no cell went to the plan's setting"):
        verified(gaining(), history=history())


def test_the_command_takes_the_old_settings_from_a_history(leap):
    gaining().write_csv("counters.csv")
    running(-90 + 5 * CHANGED).write_csv("today.csv")
    history((CHANGED, APPLIED, -85)).write_csv("history.csv")
    command = "verify today.csv --cells today.csv --counters counters.csv --applied-at 2026-03-06 --json"
    found = json.loads(leap(*command.split(), "--history", "history.csv").out)
    assert (found["verdict"], found["changed_cells"]) == ("better", 15)
    assert found["area_interval"][0] < 1.2 ** (15 / 18) - 1 < found["area_interval"][1]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_ragged_counters_give_a_result_or_a_refusal(seed):
    random, table = np.random.default_rng(seed), gaining(1, seed)
    table = table.with_columns(p0_dbm=pl.when(of(CHANGED) & (time >= APPLIED)).then(-85.0).otherwise(-90.0))
    for name in table.columns[2:]:
        spoilt = random.random(len(table)) < random.choice([0, 0.3, 0.99, 1], p=[0.4, 0.4, 0.1, 0.1])
        table = scaled(table, pl.Series(spoilt), **{name: random.choice([0, None]) if name != "p0_dbm" else None})
    table = table.filter(
        time <= APPLIED + random.choice([0, 1, 9]) * day, of(random.random(36) < random.random() + 0.1)
    )
    table = table.filter(random.random(len(table)) < random.choice([0.02, 0.5, 1]))
    fall = outcome_of(table, CELLS.ids.filter(CHANGED), APPLIED)
    assert fall is None or np.isfinite(fall.effect)
    try:
        found = verified(table)
    except leap_lte.InputError:
        return
    assert found.interval[0] <= found.effect <= found.interval[1]
    assert "nan" not in " ".join([*found.findings(), *found.notes, found.advice])
