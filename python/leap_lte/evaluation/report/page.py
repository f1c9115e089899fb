"""What the report says, and in what order."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import polars as pl

from ...cells.column_account import column_lines
from ...files import PathLike, write_text
from ...planning.plan import Plan
from ...radio.model import LINK_MODELS
from ...settings import GUARDRAIL_DEFAULTS
from ..cell_ranges import cell_ranges
from ..explanations.gathering import explanations
from ..hotspots import locate
from ..snapshot import MODES, Evaluation
from . import charts
from .document import compiled, percent, render
from .explorer import explorer_data, packed

ROWS_SHOWN = 12
#: A change of the geometric mean smaller than this is called none.
_NOTICEABLE = 0.005


class Assessed(Protocol):
    """What the report reads of an assessment."""

    @property
    def plan(self) -> Plan: ...
    @property
    def evaluation(self) -> Evaluation: ...
    @property
    def baselines(self) -> dict[str, Evaluation]: ...
    @property
    def convergence(self) -> list[tuple[float, float]]: ...
    def summary(self) -> dict[str, Any]: ...


def _verdict(summary: dict[str, Any], key: str | None) -> tuple[str, str]:
    """A style and a headline."""
    over = summary["cells_over_cap"]
    caveat = f", and {over:,} cell(s) are over the IoT cap" if over else ""
    if key is None or (gain := summary["gain_over"][key]["geomean"]) is None:
        return "mixed", f"The geometric-mean rate is {summary['geomean']:.2f} {summary['unit']}{caveat}"
    rival = "today's settings" if key == "today" else "the best uniform setting"
    if summary["gain_unsure"][key]:
        caveat += " (unsure: cells are overloaded)"
    ends = summary["predicted_gain_range"]
    if ends and max(abs(end - 1) for end in ends) >= _NOTICEABLE:
        style = "bad" if gain < 1 - _NOTICEABLE else "mixed" if caveat or ends[0] < 1 - _NOTICEABLE else "good"
        low, high = map(percent, ends)
        return style, f"The plan changes throughput by {low} to {high} against {rival}{caveat}"
    if abs(gain - 1) < _NOTICEABLE:
        return "mixed", f"The plan is level with {rival}{caveat}"
    style = "bad" if gain < 1 else "mixed" if caveat else "good"
    what = "throughput" if summary["model"] == "throughput" else "rate"
    return style, f"The plan gives {abs(gain - 1):.1%} {'more' if gain > 1 else 'less'} {what} than {rival}{caveat}"


def _cell_details(assessment: Assessed, key: str) -> dict[str, Any]:
    plan, rival = assessment.evaluation, assessment.baselines[key]
    gain = plan.cell_geomean / rival.cell_geomean
    cells = plan.table({"rate": plan.cell_geomean, "gain": gain}).drop_nulls("gain")
    if "status" in assessment.plan.table:
        cells = cells.join(assessment.plan.table.select("cell_id", "status"), "cell_id", "left")
    losers = cells.filter(pl.col("gain") < 1 - _NOTICEABLE).sort("gain")
    return {
        "rival": rival,
        "steers": plan.snapshot.network.steers.any(),
        "losers": losers.head(ROWS_SHOWN).to_dicts(),
        "loser_count": len(losers),
        "gain_chart": charts.gain_by_percentile(plan, list(assessment.baselines.values())),
    }


def _context(assessment: Assessed, comparison: dict[str, Any] | None) -> dict[str, Any]:
    plan, summary = assessment.evaluation, assessment.summary()
    snapshot, schemes, key = (
        plan.snapshot,
        [plan, *assessment.baselines.values()],
        next(iter(assessment.baselines), None),
    )
    statistics, serves = snapshot.statistics, snapshot.network.serves
    statuses = assessment.plan.summary()["cell_statuses"]
    return {
        "summary": summary,
        "key": key,
        "verdict": _verdict(summary, key),
        "mode": MODES[snapshot.mode],
        "rate_model": LINK_MODELS[snapshot.rate_model],
        "settings": snapshot.network.settings,
        "plan": assessment.plan,
        "statuses": sorted(statuses.items(), key=lambda item: -item[1])[:ROWS_SHOWN],
        "over_cap": plan.table({})
        .filter(plan.over_cap[snapshot.network.involved])
        .sort("iot_db", descending=True)
        .head(ROWS_SHOWN)
        .to_dicts(),
        "data": statistics.summary(),
        "data_warnings": statistics.account.warnings()[: 2 * ROWS_SHOWN],
        "column_lines": column_lines(statistics.columns) + (snapshot.cells.columns or {"warnings": []})["warnings"],
        "missing_columns": [
            name
            for name in ("load", "prb_utilisation", "measured_iot_db", "p0_dbm")
            if name not in snapshot.cells.table
        ],
        "comparison": comparison,
        "cdf_chart": charts.rate_cdf(schemes),
        "iot_chart": charts.iot_by_cell(schemes),
        "counts_chart": charts.report_counts(statistics.reports[serves], int(GUARDRAIL_DEFAULTS["min_reports"])),
        "convergence_chart": assessment.convergence
        and charts.convergence(assessment.convergence, assessment.baselines.get("best_uniform"), snapshot.unit),
    } | (_cell_details(assessment, key) if key else {})


def write_report(path: PathLike, assessment: Assessed, comparison: dict[str, Any] | None = None) -> None:
    """`comparison` is the summary of a comparison of methods, if the report is to show one."""
    plan, scored, rival = assessment.plan, assessment.evaluation, next(iter(assessment.baselines.values()), None)
    # The core scores each cell on every plausible equipment while Python prepares the rest.
    with ThreadPoolExecutor(1) as pool:
        gain_ranges = pool.submit(cell_ranges, scored, assessment.baselines.get("today"))
        context = _context(assessment, comparison)
        context["hotspots"] = rival and locate(rival).summary(ROWS_SHOWN // 2)
        compiled("report.html")
        cells = explanations(plan, scored, rival, gain_ranges.result())
    context["cell_data"] = packed(explorer_data(plan, scored, cells, _NOTICEABLE))
    write_text(path, render("report.html", context, "explorer"))
