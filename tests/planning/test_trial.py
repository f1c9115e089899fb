"""`--trial`: whole clusters change, controls are out of their reach, and all else stays."""

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte import InputError, Plan


def islands(count, loud=()):
    """Sites of three cells that hear only each other. The `loud` sites have ten times the reports."""
    rng, rows = np.random.default_rng(1), []
    for site in range(count):
        for sector in range(3):
            for level in rng.uniform(-105, -80, 400 if site in loud else 40):
                names = [f"{site}.{(sector + step) % 3}" for step in range(3)]
                rows.append((names[0], level, names[1], level - 6, names[2], level - 9))
    names = [f"{slot}_{column}" for slot in ("serving", "n1", "n2") for column in ("cell", "rsrp_dbm")]
    reports = pl.DataFrame(rows, names, orient="row")
    cells = pl.DataFrame({"cell_id": reports["serving_cell"].unique(maintain_order=True)})
    return reports, cells.with_columns(rs_power_dbm=15, p0_dbm=-100, alpha=0.8, prb_utilisation=0.2)


def sites(plan, group):
    return [int(name.partition(".")[0]) for name in plan.summary()["trial"][group]]


@pytest.mark.parametrize(("seed", "model"), [(0, "throughput"), (1, "per-block"), (2, "throughput")])
def test_whole_sites_are_studied_against_like_ones(seed, model):
    reports, cells = islands(10, loud=range(4))
    plan = leap_lte.optimize(reports, cells=cells, trial=0.2, seed=seed, model=model)
    study, control = sites(plan, "study"), sites(plan, "control")
    assert (len(study), len(set(study)), len(control), len(set(control) - set(study))) == (6, 2, 6, 2)
    assert sum(site < 4 for site in study) == sum(site < 4 for site in control)
    moved = plan.table.filter((pl.col("p0_dbm") != -100) | (pl.col("alpha") != 0.8))
    assert set(moved["trial_group"]) == {"study"}


def test_controls_get_little_of_their_interference_from_the_study(city):
    cells = city.cells.with_columns(p0_dbm=-96, alpha=0.8, locked=pl.int_range(pl.len()) % 10 == 0)
    plan = leap_lte.optimize(city.reports, cells=cells, trial=0.2, model="per-block")
    study, control = (plan.summary()["trial"][group] for group in ("study", "control"))
    assert len(study) == pytest.approx(25, abs=6)
    assert len(control) >= 20
    assert not set(cells.filter("locked")["cell_id"]) & {*study, *control}
    assert not {name[:3] for name in study} & {name[:3] for name in control if name.startswith("M")}
    # The mean power that each cell's UEs put on each cell that they hear, straight from the reports.
    heard = pl.concat(
        city.reports.select(
            pl.col("serving_cell").cast(pl.String),
            "serving_rsrp_dbm",
            victim=pl.col(f"n{slot}_cell").cast(pl.String),
            rsrp_dbm=f"n{slot}_rsrp_dbm",
            reports=pl.len().over("serving_cell"),
        )
        for slot in range(1, 9)
    ).drop_nulls()
    rs_dbm = dict(cells.select("cell_id", "rs_power_dbm").rows())
    own_db = pl.col("serving_cell").replace_strict(rs_dbm) - pl.col("serving_rsrp_dbm")
    cross_db = pl.col("victim").replace_strict(rs_dbm) - pl.col("rsrp_dbm")
    power = 10 ** ((0.8 * own_db - cross_db) / 10) / pl.col("reports")
    share = power.filter(pl.col("serving_cell").is_in(study)).sum() / power.sum()
    shares = dict(heard.group_by("victim").agg(share=share).rows())
    assert np.mean([shares[name] for name in control]) < 0.1 < 0.4 < np.mean([shares[name] for name in study])


@pytest.mark.parametrize("name", ["plan.csv", "plan.parquet"])
def test_the_groups_survive_the_file_and_do_not_pass_to_the_roll_out(tmp_path, name):
    reports, cells = islands(5)
    plan = leap_lte.optimize(reports, cells=cells, trial=0.2)
    plan.write(tmp_path / name)
    read = Plan.read(tmp_path / name)
    assert read.table["trial_group"].equals(plan.table["trial_group"])
    assert set(read.table["trial_group"]) == {"study", "control", None}
    assert "trial_group" not in leap_lte.optimize(reports, cells=cells, start=plan).table
    with pytest.raises(InputError, match="is not study, control or empty"):
        Plan.read(read.table.with_columns(trial_group=pl.lit("contrl")))


def test_a_trial_that_cannot_be_judged_is_refused_with_the_cause():
    reports, cells = islands(4)
    for table, share, cause in (
        (cells.drop("p0_dbm", "alpha"), 0.3, "today's settings"),
        (cells, 0.05, "raise --trial"),
        (cells.with_columns(locked=pl.int_range(12) > 4), 0.3, "5 of its 12 cells may change"),
    ):
        with pytest.raises(InputError, match=cause):
            leap_lte.optimize(reports, cells=table, trial=share)
    # Two sites, each of whose cells disturbs all of the other's.
    reports, cells = islands(2)
    other = pl.when(pl.col("serving_cell").str.starts_with("0")).then(1).otherwise(0)
    reports = reports.with_columns(
        n3_cell=pl.format("{}.{}", other, pl.int_range(pl.len()) % 3), n3_rsrp_dbm="n1_rsrp_dbm"
    )
    with pytest.raises(InputError, match="are not their strong neighbours"):
        leap_lte.optimize(reports, cells=cells, trial=0.5)


def test_without_counters_of_throughput_it_says_what_is_needed(leap):
    reports, cells = islands(5)
    reports.write_csv("reports.csv")
    cells.write_csv("cells.csv")
    hours = pl.DataFrame({"time": [f"2030-01-0{day}T{hour:02}:00" for day in (1, 2, 3, 4) for hour in range(24)]})
    cells.select("cell_id", "prb_utilisation").join(hours, how="cross").write_csv("kpi.csv")
    command = "optimize", "reports.csv", "--cells", "cells.csv", "--trial", 0.2
    assert "To tell how small an effect the trial can show, give --counters" in leap(*command).out
    trial = leap(*command, "--counters", "kpi.csv", "--json").json["trial"]
    assert (trial["smallest_effect"], "throughput" in trial["needed"]) == (None, True)


def test_the_loop_refuses_a_trial(tmp_path):
    options = leap_lte.RunOptions(inbox=tmp_path / "in", outbox=tmp_path / "out", cells=tmp_path / "cells.csv")
    with pytest.raises(InputError, match="leap optimize --trial"):
        leap_lte.Loop(options, leap_lte.Settings(trial=0.2))
