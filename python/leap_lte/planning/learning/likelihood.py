"""How well a modelled response fits the counters: a Gaussian likelihood, by generalised least squares.

For one quantity in cell c and epoch e, observed = a_c + d_e + (1 + s) modelled + noise. The cell's own factor or offset
a_c is unknown, so only changes count. What all cells share in an epoch, d_e, is normal, with a variance taken from how
much the days of one epoch differ; unchanged cells pin it down. The model's error of scale s is normal too. All three
are integrated out.
"""

import numpy as np

from ..._typing import Flags, Floats
from .evidence import Evidence
from .options import POSTERIOR, Quantity


def _about_cell_means(values: Floats, weights: Floats) -> Floats:
    """The last two axes are by epoch and cell."""
    totals = np.maximum(weights.sum(axis=0), 1e-300)
    return np.asarray(values - ((values * weights).sum(axis=-2) / totals)[..., None, :])


class Comparison:
    """One quantity in some cells. `reference` are modelled responses, of which the best shows the counters' noise."""

    def __init__(self, evidence: Evidence, daily: Floats, quantity: Quantity, cells: Flags, reference: Floats) -> None:
        # The noise of a mean falls with the uploads behind it, and those go with utilisation.
        daily_weights = np.nan_to_num(evidence.intervals * evidence.load[evidence.epoch_of_day]) * cells
        daily_weights *= _steadiness(evidence, daily, daily_weights)
        observed, weights = evidence.by_epoch(daily, daily_weights)
        self._cells = (weights > 0).sum(axis=0) > 1
        self.cell_count, self._quantity = int(self._cells.sum()), quantity
        if not self.cell_count:
            return
        self._weights, epochs = weights[:, self._cells], len(weights)
        seen, modelled = self._changes(observed), self._changes(reference)
        indicators = self._changes(np.eye(epochs)[:, :, None] * np.ones(len(cells)))

        residuals = seen - modelled
        residuals -= residuals @ np.linalg.pinv(indicators) @ indicators
        best = residuals[np.square(residuals).sum(axis=1).argmin()]
        freedom = max((self._weights > 0).sum() - self.cell_count - epochs + 1, 1)
        noise = np.sqrt(best @ best / freedom)
        clipped = best.clip(-POSTERIOR.outlier * noise, POSTERIOR.outlier * noise)
        seen, noise = seen - best + clipped, np.sqrt(clipped @ clipped / freedom)
        # Counters that are made up may have no noise, but the model is never that good.
        least = quantity.shared_error * np.sqrt(self._weights.mean())
        # The model's error in one cell grows with the response.
        noise = np.hypot(noise, POSTERIOR.cell_error * np.sqrt(max(seen @ seen / freedom - noise**2, 0)))
        self._noise = max(noise, least) * np.sqrt(max(self.cell_count / POSTERIOR.most_cells, 1))

        shared = _shared_noise(evidence, daily - observed[evidence.epoch_of_day], daily_weights, quantity)
        self._directions, sizes, _ = np.linalg.svd((indicators * shared[:, None] / self._noise).T, full_matrices=False)
        self._shrink = 1 - 1 / np.sqrt(1 + sizes**2)
        self._seen = self._whitened(seen)

    def _changes(self, values: Floats) -> Floats:
        changes = _about_cell_means(values[..., self._cells], self._weights) * np.sqrt(self._weights)
        return np.asarray(changes.reshape(*values.shape[:-2], -1))

    def _whitened(self, changes: Floats) -> Floats:
        scaled = changes / self._noise
        return np.asarray(scaled - (scaled @ self._directions * self._shrink) @ self._directions.T)

    def log_likelihood(self, modelled: Floats, interpolation: Floats) -> Floats:
        """Up to a constant, for each row of `interpolation`: weights of the responses in `modelled`."""
        responses = self._whitened(self._changes(modelled))
        size = ((interpolation @ (responses @ responses.T)) * interpolation).sum(axis=1)
        agreement, variance = interpolation @ (responses @ self._seen), self._quantity.response_error**2
        # The Sherman-Morrison formula integrates the error of scale out.
        squares = size - 2 * agreement - variance * (agreement - size) ** 2 / (1 + variance * size)
        return np.asarray(-0.5 * (squares + np.log1p(variance * size)))


def _steadiness(evidence: Evidence, daily: Floats, weights: Floats) -> Floats:
    """By cell: the typical variance from day to day over its own, shrunk towards 1 (an empirical Bayes estimate)."""
    means, totals = evidence.by_epoch(daily, weights)
    squares = np.nansum(weights * (daily - means[evidence.epoch_of_day]) ** 2, axis=0)
    freedom = ((weights > 0) & ~np.isnan(daily)).sum(axis=0) - (totals > 0).sum(axis=0)
    if not (known := (freedom > 0) & (squares > 0)).any():
        return np.ones(len(freedom))
    typical = np.median(squares[known] / freedom[known])
    return np.asarray((POSTERIOR.typical_noise_days + freedom) / (POSTERIOR.typical_noise_days + squares / typical))


def _shared_noise(evidence: Evidence, deviations: Floats, weights: Floats, quantity: Quantity) -> Floats:
    """By epoch: the standard deviation of what all cells share. `deviations` are of days from their epoch's mean."""
    weights = np.where(np.isnan(deviations), 0, weights)
    counted = weights.any(axis=1)
    shared = np.nan_to_num(deviations * weights).sum(axis=1)[counted] / weights.sum(axis=1)[counted]
    days = np.bincount(evidence.epoch_of_day[counted], minlength=len(evidence.settings))
    variance = (2 * quantity.day_noise**2 + shared @ shared) / (2 + np.maximum(days - 1, 0).sum())
    return np.asarray(np.sqrt(variance / np.maximum(days, 1) + quantity.shared_error**2))
