"""One store and one loop for LTE and NR cells together."""

import re

import polars as pl
import pytest
from leap_lte import InputError, Plan, Settings

from tests.loop_site import CELLS, PERIOD_S, RingSite, heard, ring

IS_NR = pl.col("technology") == "nr"


def mixed():
    """R0 to R4 are LTE and the others NR, on a channel of the same number."""
    kinds = ["EUtranCellFDD"] * 5 + ["NRCellDU"] * 5
    return ring(
        technology=["lte"] * 5 + ["nr"] * 5,
        earfcn=130_000,
        scs_khz=[15] * 5 + [30] * 5,
        fdn=[f"MeContext=A,{kinds[row]}=R{row}" for row in range(CELLS)],
    )


@pytest.mark.slow
def test_periods_of_a_mixed_network_publish_only_what_each_cell_can_signal(tmp_path):
    site = RingSite(tmp_path, mixed(), Settings(threads=1, max_step_db=3, max_total_loss=1, max_loss=1))
    running, written = mixed().select("cell_id", "p0_dbm", "alpha"), []
    for period in range(4):
        assert site.after(PERIOD_S, heard(period)).startswith("published")
        plan, change, rollback = (
            pl.read_csv(site.outbox / f"latest/{name}.csv") for name in ("plan", "change", "rollback")
        )
        written += [table.select("technology", "p0_dbm") for table in (plan, change, rollback) if len(table)]
        assert plan.select("technology", "scs_khz").rows() == mixed().select("technology", "scs_khz").rows()
        assert set(rollback.select(running.columns).rows()) <= set(running.rows())
        site.store.mark_applied()
        running = plan.select(running.columns)
    settings = pl.concat(written)
    assert settings.filter(IS_NR)["p0_dbm"].n_unique() > 1
    assert not (settings.filter(IS_NR)["p0_dbm"] % 2 == 1).any()
    assert (settings.filter(~IS_NR)["p0_dbm"] % 2 == 1).any()

    site.restart()
    stored = site.store.plan(4)
    assert site.store.recompute(4).table.equals(stored.table)
    assert Plan.read(site.outbox / "latest/plan.csv").differences(stored).is_empty()
    site.store.mark_rolled_back(4)
    assert (
        site.store.cells().table.select(running.columns).rows()
        == site.store.plan(3).table.select(running.columns).rows()
    )


@pytest.mark.slow
def test_a_format_without_nr_alpha_holds_the_loop_until_alpha_is_held(tmp_path):
    site = RingSite(
        tmp_path, mixed().with_columns(p0_dbm=-60, alpha=0.4), Settings(threads=1, guardrails=False), format="cmedit"
    )
    assert re.match(r"held: .*no known name for NR's alpha.*R5.*--hold-nr-alpha", site.after(0, heard(0)))
    assert not site.store.plans()
    site.settings = Settings(threads=1, guardrails=False, hold_nr_alpha=True)
    site.restart()
    assert site.after(1).startswith("published")
    assert re.search(r"NRCellDU=R\d pZeroNomPuschGrant=-\d*[02468]\n", (site.outbox / "latest/change.txt").read_text())
    assert site.store.recompute().table.filter(IS_NR)["alpha"].to_list() == [0.4] * 5


def test_a_format_without_nr_holds_the_loop_unless_those_cells_are_locked(tmp_path):
    site = RingSite(tmp_path, mixed(), format="srsran")
    assert re.match(r"held: .*cannot set NR cells.*--format csv, or lock those cells", site.after(0, heard(0)))
    site.write_cells(mixed().with_columns(locked=IS_NR))
    assert site.after(1).startswith("published")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changed", "what"),
    [
        (mixed().drop("technology", "scs_khz"), "technology"),
        (mixed().with_columns(scs_khz=15), "subcarrier spacing"),
    ],
)
def test_another_technology_or_spacing_holds_the_loop_until_it_is_accepted(tmp_path, changed, what):
    site = RingSite(tmp_path, mixed())
    assert site.after(0, heard(0)).startswith("published")
    site.write_cells(changed)
    assert site.after(PERIOD_S, heard(1)).startswith(f"held: the cell table has changed the {what} of 5 cell(s)")
    site.store.accept(changed)
    assert site.after(1).startswith("published")


@pytest.mark.slow
def test_a_cell_that_becomes_nr_does_not_keep_an_odd_p0(tmp_path):
    site = RingSite(tmp_path, settings=Settings(threads=1, max_step_db=3))
    site.after(0, heard(0))
    site.store.mark_applied()
    assert (site.store.cells().numbers("p0_dbm") % 2).any()
    site.write_cells(refarmed := ring(technology="nr"))
    site.store.accept(refarmed)
    assert site.store.cells().numbers("p0_dbm").tolist() == [-104] * CELLS
    with pytest.raises(InputError, match="their technology has changed"):
        site.store.mark_applied(1)
    assert site.after(PERIOD_S, heard(1)).startswith("published")
    assert not (site.store.plan().table["p0_dbm"] % 2 == 1).any()
