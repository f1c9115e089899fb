"""The keys of [run], declared once. They stand apart from the loop so that `leap --help` need not load it."""

import math
from dataclasses import MISSING, dataclass
from pathlib import Path

from .declarations import option, options_of

DEFAULT_ADDRESS = "leap.db"
DEFAULT_PERIOD_S = 900
DEFAULT_WINDOW = 4
#: A day of 15-minute periods.
DEFAULT_PERIODS_KEPT = 96
DEFAULT_STALE_PERIODS = 8


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    inbox: Path = option(MISSING, "The folder that report files arrive in.")
    outbox: Path = option(MISSING, "The folder that plans are published in.")
    cells: Path = option(MISSING, "The cell table, which is read again whenever it changes.")
    db: str = option(DEFAULT_ADDRESS, "The store: an SQLite file, or a sqlite:/// or postgresql:// URL.", secret=True)
    today: Path | None = option(None, "A vendor's dump, whose settings replace those of the cell table.")
    counters: Path | None = option(None, "The folder that KPI exports arrive in. They give the cells' load.")
    format: str = option("csv", "The change file's format.")
    vendor_namespace: str | None = option(None, "The XML namespace of your release, for RAML or Bulk CM.")
    metrics: Path | None = option(None, "The Prometheus file.", unset="leap.prom in the outbox")
    scheduler: str | None = option(None, "The address of a Dask cluster to spread the files over.")
    period_s: float = option(DEFAULT_PERIOD_S, "The length of a period.", unit="s", limits=(1, 10**9))
    window: int = option(DEFAULT_WINDOW, "How many of the store's newest periods to plan from.", limits=(1, 10**9))
    decay: float = option(1.0, "What each period counts for, against the one after it.", limits=(0.01, 1))
    poll_s: float = option(5.0, "How often to look in the inbox.", unit="s", limits=(0.01, 10**9))
    settle_s: float = option(3.0, "A file unchanged for this long is finished.", unit="s", limits=(0, 10**9))
    stale_after_s: float | None = option(
        None,
        "Hold the plan if the newest reports are older.",
        unit="s",
        limits=(0, math.inf),
        unset=f"{DEFAULT_STALE_PERIODS} periods",
    )
    time_zone: str | None = option(
        None, "The zone of times in reports that state none, like Asia/Shanghai or UTC.", unset="any that fits"
    )
    min_coverage: float = option(
        0.7,
        "Hold the plan if the cells that still report sent less than this share of the usual reports.",
        limits=(0, 1),
    )
    max_missing_cells: float = option(
        0.01, "Hold the plan if the cell table has lost more than this share of its cells.", limits=(0, 1)
    )
    load_jump: float = option(0.5, "Plan early if load changes by this share.", limits=(0, math.inf))
    min_gap_s: float = option(10.0, "The least time between two plans.", unit="s", limits=(0, math.inf))
    keep_periods: int | None = option(
        None,
        "Delete all but this many of the newest periods.",
        limits=(1, 10**9),
        unset=f"{DEFAULT_PERIODS_KEPT}, or the window if that is longer",
    )
    keep_plans: int | None = option(
        None, "Delete all but this many of the newest plans, unless they were applied.", limits=(1, 10**9), unset="all"
    )
    keep_done_days: float = option(7.0, "Delete counted files after this long.", unit="days", limits=(0, math.inf))


RUN_SETTINGS = options_of(RunSettings)
