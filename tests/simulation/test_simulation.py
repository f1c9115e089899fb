import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.simulation import propagation


def test_the_city_is_like_the_papers(city):
    assert dict(city.cells["kind"].value_counts().rows()) == {"macro": 115, "pico": 10}
    position_m = city.terrain.place(np.random.default_rng(0), 400_000)
    assert np.percentile(position_m, [0.1, 99.9]) == pytest.approx([0, 3000], abs=20)
    assert city.terrain.active_ues == pytest.approx(450 * 9, rel=0.03)
    picos_m = city.cells.filter(kind="pico").select("x_m", "y_m").to_numpy()
    near = [(np.hypot(*(position_m - pico).T) < 100).sum() for pico in picos_m]
    assert np.median(near[::2]) / np.median(near[1::2]) == pytest.approx(2, rel=0.1)


def test_reports_name_distinct_cells_strongest_first(city):
    levels = city.reports.select(pl.col("^.*_rsrp_dbm$").fill_null(-999)).to_numpy()
    assert (np.diff(levels, axis=1) <= 0).all()
    assert leap_lte.ingest(city.reports, city.cells).account.neighbours_dropped == {}


def test_seed_and_drop_are_separate(town):
    again, other = (leap_lte.simulate(20, reports_per_cell=150, seed=3, drop=drop) for drop in (0, 1))
    assert again.reports.equals(town.reports)
    assert other.cells.equals(town.cells)
    assert other.reports.equals(town.redrop(1))
    assert not other.reports.equals(town.reports)


@pytest.mark.parametrize("cells", [1, 2, 7])
def test_the_smallest_cities_can_be_planned(cells):
    city = leap_lte.simulate(cells, reports_per_cell=40)
    assert leap_lte.optimize(city.reports, cells=city.cells).status == "solved"


def test_macro_loss_follows_tr_36_814():
    height_m = np.float32(1.5 + 1000 * np.tan(np.radians(15)))
    loss_db = propagation.macro_loss_db(np.full(3, 1000, np.float32), np.float32([0, 35, 180]), height_m, 700)
    assert loss_db == pytest.approx(128.1 - 9.575 - 14 + np.array([0, 3, 25]), abs=0.01)


def test_shadowing_has_the_stated_correlations():
    rng = np.random.default_rng(0)
    shadowing, position_m, sites = propagation.Shadowing(rng, 2), rng.uniform(0, 1e4, (50_000, 2)), np.array([[0, 1]])
    here, there = shadowing.at(position_m, sites), shadowing.at(position_m + np.array([50, 0]), sites)
    assert here[:, 0].std() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(here.T)[0, 1] == pytest.approx(0.5, abs=0.05)
    assert np.corrcoef(here[:, 0], there[:, 0])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)


def test_a_map_gives_its_own_losses(leap):
    loss_db = np.array([[[100.0, 130, 90]], [[110, 120, np.nan]]])
    np.savez("map.npz", path_loss_db=loss_db, x_m=[0, 10, 20], y_m=[0], cell_id=["A", "B"], rs_power_dbm=[15, 15])
    assert leap("simulate", "--map", "map.npz", "-o", "out").code == 0
    assert set(pl.read_csv("out/reports.csv").rows()) == {
        ("A", -85, "B", -95),
        ("B", -105, "A", -115),
        ("A", -75, None, None),
    }
    np.savez("map.npz", path_loss_db=loss_db)
    assert "no array x_m" in leap("simulate", "--map", "map.npz", "-o", "out").err


def test_the_munich_map_reproduces_the_munich_reports(shared):
    ours = leap_lte.simulate(loss_map=shared / "data/maps/munich.npz", reports_per_cell=200).reports
    theirs = pl.read_csv(shared / "data/munich/reports-a.csv")
    assert ours["serving_rsrp_dbm"].mean() == pytest.approx(theirs["serving_rsrp_dbm"].mean(), abs=2)


def test_a_site_table_keeps_its_cells(leap, town, town_files):
    assert (
        leap("simulate", "--sites", town_files["cells"], "-o", "out", "--parquet", "--reports-per-cell", 50).code == 0
    )
    assert set(pl.read_parquet("out/reports.parquet")["serving_cell"]) == set(town.cells["cell_id"])
    with pytest.raises(leap_lte.InputError, match="no position"):
        leap_lte.simulate(sites=town.cells.drop("x_m"))


def test_the_nr_city_is_the_lte_city_at_3500_mhz(town):
    city = leap_lte.simulate(20, reports_per_cell=150, seed=3, technology="nr")
    described = city.cells.select("technology", "scs_khz", "bandwidth_mhz", "uplink_share", "earfcn").unique()
    assert described.rows() == [("nr", 30, 100, 0.23, 633_334)]
    assert (city.cells["pci"].n_unique(), city.cells["pci"].max()) == (20, 1007)
    position_m = city.terrain.place(np.random.default_rng(0), 200)
    in_nr, in_lte = (each.terrain.losses(np.random.default_rng(1), position_m)[1] for each in (city, town))
    assert in_nr - in_lte == pytest.approx(21 * np.log10(3500 / 700), abs=1e-3)
    levels = city.reports.select("^.*_rsrp_dbm$").unpivot()["value"]
    assert -156 <= levels.min() < -140
    account = leap_lte.ingest(city.reports, city.cells).account
    assert (account.reports_used, account.neighbours_dropped) == (3000, {})


def test_nr_sites_are_chosen_by_technology_and_have_their_own_frequency(town):
    # NR-ARFCN 140000 is 700 MHz, so those cells are heard as the LTE ones are.
    sites = town.cells.with_columns(technology=pl.lit("lte"), earfcn=140_000)
    sites = pl.concat([sites, sites.with_columns(cell_id="N" + pl.col("cell_id"), technology=pl.lit("nr"))])
    with pytest.raises(leap_lte.InputError, match="has LTE and NR cells; choose one kind with --technology"):
        leap_lte.simulate(sites=sites)
    in_lte, in_nr = (leap_lte.simulate(sites=sites, technology=name, reports_per_cell=20) for name in ("lte", "NR"))
    assert in_nr.cells["technology"].to_list() == ["nr"] * 20
    assert in_nr.reports["serving_rsrp_dbm"].median() == in_lte.reports["serving_rsrp_dbm"].median()
    with pytest.raises(leap_lte.InputError, match="has no cell whose technology is nr"):
        leap_lte.simulate(sites=town.cells, technology="nr")
    with pytest.raises(leap_lte.InputError, match="technology"):
        leap_lte.simulate(5, technology="umts")
