"""A generated city from end to end: in rounds with traffic, or once as the paper has it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from ..cells.table import Cells
from ..errors import log, quiet
from ..evaluation.assessment import Assessment, baselines_of, gains
from ..evaluation.baselines import best_fa_fpc
from ..evaluation.bound import optimality_gap
from ..evaluation.comparison import convergence
from ..evaluation.simulated import Scheme, SimulatedUploads, describe_uploads
from ..evaluation.snapshot import EVALUATION_BIN_DB, Snapshot
from ..files import PathLike, write_table
from ..measurements.ingestion import ingest
from ..measurements.statistics import Statistics
from ..planning.belief import LEARNT_COLUMN
from ..planning.model_choice import method_need
from ..planning.solver import optimize
from ..radio.technology import LTE
from ..settings import Settings
from ..simulation.busy_city import BUSY_CITY, busy_city
from ..simulation.drop import Simulation, simulate
from ..simulation.rounds import Round
from ..simulation.traffic import CITY_ALLOCATION
from .demo_rounds import DemoCity, round_figures

Announce = Callable[[str], object]


@dataclasses.dataclass(frozen=True, eq=False)
class _Demo:
    #: With the cell table that the plan was made from.
    city: Simulation
    #: The other tables to write, by their key in `files`.
    tables: dict[str, pl.DataFrame]
    statistics: Statistics
    assessment: Assessment
    rounds: list[dict[str, Any]]


def _is_papers(settings: Settings) -> bool:
    if settings.model == "auto":
        return bool(method_need(settings.method)) or "pmax_dbm" in settings.given
    return settings.model == "per-block"


def _snapshot(unseen: pl.DataFrame, cells: Cells | pl.DataFrame, settings: Settings) -> Snapshot:
    return Snapshot(ingest(unseen, cells, bin_db=EVALUATION_BIN_DB, threads=settings.threads), settings)


def _as_the_paper(city: Simulation, settings: Settings, announce: Announce) -> _Demo:
    announce("optimising")
    statistics = ingest(city.reports, city.cells, threads=settings.threads)
    plan = optimize(statistics, settings)

    announce("scoring on a second drop of UEs")
    snapshot = _snapshot(unseen := city.redrop(1), city.cells, settings)
    scored, baselines = snapshot.score_plan(plan), baselines_of(snapshot)
    trace = convergence(statistics, settings, snapshot, plan.solve_seconds)
    assessment = Assessment(plan, scored, baselines, True, optimality_gap(plan, statistics), trace)
    return _Demo(city, {"held_out_reports": unseen}, statistics, assessment, [])


def _first_day_as_learnt(rounds: list[Round]) -> Cells:
    """The settings and load before any change, with the equipment that all rounds have taught."""
    first, last = rounds[0].cells, rounds[-1].statistics.cells.table
    learnt = [last[LEARNT_COLUMN]] if LEARNT_COLUMN in last else []
    return Cells(first.table.with_columns(learnt), first.name, first.columns)


def _in_rounds(city: Simulation, settings: Settings, announce: Announce) -> _Demo:
    demo = DemoCity(city, settings)
    rounds = demo.play(announce)
    # Later plans have the same settings, but hold no change to export or to evaluate.
    last = next((each for each in reversed(rounds) if each.plan.summary()["changed"]), rounds[-1])
    for line in last.plan.warnings:
        log.warning(line)

    announce("tuning a uniform setting")
    baselines = demo.baselines()

    announce("scoring on a second drop of UEs")
    results = demo.results(rounds)
    with quiet():
        free = optimize(last.statistics, settings, guardrails=False, start=last.plan)
        snapshot = _snapshot(demo.unseen, _first_day_as_learnt(rounds), settings)
    unguarded = Scheme("plan without guardrails", *free.by_row(last.cells, "p0_dbm", "alpha"))
    schemes = {"plan": results[-1]} | baselines | demo.score({"unguarded": unguarded})
    notes = [
        describe_uploads(demo.scorer),
        f"cells have {BUSY_CITY.traffic_mbps:g} Mbit/s of traffic on average, unevenly",
        f"the plan has the settings after {len(rounds)} rounds, and today is the day before the first",
    ]
    simulated = SimulatedUploads({CITY_ALLOCATION: schemes}, notes)
    return _Demo(
        dataclasses.replace(city, cells=last.cells.table),
        {"held_out_reports": demo.unseen, "counters": last.counters},
        last.statistics,
        Assessment(last.plan, snapshot.score_plan(last.plan), baselines_of(snapshot), True, simulated=simulated),
        round_figures(rounds, results, baselines["today"]),
    )


def run_demo(
    folder: PathLike, cell_count: int, settings: Settings, announce: Announce, technology: str = LTE.name
) -> dict[str, Any]:
    """Writes the city, its last plan and the report into `folder`, and returns the figures."""
    announce("simulating")
    if _is_papers(settings):
        demo = _as_the_paper(simulate(cell_count, technology=technology, seed=settings.seed), settings, announce)
    else:
        demo = _in_rounds(busy_city(cell_count, technology, settings.seed), settings, announce)
    assessment, plan = demo.assessment, demo.assessment.plan
    evaluation = assessment.summary()

    announce("writing the report")
    paths = demo.city.write(folder) | {"plan": Path(folder, "plan.csv"), "report": Path(folder, "report.html")}
    for name, table in demo.tables.items():
        paths[name] = Path(folder, name.replace("_", "-") + ".csv")
        write_table(paths[name], table)
    plan.write(paths["plan"])
    assessment.write_report(paths["report"])

    # Programs read these two per-block figures from every demo.
    with quiet():
        evaluation["bound"] = dataclasses.asdict(assessment.gap or optimality_gap(plan, demo.statistics))
        per_block = Settings.of(settings, model="per-block")
        as_planned = Snapshot(assessment.evaluation.snapshot.statistics, per_block, mode="paper")
    return plan.summary() | {
        "rounds": demo.rounds,
        "evaluation": evaluation,
        "paper_mode_gain_over_fa_fpc": gains(as_planned.score_plan(plan), best_fa_fpc(as_planned)),
        "files": {name: str(path) for name, path in paths.items()},
    }
