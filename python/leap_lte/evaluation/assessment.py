"""A plan beside its baselines, on one snapshot of reports."""

import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ..cells.reader import CellSource
from ..cells.setting import TARGET
from ..counters.busy_hour import BusyHours, busy_hours
from ..counters.reader import CounterSource
from ..counters.selection import Days, Moment, selecting
from ..files import PathLike
from ..measurements.ingestion import ingest
from ..measurements.sources import ReportSource, list_sources
from ..measurements.statistics import Statistics
from ..measurements.statistics_file import is_statistics_file
from ..planning.assumptions import NOT_CONVERGED
from ..planning.equipment_account import equipment_account
from ..planning.from_counters import with_counters
from ..planning.plan import Plan
from ..settings import MODEL, Settings, settings_in
from ..tables.batches import TableSource
from ..tables.mapping import MappingSource
from ..uploads.sample import raw_sources
from .baselines import BASELINES
from .bound import OptimalityGap
from .scored_range import ScoredRange, scored_range
from .scoring_settings import scoring_settings
from .simulated import SimulatedUploads, simulate_uploads
from .snapshot import EVALUATION_BIN_DB, MODES, PERCENTILES, Evaluation, Snapshot, scoring_need, warn_unless_converged


def gains(scheme: Evaluation, baseline: Evaluation) -> dict[str, float | None]:
    """Ratios of the geometric mean and the percentiles; None where the baseline has no rate."""
    ours, theirs = scheme.figures(), baseline.figures()
    return {
        name: ours[name] / theirs[name] if theirs[name] else None
        for name in ("geomean", *(f"p{rank}" for rank in PERCENTILES))
    }


def is_unsure(scheme: Evaluation, baseline: Evaluation) -> bool:
    """Whether a cell is overloaded on either side of a gain, where the model is at its weakest."""
    return bool(scheme.overloaded or baseline.overloaded)


def _each_baseline(snapshot: Snapshot) -> Iterator[tuple[str, Evaluation]]:
    return ((key, found) for key, choose in BASELINES.items() if (found := choose(snapshot)) is not None)


def baselines_of(snapshot: Snapshot) -> dict[str, Evaluation]:
    return dict(_each_baseline(snapshot))


def _baselines_beside(scored: Evaluation) -> dict[str, Evaluation]:
    """Each scheme's figures, which take one core, are worked out while the next scheme is sought."""
    found = {}
    with ThreadPoolExecutor(1) as pool:
        pending = [pool.submit(scored.figures)]
        for key, baseline in _each_baseline(scored.snapshot):
            found[key] = baseline
            pending.append(pool.submit(baseline.figures))
        for figures in pending:
            figures.result()
    return found


@dataclass(frozen=True, eq=False)
class Assessment:
    """A plan's predicted rates and interference beside its baselines, from `evaluate`.

    Attributes:
        plan: The plan that was scored.
        evaluation: Its rates in `unit`, SINR and IoT in dB, and UE power in dBm.
        baselines: The same for today (if known), best_uniform and fa_fpc. Cells are compared with the first.
        held_out: Whether the optimiser never saw these reports; None if that is not known.
        gap: The proven distance from the optimum, if it was asked for.
        convergence: The geometric-mean rate on the way to the plan, by seconds allowed.
        simulated: The throughput of simulated uploads under the same settings, if it was asked for.

    Example:
        >>> assessment = evaluate(plan, city.redrop(1), city.cells)
        >>> gain = assessment.geomean / assessment.baselines["best_uniform"].geomean
    """

    plan: Plan
    evaluation: Evaluation
    baselines: dict[str, Evaluation]
    held_out: bool | None = None
    gap: OptimalityGap | None = None
    convergence: list[tuple[float, float]] = field(default_factory=list)
    simulated: SimulatedUploads | None = None

    def __repr__(self) -> str:
        return f"<Assessment: geomean {self.geomean:.4g} {self.unit}, {self.evaluation.snapshot.mode}>"

    @property
    def unit(self) -> str:
        """That of the rates: Mbit/s in the throughput model, and bit/s/Hz in the per-block model."""
        return self.evaluation.snapshot.unit

    @property
    def geomean(self) -> float:
        """The geometric mean of the UEs' rates, in `unit`."""
        return self.evaluation.geomean

    @property
    def max_iot_db(self) -> float:
        """The highest mean interference over thermal of any cell, in dB."""
        return self.evaluation.max_iot_db

    @cached_property
    def _range(self) -> ScoredRange:
        return scored_range(self.evaluation, self.baselines.get("today"))

    @property
    def predicted_gain_range(self) -> tuple[float, float] | None:
        """The lowest and the highest gain over today's settings on the plausible equipment, as ratios.

        None without the baseline `today`, and in the per-block model.
        """
        return self._range.ends

    @property
    def cells(self) -> pl.DataFrame:
        """Per-cell figures, with each cell's `gain` over every baseline."""
        involved, ours = self.evaluation.snapshot.network.involved, self.evaluation.cell_geomean
        ratios = (
            pl.Series(f"gain_over_{key}", (ours / other.cell_geomean)[involved], nan_to_null=True)
            for key, other in self.baselines.items()
        )
        return self.evaluation.cells.with_columns(ratios)

    def summary(self) -> dict[str, Any]:
        """The figures that `leap evaluate --json` prints."""
        snapshot = self.evaluation.snapshot
        predicted = {key: gains(self.evaluation, other)["geomean"] for key, other in self.baselines.items()}
        converged = all(each.converged for each in (self.evaluation, *self.baselines.values()))
        return self.evaluation.summary() | {
            "predicted_gain": predicted.get("today"),
            "predicted_gain_range": self._range.ends and list(self._range.ends),
            "range_narrowed_by": self._range.narrowed_by,
            "equipment": equipment_account(snapshot.network) if snapshot.throughput else {},
            "mode_meaning": MODES[snapshot.mode],
            "reports": int(np.round(snapshot.statistics.reports.sum())),
            "settings": {name: getattr(snapshot.network.settings, name) for name in settings_in(MODEL)},
            "assumptions": snapshot.assumptions + ([] if converged else [NOT_CONVERGED]),
            "columns": snapshot.statistics.columns,
            "held_out": self.held_out,
            "baselines": {key: baseline_summary(key, other) for key, other in self.baselines.items()},
            "gain_over": {key: gains(self.evaluation, other) for key, other in self.baselines.items()},
            "gain_unsure": {key: is_unsure(self.evaluation, other) for key, other in self.baselines.items()},
            "bound": self.gap and dataclasses.asdict(self.gap),
            "simulated": self.simulated and self.simulated.summary(predicted if snapshot.throughput else {}),
        }

    def write_report(self, path: PathLike) -> None:
        """Writes the report to `path`, as one HTML file that needs no other."""
        from .report.page import write_report

        write_report(path, self)


def baseline_summary(key: str, baseline: Evaluation) -> dict[str, Any]:
    if key != "best_uniform":
        return baseline.summary()
    follows, targets_db = baseline.snapshot.follows_p0, baseline.setting.targets_db
    return baseline.summary() | {
        "p0_dbm": int(baseline.p0_dbm[follows].max()) if follows.any() else None,
        "alpha": float(baseline.alpha[follows].max()) if follows.any() else None,
        TARGET: None if np.isnan(targets_db).all() else float(np.nanmax(targets_db)),
    }


def finely_counted(
    reports: ReportSource, cells: CellSource | None, mapping: MappingSource, threads: int, strict: bool = False
) -> Statistics:
    """Statistics to score on. Saved ones keep the bins they have."""
    sources = list_sources(reports)
    saved = any(isinstance(source, Statistics) or is_statistics_file(source) for source in sources)
    return ingest(
        sources, cells, bin_db=None if saved else EVALUATION_BIN_DB, mapping=mapping, threads=threads, strict=strict
    )


def evaluate(
    plan: Plan | TableSource,
    reports: ReportSource,
    cells: CellSource | None = None,
    *,
    mode: str = "realised",
    rate: str = "shannon",
    baselines: bool = True,
    simulate: bool = False,
    settings: Settings | None = None,
    mapping: MappingSource = None,
    counters: CounterSource | BusyHours | None = None,
    since: Moment = None,
    until: Moment = None,
    exclude_day: Days = None,
    history: TableSource | None = None,
    **options: Any,
) -> Assessment:
    """Scores a plan on reports, which should be others than it was fitted on.

    Args:
        plan: A plan, its file, or a table with `cell_id`, `p0_dbm`, `alpha` and any `closed_loop_target_db`.
        reports: Statistics, or anything that `ingest` takes.
        cells: The cell table. Raw reports need one.
        mode: "realised" (under the interference that the settings cause) or "paper" (at the SINR target).
        rate: "shannon" or "attenuated" (TR 36.942).
        baselines: Whether to score today's settings, the best uniform setting and FA-FPC too.
        simulate: Whether to score by simulated uploads too. That needs the reports themselves, not statistics.
        settings: Replaces all of the plan's own settings.
        mapping: The layout and units of the tables, as a TOML file or a dict.
        counters: KPI exports, or what `read_counters` gives. Their busy hour fills the cells' traffic and IoT.
        since: The first day or time of the counters to use, such as 2030-01-31.
        until: Their last day, or the time at which they end.
        exclude_day: A day or days of them to leave out, such as holidays.
        history: When each setting under them began: `cell_id`, `time`, `p0_dbm`, `alpha`, `closed_loop_target_db`.
        **options: Fields of `Settings`, which replace single ones.

    Returns:
        Predicted rates and IoT in dB, for the plan and its baselines. Rates are in Mbit/s in the throughput model, and
        in bit/s/Hz in the per-block model, which the paper's mode and the attenuated rate always use.

    Example:
        >>> unseen = city.redrop(1)
        >>> rate = evaluate("plan.csv", unseen, "cells.csv").geomean
    """
    plan, reports = Plan.read(plan), raw_sources(reports) if simulate else reports
    settings = scoring_settings(plan, settings, options, scoring_need(mode, rate))
    statistics = finely_counted(reports, cells, mapping, settings.threads)
    if counters is not None:
        days = selecting(mapping, since, until, exclude_day, history)
        busy = busy_hours(statistics.cells, counters, mapping=days, noise_figure_db=settings.noise_figure_db)
        statistics = with_counters(statistics, settings, busy).statistics
    snapshot = Snapshot(statistics, settings, mode=mode, rate=rate)
    snapshot.warn()
    scored = snapshot.score_plan(plan)
    rivals = _baselines_beside(scored) if baselines else {}
    warn_unless_converged([scored, *rivals.values()])
    simulated = simulate_uploads(scored, rivals, reports, mapping) if simulate else None
    return Assessment(plan, scored, rivals, simulated=simulated)
