"""The benchmarks' peers solve the product's problem, so that their times can be compared."""

import leap_lte
import pytest

from benches.peers.ipopt_peer import solve_ce
from benches.peers.numpy_peer import NumpySl
from benches.peers.quality import continuous_rate, convex_rate, highest_iot_db


@pytest.mark.parametrize("cap_db", [8, 12])
@pytest.mark.parametrize("method", ["sl", "ce"])
def test_a_peer_meets_a_cap_that_binds_and_finds_the_same_rate(town_statistics, method, cap_db):
    settings = leap_lte.Settings(guardrails=False, iot_cap_db=cap_db, method=method)
    found = (
        NumpySl(town_statistics, settings).solve() if method == "sl" else solve_ce(town_statistics, settings, 600)[2:]
    )
    ours = leap_lte.optimize(town_statistics, settings)
    assert ours.table["cap_price"].max() > 0
    assert highest_iot_db(town_statistics, *found) <= cap_db - 2 + 0.1
    assert convex_rate(town_statistics, *found) == pytest.approx(continuous_rate(town_statistics, ours), rel=3e-3)
