"""A plan is scored under the settings that it was made with, wherever it has been in between."""

import leap_lte
import pytest

RADIO = {"pmax_dbm": 3, "noise_figure_db": 8.125}


def test_hotspots_are_ranked_under_the_plans_own_settings(town_statistics):
    plan = leap_lte.optimize(town_statistics, **RADIO)
    found = leap_lte.find_hotspots(town_statistics, plan).cells.join(plan.table, "cell_id")
    assert found["iot_db"].to_numpy() == pytest.approx(found["iot_db_right"].to_numpy(), abs=0.02)
    quieter = leap_lte.find_hotspots(town_statistics, plan, noise_figure_db=2).cells
    assert quieter["iot_db"].mean() > found["iot_db"].mean() + 2
