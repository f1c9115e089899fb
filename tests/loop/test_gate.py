"""The gate before publishing, and the dating of reports."""

import dataclasses
import io
import threading
import zipfile

import leap_lte
import polars as pl
import pytest
from leap_lte import InputError, Settings
from leap_lte.store import store as store_module

from tests.loop_site import CELLS, HOUR_S, PERIOD_S, RingSite, heard, ring, stamped

FULL = 60 * CELLS


def without_setting(table, *ids):
    kept = ~pl.col("cell_id").is_in(ids)
    return table.with_columns(pl.when(kept).then(pl.col(name)) for name in ("p0_dbm", "alpha"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda table: table.head(8), "lost 2 cell(s): 'R8', 'R9'"),
        (lambda table: table.with_columns(pl.col("rs_power_dbm").shift()), "lost 1 cell(s): 'R0'"),
        (lambda table: without_setting(table, "R4"), "lost p0_dbm and alpha of 1 cell(s): 'R4'"),
        (lambda table: table.drop("p0_dbm", "alpha"), "lost p0_dbm and alpha of 10 cell(s)"),
        (lambda table: without_setting(table, "R2").fill_null(0), "jumped to 0, which may stand for empty, in 1"),
        (lambda table: table.drop("locked"), "lost the column(s) locked"),
    ],
)
def test_a_damaged_table_holds_and_costs_neither_reports_nor_applied_settings(tmp_path, damage, cause):
    site = RingSite(tmp_path, whole := ring(locked=[True] + [False] * 9))
    site.after(0, heard(1))
    assert site.store.mark_applied(1)
    site.write_cells(damage(whole))
    assert cause in site.after(PERIOD_S, heard(2))
    site.restart()
    assert site.after(PERIOD_S, heard(3)).startswith("held")
    assert site.loop.status.gauges["plan_id"] == 1
    site.write_cells(whole)
    assert site.after(5).startswith("published")
    assert site.planned_reports() == 3 * FULL
    assert site.store.plan(2).table["old_p0_dbm"].to_list() == site.store.plan(1).table["p0_dbm"].to_list()


@pytest.mark.slow
def test_a_table_that_shrinks_slowly_holds_until_it_is_accepted(tmp_path, db, leap):
    site, states = RingSite(tmp_path, db=db, max_missing_cells=0.25), []
    for count in (10, 9, 8, 7):
        site.write_cells(ring().head(count))
        states.append(site.after(PERIOD_S, heard(count, range(count))).partition(":")[0])
    assert states == ["published"] * 3 + ["held"]
    assert leap("plans", "accept", "--db", db, "--cells", site.table, "--json").json["cells"] == 7
    assert site.after(5).startswith("published")
    site.write_cells(ring().head(5))
    assert site.after(5).startswith("held: the cell table has lost 2")


@pytest.mark.slow
def test_a_dump_that_loses_cells_does_not_fall_back_on_the_table(tmp_path):
    cells, dump = ring(dist_name=[f"MRBTS-1/LNBTS-1/LNCEL-{row}" for row in range(CELLS)]), tmp_path / "dump.xml"

    def write_dump(count):
        moved = cells.head(count).with_columns(p0_dbm=-92)
        dump.write_text(leap_lte.export(moved, cells, "nokia-raml", allow_large_steps=True).change)

    write_dump(CELLS)
    site = RingSite(tmp_path, cells, today=dump)
    assert site.after(0, heard(1)).startswith("published")
    write_dump(CELLS - 1)
    assert "the dump of today's settings has lost 1 cell(s): 'R9'" in site.after(PERIOD_S, heard(2))


@pytest.mark.slow
def test_a_damaged_table_that_was_stored_by_hand_holds_too(tmp_path):
    site = RingSite(tmp_path)
    site.after(0, heard(1))
    site.store.set_cells(ring().drop("p0_dbm", "alpha"))
    assert site.after(PERIOD_S).startswith("held: the cell table has lost p0_dbm")


@pytest.mark.slow
def test_a_restart_on_an_unreadable_table_waits_for_a_good_one(tmp_path):
    site = RingSite(tmp_path, poll_s=0.01)
    site.after(0, heard(1))
    site.write_cells(b"\0")
    site.restart()
    running = threading.Thread(target=site.loop.run)
    running.start()
    while running.is_alive() and site.loop.status.totals["errors"] < 3:
        running.join(0.02)
    site.loop.stop()
    running.join()
    assert site.loop.status.totals["errors"] >= 3


@pytest.mark.slow
@pytest.mark.parametrize("trickle", [0, 2])
def test_coverage_that_sinks_slowly_holds_until_it_is_accepted(tmp_path, trickle):
    site, states = RingSite(tmp_path, window=1), []
    for count in (10, 9, 8, 6, 5):
        reports = pl.concat([heard(count, range(count)), heard(count, range(CELLS), trickle)], how="vertical_relaxed")
        states.append(site.after(PERIOD_S, reports).partition(":")[0])
        site.restart()
    assert states == ["published"] * 3 + ["held"] * 2
    assert site.stored_reports() == 60 * 38 + 5 * CELLS * trickle
    site.store.accept()
    assert site.after(5).startswith("published")


@pytest.mark.slow
def test_a_quiet_night_does_not_hold(tmp_path):
    site = RingSite(tmp_path, window=1)
    assert all(site.after(PERIOD_S, heard(each, each=each)).startswith("published") for each in (900, 25, 800))


@pytest.mark.slow
@pytest.mark.parametrize(("gap_s", "files"), [(30 * HOUR_S, 1), (1.5 * HOUR_S, 2)])
def test_a_few_new_reports_do_not_revive_stale_ones(tmp_path, gap_s, files):
    site = RingSite(tmp_path)
    site.after(0, heard(1))
    states = [site.after(gap_s, heard(2 + file, each=1)) for file in range(files)]
    assert states[-1].startswith("held: reports are missing")


@pytest.mark.slow
def test_the_window_starts_again_after_an_outage(tmp_path):
    site = RingSite(tmp_path)
    site.after(0, heard(1))
    assert site.after(5 * HOUR_S, heard(2)).startswith("published")
    assert site.planned_reports() == FULL


@pytest.mark.slow
def test_reports_from_a_clock_that_was_ahead_never_count_as_new(tmp_path):
    site = RingSite(tmp_path, window=2, keep_periods=2)
    for seed in range(3):
        site.after(PERIOD_S, heard(seed, each=70))
    assert "are from the future" in site.after(-6 * PERIOD_S)
    for period in range(7):
        assert site.after(PERIOD_S, heard(10 + period)).startswith("published")
        assert site.planned_reports() == FULL * min(period + 1, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("age_h", "zone", "time_zone", "outcome"),
    [
        (3, "Z", None, "held: the data is stale"),
        (-2, "Z", None, "from the future"),
        (-8, "+08:00", None, "published"),
        (-8, "", None, "published"),
        (-8, "", "Asia/Shanghai", "published"),
        (0, "", "Asia/Shanghai", "held: the data is stale"),
        (48, "", None, "held: the data is stale"),
        (-48, "", None, "from the future"),
    ],
)
def test_the_time_inside_a_file_wins(tmp_path, age_h, zone, time_zone, outcome):
    site = RingSite(tmp_path, time_zone=time_zone)
    assert outcome in site.after(0, stamped(heard(1), site.now - age_h * HOUR_S, zone))
    assert site.stored_reports() == FULL


def test_an_unknown_zone_is_refused(tmp_path):
    with pytest.raises(InputError, match="time_zone 'Mars'"):
        RingSite(tmp_path, time_zone="Mars")


@pytest.mark.slow
def test_files_that_arrive_together_are_dated_one_by_one(tmp_path):
    site, bundle = RingSite(tmp_path), io.BytesIO()
    ages_s = [400 * HOUR_S, 0, -30 * HOUR_S, PERIOD_S, 9 * HOUR_S]
    files = [stamped(heard(seed, each=30 + seed), site.now - age_s) for seed, age_s in enumerate(ages_s)]
    with zipfile.ZipFile(bundle, "w") as archive:
        for number, file in enumerate(files[:3]):
            archive.writestr(f"{number}.csv", file.write_csv())
    site.deliver(bundle.getvalue(), ".zip")
    assert site.after(0, *files[3:]).startswith("published")
    assert site.planned_reports() == len(files[1]) + len(files[3])
    site.after(5, *files)
    assert site.store.statistics(window=99) == leap_lte.ingest(files, ring())


@pytest.mark.slow
def test_reports_counted_under_another_power_are_not_planned_from(tmp_path):
    site = RingSite(tmp_path, ring(rs_power_dbm=[15.0] * 9 + [9.0]))
    site.after(0, heard(1))
    site.write_cells(ring())
    assert "before rs_power_dbm changed are left out: 'R9'" in site.after(5)
    assert site.after(5, heard(2)).startswith("published")
    right = leap_lte.optimize(heard(2), cells=ring()).table
    assert site.store.plan().table["edge_sinr_db"].to_list() == pytest.approx(right["edge_sinr_db"].to_list(), abs=0.1)
    assert "another rs_power_dbm of 'R9'" in site.store.optimize().warnings[0]


@pytest.mark.slow
def test_a_change_without_a_rollback_holds_until_it_is_accepted(tmp_path):
    site = RingSite(tmp_path, without_setting(ring(), "R7"))
    assert "to roll back to, or to step from, for 1 cell(s): 'R7'" in site.after(0, heard(1))
    assert site.store.plans() == []
    site.store.accept()
    assert site.after(61).startswith("published")


def test_a_step_over_the_limit_is_never_published(tmp_path, monkeypatch):
    class Reckless(leap_lte.Solver):
        def solve(self, **arguments):
            plan = super().solve(**arguments)
            table = plan.table.with_columns(p0_dbm="old_p0_dbm", alpha="old_alpha")
            table[3, "alpha"], table[3, "p0_dbm"] = 1.0, -125
            return dataclasses.replace(plan, table=table)

    monkeypatch.setattr(store_module, "Solver", Reckless)
    # The change is 0.2 * loss - 21 dB: none at 105 dB, but over 3 dB at the ends of the cell.
    site = RingSite(tmp_path, settings=Settings(max_step_db=2))
    assert "over the limit of 2 dB, in 1 cell(s): 'R3'" in site.after(0, heard(1))
    assert not (site.outbox / "latest").exists()
