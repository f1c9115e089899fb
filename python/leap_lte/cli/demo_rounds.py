"""Rounds of planning on a simulated city, scored beside the uniform settings on UEs that the optimiser never saw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import quiet
from ..evaluation.simulated import Scheme, SimulatedScheme, run_seconds, simulate_schemes
from ..measurements.ingestion import ingest
from ..radio.technology import signallable_p0
from ..settings import Settings
from ..simulation.drop import Simulation
from ..simulation.rounds import Round, SimulatedNetwork, plan_rounds
from ..simulation.traffic import city_simulator, running

ROUNDS = 5
RULE_OF_THUMB = -67, 0.7


def _uniform(name: str, p0_dbm: float, alpha: float) -> Scheme:
    return Scheme(f"{name} (P0 {p0_dbm:g}, alpha {alpha:g})", p0_dbm, alpha)


class DemoCity:
    """The network that the optimiser meets, and the same city with other UEs, on which settings are scored."""

    def __init__(self, city: Simulation, settings: Settings) -> None:
        self.settings, self.network, self.unseen = settings, SimulatedNetwork(city, settings), city.redrop(1)
        self.statistics = ingest(city.reports, self.network.cells, threads=settings.threads)
        self.scorer = city_simulator(self.network.simulator.cells, self.unseen, settings)
        self._today = running(self.scorer, self.network.first.traffic_mbps, run_seconds(self.scorer) / 2)

    def play(self, announce: Callable[[str], object], *, learn: bool = True) -> list[Round]:
        """Each plan keeps its own warnings, which are not logged."""
        rounds: list[Round] = []
        with quiet():
            for each in plan_rounds(self.network, self.statistics, self.settings, ROUNDS, learn=learn):
                rounds.append(each)
                announce(f"planned round {len(rounds)} of {ROUNDS}")
        return rounds

    def score(self, schemes: Mapping[str, Scheme], *, tune: bool = False) -> dict[str, SimulatedScheme]:
        """Every call meets the same uploads, under the true traffic and equipment."""
        return simulate_schemes(self.scorer, self._today, schemes, tune)

    def baselines(self) -> dict[str, SimulatedScheme]:
        first, (p0_dbm, alpha) = self.network.first.setting, RULE_OF_THUMB
        schemes = {
            "today": _uniform("today", first.p0_dbm[0], first.alpha[0]),
            "rule_of_thumb": _uniform(
                "rule of thumb", int(signallable_p0(p0_dbm, self.scorer.cells.is_nr.all())), alpha
            ),
        }
        return self.score(schemes, tune=True)

    def results(self, rounds: Sequence[Round]) -> list[SimulatedScheme]:
        schemes = (Scheme("plan", each.setting.p0_dbm, each.setting.alpha) for each in rounds)
        return list(self.score({str(number): scheme for number, scheme in enumerate(schemes)}).values())


def round_figures(
    rounds: Sequence[Round], results: Sequence[SimulatedScheme], today: SimulatedScheme
) -> list[dict[str, Any]]:
    """A round's gains, predicted and simulated, are over the round before it."""
    return [
        {
            "round": number,
            "changed": each.plan.summary()["changed"],
            "predicted_gain": each.plan.predicted_gain,
            "predicted_gain_range": each.plan.predicted_gain_range,
            "simulated_gain": result.gain_over(before)["geomean"],
            "over_today": result.gain_over(today),
            "equipment": each.plan.equipment,
            "warnings": each.plan.warnings,
        }
        for number, (each, result, before) in enumerate(zip(rounds, results, [today, *results], strict=False), 1)
    ]
