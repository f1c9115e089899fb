"""The rates that UEs get under given settings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from .._typing import Flags, Floats
from ..errors import InputError, log, quoted, some_of
from ..measurements.statistics import Statistics
from ..planning.assumptions import model_assumptions
from ..planning.calibration import calibrate
from ..planning.model_choice import resolved
from ..planning.network import Network
from ..planning.plan import Plan
from ..planning.throughput import BinThroughput, CellThroughput, ThroughputModel
from ..radio.model import LINK_MODELS, rate_bps_hz, sinr_db, transmit_power_dbm
from ..settings import Settings

#: Reports are scored in bins this fine, which holds the usual whole-dB RSRP and 0.1 dB powers without rounding.
EVALUATION_BIN_DB = 0.1
PERCENTILES = (5, 20, 50, 80, 95)
MODES = {
    "realised": "realised: under the interference that the settings cause, with UEs clipping at Pmax",
    "paper": "paper: at the SINR target, under the interference that each scheme planned for",
}


def scoring_need(mode: str, rate: str) -> str | None:
    """Checks both, and names the one that only the per-block model has, if any."""
    for what, value, choices in (("mode", mode, MODES), ("rate", rate, LINK_MODELS)):
        if value not in choices:
            raise InputError(f"{what} must be one of {', '.join(choices)}, not {quoted(value)}")
    return "mode paper" if mode == "paper" else None if rate == "shannon" else f"rate {rate}"


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One scheme on one snapshot. `p0_dbm`, `alpha` and `iot_db` are by cell; the rest by serving bin."""

    name: str
    snapshot: "Snapshot"
    p0_dbm: Floats
    alpha: Floats
    #: What the settings really cause, in either mode.
    iot_db: Floats
    transmit_power_dbm: Floats
    sinr_db: Floats
    rate_bps_hz: Floats
    #: These two are of the throughput model, and None in the other.
    by_cell: CellThroughput | None = None
    by_bin: BinThroughput | None = None

    def __repr__(self) -> str:
        return f"<Evaluation of {self.name}: geomean {self.geomean:.4g} {self.snapshot.unit}, {self.snapshot.mode}>"

    @property
    def rate(self) -> Floats:
        """What is scored, in the snapshot's unit: throughput, or in the per-block model the rate of one block."""
        return self.rate_bps_hz if self.by_bin is None else self.by_bin.throughput_mbps

    @property
    def overloaded(self) -> list[str]:
        return [] if self.by_cell is None else self.snapshot.cells.ids.filter(self.by_cell.overloaded).to_list()

    def _select(self, where: Flags | None) -> tuple[Floats, Floats]:
        weight = self.snapshot.weight
        return (self.rate, weight) if where is None else (self.rate[where], weight[where])

    def percentiles(self, percentiles: ArrayLike, where: Flags | None = None) -> Floats:
        rate, weight = self._select(where)
        found: Floats = np.percentile(rate, np.asarray(percentiles, np.float64), weights=weight, method="inverted_cdf")
        return found

    def _geomean(self, where: Flags | None) -> float:
        """Over the UEs that have any rate; the attenuated model's others count as outage."""
        rate, weight = self._select(where)
        served = (rate > 0) & (weight > 0)
        return float(np.exp(np.average(np.log(rate[served]), weights=weight[served]))) if served.any() else 0.0

    @cached_property
    def geomean(self) -> float:
        return self._geomean(None)

    @property
    def max_iot_db(self) -> float:
        return float(np.nanmax(self.iot_db))

    @property
    def over_cap(self) -> Flags:
        return self.iot_db > self.snapshot.cap_db

    def figures(self, where: Flags | None = None) -> dict[str, float]:
        rate, weight = self._select(where)
        ranks = dict(
            zip((f"p{rank}" for rank in PERCENTILES), self.percentiles(PERCENTILES, where).tolist(), strict=True)
        )
        return {"geomean": self._geomean(where)} | ranks | {"outage": float(np.average(rate == 0, weights=weight))}

    @cached_property
    def cell_geomean(self) -> Floats:
        """By cell; NaN where it serves no UE that has a rate."""
        return self._cell_geomean(self.rate)

    def _cell_geomean(self, rate: Floats) -> Floats:
        histograms, served = self.snapshot.statistics.histograms, rate > 0
        cell, count = histograms.serving_cell[served], histograms.serving_count[served]
        total = np.bincount(cell, count * np.log(rate[served]), len(self.iot_db))
        with np.errstate(invalid="ignore"):
            return np.exp(total / np.bincount(cell, count, len(self.iot_db)))

    def cell_percentile(self, percentile: float, rate: Floats | None = None) -> Floats:
        histograms, rate = self.snapshot.statistics.histograms, self.rate if rate is None else rate
        order = np.lexsort((rate, histograms.serving_cell))
        seen = np.cumsum(histograms.serving_count[order], dtype=np.float64)
        wanted = np.cumsum(histograms.totals) - (1 - percentile / 100) * histograms.totals
        return np.where(
            histograms.totals > 0,
            rate[order[np.searchsorted(seen, wanted).clip(max=len(seen) - 1)]],
            np.nan,
        )

    @cached_property
    def cells(self) -> pl.DataFrame:
        """One row per cell that serves or is heard."""
        snapshot = self.snapshot
        columns = {
            "cell_id": snapshot.cells.ids,
            "reports": snapshot.statistics.reports.round().astype(np.int64),
            "p0_dbm": self.p0_dbm,
            "alpha": self.alpha,
            "iot_db": self.iot_db,
            "geomean_bps_hz": self._cell_geomean(self.rate_bps_hz),
        } | {f"p{rank}_bps_hz": self.cell_percentile(rank, self.rate_bps_hz) for rank in PERCENTILES}
        if self.by_cell is not None:
            columns["geomean_mbps"] = self.cell_geomean
            columns |= {f"p{rank}_mbps": self.cell_percentile(rank) for rank in PERCENTILES}
            columns |= {"prb_utilisation": self.by_cell.utilisation, "overloaded": self.by_cell.overloaded}
        return pl.DataFrame(columns, nan_to_null=True).filter(snapshot.network.involved)

    def summary(self) -> dict[str, Any]:
        snapshot = self.snapshot
        at_pmax = self.transmit_power_dbm >= snapshot.network.settings.pmax_dbm
        clipped = at_pmax if self.by_bin is None else self.by_bin.power_limited
        return (
            {"name": self.name, "mode": snapshot.mode, "rate_model": snapshot.rate_model}
            | {"model": snapshot.model, "unit": snapshot.unit, "overloaded": self.overloaded}
            | self.figures()
            | {
                "max_iot_db": self.max_iot_db,
                "cells_over_cap": int(self.over_cap.sum()),
                "clipped_share": float(np.average(clipped, weights=snapshot.weight)),
                "groups": {name: self.figures(where) for name, where in snapshot.groups.items()},
            }
        )


class Snapshot:
    """Reports to score settings on. Each stands for one UE, weighted so that a cell's add up to its load.

    In the throughput model they add up to its traffic.
    """

    def __init__(
        self, statistics: Statistics, settings: Settings | None = None, *, mode: str = "realised", rate: str = "shannon"
    ) -> None:
        settings = resolved(settings or Settings(), statistics.cells, scoring_need(mode, rate))
        self.statistics, self.cells, self.mode, self.rate_model = statistics, statistics.cells, mode, rate
        self.network = Network(statistics, settings)
        self.model = settings.model
        self.throughput = ThroughputModel(self.network) if self.model == "throughput" else None
        self.unit = "Mbit/s" if self.throughput else "bit/s/Hz"
        self.noise_floor_db = (self.throughput or calibrate(self.network)).noise_floor_db
        self.assumptions, self.warnings = model_assumptions(self.network)
        self.cap_db = self.cells.numbers("iot_cap_db", self.network.settings.iot_cap_db)
        histograms, load = statistics.histograms, statistics.load
        self.cell, self.loss_db = histograms.serving_cell, histograms.serving_loss_db
        load = np.nan_to_num(self.throughput.traffic_mbps) if self.throughput else load
        load = load if load[self.network.serves].any() else statistics.reports
        self.cell_weight: Floats = np.where(self.network.serves, load, 0)
        self.weight: Floats = histograms.serving_count * (load / np.maximum(histograms.totals, 1))[self.cell]
        pico = self.cells.is_pico[self.cell]
        groups = {"all": np.ones(len(pico), bool)} | (
            {"macro": ~pico, "pico": pico} if "kind" in self.cells.table else {}
        )
        self.groups: dict[str, Flags] = {name: where for name, where in groups.items() if self.weight[where].any()}

    def warn(self) -> None:
        """Logs the assumptions that are warnings."""
        for line in self.warnings:
            log.warning(line)

    def of_serving(self, values: ArrayLike) -> Floats:
        """By cell, from values by cell or one for all; NaN where a cell serves no report."""
        return np.where(self.network.serves, values, np.nan)

    def score(self, name: str, p0_dbm: ArrayLike, alpha: ArrayLike, planned_iot_db: ArrayLike = np.nan) -> Evaluation:
        """Settings by cell, or one for all. The paper's mode takes the IoT as planned, wherever that is not NaN."""
        settings = self.network.settings
        p0_dbm, alpha = self.of_serving(p0_dbm), self.of_serving(alpha)
        if self.throughput:
            cells, bins = self.throughput.predict_bins(p0_dbm, alpha)
            per_block = bins.transmit_power_dbm, bins.sinr_db, bins.rate_bps_hz
            return Evaluation(name, self, p0_dbm, alpha, cells.iot_db, *per_block, cells, bins)
        iot_db = self.network.iot_db(p0_dbm, alpha, self.noise_floor_db)
        met_db = np.where(np.isnan(planned_iot_db), iot_db, planned_iot_db) if self.mode == "paper" else iot_db
        power_dbm = transmit_power_dbm(p0_dbm[self.cell], alpha[self.cell], self.loss_db, settings.pmax_dbm)
        ue_sinr_db = sinr_db(power_dbm, self.loss_db, met_db[self.cell], settings.noise_dbm)
        return Evaluation(
            name, self, p0_dbm, alpha, iot_db, power_dbm, ue_sinr_db, rate_bps_hz(ue_sinr_db, self.rate_model)
        )

    def score_plan(self, plan: Plan, name: str = "plan", *, continuous: bool = False) -> Evaluation:
        """A serving cell that the plan lacks keeps today's setting, or without one, takes the plan's most common."""
        prefix = "continuous_" if continuous else ""
        p0_dbm, alpha, iot_db = plan.by_row(self.cells, f"{prefix}p0_dbm", f"{prefix}alpha", "iot_db")
        if (absent := self.network.serves & np.isnan(p0_dbm)).any():
            names, known = some_of(self.cells.ids.filter(absent).to_list()), self.cells.has_setting
            if self.statistics.reports[absent & ~known].sum() > 0.1 * self.statistics.reports.sum():
                raise InputError(
                    f"the plan has no setting for {absent.sum():,} cell(s) that serve these reports: {names}"
                )
            common = plan.table.group_by("p0_dbm", "alpha").len().sort("len", "p0_dbm", "alpha").row(-1)
            log.warning(
                f"the plan lacks {names}; scored at today's setting, or else at P0 {common[0]}, alpha {common[1]}"
            )
            p0_dbm[absent] = self.cells.numbers("p0_dbm", common[0])[absent]
            alpha[absent] = self.cells.numbers("alpha", common[1])[absent]
        if self.mode == "paper" and np.isnan(iot_db).all():
            raise InputError("the plan has no iot_db, which the paper's mode takes its SINR targets from")
        return self.score(name, p0_dbm, alpha, iot_db)
