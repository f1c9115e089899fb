"""NR carriers, against TS 38.213 and brute force written out here."""

import itertools

import leap_lte
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from leap_lte.evaluation import Snapshot
from leap_lte.evaluation.baselines import best_fa_fpc, best_uniform

from tests.oracles import ALPHAS, Tiny, settings_of

from .test_guardrails import GUARDRAILS

NR_P0S_DBM = range(-202, 25, 2)
SPACINGS_KHZ = (15, 30, 60)


def pusch_dbm(p0_dbm, alpha, loss_db, scs_khz, blocks=1, pcmax_dbm=20):
    """TS 38.213, 7.1.1, without closed loop."""
    return np.minimum(pcmax_dbm, p0_dbm + 10 * np.log10(scs_khz / 15 * blocks) + alpha * loss_db)


def block_noise_dbm(scs_khz):
    return -174 + 10 * np.log10(12 * scs_khz * 1e3) + 5


def outcomes(tiny, p0_dbm, alpha, scs_khz):
    """Each cell's IoT and mean log rate on one block. The cells' settings broadcast against each other."""

    def over_noise(cell, own_db, path_db):
        return 10 ** ((pusch_dbm(p0_dbm[cell], alpha[cell], own_db, scs_khz) - path_db - block_noise_dbm(scs_khz)) / 10)

    for cell, matrix in enumerate(tiny.loss):
        iot_db = sum(p * 10 * np.log10(1 + sum(over_noise(*ue) for ue in ues)) for p, ues in tiny.outcomes(cell))
        sinrs = (over_noise(cell, own_db, own_db) / 10 ** (iot_db / 10) for own_db in matrix[:, cell])
        yield iot_db, sum(np.log(np.log1p(sinr) / np.log(2)) for sinr in sinrs) / len(matrix)


def nr_cells(tiny, scs_khz, **columns):
    return tiny.cells(technology="nr", scs_khz=scs_khz, bandwidth_mhz=40, **columns)


def as_nr(statistics, **columns):
    table = statistics.cells.table.with_columns(technology=pl.lit("nr"), earfcn=636_666, **columns)
    return leap_lte.Statistics(leap_lte.read_cells(table), statistics.histograms, statistics.account)


@pytest.mark.parametrize("scs_khz", SPACINGS_KHZ)
def test_power_sinr_and_interference_on_one_block(scs_khz):
    tiny, p0_dbm, alpha = Tiny.random(4, 3, ues=8), np.array([-88.0, -66, -10]), np.array([1, 0.8, 0.4])
    statistics = leap_lte.ingest(tiny.reports(), nr_cells(tiny, scs_khz))
    snapshot = Snapshot(statistics, leap_lte.Settings(model="per-block"))
    found, cell = snapshot.score("", p0_dbm, alpha), snapshot.cell
    expected_dbm = pusch_dbm(p0_dbm[cell], alpha[cell], snapshot.loss_db, scs_khz)
    assert 0 < (expected_dbm == 20).mean() < 1
    assert found.transmit_power_dbm == pytest.approx(expected_dbm, abs=1e-9)
    iot_db = np.array([iot_db for iot_db, _ in outcomes(tiny, p0_dbm, alpha, scs_khz)])
    assert found.iot_db == pytest.approx(iot_db, abs=0.02)
    sinr_db = expected_dbm - snapshot.loss_db - block_noise_dbm(scs_khz) - iot_db[cell]
    assert found.sinr_db == pytest.approx(sinr_db, abs=0.02)


@pytest.mark.parametrize(("scs_khz", "all_blocks"), [(15, 216), (30, 106), (60, 51)])
@pytest.mark.parametrize("ue_power_dbm", [23, 26])
def test_total_power_blocks_and_throughput_of_an_idle_cell(scs_khz, all_blocks, ue_power_dbm):
    """One UE is far under its limit, and one so far over it that it gets a few blocks."""
    loss_db, data_blocks = np.array([80, 110]), all_blocks - 2 * (all_blocks // 25)
    tiny = Tiny([loss_db[:, None].astype(float)], np.array([0.001]))
    cells = nr_cells(tiny, scs_khz, ue_power_dbm=ue_power_dbm, uplink_share=0.25)
    statistics = leap_lte.ingest(tiny.reports(), cells)
    bins = Snapshot(statistics, leap_lte.Settings(allocation="headroom")).score("", -104, 1.0).by_bin
    per_block_dbm = pusch_dbm(-104, 1, loss_db, scs_khz, pcmax_dbm=ue_power_dbm)
    assert bins.transmit_power_dbm == pytest.approx(per_block_dbm, abs=0.01)
    # Whole grants cost half a block on average.
    filled = 10 ** ((ue_power_dbm - per_block_dbm[1]) / 10) - 0.5
    assert bins.blocks == pytest.approx([data_blocks, filled], rel=0.01)
    total_dbm = bins.transmit_power_dbm + 10 * np.log10(bins.blocks)
    assert total_dbm == pytest.approx(pusch_dbm(-104, 1, loss_db, scs_khz, bins.blocks, ue_power_dbm), abs=0.01)
    sinr = 10 ** ((per_block_dbm - loss_db - block_noise_dbm(scs_khz)) / 10)
    expected_mbps = bins.blocks * 0.6 * np.log2(1 + sinr) * 12 * scs_khz / 1000 * 0.25
    assert bins.throughput_mbps == pytest.approx(expected_mbps, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("scs_khz", SPACINGS_KHZ)
def test_the_rounded_plan_matches_brute_force(scs_khz):
    grid, short = np.array(list(itertools.product(NR_P0S_DBM, ALPHAS))), []
    for seed in range(12):
        tiny = Tiny.random(seed, 2, ues=5)
        choices = [
            grid[pusch_dbm(*grid.T, matrix[:, cell].max(), scs_khz, pcmax_dbm=99) <= 20 + 1e-9]
            for cell, matrix in enumerate(tiny.loss)
        ]
        each = list(outcomes(tiny, *(np.ix_(*(c[:, k] for c in choices)) for k in (0, 1)), scs_khz))
        allowed = (each[0][0] <= 18) & (each[1][0] <= 18)
        best = np.where(allowed, (each[0][1] + each[1][1]) / 2, -np.inf).max()
        options = {"min_sinr_db": -100, "min_reports": 0, "edge_quantile": 1, "model": "per-block"}
        plan = leap_lte.optimize(tiny.reports(), cells=nr_cells(tiny, scs_khz), **options)
        assert set(plan.table["p0_dbm"]) <= set(NR_P0S_DBM)
        short.append(best - np.mean([rate for _, rate in outcomes(tiny, *settings_of(plan.table), scs_khz)]))
    assert min(short) > -1e-9, "a plan that beats brute force breaks a limit"
    assert np.median(short) < 1e-3
    # Rounding is a local search, so now and then it ends a step from the best.
    assert max(short) < 0.01


@pytest.mark.slow
@settings(max_examples=80)
@given(st.integers(0, 9999), st.sampled_from(SPACINGS_KHZ), GUARDRAILS, st.booleans())
def test_no_odd_p0_and_no_broken_guardrail(seed, scs_khz, options, hold_alpha):
    tiny, rng = Tiny.random(seed, 4), np.random.default_rng(seed)
    alpha, locked = rng.choice([0.6, 0.7, 0.8, 1.0], 4), rng.random(4) < 0.2
    today = 2 * np.round((rng.uniform(-15, 15, 4) - 105 * alpha) / 2), alpha
    ceiling_dbm, least_dbm = today[0] + rng.integers(0, 6, 4), today[0] - rng.integers(0, 6, 4)
    bounds = {"p0_max_dbm": ceiling_dbm, "p0_min_dbm": least_dbm}
    cells = nr_cells(tiny, scs_khz, p0_dbm=today[0], alpha=alpha, locked=locked, **bounds)
    options |= {"model": "per-block", "min_reports": 0, "paper_iterations": 500, "hold_nr_alpha": hold_alpha}
    new = settings_of(leap_lte.optimize(tiny.reports(), cells=cells, **options).table)
    assert set(new[0]) <= set(NR_P0S_DBM)
    assert ((least_dbm <= new[0]) & (new[0] <= ceiling_dbm)).all()
    assert not hold_alpha or (new[1] == alpha).all()
    for cell, (before, after) in enumerate(zip(*(outcomes(tiny, *one, scs_khz) for one in (today, new)), strict=True)):
        step_db = new[0][cell] - today[0][cell] + (new[1][cell] - alpha[cell]) * tiny.loss[cell][:, cell]
        assert np.abs(step_db).max() <= (0 if locked[cell] else options["max_step_db"]) + 1e-6
        assert np.exp(after[1] - before[1]) >= 1 - options["max_loss"] - 1e-5
        assert after[0] <= max(options["iot_cap_db"] - 2, before[0]) + 1e-5
    changes = ((new[0] != today[0]) | (new[1] != alpha)).sum()
    assert changes <= (4 if options["max_changes"] is None else options["max_changes"])


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(-48, -36), st.sampled_from(SPACINGS_KHZ), st.sampled_from([1, 3, 4]))
def test_the_same_in_the_throughput_model(town_statistics, half_p0_dbm, scs_khz, max_step_db):
    columns = {"p0_dbm": 2 * half_p0_dbm, "alpha": 0.8, "prb_utilisation": 0.3, "scs_khz": scs_khz, "bandwidth_mhz": 40}
    statistics = as_nr(town_statistics, **columns)
    plan = leap_lte.optimize(statistics, max_step_db=max_step_db, hold_nr_alpha=True, allocation="spread")
    assert set(plan.table["p0_dbm"]) <= set(NR_P0S_DBM)
    assert set(plan.table["alpha"]) == {0.8}
    assert (plan.table["p0_dbm"] - 2 * half_p0_dbm).abs().max() <= max_step_db
    snapshot = Snapshot(statistics, plan.settings)
    ratio = snapshot.score_plan(plan).cell_geomean / snapshot.score("", 2 * half_p0_dbm, 0.8).cell_geomean
    assert np.nanmin(ratio) >= 0.85 - 0.005


def test_p0_reaches_below_what_lte_can_signal():
    tiny = Tiny.random(0, 2, ues=30)
    plan = leap_lte.optimize(tiny.reports(), cells=nr_cells(tiny, 30, p0_max_dbm=[-151, None]), model="per-block")
    assert plan.table["p0_dbm"][0] == -152


def test_a_first_plan_with_alpha_held_has_alpha_one(town_statistics):
    assert set(leap_lte.optimize(as_nr(town_statistics), hold_nr_alpha=True).table["alpha"]) == {1.0}
    assert set(leap_lte.optimize(town_statistics, hold_nr_alpha=True).table["alpha"]) != {1.0}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["per-block", "throughput"])
def test_baselines_are_on_the_grid_and_the_uniform_one_is_the_best(town_statistics, model):
    snapshot = Snapshot(as_nr(town_statistics, prb_utilisation=0.3), leap_lte.Settings(model=model))
    uniform = best_uniform(snapshot)
    assert set(uniform.p0_dbm) | set(best_fa_fpc(snapshot).p0_dbm) <= set(NR_P0S_DBM)
    near = [(2 * round((10 - 120 * alpha) / 2) + up, alpha) for alpha in ALPHAS[1:] for up in range(-16, 17, 2)]
    rivals = [snapshot.score("", *setting) for setting in near]
    assert uniform.geomean >= max(rival.geomean for rival in rivals if rival.max_iot_db <= 20) * (1 - 1e-3)


@pytest.mark.parametrize("model", ["per-block", "throughput"])
def test_a_mixed_table_gives_each_carrier_the_plan_that_it_gets_alone(town, model):
    """Both carriers have one channel number, NR's UEs hear LTE cells too, and only some LTE cells measure traffic."""
    some = pl.when(pl.int_range(pl.len()) % 3 > 0).then(0.4)
    lte = town.cells.with_columns(technology=pl.lit("lte"), earfcn=1650, p0_dbm=-81, alpha=0.8, prb_utilisation=some)
    nr = lte.with_columns(cell_id="N" + lte["cell_id"], technology=pl.lit("nr"), p0_dbm=-90, prb_utilisation=None)
    nr = nr.with_columns(scs_khz=30, bandwidth_mhz=100, uplink_share=0.25, ue_power_dbm=26)
    lte_reports = town.reports.cast({pl.Enum: pl.String})
    ids = [name for name in lte_reports.columns if name.endswith("_cell") and name != "n2_cell"]
    nr_reports = lte_reports.with_columns(pl.format("N{}", name).alias(name) for name in ids)

    def planned(reports, cells):
        return leap_lte.optimize(reports, cells=cells, model=model).table.select("cell_id", "p0_dbm", "alpha", "iot_db")

    alone = [planned(lte_reports, lte), planned(nr_reports.with_columns(n2_cell=None, n2_rsrp_dbm=None), nr)]
    mixed = planned(pl.concat([lte_reports, nr_reports]), pl.concat([lte, nr], how="diagonal_relaxed"))
    assert mixed.equals(pl.concat(alone))
    assert (alone[0]["p0_dbm"] % 2 == 1).any()
    assert not (alone[1]["p0_dbm"] % 2 == 1).any()
    assert (alone[1]["p0_dbm"] != -90).any()


def test_a_plan_file_keeps_the_carrier_for_its_sinr_targets(tmp_path):
    tiny = Tiny.random(1, 2, ues=30)
    plan = leap_lte.optimize(tiny.reports(), cells=nr_cells(tiny, 60, ue_power_dbm=26), model="per-block")
    plan.write(tmp_path / "plan.csv")
    (p0_dbm, alpha, iot_db), loss_db = plan.table.select("p0_dbm", "alpha", "iot_db").row(0), np.array([90, 160])
    expected_db = pusch_dbm(p0_dbm, alpha, loss_db, 60, pcmax_dbm=23) - loss_db - block_noise_dbm(60) - iot_db
    found_db = leap_lte.Plan.read(tmp_path / "plan.csv").sinr_target_db("C0", loss_db)
    assert found_db == pytest.approx(expected_db, abs=1e-3)
