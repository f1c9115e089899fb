"""The paper's city from end to end."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..evaluation.assessment import Assessment, baselines_of, gains
from ..evaluation.baselines import best_fa_fpc
from ..evaluation.bound import optimality_gap
from ..evaluation.comparison import convergence
from ..evaluation.snapshot import EVALUATION_BIN_DB, Snapshot
from ..files import PathLike, write_table
from ..measurements.ingestion import ingest
from ..planning.solver import optimize
from ..settings import Settings
from ..simulation.drop import simulate


def run_demo(
    folder: PathLike, cell_count: int, settings: Settings, announce: Callable[[str], object]
) -> dict[str, Any]:
    """Writes the city, its plan and the report into `folder`, and returns the figures."""
    announce("simulating")
    city = simulate(cell_count, seed=settings.seed)
    unseen, paths = city.redrop(1), city.write(folder)
    paths |= {
        "held_out_reports": Path(folder, "held-out-reports.csv"),
        "plan": Path(folder, "plan.csv"),
        "report": Path(folder, "report.html"),
    }
    write_table(paths["held_out_reports"], unseen)

    announce("optimising")
    statistics = ingest(city.reports, city.cells, threads=settings.threads)
    plan = optimize(statistics, settings)
    plan.write(paths["plan"])

    announce("scoring on a second drop of UEs")
    scored = ingest(unseen, city.cells, bin_db=EVALUATION_BIN_DB, threads=settings.threads)
    snapshot, as_planned = Snapshot(scored, settings), Snapshot(scored, settings, mode="paper")
    trace = convergence(statistics, settings, snapshot, plan.solve_seconds)
    assessment = Assessment(
        plan, snapshot.score_plan(plan), baselines_of(snapshot), True, optimality_gap(plan, statistics), trace
    )

    announce("writing the report")
    assessment.write_report(paths["report"])
    return plan.summary() | {
        "evaluation": assessment.summary(),
        "paper_mode_gain_over_fa_fpc": gains(as_planned.score_plan(plan), best_fa_fpc(as_planned)),
        "files": {name: str(path) for name, path in paths.items()},
    }
