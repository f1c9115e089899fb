"""`sl` in vectorised NumPy: the same rounds and steps, in single precision and cache-sized pieces, without rounding.

Where NumPy has a cheaper way, it takes it: draws index an expanded table instead of alias tables.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from leap_lte import Settings, Statistics
from leap_lte._typing import Floats
from numpy.typing import NDArray

Array = NDArray[Any]
NATS_PER_DB = np.log(10) / 10
_STEP, _TOP_LOG_POWER, _POSITIONS_PER_NAT = 1.2, 14.5, 64 / 1.2
_S = np.exp(1.3 - _STEP * np.arange(16))
_SX = np.exp(_TOP_LOG_POWER - np.arange(1536) / _POSITIONS_PER_NAT)[:, None] * _S
_VALUE, _SLOPE = (-np.expm1(-_SX)).astype(np.float32), np.where(_SX < 25, _SX * np.exp(-_SX), 0).astype(np.float32)
_WEIGHT = _STEP * (np.exp(-_S) + (np.arange(16) == 15) / np.expm1(_STEP))
_BINS_PER_PIECE = 1 << 14
_SHARPNESS, _MOMENTUM = 0.7, 0.6


class NumpySl:
    def __init__(self, statistics: Statistics, settings: Settings) -> None:
        h = self.histograms = statistics.histograms
        self.cells, self.bin_nats, self.noise_dbm = (
            len(statistics.cells),
            float(h.bin_db * NATS_PER_DB),
            settings.noise_dbm,
        )
        self.source, self.victim, self.start = (
            h.pair_source.astype(np.int64),
            h.pair_victim,
            h.joint_start.astype(np.int64),
        )
        self.reports, self.cell = np.maximum(h.totals, 1), h.serving_cell
        probability, loss = h.serving_count / self.reports[self.cell], h.serving_bin * self.bin_nats
        self.mean = self.by_cell(probability * loss)
        self.offset = (loss - self.mean[self.cell]).astype(np.float32)
        self.variance = np.maximum(self.by_cell(probability * self.offset**2), 0.2)
        self.weight = np.maximum(h.totals / h.totals[h.totals > 0].mean(), 1e-3)
        self.bin_weight = (probability * self.weight[self.cell]).astype(np.float32)
        edge_rank = np.cumsum(h.totals) - (1 - settings.edge_quantile) * h.totals
        self.edge = self.offset[np.searchsorted(np.cumsum(h.serving_count), edge_rank).clip(max=len(loss) - 1)]
        self.headroom = (settings.pmax_dbm - settings.noise_dbm) * NATS_PER_DB - self.mean
        self.cap = (settings.iot_cap_db - settings.cushion_for(h.bin_db)) * NATS_PER_DB
        self.floor = settings.min_sinr_db * NATS_PER_DB
        self.level, self.alpha = np.full(self.cells, 15 * NATS_PER_DB), np.full(self.cells, 0.8)
        self.cap_price, self.floor_price = np.zeros((2, self.cells))

    def by_cell(self, values: Array) -> Floats:
        return np.bincount(self.cell, values, self.cells)

    def _log_power(self, packed: Array, pairs: slice, lengths: Array) -> tuple[Array, Array]:
        """The arriving power of each joint bin, and its serving loss less the cell's mean."""
        source = self.source[pairs]
        mean, sent, alpha = (
            np.repeat(x[source].astype(np.float32), lengths) for x in (self.mean, self.level + self.mean, self.alpha)
        )
        offset = (packed >> 16).astype(np.float32) * self.bin_nats - mean
        return sent + alpha * offset - (packed & 0xFFFF).astype(np.float32) * self.bin_nats, offset

    def sampled(self, table: Array, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        totals = self.histograms.pair_hits.astype(np.int64)
        hits = (totals / self.reports[self.source] * draws + rng.random(len(totals))).astype(np.int64)
        pair = np.repeat(np.arange(len(hits)), hits)
        nth = np.arange(len(pair)) - (np.cumsum(hits) - hits)[pair]
        pick = (np.cumsum(totals) - totals)[pair] + (
            (nth + rng.random(len(pair))) * (totals / np.maximum(hits, 1))[pair]
        ).astype(np.int64)
        log_power, offset = self._log_power(table[pick], slice(None), hits)
        first, stride = rng.integers(draws, size=(2, len(hits)))
        slot, power = (
            self.victim[pair] * draws + ((first[pair] + nth * (stride | 1)[pair]) & (draws - 1)),
            np.exp(log_power),
        )
        total = 1 + np.bincount(slot, power, self.cells * draws)
        share = power / total[slot] / draws
        return (
            np.log(total).reshape(-1, draws).mean(axis=1),
            np.bincount(pair, share, len(hits)),
            np.bincount(pair, share * offset, len(hits)),
        )

    def _pieces(self) -> Iterator[slice]:
        cuts = np.unique(np.searchsorted(self.start, [*range(0, self.start[-1], _BINS_PER_PIECE), self.start[-1]]))
        return map(slice, cuts[:-1], cuts[1:])

    def integral(self) -> tuple[Floats, Floats, Floats]:
        h, sums = self.histograms, np.zeros((3, len(self.source), 16), np.float32)
        for pairs in self._pieces():
            starts = self.start[pairs.start : pairs.stop + 1]
            log_power, offset = self._log_power(h.joint_bin[starts[0] : starts[-1]], pairs, np.diff(starts))
            position = (
                ((_TOP_LOG_POWER - log_power) * _POSITIONS_PER_NAT + 0.5).astype(np.int64).clip(0, len(_VALUE) - 1)
            )
            count, cuts = h.joint_count[starts[0] : starts[-1], None].astype(np.float32), starts[:-1] - starts[0]
            sums[0, pairs] = np.add.reduceat(_VALUE.take(position, axis=0) * count, cuts)
            slope = _SLOPE.take(position, axis=0) * count
            sums[1, pairs] = np.add.reduceat(slope, cuts)
            sums[2, pairs] = np.add.reduceat(slope * offset[:, None], cuts)
        sums /= self.reports[self.source, None].astype(np.float32)
        factor, product = np.maximum(1 - sums[0], 1e-7), np.ones((self.cells, 16), np.float32)
        heard, first = np.unique(self.victim, return_index=True)
        product[heard] = np.multiply.reduceat(factor, first)
        others = product[self.victim] / factor
        return (1 - product) @ _WEIGHT, (others * sums[1]) @ _WEIGHT, (others * sums[2]) @ _WEIGHT

    def _project(self, level: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        excess = np.maximum(level + alpha * self.edge - self.headroom, 0) / (1 + self.edge**2 / self.variance)
        alpha = (alpha - excess * self.edge / self.variance).clip(0, 1)
        return np.minimum(level - excess, self.headroom - alpha * self.edge), alpha

    def ascend(self, base: Floats, share: Floats, tilt: Floats, tolerance: float) -> float:
        """Steps on the local model. Returns the gain that the first step promised, per unit of weight."""
        source, victim, cells, t = self.source, self.victim, self.cells, _SHARPNESS
        slope, spread, origin = tilt / np.maximum(share, 1e-12), self.variance[source], (self.level, self.alpha)
        rest, (level, alpha), promises = np.maximum(1 - np.bincount(victim, share, cells), 1e-7), origin, []
        while len(promises) < 200 and (not promises or promises[-1] > tolerance):
            change = (t * (alpha - origin[1]))[source]
            term = share * np.exp((t * (level - origin[0]))[source] + change * (slope + 0.5 * spread * change))
            total = rest + np.bincount(victim, term, cells)
            iot = base + np.log(total) / t
            sinr = np.exp(
                (level - iot).astype(np.float32)[self.cell] + (alpha - 1).astype(np.float32)[self.cell] * self.offset
            )
            marginal = self.bin_weight * sinr / ((1 + sinr) * np.log1p(sinr))
            over, under = (
                2 * (1 + self.cap_price) * (iot - self.cap),
                2 * self.weight * (self.floor - level - (alpha - 1) * self.edge + iot),
            )
            cap, floor = np.maximum(self.cap_price + over, 0), np.clip(self.floor_price + under, 0, self.weight)
            self.cap_price, self.floor_price = (
                np.maximum(self.cap_price + 0.3 * over, 0),
                np.clip(self.floor_price + 0.3 * under, 0, self.weight),
            )
            own = self.by_cell(marginal) + floor
            charged = term * ((own + cap) / total)[victim]
            by_level = own - np.bincount(source, charged, cells)
            by_alpha = (
                self.by_cell(marginal * self.offset)
                + floor * self.edge
                - np.bincount(source, charged * (slope + spread * change), cells)
            )
            stiffness = (own + cap + 2 * (1 + cap) * (cap > 0)) / total
            curvature = (
                0.3 * own + 2 * self.weight * (floor > 0) + np.bincount(source, term * stiffness[victim], cells) + 1e-12
            )
            moved = self._project(
                level + (by_level / curvature).clip(-1, 1),
                alpha + (by_alpha / curvature / self.variance).clip(-0.3, 0.3),
            )
            promises.append(
                curvature @ ((moved[0] - level) ** 2 + self.variance * (moved[1] - alpha) ** 2) / self.weight.sum()
            )
            level, alpha = (
                new + _MOMENTUM * (new - old) for new, old in zip(moved, (self.level, self.alpha), strict=True)
            )
            self.level, self.alpha = moved
        return float(promises[0])

    def solve(self) -> tuple[Floats, Floats]:
        """The continuous P0 and alpha."""
        rng, table = np.random.default_rng(0), np.repeat(self.histograms.joint_bin, self.histograms.joint_count)
        for draws in (32, 64):
            self.ascend(*self.sampled(table, draws, rng), 0.01 / draws)
        for _ in range(20):
            iot, share, tilt = self.integral()
            # Complementary slackness: where a cap has a high price, a small gap to it is worth much.
            slack = abs(self.cap_price @ (iot - self.cap)) / self.weight.sum()
            if self.ascend(iot, share, tilt, 2e-5) < 8e-3 and slack < 2e-3:
                break
        return (self.level + (1 - self.alpha) * self.mean) / NATS_PER_DB + self.noise_dbm, self.alpha
