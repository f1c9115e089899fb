"""The rates that UEs get under given settings, by serving bin, and their weighted statistics.

Rates are Mbit/s in the throughput model, and bit/s/Hz in the per-block model. With each bin's weight w, the geometric
mean is exp(sum w ln rate / sum w), and percentiles are those of the weighted empirical distribution.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from .._typing import Flags, Floats
from ..cells.setting import TARGET
from ..errors import InputError, log, quoted, some_of
from ..measurements.statistics import Statistics
from ..planning.assumptions import NOT_CONVERGED, model_assumptions
from ..planning.calibration import calibrate
from ..planning.core_inputs import PowerControls
from ..planning.model_choice import resolved
from ..planning.network import Network
from ..planning.plan import Plan
from ..planning.throughput import BinThroughput, CellThroughput, ThroughputModel
from ..planning.undeclared_loops import loop_warnings
from ..radio.model import LINK_MODELS, block_p0_dbm, rate_bps_hz, sinr_db, transmit_power_dbm
from ..radio.technology import signallable_p0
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


def _rising_order(rates: Floats) -> NDArray[np.intp]:
    """As `argsort`, but several times faster: each rate's last bits carry its place through a sort of integers.

    Rates cannot be negative. Among a million, two that agree to nine digits may come in either order.
    """
    last_bits = (1 << len(rates).bit_length()) - 1
    keys = rates.view(np.int64) & ~last_bits
    keys |= np.arange(len(rates))
    keys.sort()
    keys &= last_bits
    return keys


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One scheme on one snapshot. `p0_dbm`, `alpha`, `target_db` and `iot_db` are by cell; the rest by serving bin."""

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
    #: The SINR that a closed loop steers to: NaN in the other cells, and None in the per-block model.
    target_db: Floats | None = None

    def __repr__(self) -> str:
        return f"<Evaluation of {self.name}: geomean {self.geomean:.4g} {self.snapshot.unit}, {self.snapshot.mode}>"

    @property
    def rate(self) -> Floats:
        """What is scored, in the snapshot's unit: throughput, or in the per-block model the rate of one block."""
        return self.rate_bps_hz if self.by_bin is None else self.by_bin.throughput_mbps

    @property
    def setting(self) -> PowerControls:
        return PowerControls(self.p0_dbm, self.alpha, self.target_db)

    @property
    def converged(self) -> bool:
        return self.by_cell is None or self.by_cell.converged

    @property
    def overloaded(self) -> list[str]:
        return [] if self.by_cell is None else self.snapshot.cells.ids.filter(self.by_cell.overloaded).to_list()

    @cached_property
    def _by_rate(self) -> NDArray[np.intp]:
        """The serving bins, slowest first. Every percentile is read off this one sort."""
        return _rising_order(self.rate)

    @cached_property
    def _weight_by_rate(self) -> Floats:
        return self.snapshot.weight[self._by_rate]

    def _shares_by_rate(self, where: Flags | None) -> Floats:
        """The share of the weight up to each bin of `_by_rate`."""
        seen: Floats = self._weight_by_rate * (True if where is None else where[self._by_rate])
        np.cumsum(seen, out=seen)
        seen /= seen[-1]
        return seen

    @cached_property
    def _all_shares_by_rate(self) -> Floats:
        return self._shares_by_rate(None)

    def percentiles(self, percentiles: ArrayLike, where: Flags | None = None) -> Floats:
        """The lowest rate that this share of the UEs, by weight, does not exceed."""
        seen = self._all_shares_by_rate if where is None else self._shares_by_rate(where)
        # The floor passes over bins without weight at the 0th percentile.
        shares = np.maximum(np.asarray(percentiles, np.float64) / 100, np.finfo(np.float64).tiny)
        found: Floats = self.rate[self._by_rate[np.searchsorted(seen, shares)]]
        return found

    @cached_property
    def _weighted_log_rate(self) -> Floats:
        logs: Floats = np.log(self.rate, out=np.zeros(len(self.rate)), where=self.rate > 0)
        return np.multiply(logs, self.snapshot.weight, out=logs)

    def _geomean(self, where: Flags | None) -> float:
        """Over the UEs that have any rate; the attenuated model's others count as outage."""
        served = self.rate > 0 if where is None else (self.rate > 0) & where
        weight = self.snapshot.weight.sum(where=served)
        return float(np.exp(self._weighted_log_rate.sum(where=served) / weight)) if weight else 0.0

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
        return dict(self._group_figures["all"]) if where is None else self._figures(where)

    @cached_property
    def _group_figures(self) -> dict[str, dict[str, float]]:
        return {name: self._figures(None if where.all() else where) for name, where in self.snapshot.groups.items()}

    def _figures(self, where: Flags | None) -> dict[str, float]:
        ranks = dict(
            zip((f"p{rank}" for rank in PERCENTILES), self.percentiles(PERCENTILES, where).tolist(), strict=True)
        )
        geomean = self.geomean if where is None else self._geomean(where)
        return {"geomean": geomean} | ranks | {"outage": self.snapshot.share(self.rate == 0, where)}

    @cached_property
    def cell_geomean(self) -> Floats:
        """By cell; NaN where it serves no UE that has a rate."""
        return self.geomean_by_cell(self.rate)

    def geomean_by_cell(self, rate: Floats) -> Floats:
        """The same for any `rate` by serving bin."""
        histograms, served = self.snapshot.statistics.histograms, rate > 0
        if served.all():
            logs, count = np.log(rate), histograms.totals
        else:
            logs, count = (
                np.log(np.where(served, rate, 1)),
                self.snapshot.sum_by_cell(histograms.serving_count * served),
            )
        logs *= histograms.serving_count
        with np.errstate(invalid="ignore"):
            return np.exp(self.snapshot.sum_by_cell(logs) / count)

    def cell_percentile(self, percentile: float, rate: Floats | None = None) -> Floats:
        return self._cell_percentiles([percentile], self.rate if rate is None else rate)[0]

    def _cell_percentiles(self, percentiles: Sequence[float], rate: Floats) -> list[Floats]:
        histograms = self.snapshot.statistics.histograms
        by_rate = self._by_rate if rate is self.rate else _rising_order(rate)
        # Sorting one key of cell and rank is ten times faster than a sort by two keys.
        order = by_rate[np.sort(histograms.serving_cell[by_rate] << 32 | np.arange(len(rate))) & 0xFFFF_FFFF]
        seen, totals = np.cumsum(histograms.serving_count[order], dtype=np.float64), histograms.totals
        places = (np.searchsorted(seen, np.cumsum(totals) - (1 - rank / 100) * totals) for rank in percentiles)
        return [np.where(totals > 0, rate[order[at.clip(max=len(seen) - 1)]], np.nan) for at in places]

    def _rate_columns(self, rate: Floats, unit: str) -> dict[str, Floats]:
        ranked = zip(PERCENTILES, self._cell_percentiles(PERCENTILES, rate), strict=True)
        geomean = self.cell_geomean if rate is self.rate else self.geomean_by_cell(rate)
        return {f"geomean_{unit}": geomean} | {f"p{rank}_{unit}": values for rank, values in ranked}

    def table(self, columns: dict[str, NDArray[Any]]) -> pl.DataFrame:
        """One row per cell that serves or is heard: its reports, setting and IoT, and these `columns` by cell."""
        snapshot = self.snapshot
        steers = snapshot.network.steers
        # A cell that steers needs no P0, so one that merely stands in is not shown.
        unset = steers & ~snapshot.cells.has_setting
        first = {
            "cell_id": snapshot.cells.ids,
            "reports": snapshot.statistics.reports.round().astype(np.int64),
            "p0_dbm": np.where(unset, np.nan, self.p0_dbm),
            "alpha": np.where(unset, np.nan, self.alpha),
            **({TARGET: self.setting.targets_db} if steers.any() else {}),
            "iot_db": self.iot_db,
        }
        return pl.DataFrame(first | columns, nan_to_null=True).filter(snapshot.network.involved)

    @cached_property
    def cells(self) -> pl.DataFrame:
        """One row per cell that serves or is heard."""
        columns: dict[str, NDArray[Any]] = self._rate_columns(self.rate_bps_hz, "bps_hz")
        if self.by_cell is not None:
            columns |= self._rate_columns(self.rate, "mbps")
            columns |= {"prb_utilisation": self.by_cell.utilisation, "overloaded": self.by_cell.overloaded}
        return self.table(columns)

    def _interference_losses(self) -> tuple[Floats, Floats]:
        """By cell, the weighted log rate that interference takes; by pair, its part in the victim's interference."""
        snapshot, setting = self.snapshot, (self.p0_dbm, self.alpha)
        if snapshot.throughput:
            lost, part = snapshot.throughput.interference_shares(*setting, self.target_db)
            return np.nan_to_num(lost) * snapshot.cell_weight, part
        power_dbm, noise_dbm = self.transmit_power_dbm, snapshot.noise_dbm
        alone, met = (
            rate_bps_hz(sinr_db(power_dbm, snapshot.loss_db, iot_db[snapshot.cell], noise_dbm), "shannon")
            for iot_db in (snapshot.noise_floor_db, self.iot_db)
        )
        lost = snapshot.sum_by_cell(snapshot.weight * np.log(alone / met))
        return lost, snapshot.network.interference(*setting, snapshot.noise_floor_db, clipped_shares=True).by_p0

    @cached_property
    def interference_shares(self) -> tuple[Floats, Floats]:
        """By cell, of the network's loss of rate; by pair, of what the victim gets from its reported neighbours."""
        (lost, part), victim = self._interference_losses(), self.snapshot.statistics.histograms.pair_victim
        return lost / (lost.sum() or 1), part / np.maximum(np.bincount(victim, part), 1e-12)[victim]

    @cached_property
    def _clipped_share(self) -> float:
        if self.by_bin is None:
            return self.snapshot.share(self.transmit_power_dbm >= self.snapshot.pmax_dbm)
        return float(np.einsum("i,i", self.by_bin.power_limited, self.snapshot.weight) / self.snapshot.weight.sum())

    def summary(self) -> dict[str, Any]:
        snapshot = self.snapshot
        return (
            {"name": self.name, "mode": snapshot.mode, "rate_model": snapshot.rate_model}
            | {
                "model": snapshot.model,
                "unit": snapshot.unit,
                "overloaded": self.overloaded,
                "converged": self.converged,
            }
            | self.figures()
            | {
                "max_iot_db": self.max_iot_db,
                "cells_over_cap": int(self.over_cap.sum()),
                "clipped_share": self._clipped_share,
                "groups": {name: dict(figures) for name, figures in self._group_figures.items()},
            }
        )


def warn_unless_converged(evaluations: Iterable[Evaluation]) -> None:
    if not all(each.converged for each in evaluations):
        log.warning(NOT_CONVERGED)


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
        network = self.network
        #: The cells that keep today's setting in every scheme, as a loop that the model cannot follow overrides it.
        self.overridden: Flags = network.unmodelled_loops & network.known
        #: The serving cells in which a scheme's P0 and alpha rule.
        self.follows_p0: Flags = network.serves & ~network.steers & ~self.overridden
        if network.known.any() and (unknown := network.serves & ~network.known).any():
            line = f"no present setting for {self.names(unknown)}: today's settings take that of similar cells there"
            self.assumptions, self.warnings = [*self.assumptions, line], [*self.warnings, line]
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
        """Logs the assumptions that are warnings, and the signs of closed loops that nobody declared."""
        for line in self.warnings + loop_warnings(self.statistics):
            log.warning(line)

    def names(self, where: Flags) -> str:
        return some_of(self.cells.ids.filter(where).to_list())

    @cached_property
    def noise_dbm(self) -> Floats:
        """By serving bin, in one resource block."""
        return self.network.noise_dbm[self.cell]

    @cached_property
    def pmax_dbm(self) -> Floats:
        """By serving bin, in the per-block model."""
        return self.network.ue_power.pmax_dbm[self.cell]

    @cached_property
    def typical_loss_db(self) -> float:
        return float(np.average(self.loss_db, weights=self.weight))

    @cached_property
    def mean_loss_db(self) -> Floats:
        """By cell; 0 where it serves no report."""
        histograms = self.statistics.histograms
        return self.sum_by_cell(self.loss_db * histograms.serving_count) / np.maximum(histograms.totals, 1)

    def sum_by_cell(self, by_bin: NDArray[Any]) -> Floats:
        sums, serves = np.zeros(len(self.cells)), self.network.serves
        starts = self.statistics.histograms.serving_start[:-1][serves].astype(np.intp)
        sums[serves] = np.add.reduceat(by_bin, starts, dtype=np.float64)
        return sums

    def share(self, these: Flags, among: Flags | None = None) -> float:
        """Of the UEs, by weight. Both are by serving bin."""
        if not these.any():
            return 0.0
        weight = self.weight if among is None else self.weight * among
        return float((weight * these).sum() / weight.sum())

    def of_serving(self, values: ArrayLike) -> Floats:
        """By cell, from values by cell or one for all; NaN where a cell serves no report."""
        return np.where(self.network.serves, values, np.nan)

    def score(
        self,
        name: str,
        p0_dbm: ArrayLike,
        alpha: ArrayLike,
        planned_iot_db: ArrayLike = np.nan,
        *,
        target_db: ArrayLike = np.nan,
    ) -> Evaluation:
        """Settings by cell, or one for all. The paper's mode takes the IoT as planned, wherever that is not NaN.

        A cell that steers takes `target_db`, or today's where that is NaN.
        """
        running = self.network.running
        p0_dbm = self.of_serving(np.where(self.follows_p0, p0_dbm, running.p0_dbm))
        alpha = self.of_serving(np.where(self.follows_p0, alpha, running.alpha))
        if self.throughput:
            targets_db = self.network.setting(p0_dbm, alpha, self.of_serving(target_db)).targets_db
            cells, bins = self.throughput.predict_bins(p0_dbm, alpha, targets_db)
            per_block = bins.transmit_power_dbm, bins.sinr_db, bins.rate_bps_hz
            return Evaluation(
                name, self, p0_dbm, alpha, cells.iot_db, *per_block, cells, bins, self.of_serving(targets_db)
            )
        iot_db = self.network.iot_db(p0_dbm, alpha, self.noise_floor_db)
        met_db = np.where(np.isnan(planned_iot_db), iot_db, planned_iot_db) if self.mode == "paper" else iot_db
        per_block_dbm = block_p0_dbm(p0_dbm, self.cells.scs_khz)
        power_dbm = transmit_power_dbm(per_block_dbm[self.cell], alpha[self.cell], self.loss_db, self.pmax_dbm)
        ue_sinr_db = sinr_db(power_dbm, self.loss_db, met_db[self.cell], self.noise_dbm)
        return Evaluation(
            name, self, p0_dbm, alpha, iot_db, power_dbm, ue_sinr_db, rate_bps_hz(ue_sinr_db, self.rate_model)
        )

    def _warn_of_idle_settings(self, planned: PowerControls) -> None:
        """Of the parts of a plan that the cells' power control would not follow."""
        network, today_db = self.network, self.cells.numbers(TARGET)
        new_target = network.serves & ~np.isnan(planned.targets_db) & (planned.targets_db != today_db)
        if (unheeded := new_target & ~network.steers).any():
            log.warning(
                f"the plan's {TARGET} is not scored for {self.names(unheeded)}; that needs the throughput model, and "
                "today's target in the cell table"
            )
        new_p0 = (planned.p0_dbm != network.running.p0_dbm) | ~np.isclose(planned.alpha, network.running.alpha)
        overridden = self.overridden | (network.serves & network.steers & np.isnan(planned.targets_db))
        if (unheeded := overridden & new_p0 & ~np.isnan(planned.p0_dbm)).any():
            log.warning(
                f"a closed loop overrides the plan's P0 and alpha in {self.names(unheeded)}; scored at today's setting"
            )

    def score_plan(self, plan: Plan, name: str = "plan", *, continuous: bool = False) -> Evaluation:
        """A serving cell that the plan lacks keeps today's setting, or if no cell has any, the plan's commonest."""
        prefix, network = "continuous_" if continuous else "", self.network
        p0_dbm, alpha, target_db, iot_db = plan.by_row(
            self.cells, f"{prefix}p0_dbm", f"{prefix}alpha", TARGET, "iot_db"
        )
        self._warn_of_idle_settings(PowerControls(p0_dbm, alpha, target_db))
        if (absent := network.serves & np.isnan(p0_dbm) & ~(network.steers & ~np.isnan(target_db))).any():
            names = self.names(absent)
            if self.statistics.reports[absent & ~network.known].sum() > 0.1 * self.statistics.reports.sum():
                raise InputError(
                    f"the plan has no setting for {absent.sum():,} cell(s) that serve these reports: {names}"
                )
            kept, words = network.running, "today's setting"
            if not network.known.any():
                common = plan.table.group_by("p0_dbm", "alpha").len().sort("len", "p0_dbm", "alpha").row(-1)
                kept = PowerControls(*(np.full(len(self.cells), value, np.float64) for value in common[:2]))
                words = f"P0 {common[0]}, alpha {common[1]}"
            log.warning(f"the plan lacks {names}; scored at {words}")
            p0_dbm[absent], alpha[absent] = signallable_p0(kept.p0_dbm, self.cells.is_nr)[absent], kept.alpha[absent]
        if self.mode == "paper" and np.isnan(iot_db).all():
            raise InputError("the plan has no iot_db, which the paper's mode takes its SINR targets from")
        return self.score(name, p0_dbm, alpha, iot_db, target_db=target_db)
