"""The reports in Chromium, used as a reader would."""

import re
from urllib.parse import quote

import leap_lte
import numpy as np
import polars as pl
import pytest
from leap_lte.evaluation.cell_ranges import cell_ranges
from playwright.sync_api import expect

from tests.html_reports import chromium, opened

ODD_NAMES = {
    "M0A": "<script>",
    "M0B": "</script><h6>x<!--",
    "M0C": '<a href="#x">%{x}&amp; $a$</a>',
    "M1A": "Zürich 北 #1",
}
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def folder(town, tmp_path_factory):
    """A town with odd names, its plan and its report."""
    folder, renamed = tmp_path_factory.mktemp("report"), pl.col("^.*cell(_id)?$").cast(pl.String).replace(ODD_NAMES)
    busy = np.random.default_rng(0).uniform(0.05, 0.5, len(town.cells))
    town.cells.with_columns(renamed, p0_dbm=-80, alpha=0.8, prb_utilisation=busy).write_csv(folder / "cells.csv")
    town.reports.with_columns(renamed).write_csv(folder / "reports.csv")
    inputs = folder / "reports.csv", folder / "cells.csv"
    leap_lte.optimize(leap_lte.ingest(*inputs)).write(folder / "plan.csv")
    leap_lte.evaluate(folder / "plan.csv", *inputs).write_report(folder / "report.html")
    return folder


def words(text):
    return re.sub(r"[\s,:]+", " ", text).strip()


def column(page, place):
    return page.locator(f"#cell-table tbody td:nth-child({place})").all_inner_texts()


@pytest.mark.slow
def test_a_cell_is_found_chosen_and_explained_as_the_command_does_and_its_name_stays_text(browser, folder, leap):
    inputs = (folder / "reports.csv", "--cells", folder / "cells.csv", "--plan", folder / "plan.csv")
    with opened(browser, folder / "report.html") as page:
        scripts = page.locator("script").count()
        for name in ODD_NAMES.values():
            page.get_by_role("searchbox").clear()
            page.get_by_role("searchbox").press_sequentially(name.upper())
            assert column(page, 1)[0] == name
            page.locator("#cell-table tbody tr").first.click()
            assert words(page.inner_text("#explanation")) == words(leap("explain", name, *inputs).out)
            expect(page.locator("#map .annotation-text").last).to_have_text(name)
        assert (page.locator("h6, #map a").count(), page.locator("script").count()) == (0, scripts)
        page.get_by_role("searchbox").fill("no such cell")
        assert (column(page, 1), page.inner_text("#shown")) == ([], "No cell matches")


@pytest.mark.slow
def test_the_map_the_table_and_the_neighbours_lead_to_each_other(browser, folder):
    plan, cells = (pl.read_csv(folder / name) for name in ("plan.csv", "cells.csv"))
    with opened(browser, folder / "report.html") as page:
        assert page.locator(".chart:has(.trace)").count() == page.locator(".chart").count() == 4

        page.get_by_role("button", name="Effect").click()
        rising = column(page, 4)
        page.get_by_role("button", name="Next").click()
        rising = [float(text) for text in rising + column(page, 4)]
        assert rising == sorted(rising) == pytest.approx(100 * plan["own_gain"].sort().to_numpy(), abs=1)
        page.get_by_role("button", name="Effect").click()
        assert float(column(page, 4)[0]) == rising[-1]

        # The point furthest east is a cell of the site that is furthest east.
        boxes = [point.bounding_box() for point in page.locator("#map .point").all()]
        assert len(boxes) == len(cells)
        box = max(boxes, key=lambda box: box["x"])
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        expect(page.locator("#map .hovertext")).to_be_visible()
        page.mouse.down()
        page.mouse.up()
        chosen = page.inner_text("#cell-table .chosen td")
        assert cells.filter(cell_id=chosen)["x_m"].item() == pytest.approx(cells["x_m"].max(), abs=150)
        assert page.inner_text("#explanation h3") == f"Cell {chosen}"

        neighbour = page.locator("ul.disturbed_by button").first
        name = neighbour.inner_text()
        neighbour.click()
        assert page.inner_text("#cell-table .chosen td") == name != chosen

        link = page.locator("a[href^='#cell=']").first
        link.click()
        expect(page.locator("#explanation h3")).to_have_text(f"Cell {link.inner_text()}")

        page.select_option("#group", label=f"Changed ({plan['changed'].sum()})")
        assert page.inner_text("#shown").endswith(f"of {plan['changed'].sum()}")
        page.select_option("#colouring", label="Alpha")
        expect(page.locator("#map .cbtitle")).to_have_text("Alpha")

        page.set_viewport_size({"width": 400, "height": 800})
        expect(page.locator("html")).to_have_js_property("scrollWidth", 400)


@pytest.mark.slow
def test_a_link_opens_a_cell_of_a_network_without_positions_or_settings(browser, folder, leap):
    pl.read_csv(folder / "cells.csv").select("cell_id", "rs_power_dbm").write_csv("cells.csv")
    assert leap("optimize", folder / "reports.csv", "--cells", "cells.csv", "--report", "report.html").code == 0
    with opened(browser, "report.html", "#cell=" + quote(ODD_NAMES["M1A"])) as page:
        assert "against best uniform" in page.inner_text("#explanation")
        assert page.inner_text("#cell-table .chosen td") == ODD_NAMES["M1A"]
        assert "has no positions" in page.inner_text("#map-note")
        assert page.locator("#map .point").count() == 20


@pytest.mark.slow
def test_the_report_of_ten_thousand_cells(browser, tmp_path):
    """A network this large also has its cells' ranges interpolated, which is held against scoring them in full."""
    city = leap_lte.simulate(10_000, reports_per_cell=40, seed=2)
    name, random = (
        "SubNetwork=North,ManagedElement=" + pl.col("^.*cell(_id)?$").cast(pl.String),
        np.random.default_rng(1),
    )
    cells = city.cells.with_columns(name.name.keep(), p0_dbm=-84, alpha=0.8, prb_utilisation=random.beta(2, 6, 10_000))
    statistics = leap_lte.ingest(city.reports.with_columns(name.name.keep()), cells)
    plan = leap_lte.optimize(statistics)
    assessment = leap_lte.evaluate(plan, statistics)
    assessment.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6

    row = plan.table.filter("changed").row(-1, named=True)
    with opened(browser, tmp_path / "report.html") as page:
        assert page.locator("#map .point").count() > 9900
        page.get_by_role("searchbox").fill(row["cell_id"])
        page.keyboard.press("Enter")
        assert page.inner_text("#reason") == leap_lte.explain(row["cell_id"], plan).reason
        assert f"P0 {row['p0_dbm']} dBm, alpha {row['alpha']:g}" in page.inner_text("#explanation")
        expect(page.locator("#map .annotation-text").last).to_have_text(row["cell_id"])

    schemes = assessment.evaluation, assessment.baselines["today"]
    in_full = cell_ranges(*schemes, tolerance=0)
    errors = np.abs(cell_ranges(*schemes) - in_full) / np.nanmedian(in_full[1] - in_full[0])
    assert 0 < np.nanmedian(errors) < 0.05
    assert np.nanpercentile(errors, 95) < 0.2
