"""`leap evaluate`, `leap compare` and `leap hotspots`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from . import display, next_step
from .counters import (
    CounterFiles,
    ExcludeDay,
    HistoryFile,
    Since,
    TimeZone,
    Until,
    busy_hours_of,
    busy_lines,
    with_busy_hours,
    with_days,
)
from .options import (
    BOUNDING,
    SCORING,
    SOLVING,
    CellsFile,
    Configuration,
    Json,
    Mode,
    Rate,
    ReportFile,
    Reports,
    Verbose,
    configured,
    keep_inputs,
    numbers,
)
from .parameters import Flag, Positional
from .planning import counted
from .simulated_lines import simulated_lines

if TYPE_CHECKING:
    from ..planning.plan import Plan

_RATE_COLUMNS = ("geomean", "p5", "p20", "p50", "p80")
TableFile = Annotated[Path | None, Flag("--output", "-o", help="Write the table here, as CSV.")]


def _binned_as(plan: "Plan | None", config: Configuration, reports: list[Path]) -> Configuration:
    """Counts reports in the plan's bins, which set its cushion. Given bins win, and saved statistics keep theirs."""
    from ..measurements.sources import list_sources
    from ..measurements.statistics_file import is_statistics_file

    if plan is None or config.bin_db is not None or any(map(is_statistics_file, list_sources(reports))):
        return config
    return dataclasses.replace(config, bin_db=plan.bin_db)


def _rates_line(summary: dict[str, Any]) -> str:
    if summary["model"] == "throughput":
        return "Predicted upload throughput in Mbit/s. Absolute figures are optimistic, so go by the ratios"
    return f"Predicted rates in bit/s/Hz ({summary['rate_model']}). Mode {summary['mode_meaning']}"


def _range_lines(summary: dict[str, Any], unsure: bool) -> list[str]:
    return (
        display.predicted_lines(summary | {"gain_unsure": unsure}, "scored") if summary["predicted_gain_range"] else []
    )


def evaluation_lines(summary: dict[str, Any]) -> list[str]:
    rows = [
        summary,
        *({"name": f"  {name} UEs"} | row for name, row in summary["groups"].items() if name != "all"),
        *summary["baselines"].values(),
    ]
    lines = _range_lines(summary, summary["gain_unsure"].get("today", False))
    gains = [
        display.gain_line(summary["baselines"][key]["name"], gain, summary["gain_unsure"][key])
        for key, gain in summary["gain_over"].items()
    ]
    lines += ["The plan's predicted gains:", *(f"  {line}" for line in gains)] if gains else []
    rates = [f"Scored on {summary['reports']:,} reports. {_rates_line(summary)}"]
    rates += display.table(rows, ("name", *_RATE_COLUMNS, "max_iot_db"))
    # Without baselines, the rates are the answer.
    lines += display.details(rates) if gains else rates
    lines += display.model_lines(summary)
    for scheme in (summary, *summary["baselines"].values()):
        lines += display.overloaded_lines(scheme["name"], scheme["overloaded"])
    if (bound := summary["bound"]) and summary["model"] == "throughput":
        lines.append(
            f"In the per-block model, no plan within the caps is over {bound['gap']:.2%} better. "
            "That proves nothing about throughput"
        )
    elif bound:
        lines.append(f"Proven to be within {bound['gap']:.2%} of the optimum of the convex problem")
    return lines + simulated_lines(summary)


@configured(*BOUNDING)
def evaluate(
    config: Configuration,
    plan: Annotated[Path, Positional(metavar="PLAN", help="The plan to score.")],
    reports: Reports,
    cells: CellsFile = None,
    counters: CounterFiles = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    report: ReportFile = None,
    output: Annotated[Path | None, Flag("--output", "-o", help="Write the figures of each cell here, as CSV.")] = None,
    mode: Mode = "realised",
    rate: Rate = "shannon",
    baselines: Annotated[bool, Flag(help="Score the baselines too.")] = True,
    simulate: Annotated[bool, Flag("--simulate", help="Score by simulated uploads too.")] = False,
    bound: Annotated[
        bool, Flag("--bound", help="Bound the plan's distance from the optimum on these reports.")
    ] = False,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Predict rates and interference under a plan, beside the baselines.

    The settings that the plan records apply in place of the defaults below. Flags and --config override them.
    """
    from ..errors import quiet
    from ..evaluation.assessment import evaluate
    from ..evaluation.bound import optimality_gap
    from ..files import write_table

    config = with_days(config, counters, since, until, exclude_day, history)
    for target in (report, output):
        keep_inputs(target, plan, cells, *reports, history, *(counters or ()))
    with display.progress() as show:
        table, busy = config.cells(cells), None
        if counters:
            busy = busy_hours_of(
                config, table or counted(config, reports, None, False, show).cells, counters, time_zone
            )
        show("scoring, and simulating uploads" if simulate else "scoring")
        assessment = evaluate(
            plan,
            reports,
            table,
            counters=busy,
            mode=mode,
            rate=rate,
            baselines=baselines,
            simulate=simulate,
            mapping=config.mapping,
            **config.settings.given,
        )
        if bound:
            with quiet():
                statistics = counted(_binned_as(assessment.plan, config, reports), reports, cells, False, show)
                statistics = statistics.with_cells(assessment.evaluation.snapshot.cells) if busy else statistics
            assessment = dataclasses.replace(
                assessment, gap=optimality_gap(assessment.plan, statistics, **config.settings.given)
            )
        if report:
            show("writing the report")
            assessment.write_report(report)
    if output:
        write_table(output, assessment.cells)
    summary = with_busy_hours(assessment.summary(), busy)
    lines = evaluation_lines(summary) + busy_lines(busy) + [f"Wrote {path}" for path in (output, report) if path]
    lines += [next_step.export_next(plan)] * ("today" in summary["baselines"])
    display.emit(as_json, summary | ({"cells": assessment.cells.to_dicts()} if as_json else {}), lines, verbose)


@configured(*(name for name in SOLVING if name != "method"))
def compare(
    config: Configuration,
    reports: Reports,
    cells: Annotated[Path, Flag("--cells", help="The cell table.")],
    held_out: Annotated[list[Path] | None, Flag(help="Score on these reports, and fit on all of REPORTS.")] = None,
    holdout_share: Annotated[float, Flag(help="Otherwise, the share of REPORTS held out for scoring.")] = 0.5,
    methods: Annotated[
        str | None,
        Flag(
            help="Such as sl,exact; the sweeps and the report use the first. Naming ce or sl-paper puts the comparison "
            "in the per-block model. [default: all]"
        ),
    ] = None,
    sweep_bin_db: Annotated[str, Flag(help="Bin sizes to try, such as 0.5,1,2,4,6.")] = "",
    sweep_iot_cap_db: Annotated[str, Flag(help="IoT caps to try, such as 10,15,20,25.")] = "",
    report: Annotated[Path, Flag("--report", help="Write the HTML report here.")] = Path("comparison.html"),
    output: TableFile = None,
    mode: Mode = "realised",
    rate: Rate = "shannon",
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Run all methods and baselines, and score them on reports that they have not seen."""
    from ..evaluation.assessment import is_unsure
    from ..evaluation.comparison import compare
    from ..files import write_table
    from ..settings import DEFAULT_BIN_DB

    for target in (report, output):
        keep_inputs(target, cells, *reports, *(held_out or ()))
    with display.progress() as show:
        table = config.cells(cells)
        assert table is not None
        comparison = compare(
            reports,
            table,
            held_out=held_out or None,
            holdout_share=holdout_share,
            methods=None if methods is None else [method.strip() for method in methods.split(",")],
            bin_db=DEFAULT_BIN_DB if config.bin_db is None else config.bin_db,
            sweep_bin_db=numbers(sweep_bin_db, "--sweep-bin-db"),
            sweep_iot_cap_db=numbers(sweep_iot_cap_db, "--sweep-iot-cap-db"),
            mode=mode,
            rate=rate,
            settings=config.settings,
            mapping=config.mapping,
            progress=show,
        )
        comparison.write_report(report)
    if output:
        write_table(output, comparison.table)
    summary, columns = comparison.summary(), [*_RATE_COLUMNS, "gain_over_best_uniform", "max_iot_db", "seconds"]
    if summary["model"] == "throughput":
        columns.append("gain_unsure")
    today = comparison.assessment.baselines.get("today")
    lines = [
        *_range_lines(summary, today is not None and is_unsure(comparison.assessment.evaluation, today)),
        f"Fitted on {summary['reports_fitted']:,} reports and scored on {summary['reports_scored']:,} others",
        _rates_line(summary),
    ]
    lines += display.table(summary["rows"], ("name", *columns))
    lines += display.overloaded_lines(summary["rows"][0]["name"], summary["overloaded"])
    lines += ["", *display.table(summary["sweeps"], ("sweep", "value", *columns))] if summary["sweeps"] else []
    lines += [*display.model_lines(summary), *(f"Wrote {path}" for path in (output, report) if path)]
    display.emit(as_json, summary, lines, verbose)


@configured(*SCORING)
def hotspots(
    config: Configuration,
    reports: Reports,
    cells: CellsFile = None,
    counters: CounterFiles = None,
    time_zone: TimeZone = None,
    since: Since = None,
    until: Until = None,
    exclude_day: ExcludeDay = None,
    history: HistoryFile = None,
    plan: Annotated[
        Path | None, Flag(help="Rank under this plan, not today's settings or the best uniform one.")
    ] = None,
    top: Annotated[int, Flag(least=1, help="How many regions and aggressors to print.")] = 10,
    output: TableFile = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Rank the regions that lose most to interference, and their worst aggressors.

    The settings that a --plan records apply in place of the defaults below. Flags and --config override them.
    """
    from ..evaluation.hotspots import find_hotspots
    from ..files import write_table
    from ..planning.plan import Plan

    config = with_days(config, counters, since, until, exclude_day, history)
    keep_inputs(output, plan, cells, *reports, history, *(counters or ()))
    with display.progress() as show:
        under = None if plan is None else Plan.read(plan)
        statistics = counted(_binned_as(under, config, reports), reports, cells, False, show)
        busy = busy_hours_of(config, statistics.cells, counters, time_zone) if counters else None
        found = find_hotspots(statistics, under, counters=busy, **config.settings.given)
    if output:
        write_table(output, found.cells)
    summary: dict[str, Any] = with_busy_hours(found.summary(top) | {"columns": statistics.columns}, busy)
    lines = [f"Predicted under {summary['under']}. Shares are of the network's loss of rate to interference."]
    lines += display.table(summary["regions"], ("centre", "rank", "cells", "loss_share", "mean_iot_db", "aggressors"))
    lines += [
        "",
        *display.table(summary["aggressors"], ("cell_id", "region", "caused_share", "suffered_share", "iot_db")),
        "",
        *display.overloaded_lines(summary["under"], summary["overloaded"]),
        *display.model_lines(summary),
        *busy_lines(busy),
    ]
    display.emit(as_json, summary, lines + [f"Wrote {output}"] * bool(output), verbose)
