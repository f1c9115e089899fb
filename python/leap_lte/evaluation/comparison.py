"""All methods and baselines on one data set, fitted on one part of the reports and scored on the other."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..cells.reader import CellSource, read_cells
from ..config import check_number
from ..errors import InputError, quiet
from ..files import PathLike
from ..measurements.counting import visit_files
from ..measurements.histograms import Binner
from ..measurements.ingestion import check_usable, describe_sources
from ..measurements.readers.counters import IngestCounters
from ..measurements.readers.report_reader import ReportReader
from ..measurements.readers.reports import Reports
from ..measurements.sources import ReportSource, Source, list_sources, raw_source
from ..measurements.statistics import Statistics
from ..planning.model_choice import PER_BLOCK_METHODS, method_need, resolved
from ..planning.solver import optimize
from ..settings import DEFAULT_BIN_DB, Settings, check_bin_db
from ..tables.archives import Member
from ..tables.batches import Table
from ..tables.mapping import Mapping, MappingSource
from .assessment import Assessment, finely_counted, gains, is_unsure
from .baselines import BASELINES, best_uniform
from .bound import optimality_gap
from .snapshot import EVALUATION_BIN_DB, Evaluation, Snapshot, scoring_need, warn_unless_converged

_ALL_METHODS = ("sl", "ce", "exact", "sl-paper")
#: The shares of its full time at which a solve is stopped to show its convergence.
_TIME_SHARES = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Methods and baselines scored on the same held-out reports, as `compare` returns them.

    Attributes:
        table: One row per method and baseline: the `geomean` and percentiles of the predicted rate in the
            assessment's unit, `gain_over_best_uniform` as a ratio, `max_iot_db`, `seconds`, `status` and `gain_unsure`.
        sweeps: The same for each bin size or cap tried, with the first method.
        assessment: The first method beside the baselines.
        fitted_reports: How many reports the methods saw.

    Example:
        >>> compare("reports.csv", "cells.csv", methods=["sl"]).write_report("comparison.html")
    """

    table: pl.DataFrame
    sweeps: pl.DataFrame
    assessment: Assessment
    fitted_reports: int

    def summary(self) -> dict[str, Any]:
        """The figures that `leap compare --json` prints."""
        scored = self.assessment.summary()
        shared = (
            "model",
            "unit",
            "assumptions",
            "columns",
            "overloaded",
            "mode",
            "mode_meaning",
            "rate_model",
            "held_out",
            "bound",
            "predicted_gain",
            "predicted_gain_range",
            "range_narrowed_by",
            "equipment",
        )
        return {key: scored[key] for key in shared} | {
            "reports_fitted": self.fitted_reports,
            "reports_scored": scored["reports"],
            "rows": self.table.to_dicts(),
            "sweeps": self.sweeps.to_dicts(),
        }

    def write_report(self, path: PathLike) -> None:
        """Writes the comparison, with charts, to `path` as one self-contained HTML page."""
        from .report.page import write_report

        write_report(path, self.assessment, self.summary())


def convergence(
    statistics: Statistics, settings: Settings, snapshot: Snapshot, seconds: float
) -> list[tuple[float, float]]:
    """Seconds taken and geometric-mean rate of the valid plan that each of a few time limits gives."""
    limits = [*(share * seconds for share in _TIME_SHARES), None]
    with quiet():
        plans = [optimize(statistics, settings, time_limit_s=limit) for limit in limits]
        return sorted((plan.solve_seconds, snapshot.score_plan(plan).geomean) for plan in plans)


class _HeldReports:
    """Reports in memory, to be counted more than once."""

    def __init__(self, reader: ReportReader, sources: list[Source], threads: int) -> None:
        self.reader, self.threads = reader, threads
        self.batches: list[Reports] = []
        raw = []
        for source in sources:
            if (uncounted := raw_source(source)) is None:
                raise InputError(
                    f"{source if isinstance(source, Path) else 'statistics'}: "
                    "compare needs the reports themselves, to split and bin them"
                )
            raw.append(uncounted)
        self.counters = sum((visit_files(source, self._hold, strict=False) for source in raw), IngestCounters())
        check_usable(reader, self.counters, describe_sources(sources))

    def _hold(self, file: Member | Table) -> IngestCounters:
        counters = IngestCounters()
        self.batches += list(self.reader.read(file, counters))
        return counters

    def split_off(self, share: float, seed: int) -> list[Reports]:
        rng = np.random.default_rng(seed)
        chosen = [rng.random(len(batch)) < share for batch in self.batches]
        taken = [batch.subset(where) for batch, where in zip(self.batches, chosen, strict=True)]
        self.batches = [batch.subset(~where) for batch, where in zip(self.batches, chosen, strict=True)]
        if not sum(map(len, taken)) or not sum(map(len, self.batches)):
            raise InputError(f"{self.counters.reports_used} report(s) are too few to hold some out")
        return taken

    def counted(self, bin_db: float, batches: list[Reports] | None = None) -> Statistics:
        binner = Binner(self.reader.cells, check_bin_db(bin_db), self.threads)
        for batch in batches or self.batches:
            binner.add_reports(batch)
        return Statistics(self.reader.cells, binner.finish(), self.counters)


def _row(
    key: str, evaluation: Evaluation, uniform: Evaluation, seconds: float, status: str | None = None
) -> dict[str, Any]:
    figures = evaluation.figures()
    return (
        {"method": key, "name": evaluation.name}
        | {name: figures[name] for name in ("geomean", "p5", "p20", "p50", "p80")}
        | {
            "gain_over_best_uniform": gains(evaluation, uniform)["geomean"],
            "max_iot_db": evaluation.max_iot_db,
            "seconds": seconds,
            "status": status,
            "gain_unsure": is_unsure(evaluation, uniform),
        }
    )


def compare(
    reports: ReportSource,
    cells: CellSource,
    *,
    held_out: ReportSource | None = None,
    holdout_share: float = 0.5,
    methods: Sequence[str] | None = None,
    bin_db: float = DEFAULT_BIN_DB,
    sweep_bin_db: Sequence[float] = (),
    sweep_iot_cap_db: Sequence[float] = (),
    mode: str = "realised",
    rate: str = "shannon",
    settings: Settings | None = None,
    mapping: MappingSource = None,
    progress: Callable[[str], object] | None = None,
    **options: Any,
) -> Comparison:
    """Runs every method and baseline, and scores them on reports that the methods have not seen.

    Args:
        reports: The reports to fit on, as for `ingest`, but not saved statistics.
        cells: The cell table.
        held_out: The reports to score on. None splits them off `reports` at random.
        holdout_share: The share to split off, from 0.01 to 0.99.
        methods: The methods to run. The sweeps and the report use the first. Naming ce or sl-paper puts the whole
            comparison in the per-block model. None runs all: those two plan per block, and are scored alike.
        bin_db: The width of a bin of path loss for fitting, in dB.
        sweep_bin_db: Other widths to try, in dB.
        sweep_iot_cap_db: Other caps on interference over thermal noise to try, in dB.
        mode: "realised" or "paper", as for `evaluate`.
        rate: "shannon" or "attenuated", as for `evaluate`.
        settings: The settings of every solve.
        mapping: Column names, scales and encoding of unusual files: a TOML file or a dictionary (`docs/inputs.md`).
        progress: Called with the name of each step.
        **options: Fields of `Settings`, which override `settings`.

    Returns:
        The predicted rates of each method and baseline.

    Example:
        >>> compare("reports.csv", "cells.csv", methods=["sl", "ce"]).table["method"].to_list()
        ['sl', 'ce', 'best_uniform', 'fa_fpc']
    """
    base, mapping, announce = Settings.of(settings, **options), Mapping.of(mapping), progress or (lambda step: None)
    if methods is not None and not len(methods):
        raise InputError("no method was given")
    check_number("holdout_share", holdout_share, Real, 0.01, 0.99)
    table = read_cells(cells, mapping=mapping)
    need = scoring_need(mode, rate) or next(filter(None, map(method_need, () if methods is None else methods)), None)
    base = resolved(Settings.of(base, method=_ALL_METHODS[0]), table, need)
    variants = [
        Settings.of(base, method=method, model="per-block" if method in PER_BLOCK_METHODS else base.model)
        for method in (_ALL_METHODS if methods is None else methods)
    ]
    held = _HeldReports(ReportReader(table, mapping.reports), list_sources(reports), base.threads)
    if held_out is None:
        scored = held.counted(EVALUATION_BIN_DB, held.split_off(holdout_share, base.seed))
    else:
        scored = finely_counted(held_out, table, mapping, base.threads)
    fitted, snapshot = held.counted(bin_db), Snapshot(scored, base, mode=mode, rate=rate)

    baselines, seconds = {}, {}
    for key, choose in BASELINES.items():
        announce(key)
        began = time.perf_counter()
        if (found := choose(snapshot)) is not None:
            baselines[key], seconds[key] = found, time.perf_counter() - began
    uniform, results = baselines["best_uniform"], []
    for variant in variants:
        announce(variant.method)
        plan = optimize(fitted, variant)
        name = variant.method if variant.model == base.model else f"{variant.method} (planned per block)"
        results.append((plan, snapshot.score_plan(plan, name)))
    warn_unless_converged([*baselines.values(), *(found for _, found in results)])
    rows = [_row(plan.settings.method, found, uniform, plan.solve_seconds, plan.status) for plan, found in results]
    rows += [_row(key, found, uniform, seconds[key]) for key, found in baselines.items()]

    def sweeps() -> Iterator[dict[str, Any]]:
        for swept, values in (("bin_db", sweep_bin_db), ("iot_cap_db", sweep_iot_cap_db)):
            for value in values:
                announce(f"{swept} {value:g}")
                if swept == "bin_db":
                    plan, view, rival = optimize(held.counted(value), variants[0]), snapshot, uniform
                else:
                    plan = optimize(fitted, variants[0], iot_cap_db=value)
                    view = Snapshot(scored, plan.settings, mode=mode, rate=rate)
                    rival = best_uniform(view)
                found = view.score_plan(plan, variants[0].method)
                yield {"sweep": swept, "value": float(value)} | _row(
                    found.name, found, rival, plan.solve_seconds, plan.status
                )

    plan, evaluation = results[0]
    announce("bound")
    trace = convergence(fitted, variants[0], snapshot, plan.solve_seconds)
    gap = optimality_gap(plan, fitted, model="per-block")
    assessment = Assessment(plan, evaluation, baselines, True, gap, trace)
    return Comparison(pl.DataFrame(rows), pl.DataFrame(list(sweeps())), assessment, int(fitted.reports.sum()))
