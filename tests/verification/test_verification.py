"""Verdicts on counters whose true effect is known: simulated ones, and real weeks with planted changes."""

import functools
import json
from datetime import datetime, timedelta

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, Plan
from leap_lte.cli.app import main
from leap_lte.counters.reader import read_counters
from leap_lte.verification.groups import assign_groups
from leap_lte.verification.judgement import judge
from leap_lte.verification.noise import smallest_effect

from tests.html_reports import chromium, opened

START, APPLIED = datetime(2026, 3, 2), datetime(2026, 3, 6)


def network(sites=12):
    """Three cells a site, on a line."""
    site = np.arange(3 * sites) // 3
    ids = [f"S{at // 3}-{at % 3}" for at in range(3 * sites)]
    return leap_lte.Cells(pl.DataFrame({"cell_id": ids, "x_m": 1000.0 * site, "y_m": 0.0, "earfcn": 1300}))


def plan_for(cells, changed, **columns):
    p0_dbm = np.where(np.broadcast_to(changed, len(cells)), -85, -90)
    return Plan(
        pl.DataFrame(
            {"cell_id": cells.ids, "p0_dbm": p0_dbm, "alpha": 0.8, "old_p0_dbm": -90, "old_alpha": 0.8} | columns
        )
    )


def counters(cells, factor, seed=0, traffic=1.0, rise_db=0.0, days=10, site_sd=0.03):
    """Hourly counters of queues, with a trend, quiet weekends, and noise by hour, by cell and day, and by site.

    From `APPLIED` on, each cell's throughput is multiplied by `factor` and its traffic by `traffic`.
    """
    random, count, hour = np.random.default_rng(seed), len(cells), np.arange(24 * days)
    after = hour >= (APPLIED - START) / timedelta(hours=1)

    def step(values):
        return np.broadcast_to(values, count)[:, None] * after

    def daily(rows, sd):
        return random.normal(0, sd, (rows, days)).repeat(24, axis=1)

    profile = (1 + 0.6 * np.sin(hour * np.pi / 12)) * np.where(hour // 24 % 7 >= 5, 0.7, 1)
    volume = profile * np.exp(random.normal(0, 0.15, (count, len(hour))) + step(np.log(traffic)))
    site = (daily(count // 3, 0.02) + random.normal(0, site_sd, (count // 3, 1)) * after).repeat(3, axis=0)
    noise = site + daily(count, 0.03) + daily(1, 0.02) + random.normal(0, 0.1, volume.shape) - 0.003 * hour / 24
    throughput = random.uniform(2, 8, (count, 1)) * np.exp(noise + step(np.log(factor))) / (1 + volume)
    return pl.DataFrame(
        {
            "cell_id": cells.ids.gather(np.arange(count).repeat(len(hour))),
            "time": np.tile(np.datetime64(START, "us") + hour * np.timedelta64(1, "h"), count),
            "throughput_mbps": throughput.ravel(),
            "uplink_mbps": volume.ravel(),
            "load": (volume / throughput).ravel(),
            "measured_iot_db": (5 + volume + 5 * site + step(rise_db) + random.normal(0, 0.5, volume.shape)).ravel(),
        }
    )


def judged(cells, changed, table, applied_at=APPLIED, **columns):
    plan = plan_for(cells, changed, **columns)
    return judge(table, assign_groups(plan, cells, None), plan, applied_at, "back.xml")


CELLS = network()
CHANGED = np.arange(36) < 15


@pytest.mark.parametrize(("factor", "verdict"), [(1.2, "better"), (0.85, "worse"), (1, "inconclusive")])
def test_the_verdict_follows_the_true_effect(factor, verdict):
    table = counters(CELLS, np.where(CHANGED, factor, 1), rise_db=2.0 * CHANGED)
    found = judged(CELLS, CHANGED, table, own_gain=0.25 * CHANGED, iot_db=4.0 + CHANGED, old_iot_db=4.0)
    assert found.verdict == verdict
    assert found.interval[0] < factor - 1 < found.interval[1]
    assert found.iot_interval_db[0] < 2 < found.iot_interval_db[1] < 2.6
    assert (found.predicted_effect, found.predicted_iot_effect_db) == pytest.approx((0.25, 1))
    assert "back.xml" in found.advice
    assert ("More days or more cells" in found.advice) == (verdict == "inconclusive")


@pytest.mark.slow
def test_the_interval_covers_the_truth_although_a_site_moves_as_one():
    tables = (counters(CELLS, np.where(CHANGED, 1.1, 1), seed, days=5, site_sd=0.08) for seed in range(50))
    intervals = np.array([judged(CELLS, CHANGED, table).interval for table in tables])
    assert ((intervals[:, 0] < 0.1) & (intervals[:, 1] > 0.1)).sum() >= 45
    # Five sites against six, with a deviation of 0.08 each, give a width of 2 t 0.08 sqrt(1/5 + 1/6), or 0.22.
    assert np.diff(np.log1p(intervals)).mean() == pytest.approx(0.22, rel=0.2)


def test_more_traffic_in_the_changed_cells_is_allowed_for():
    table = counters(CELLS, 1, traffic=np.where(CHANGED, 1.35, 1), site_sd=0)
    assert abs(judged(CELLS, CHANGED, table).effect) < 0.04
    blind = judged(CELLS, CHANGED, table.drop("uplink_mbps"))
    assert blind.effect < -0.1
    assert any("traffic is not allowed for" in note for note in blind.notes)


def test_a_shift_of_traffic_is_left_out_or_stops_the_verdict():
    few = np.arange(36) < 2
    found = judged(CELLS, CHANGED, counters(CELLS, np.where(few, 0.3, 1), traffic=np.where(few, 3, 1)))
    assert found.summary()["traffic_shifted"] == ["S0-0", "S0-1"]
    assert abs(found.effect) < 0.05
    found = judged(CELLS, CHANGED, counters(CELLS, np.where(CHANGED, 0.3, 1), traffic=np.where(CHANGED, 3, 1)))
    assert (found.verdict, found.interval[1]) == ("inconclusive", 0)


@pytest.mark.parametrize("unchanged", [0, 2, 5])
def test_without_enough_controls_the_interval_is_wider_and_says_so(unchanged):
    changed = np.arange(36) >= unchanged
    everywhere = judged(CELLS, changed, counters(CELLS, np.where(changed, 1.3, 1)))
    controlled = judged(CELLS, CHANGED, counters(CELLS, np.where(CHANGED, 1.3, 1)))
    assert everywhere.verdict == "better"
    assert "no controls" in everywhere.controls
    assert np.ptp(everywhere.interval) > 1.3 * np.ptp(controlled.interval)


@pytest.mark.parametrize("sites", [2, 12])
def test_a_gain_taken_from_the_neighbours_is_not_better(sites):
    cells, site = network(sites), np.arange(3 * sites) // 3
    table = counters(cells, np.select([site == 0, site == 1], [1.3, 0.6], 1), site_sd=0)
    found = judged(cells, site == 0, table)
    assert found.interval[0] > 0
    assert found.verdict == "inconclusive"
    assert "neighbours lost" in found.advice


def test_losing_and_silent_cells_are_named():
    table = counters(CELLS, np.where(np.arange(36) == 4, 0.7, np.where(CHANGED, 1.3, 1)))
    silent = (pl.col("cell_id") == "S0-0") & (pl.col("time") >= APPLIED)
    found = judged(CELLS, CHANGED, table.with_columns(pl.col("throughput_mbps") * ~silent))
    assert found.summary()["worse_cells"][0] == "S1-1"
    assert any("S0-0" in note for note in found.notes)


def test_a_weekend_is_not_compared_with_weekdays():
    weekend = (pl.col("time").dt.weekday() > 5) & pl.col("cell_id").is_in(CELLS.ids.filter(CHANGED).implode())
    table = counters(CELLS, 1, site_sd=0).with_columns(pl.col("throughput_mbps") * (1 + weekend))
    assert abs(judged(CELLS, CHANGED, table).effect) < 0.04


def test_a_few_hours_give_no_verdict():
    table = counters(CELLS, np.where(CHANGED, 1.5, 1)).filter(pl.col("time") < APPLIED + timedelta(hours=5))
    found = judged(CELLS, CHANGED, table)
    assert (found.verdict, found.interval) == ("inconclusive", (-1, np.inf))
    assert "two whole days" in found.advice


def test_controls_come_from_positions_a_trial_or_the_reports(town, town_statistics):
    def members(group, plan, cells=CELLS, statistics=None):
        return set(assign_groups(plan, cells, statistics).table.filter(group=group)["cell_id"])

    assert members("neighbour", plan_for(CELLS, np.arange(36) == 0)) == {"S0-1", "S0-2", "S1-0", "S1-1", "S1-2"}
    trial = plan_for(CELLS, CHANGED, trial_group=["study"] * 15 + [None] * 18 + ["control"] * 3)
    assert members("control", trial) == {"S11-0", "S11-1", "S11-2"}
    cells = town_statistics.cells
    first, strong = cells.ids[0], town_statistics.occupancy().filter(pl.col("occupancy") >= 0.1)
    heard = {*strong.filter(interferer=first)["victim"], *strong.filter(victim=first)["interferer"]}
    assert heard
    assert members("neighbour", plan_for(cells, np.arange(len(cells)) == 0), cells, town_statistics) == heard


@pytest.mark.slow
def test_the_smallest_effect_is_found_about_four_times_in_five():
    study, control = CELLS.ids[:15].to_list(), CELLS.ids[18:].to_list()
    smallest = np.mean([smallest_effect(counters(CELLS, 1, seed, days=8), study, control, CELLS) for seed in range(8)])
    tables = (counters(CELLS, np.where(CHANGED, 1 + smallest, 1), seed, days=8) for seed in range(8, 28))
    assert 12 <= sum(judged(CELLS, CHANGED, table).interval[0] > 0 for table in tables) <= 19
    assert smallest_effect(counters(CELLS, 1).drop("throughput_mbps"), study, control) is None


@pytest.mark.parametrize(
    ("changed", "applied_at", "without", "cause"),
    [
        (False, "2026-03-06", [], "changes no cell"),
        (True, "Friday", [], "takes a time such as"),
        (True, "2027-01-01", [], "the counters run from 2026-03-02"),
        (True, "2026-03-06", ["throughput_mbps"], "no uplink user throughput"),
    ],
)
def test_what_cannot_be_verified_is_refused(changed, applied_at, without, cause):
    cells = network(1)
    with pytest.raises(InputError, match=cause):
        leap_lte.verify(plan_for(cells, changed), counters(cells, 1).drop(without), cells, applied_at)


@pytest.mark.slow
def test_the_command_takes_several_files_and_keeps_names_as_text(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cells = leap_lte.Cells(CELLS.table.with_columns(pl.col("cell_id").replace("S0-0", "<b>S0</b>")))
    table = counters(cells, np.where(CHANGED, 0.7, 1))
    cells.table.write_csv("cells.csv")
    plan_for(cells, CHANGED).write("plan.csv")
    table.filter(pl.col("time") < APPLIED).write_csv("before.csv")
    table.filter(pl.col("time") >= APPLIED).write_csv("after.csv")
    command = "verify plan.csv --counters before.csv after.csv --cells cells.csv --applied-at 2026-03-06T00:00 --json"
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--report", "report.html", "--rollback", "undo.xml"])
    found, page = json.loads(capsys.readouterr().out), (tmp_path / "report.html").read_text()
    assert found["verdict"] == "worse"
    assert found["interval"][0] < -0.3 < found["interval"][1]
    assert "undo.xml" in found["advice"]
    assert "&lt;b&gt;S0" in page
    assert "<b>S0" not in page
    with chromium() as browser, opened(browser, "report.html") as drawn:
        assert drawn.locator(".chart:has(.trace)").count() == 3
        assert "Mar" in drawn.locator(".chart .xtick").first.text_content()
        assert drawn.locator(".chart").last.locator(".point").count() > CHANGED.sum()


@functools.cache
def real_week(path):
    table = read_counters(path).table
    return leap_lte.Cells(table.select(pl.col("cell_id").unique().sort())), table


@pytest.mark.slow
def test_placebos_and_a_planted_loss_in_a_real_week(shared):
    cells, table = real_week(shared / "data/kpi/zte-hourly.xlsx")
    random, times = np.random.default_rng(1), [datetime(2026, 4, day) for day in (20, 21, 22)]
    halves = [random.permutation(24) < 12 for _ in range(200)]
    low, high = np.transpose([judged(cells, half, table, times[run % 3]).interval for run, half in enumerate(halves)])
    assert ((low > 0) | (high < 0)).mean() <= 0.07
    verdicts = []
    for run, half in enumerate(halves[:100]):
        hit = pl.col("cell_id").is_in(cells.ids.filter(half).implode()) & (pl.col("time") >= times[run % 3])
        planted = table.with_columns(pl.col("throughput_mbps") * (1 - 0.15 * hit))
        verdicts.append(judged(cells, half, planted, times[run % 3]).verdict)
    assert verdicts.count("worse") >= 95


@pytest.mark.parametrize("pattern", ["SITE02X0[789]", "SITE02X", "SITE01X"])
def test_a_real_shift_of_traffic_is_not_credited_to_a_change(shared, pattern):
    cells, table = real_week(shared / "data/kpi/nokia-hourly.csv.gz")
    found = judged(cells, cells.ids.str.contains(pattern).to_numpy(), table, datetime(2025, 10, 11))
    assert found.verdict == "inconclusive"
    assert "shift of traffic" in found.advice
    assert {f"NLoSITE02X0{cell}" for cell in (7, 8, 9)} <= set(found.summary()["traffic_shifted"])


def test_neighbours_in_nr_share_a_gnb_and_a_technology():
    table = {
        "cell_id": ["changed", "same gNB", "other gNB", "LTE"],
        "technology": ["nr", "nr", "nr", "lte"],
        "earfcn": 130_000,
        "nci": [7 * 2**14 + 1, 7 * 2**14 + 5000, 8 * 2**14 + 1, None],
        "gnb_id_bits": [22, 22, 22, None],
        "enb_id": [None, None, None, 7],
    }
    cells = leap_lte.Cells(pl.DataFrame(table))
    groups = assign_groups(plan_for(cells, [True, False, False, False]), cells, None)
    assert groups.table["group"].to_list() == ["changed", "neighbour", "control", "control"]
