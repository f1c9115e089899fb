"""The demo over five seeds, beside the plan without learning and Bayesian optimisation of one uniform pair.

It prints the tables of docs/demo.md and draws its picture. Each seed's figures are kept in benches/results, so
delete demo-*.json there to measure again.
"""

import dataclasses
import json
import warnings
from functools import cache
from typing import Any

import leap_lte
import numpy as np
from bayes_opt import BayesianOptimization
from leap_lte._typing import Floats
from leap_lte.cli.demo_rounds import ROUNDS, DemoCity, round_figures
from leap_lte.evaluation.simulated import Scheme, SimulatedScheme
from leap_lte.simulation.busy_city import busy_city
from leap_lte.uploads.simulator import throughput_figures
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from benches.common import RESULTS, ROOT, print_table

SEEDS, CELLS, TRIALS = range(5), 125, 20
#: Throughput within this share of another counts as equal to it.
EQUAL = 0.01
#: The search is over alpha and the power a block at the median loss, as good pairs lie on a ridge of equal power.
POWER_DBM, ALPHA = (-6, 12), (0.5, 1.0)
RANDOM_TRIALS = 3

Pair = tuple[int, float]


def bayesian_optimisation(demo: DemoCity, today: SimulatedScheme) -> dict[str, list[float]]:
    """By round, over today's throughput: the pair that it would recommend, and the pair that it has on the air.

    As for the planner, the first day measures today's setting. Each later day measures one trial. The search sees the
    true geometric mean, and every day has the same uploads, so it is spared the noise that the planner's counters have.
    """
    network, loss_db = demo.network, demo.network.simulator.typical_loss_db
    lowest, span = np.array([POWER_DBM[0], ALPHA[0]]), np.ptp([POWER_DBM, ALPHA], axis=1)

    def pair_at(point: dict[str, float]) -> Pair:
        power_dbm, alpha = lowest + span * [point["power"], point["alpha"]]
        return round(power_dbm - round(alpha, 1) * loss_db), round(float(alpha), 1)

    @cache
    def measured(pair: Pair) -> float:
        [run] = network.simulator.run([dataclasses.replace(network.first, setting=network.simulator.setting(*pair))])
        return float(throughput_figures(run.upload_mbps)[0])

    @cache
    def gain(pair: Pair) -> float:
        return float(demo.score({"": Scheme("", *pair)})[""].gain_over(today)["geomean"])

    bounds = {"power": (0, 1), "alpha": (0, 1)}
    search = BayesianOptimization(None, bounds, random_state=demo.settings.seed, verbose=0, allow_duplicate_points=True)
    # The white noise stands for the rounding of P0 and alpha.
    search.set_gp_params(kernel=ConstantKernel() * Matern([0.5, 0.5], (0.2, 5), nu=2.5) + WhiteKernel(0.01, (1e-4, 1)))
    p0_dbm, alpha = network.first.setting.p0_dbm[0], network.first.setting.alpha[0]
    point = dict(zip(bounds, ([p0_dbm + alpha * loss_db, alpha] - lowest) / span, strict=True))
    tried, recommended = [pair_at(point)], []
    for trial in range(TRIALS):
        search.register(point, np.log(measured(tried[-1])))
        point = search.random_sample()[0] if trial < RANDOM_TRIALS else search.suggest()
        tried.append(pair_at(point))
        recommended.append(max(tried, key=measured))
    return {
        "recommended": list(map(gain, recommended)),
        "on_air": [measured(pair) / measured(tried[0]) for pair in tried[1:]],
    }


def measure(seed: int) -> dict[str, Any]:
    if (path := RESULTS / f"demo-{seed}.json").exists():
        return dict(json.loads(path.read_text()))
    demo = DemoCity(busy_city(CELLS, "lte", seed), leap_lte.Settings(seed=seed))
    baselines = demo.baselines()
    today = baselines.pop("today")

    def played(learn: bool) -> list[dict[str, Any]]:
        rounds = demo.play(lambda _: None, learn=learn)
        return round_figures(rounds, demo.results(rounds), today)

    found: dict[str, Any] = {key: scheme.gain_over(today) for key, scheme in baselines.items()}
    found |= {"today": today.summary(), "learning": played(True)}
    found |= {"not_learning": played(False), "bayesian": bayesian_optimisation(demo, today)}
    RESULTS.mkdir(exist_ok=True)
    path.write_text(json.dumps(found))
    return found


def by_round(seeds: list[dict[str, Any]], key: str, figure: str = "geomean") -> Floats:
    """By seed and round, over today's. A uniform setting has one round."""
    if isinstance(seeds[0][key], dict):
        return np.array([[seed[key][figure]] for seed in seeds])
    return np.array([[each["over_today"][figure] for each in seed[key]] for seed in seeds])


def errors(seeds: list[dict[str, Any]], key: str) -> Floats:
    """By seed and round: the predicted gain less the simulated, in points."""
    return 100 * np.array([[each["predicted_gain"] - each["simulated_gain"] for each in seed[key]] for seed in seeds])


def spread(values: Floats, form: str = ".3f") -> str:
    return f"{values.mean():{form}} ({values.min():{form}} to {values.max():{form}})"


def rounds_to(gains: Floats, goals: Floats) -> str:
    reached = gains >= (1 - EQUAL) * goals
    return ", ".join(str(each.argmax() + 1) if each.any() else f"over {len(each)}" for each in reached)


def print_tables(seeds: list[dict[str, Any]]) -> None:
    planners = "learning", "not_learning"
    ours, tuned = by_round(seeds, "learning")[:, -1:], by_round(seeds, "tuned_uniform")
    print(f"Utilisation today: {spread(np.array([seed['today']['utilisation'] for seed in seeds]))}")
    print(f"Full cells today: {[seed['today']['overloaded_cells'] for seed in seeds]}")
    print_table(
        "Throughput over today's at the end: the mean of the seeds, with the lowest and the highest",
        ["Setting", "Geometric mean", "Median", "5th percentile", "Geometric mean over tuned uniform, by seed"],
        [
            [
                key,
                *(spread(by_round(seeds, key, figure)[:, -1]) for figure in ("geomean", "p50", "p5")),
                ", ".join(f"{ratio:.3f}" for ratio in by_round(seeds, key)[:, -1] / tuned[:, 0]),
            ]
            for key in (*planners, "rule_of_thumb", "tuned_uniform")
        ],
    )
    print_table(
        "The predicted gain less the simulated, in points",
        ["Planner", *(f"Round {number + 1}" for number in range(ROUNDS))],
        [[key, *(spread(each, "+.1f") for each in errors(seeds, key).T)] for key in planners],
    )
    methods = {key: (by_round(seeds, key),) * 2 for key in planners}
    methods["bayesian"] = tuple(
        np.array([seed["bayesian"][key] for seed in seeds]) for key in ("recommended", "on_air")
    )
    print_table(
        f"Rounds to come within {EQUAL:.0%}, by seed",
        ["Method", "Of tuned uniform", "Of the last plan", "At the end", "Worst day over today's"],
        [
            [key, rounds_to(best, tuned), rounds_to(best, ours), spread(best[:, -1]), spread(on_air.min(axis=1))]
            for key, (best, on_air) in methods.items()
        ],
    )


def draw(seeds: list[dict[str, Any]]) -> None:
    figure = Figure(figsize=(9.6, 3.9), layout="constrained")
    gains, steps = figure.subplots(1, 2, width_ratios=(3, 2))
    # Okabe and Ito's colours, which stay apart for colour-blind readers.
    planners = {"learning": ("leap-lte", "#0072B2"), "not_learning": ("leap-lte without learning", "#E69F00")}
    lines = {style: by_round(seeds, key) for key, style in planners.items()}
    lines["Bayesian optimisation of one pair", "#009E73"] = np.array([s["bayesian"]["recommended"] for s in seeds])
    for order, ((label, colour), ratios) in enumerate(lines.items()):
        percent = 100 * np.pad(ratios - 1, ((0, 0), (1, 0))).mean(axis=0)
        gains.plot(percent, "o-", color=colour, markersize=3.5, label=label, zorder=5 - order)
    for key, label, dashes in (
        ("tuned_uniform", "Tuned uniform setting", "--"),
        ("rule_of_thumb", "Rule of thumb", ":"),
    ):
        gains.axhline(100 * (by_round(seeds, key).mean() - 1), color="0.3", linestyle=dashes, linewidth=1, label=label)
    gains.set(title="Result, mean of five cities", ylabel="Simulated throughput over today's (%)", ylim=(0, None))
    gains.set(xticks=[*range(ROUNDS), *range(ROUNDS, TRIALS + 1, 5)], xlim=(0, TRIALS + 0.3))
    gains.legend(frameon=False, fontsize=9, loc="lower right")

    numbers = np.arange(1, ROUNDS + 1)
    for shift, (key, (label, colour)) in zip((-0.07, 0.07), planners.items(), strict=True):
        steps.plot(numbers + shift, errors(seeds, key).T, ".", color=colour, alpha=0.45)
        steps.plot(numbers + shift, errors(seeds, key).mean(axis=0), color=colour, label=label)
    steps.axhline(0, color="black", linewidth=0.8)
    steps.set(title="Error of each round's prediction", ylabel="Predicted less simulated gain (points)", xticks=numbers)
    steps.legend(frameon=False, fontsize=9)
    for axes in (gains, steps):
        axes.set_xlabel("Round (one change of the network each)")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs/rounds.png", dpi=130, metadata={"Software": None})


def main() -> None:
    # With few trials, a length scale often rests on its bound.
    warnings.simplefilter("ignore", ConvergenceWarning)
    seeds = [measure(seed) for seed in SEEDS]
    print_tables(seeds)
    draw(seeds)


if __name__ == "__main__":
    main()
