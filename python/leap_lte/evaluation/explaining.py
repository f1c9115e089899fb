"""Why a plan changes one cell, or leaves it."""

import difflib
from typing import Any

from ..cells.reader import CellSource
from ..errors import InputError, quoted, some_of
from ..measurements.sources import ReportSource
from ..planning.plan import Plan
from ..tables.batches import TableSource
from .assessment import evaluate
from .baselines import best_uniform, todays_settings
from .cell_ranges import cell_ranges
from .explanations.explanation import Explanation
from .explanations.gathering import explained_rows, explanations


def _place(cell_id: str, ids: list[str], lacking: str) -> int:
    if cell_id in ids:
        return ids.index(cell_id)
    by_spelling = {name.casefold(): name for name in ids}
    alike = [by_spelling[name] for name in difflib.get_close_matches(cell_id.casefold(), by_spelling)]
    raise InputError(f"cell {quoted(cell_id)} {lacking}" + (f"; the nearest names are {some_of(alike)}" * bool(alike)))


def explain(
    cell_id: str | int,
    plan: Plan | TableSource,
    reports: ReportSource | None = None,
    cells: CellSource | None = None,
    **options: Any,
) -> Explanation:
    """Says what a plan does to one cell, and why, as the report does.

    Args:
        cell_id: The cell.
        plan: A plan or its file.
        reports: Statistics, or anything that `ingest` takes. Without them, the figures are the plan's own, and the
            range and the neighbours are not known.
        cells: The cell table. Raw reports need one.
        **options: Keywords of `evaluate`, such as `counters`, `mapping` or a setting.

    Returns:
        The cell's old and new setting, its predicted gain and range, its neighbours, its limit and the reason.

    Raises:
        InputError: If neither the plan nor the reports name the cell.

    Example:
        >>> sentence = explain("M0A", "plan.csv", "reports.csv", "cells.csv").reason
    """
    plan, cell_id = Plan.read(plan), str(cell_id).strip()
    if reports is None:
        if unused := [name for name, value in ({"cells": cells} | options).items() if value is not None]:
            raise InputError(f"{', '.join(unused)} can be used only with reports to score the plan on")
        return explanations(plan)[_place(cell_id, plan.table["cell_id"].to_list(), "is not in the plan")]
    options["baselines"] = False
    scored = evaluate(plan, reports, cells, **options).evaluation
    ids = scored.snapshot.cells.ids.gather(explained_rows(plan, scored)).to_list()
    in_plan = cell_id in plan.table["cell_id"]
    place = _place(cell_id, ids, "is not in the cell table" if in_plan else "is in neither the plan nor the reports")
    today = todays_settings(scored.snapshot)
    return explanations(plan, scored, today or best_uniform(scored.snapshot), cell_ranges(scored, today))[place]
