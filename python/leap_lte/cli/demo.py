"""A generated city from end to end: with traffic, or as the paper has it."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import polars as pl

from ..cells.table import Cells
from ..errors import quiet
from ..evaluation.assessment import Assessment, baselines_of, gains
from ..evaluation.baselines import best_fa_fpc
from ..evaluation.bound import optimality_gap
from ..evaluation.comparison import convergence
from ..evaluation.simulated import Scheme, SimulatedUploads, describe_uploads, run_seconds, schemes_of, simulate_schemes
from ..evaluation.snapshot import EVALUATION_BIN_DB, Snapshot
from ..files import PathLike, write_table
from ..measurements.ingestion import ingest
from ..measurements.statistics import Statistics
from ..planning.model_choice import method_need
from ..planning.plan import Plan
from ..planning.solver import optimize
from ..radio.technology import LTE, signallable_p0
from ..settings import Settings
from ..simulation.drop import Simulation, simulate
from ..simulation.traffic import CITY_ALLOCATION, running
from ..uploads.sample import sample_reports
from ..uploads.simulator import Simulator

#: The mean traffic of a cell: a busy hour, with about a quarter of the blocks in use.
TRAFFIC_MBPS = 4.0
RULE_OF_THUMB = -67, 0.7


def _is_papers(settings: Settings) -> bool:
    if settings.model == "auto":
        return bool(method_need(settings.method)) or "pmax_dbm" in settings.given
    return settings.model == "per-block"


def _simulated(
    city: Simulation, unseen: pl.DataFrame, snapshot: Snapshot, schemes: dict[str, Scheme]
) -> SimulatedUploads:
    """Under the city's true traffic and scheduler, of which the optimiser has seen only the counters."""
    assert city.traffic_mbps is not None
    simulator = Simulator(sample_reports(unseen, snapshot.cells), snapshot.cells, snapshot.network.settings)
    today = running(simulator, city.traffic_mbps, run_seconds(simulator) / 2)
    notes = [describe_uploads(simulator), f"cells have {TRAFFIC_MBPS:g} Mbit/s of traffic on average, unevenly"]
    return SimulatedUploads({CITY_ALLOCATION: simulate_schemes(simulator, today, schemes, tune=True)}, notes)


def _rule_of_thumb(cells: Cells) -> Scheme:
    p0_dbm, alpha = int(signallable_p0(RULE_OF_THUMB[0], cells.is_nr.all())), RULE_OF_THUMB[1]
    return Scheme(f"rule of thumb (P0 {p0_dbm}, alpha {alpha:g})", p0_dbm, alpha)


def _unguarded(statistics: Statistics, settings: Settings, plan: Plan) -> Scheme:
    with quiet():
        free = optimize(statistics, settings, guardrails=False, start=plan)
    p0_dbm, alpha = free.by_row(statistics.cells, "p0_dbm", "alpha")
    return Scheme("plan without guardrails", p0_dbm, alpha)


def assess_demo(
    cell_count: int, settings: Settings, announce: Callable[[str], object], technology: str = LTE.name
) -> tuple[Simulation, pl.DataFrame, Statistics, Assessment]:
    """The city, its held-out reports, the statistics of its other reports, and their plan as scored."""
    announce("simulating")
    traffic_mbps = None if _is_papers(settings) else TRAFFIC_MBPS
    city = simulate(cell_count, technology=technology, seed=settings.seed, traffic_mbps=traffic_mbps)
    unseen = city.redrop(1)

    announce("optimising")
    statistics = ingest(city.reports, city.cells, threads=settings.threads)
    plan = optimize(statistics, settings)

    announce("scoring on a second drop of UEs")
    snapshot = Snapshot(ingest(unseen, city.cells, bin_db=EVALUATION_BIN_DB, threads=settings.threads), settings)
    scored, baselines = snapshot.score_plan(plan), baselines_of(snapshot)
    if _is_papers(settings):
        trace = convergence(statistics, settings, snapshot, plan.solve_seconds)
        assessment = Assessment(plan, scored, baselines, True, optimality_gap(plan, statistics), trace)
        return city, unseen, statistics, assessment

    announce("simulating uploads")
    schemes = schemes_of(scored, {"today": baselines["today"]})
    schemes |= {"rule_of_thumb": _rule_of_thumb(snapshot.cells), "unguarded": _unguarded(statistics, settings, plan)}
    simulated = _simulated(city, unseen, snapshot, schemes)
    return city, unseen, statistics, Assessment(plan, scored, baselines, True, simulated=simulated)


def run_demo(
    folder: PathLike, cell_count: int, settings: Settings, announce: Callable[[str], object], technology: str = LTE.name
) -> dict[str, Any]:
    """Writes the city, its plan and the report into `folder`, and returns the figures."""
    city, unseen, statistics, assessment = assess_demo(cell_count, settings, announce, technology)
    plan, evaluation = assessment.plan, assessment.summary()

    announce("writing the report")
    paths = city.write(folder) | {
        "held_out_reports": Path(folder, "held-out-reports.csv"),
        "plan": Path(folder, "plan.csv"),
        "report": Path(folder, "report.html"),
    }
    write_table(paths["held_out_reports"], unseen)
    plan.write(paths["plan"])
    assessment.write_report(paths["report"])

    # Programs read these two per-block figures from every demo.
    with quiet():
        evaluation["bound"] = asdict(assessment.gap or optimality_gap(plan, statistics))
        per_block = Settings.of(settings, model="per-block")
        as_planned = Snapshot(assessment.evaluation.snapshot.statistics, per_block, mode="paper")
    return plan.summary() | {
        "evaluation": evaluation,
        "paper_mode_gain_over_fa_fpc": gains(as_planned.score_plan(plan), best_fa_fpc(as_planned)),
        "files": {name: str(path) for name, path in paths.items()},
    }
