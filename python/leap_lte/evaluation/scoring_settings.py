"""The settings that a plan is scored under."""

from typing import Any

from ..errors import log
from ..planning.model_choice import method_need
from ..planning.plan import Plan
from ..settings import Settings


def scoring_settings(plan: Plan, settings: Settings | None, options: dict[str, Any], need: str | None) -> Settings:
    """`options` over `settings`, or over the plan's own.

    The plan's model gives way to an option that only the per-block model has, which `need` may name. A model that the
    caller asked for does not.
    """
    chosen = Settings.of(settings or plan.settings, **options)
    need = need or method_need(chosen.method) or ("pmax_dbm" if "pmax_dbm" in options else None)
    inherited = "model" not in options and settings in (None, plan.settings)
    if need and inherited and chosen.model == "throughput":
        log.warning(f"{need} exists only in the per-block model, so it scores this throughput plan in that model")
        return Settings.of(chosen, model="per-block")
    return chosen
