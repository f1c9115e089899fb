"""What is said of one cell, against the plan's file, other scorings, and cases with a known answer."""

import re
from pathlib import Path

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation.cell_ranges import cell_ranges
from leap_lte.evaluation.explanations.gathering import explanations
from leap_lte.evaluation.explanations.reasons import LIMITS

from tests.html_reports import cell_data


def running(town, seed=0, **columns):
    """The town's statistics, with uneven settings and load."""
    random, count = np.random.default_rng(seed), len(town.cells)
    today = {
        "p0_dbm": random.integers(-86, -70, count),
        "alpha": 0.8,
        "prb_utilisation": random.uniform(0.1, 0.5, count),
    }
    return leap_lte.ingest(town.reports, town.cells.with_columns(**today | columns))


def explained(plan, statistics, **options):
    assessment = leap_lte.evaluate(plan, statistics, **options)
    scored, today = assessment.evaluation, assessment.baselines["today"]
    return {cell.cell_id: cell for cell in explanations(assessment.plan, scored, today, cell_ranges(scored, today))}


def only(cell_id, value, otherwise=None):
    return pl.when(pl.col("cell_id") == cell_id).then(value).otherwise(otherwise)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_words_agree_with_the_plan(town, seed):
    statistics = running(town, seed)
    plan = leap_lte.optimize(statistics)
    found = explained(plan, statistics)
    assert plan.table["changed"].any()
    for row in plan.table.to_dicts():
        cell = found[row["cell_id"]]
        assert (cell.old[:2], cell.new[:2]) == ((row["old_p0_dbm"], row["old_alpha"]), (row["p0_dbm"], row["alpha"]))
        assert cell.changed == row["changed"] != cell.reason.startswith("It stays")
        assert cell.gain == pytest.approx(row["own_gain"], abs=0.01)
        assert cell.gain_range[0] <= cell.gain <= cell.gain_range[1]
        assert cell.reason == leap_lte.explain(cell.cell_id, plan).reason
        steps_db = [
            row["p0_dbm"] - row["old_p0_dbm"] + (row["alpha"] - row["old_alpha"]) * row[loss]
            for loss in ("near_loss_db", "far_loss_db")
        ]
        assert [cell.near_step_db, cell.far_step_db] == pytest.approx(steps_db)
        assert ("raises its UEs'" in cell.reason) == (min(steps_db) >= 0.5)
        assert ("lowers its UEs'" in cell.reason) == (max(steps_db) <= -0.5)
        if "neighbours to gain" in cell.reason:
            assert row["neighbour_gain"] > 0
        if "more than its neighbours lose" in cell.reason:
            assert row["own_gain"] > -row["neighbour_gain"] > 0


@pytest.mark.slow
def test_the_range_spans_what_each_cell_gains_when_the_equipment_is_stated(town):
    statistics = running(town)
    known = {"rx_antennas": 2, "link_gain_db": 0, "upload_mb": 0.5}
    plan = leap_lte.optimize(statistics, allocation="spread", **known)
    gains = [
        leap_lte.evaluate(plan, statistics, max_modulation=modulation).cells["gain_over_today"].to_numpy() - 1
        for modulation in ("16qam", "64qam", "256qam")
    ]
    ends = np.array([cell.gain_range for cell in explained(plan, statistics).values()]).T
    assert np.ptp(gains, axis=0).max() > 0.05
    assert ends == pytest.approx(np.array([np.min(gains, axis=0), np.max(gains, axis=0)]), abs=0.01)


@pytest.mark.parametrize("model", ["throughput", "per-block"])
def test_who_disturbs_whom(model):
    """A's and B's UEs are alike, but C hears A's 6 dB louder. Nobody hears C's."""
    cells = pl.DataFrame({"cell_id": ["A", "B", "C"], "rs_power_dbm": 15, "p0_dbm": -90, "alpha": 0.8})
    reports = pl.DataFrame(
        [("A", -95, "C", -110), ("B", -95, "C", -116), ("C", -95, None, None)] * 50,
        ["serving_cell", "serving_rsrp_dbm", "n1_cell", "n1_rsrp_dbm"],
        orient="row",
    )
    a, c = (leap_lte.explain(name, cells.drop("rs_power_dbm"), reports, cells, model=model) for name in "AC")
    assert [name for name, _ in c.disturbed_by] == ["A", "B"]
    assert [share for _, share in c.disturbed_by] == pytest.approx([0.8, 0.2], abs=0.04)
    assert (a.disturbs, a.disturbed_by, c.disturbs) == ([("C", c.disturbed_by[0].share)], [], [])


@pytest.mark.slow
def test_each_cause_of_staying_is_named(town):
    statistics = running(town, locked=only("M0A", True, False))
    plan = leap_lte.optimize(statistics, min_reports=int(np.sort(statistics.reports)[1]) + 1)
    found = explained(plan, statistics)
    assert found["M0A"].reason == "It stays because it is locked."
    assert "too few reports" in found[plan.cells_with("thin_kept")[0]].reason
    assert "no step within the limits" in leap_lte.explain("M1A", leap_lte.optimize(statistics, max_changes=0)).reason
    trial = leap_lte.optimize(statistics, trial=0.2)
    for name, group in trial.table.filter(status="ok")["cell_id", "trial_group"].rows():
        assert ("trial" in leap_lte.explain(name, trial).reason) == (group != "study")


@pytest.mark.slow
def test_the_optimisers_reason_is_not_given_for_what_it_did_not_decide(town):
    statistics = running(town)
    plan = leap_lte.optimize(statistics, max_changes=5)
    changed, kept = (plan.table.filter(changed=flag)["cell_id"][0] for flag in (True, False))
    undone = {name: only(changed, pl.col(f"old_{name}"), pl.col(name)) for name in ("p0_dbm", "alpha")}
    edited = plan.table.with_columns(**undone).with_columns(p0_dbm=pl.col("p0_dbm") - only(kept, 2, 0))
    found = explained(edited, statistics)
    assert re.match("It stays, .* by hand", found[changed].reason)
    assert re.match("It lowers its UEs' power, .* by hand", found[kept].reason)
    assert "no row for it" in explained(plan.table.filter(pl.col("cell_id") != changed), statistics)[changed].reason

    loaded = running(town, p0_dbm=plan.table["p0_dbm"], alpha=plan.table["alpha"])
    assert "already runs" in explained(plan, loaded)[changed].reason
    elsewhere = explained(plan, running(town, p0_dbm=-100))
    for name in (changed, kept):
        own = leap_lte.explain(name, plan)
        assert elsewhere[name].reason == f"The plan started from {own.old}, and from there it{own.reason[2:]}"


def test_a_cell_that_steers_is_explained_by_its_target(town):
    statistics = running(town, closed_loop_target_db=only("M0A", 0.0))
    plan = leap_lte.optimize(statistics)
    target_db = plan.table.filter(cell_id="M0A")["closed_loop_target_db"].item()
    for cell in (leap_lte.explain("M0A", plan), leap_lte.explain("M0A", plan, statistics)):
        assert (cell.facts()["Today"], cell.facts()["Plan"]) == ("SINR target 0 dB", f"SINR target {target_db:g} dB")
        assert cell.reason.startswith("It raises its SINR target, because")


def test_a_cell_that_is_only_heard_is_explained(town):
    reports = town.reports.filter(pl.col("serving_cell") != "M0A")
    statistics = leap_lte.ingest(reports, town.cells)
    cell = leap_lte.explain("M0A", leap_lte.optimize(statistics), statistics)
    assert ("serves no report" in cell.reason, cell.gain, cell.disturbs) == (True, None, [])
    assert cell.disturbed_by


def test_every_limit_that_the_core_names_has_its_words():
    source = (Path(__file__).parents[2] / "rust/core/src/solver/solution.rs").read_text()
    assert set(re.findall(r'"([a-z_]+)"', source)) == set(LIMITS)


@pytest.mark.slow
@pytest.mark.parametrize(("stored", "technology"), [(False, "nr"), (True, "lte")])
def test_optimize_writes_the_report_that_explain_agrees_with(leap, stored, technology):
    city = leap_lte.simulate(12, reports_per_cell=100, technology=technology)
    city.cells.with_columns(p0_dbm=-90, alpha=0.8).write_csv("cells.csv")
    city.reports.write_csv("reports.csv")
    source = ("--db", "leap.db") if stored else ("counts.stats",)
    assert leap("ingest", "reports.csv", "--cells", "cells.csv", *(source if stored else ("-o", *source))).code == 0
    assert leap("optimize", *source, "--report", "report.html", "--json").json["report"] == "report.html"
    data, printed = cell_data("report.html"), leap("explain", "M0A", *source).out
    place = data["ids"].index("M0A")
    assert "Range" in data["facts"][place]
    assert [text for text in (data["reasons"][place], *data["facts"][place].values()) if text not in printed] == []
    found = leap("explain", "M0A", *source, "--json").json
    assert found["old"] == {"p0_dbm": -90, "alpha": 0.8, "closed_loop_target_db": None}
    assert f"{found['disturbed_by'][0]['cell_id']} {found['disturbed_by'][0]['share']:.0%}" in printed
    assert leap("explain", "M0A").out.splitlines()[:4] == printed.splitlines()[:4]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("explain m0a", "cell 'm0a' is not in the plan; the nearest names are 'M0A'"),
        ("explain nowhere reports.csv --cells cells.csv", "'nowhere' is in neither the plan nor the reports"),
        ("explain M0A --cells cells.csv", "need REPORTS"),
        ("explain M0A --allocation spread", "only with reports"),
        ("explain M0A --plan-id 1", "--plan-id needs --db"),
        ("explain M0A --plan plan.csv --db leap.db", "either --db URL or files"),
        ("optimize reports.csv --cells cells.csv --report cells.csv", "is an input"),
        ("optimize reports.csv --cells cells.csv -o new.csv --report ./new.csv", "both the plan and the report"),
    ],
)
def test_a_mistake_gets_a_message(leap, town, town_statistics, command, message):
    town.write(".")
    leap_lte.optimize(town_statistics).write("plan.csv")
    outcome = leap(*command.split())
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
