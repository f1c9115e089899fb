"""Sampled statistics, against exact counts of the same reports."""

import json

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.measurements import histograms

BOUND = 400


@pytest.fixture(autouse=True)
def _as_in_a_large_network(monkeypatch):
    monkeypatch.setattr(histograms, "SAMPLE", histograms.SampleOptions(BOUND, 0))


@pytest.fixture(scope="module")
def city():
    return leap_lte.simulate(24, reports_per_cell=300, seed=5)


@pytest.fixture(scope="module")
def cells(city):
    return leap_lte.read_cells(city.cells).table.with_columns(prb_utilisation=0.3, p0_dbm=-80, alpha=0.8)


def sampled(reports, cells, **options):
    return leap_lte.ingest(reports, cells, sample=True, **options)


def received(statistics):
    """By victim, under full compensation of the path loss."""
    counts = statistics.histograms
    own, cross = np.divmod(counts.joint_bin.astype(np.int64), 1 << 16)
    victim = counts.pair_victim[histograms.owners(counts.joint_start)]
    return np.bincount(victim, counts.joint_count * 10 ** ((own - cross) / 10), len(statistics.cells))


def test_a_sample_is_bounded_and_estimates_each_cells_interference(city, cells):
    exact, sample = leap_lte.ingest(city.reports, cells), sampled(city.reports, cells)
    assert (exact.counts, sample.counts) == ("exact", "sample")
    kept = np.bincount(sample.histograms.pair_source, np.diff(sample.histograms.joint_start).astype(float))
    assert 0.7 * BOUND < kept.max() <= BOUND < len(exact.histograms.joint_bin) / len(cells) / 3
    assert sample.serving_histograms().equals(exact.serving_histograms())
    ratio = received(sample) / received(exact)
    assert ratio == pytest.approx(1, abs=0.25)
    assert ratio.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_order_split_threads_and_format_do_not_change_a_sample(city, cells, seed, tmp_path):
    whole, shuffled = sampled(city.reports, cells, threads=1), city.reports.sample(fraction=1, shuffle=True, seed=seed)
    cut = int(np.random.default_rng(seed).integers(1, len(shuffled)))
    shuffled[:cut].write_csv(first := tmp_path / "a.csv")
    shuffled[cut:].write_parquet(second := tmp_path / "b.parquet")
    assert sampled([first, second], cells, threads=3) == whole
    sampled(second, cells.reverse()).save(saved := tmp_path / "b.stats")
    for part in (sampled, leap_lte.ingest):
        assert leap_lte.ingest([part(first, cells), saved], cells) == whole


def test_faults_are_counted_in_every_row(city, cells):
    row = pl.int_range(pl.len())
    reports = city.reports.cast({pl.Enum: pl.String}).with_columns(
        n8_cell=pl.when(row == 4321).then(pl.lit("stranger")).otherwise("n8_cell"),
        n7_rsrp_dbm=pl.when(row % 1000 == 7).then(90).otherwise("n7_rsrp_dbm"),
    )
    account = sampled(reports, cells).account
    assert account == leap_lte.ingest(reports, cells).account
    assert account.neighbours_dropped["unknown_neighbour"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("decay", [1, 0.5])
def test_a_window_of_stored_samples_is_the_sample_of_its_exact_counts(city, cells, decay, tmp_path):
    stores = [leap_lte.Store(tmp_path / f"{kinds}.db") for kinds in ("exact", "sampled", "mixed")]
    for period in range(3):
        for store, sample in zip(stores, (False, True, period == 1), strict=True):
            store.ingest(city.redrop(period), cells, measured_at=3600 * period, sample=sample)
    exact, sample, mixed = (store.statistics(decay=decay) for store in stores)
    assert (exact.counts, sample.counts) == ("exact", "sample")
    assert sample == mixed
    plans = [store.optimize(decay=decay) for store in stores]
    assert all(plan.counts == "sample" and plan.table.equals(plans[0].table) for plan in plans)
    assert stores[0].optimize(decay=decay, exact_counts=True).counts == "exact"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"exact_counts": True}, {"method": "exact"}, {"model": "per-block"}, {"cushion_db": 0.5}], ids=str
)
def test_settings_that_need_exact_counts_get_them_or_a_warning(city, cells, options):
    assert leap_lte.optimize(city.reports, cells=cells, **options).counts == "exact"
    assert any("only a sample" in line for line in leap_lte.optimize(sampled(city.reports, cells), **options).warnings)


def test_the_command_samples_by_default_and_says_so(city, cells, leap):
    city.reports.write_parquet("reports.parquet")
    cells.write_csv("cells.csv")

    def run(command):
        return json.loads(leap(*command.split(), "reports.parquet", "--cells", "cells.csv", "--json").out)

    sample, exact = run("optimize --max-range-loss 1"), run("optimize --max-range-loss 1 --exact-counts")
    assert (sample["counts"], exact["counts"]) == ("sample", "exact")
    assert sample["predicted_gain"] == pytest.approx(exact["predicted_gain"], abs=0.01)
    assert [run(f"ingest -o a.stats {flag}")["counts"] for flag in ("", "--sample")] == ["exact", "sample"]
