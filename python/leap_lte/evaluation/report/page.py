"""What the report says, and in what order."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, Protocol

import jinja2
import numpy as np
import polars as pl

from ... import _core
from ...cells.column_account import column_lines
from ...errors import some_of
from ...files import PathLike, write_text
from ...planning.plan import Plan
from ...radio.model import LINK_MODELS
from ...settings import GUARDRAIL_DEFAULTS
from ..hotspots import locate
from ..snapshot import MODES, Evaluation
from . import charts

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


def _number(value: float | None, pattern: str = ".2f") -> str:
    return "\u2013" if value is None or not np.isfinite(value) else format(value, pattern)


def _percent(ratio: float | None) -> str:
    return _number(None if ratio is None else ratio - 1, "+.1%")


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
        low, high = map(_percent, ends)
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
        "gain_map": charts.cell_map(plan, 100 * (gain - 1), "Gain in rate (%)", 0),
        "gain_chart": charts.gain_by_percentile(plan, list(assessment.baselines.values())),
    }


def _setting_maps(plan: Evaluation) -> list[Any]:
    """Each cell is on the maps of what rules its UEs' power."""
    loss_db, targets_db = plan.snapshot.typical_loss_db, plan.setting.targets_db
    alpha = np.where(np.isnan(targets_db), plan.alpha, np.nan)
    by_title = {
        f"Power at {loss_db:.0f} dB of loss (dBm)": plan.p0_dbm + alpha * loss_db,
        "Alpha": alpha,
        "SINR target (dB)": targets_db,
    }
    return [charts.cell_map(plan, values, title) for title, values in by_title.items() if not np.isnan(values).all()]


@cache
def compiled(template: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("leap_lte.evaluation.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent, "some_of": some_of}
    return environment.get_template(template)


def render(template: str, context: dict[str, Any]) -> str:
    """Fills one of the templates. Whatever comes from `context` is escaped."""
    return compiled(template).render(context)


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
        "version": _core.__version__,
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
        "setting_maps": _setting_maps(plan),
        "counts_chart": charts.report_counts(statistics.reports[serves], int(GUARDRAIL_DEFAULTS["min_reports"])),
        "convergence_chart": assessment.convergence
        and charts.convergence(assessment.convergence, assessment.baselines.get("best_uniform"), snapshot.unit),
    } | (_cell_details(assessment, key) if key else {})


def write_report(path: PathLike, assessment: Assessed, comparison: dict[str, Any] | None = None) -> None:
    """`comparison` is the summary of a comparison of methods, if the report is to show one."""
    rival = next(iter(assessment.baselines.values()), None)
    # The core finds the hotspots while Python draws the charts and compiles the template.
    with ThreadPoolExecutor(1) as pool:
        hotspots = rival and pool.submit(locate, rival)
        context = _context(assessment, comparison)
        compiled("report.html")
        context["hotspots"] = hotspots and hotspots.result().summary(ROWS_SHOWN // 2)
    write_text(path, render("report.html", context))
