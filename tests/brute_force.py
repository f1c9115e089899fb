"""The best guarded plan of a `Tiny` network, by trying every setting that LTE can signal. It uses no product code."""

import numpy as np

from .oracles import ALPHAS, NOISE_DBM

#: Every (P0, alpha) of TS 36.331.
GRID = np.array([(p0_dbm, alpha) for p0_dbm in range(-126, 25) for alpha in ALPHAS])
PMAX_DBM = 20


def _own_choices(loss_db, today, max_step_db, locked):
    """The settings within a cell's own limits. A reported loss stands for half a dB on either side."""
    ends_db = np.array([loss_db.min() - 0.5, loss_db.max() + 0.5])
    step_db = np.abs(GRID[:, :1] - today[0] + (GRID[:, 1:] - today[1]) * ends_db).max(axis=1)
    under_pmax = GRID[:, 0] + GRID[:, 1] * loss_db.max() <= PMAX_DBM + 1e-9
    return GRID[under_pmax & (step_db <= (0 if locked else max_step_db) + 1e-9)]


def _outcomes(tiny, p0_dbm, alpha):
    """Each cell's IoT and mean log rate. The cells' settings are arrays that broadcast against each other."""

    def over_noise(cell, own_db, path_db):
        return 10 ** ((np.minimum(PMAX_DBM, p0_dbm[cell] + alpha[cell] * own_db) - path_db - NOISE_DBM) / 10)

    for cell, matrix in enumerate(tiny.loss):
        iot_db = sum(p * 10 * np.log10(1 + sum(over_noise(*ue) for ue in ues)) for p, ues in tiny.outcomes(cell))
        sinrs = (over_noise(cell, own_db, own_db) / 10 ** (iot_db / 10) for own_db in matrix[:, cell])
        yield iot_db, sum(np.log(np.log1p(sinr) / np.log(2)) for sinr in sinrs) / len(matrix)


def best_guarded(tiny, today, load, locked, *, limit_db, max_step_db, max_loss, max_changes):
    """The best P0s and alphas, for `today` that is under Pmax and the limit on IoT."""
    choices = [
        _own_choices(matrix[:, cell], (today[0][cell], today[1][cell]), max_step_db, locked[cell])
        for cell, matrix in enumerate(tiny.loss)
    ]
    p0_dbm, alpha = (np.ix_(*(choice[:, column] for choice in choices)) for column in (0, 1))
    changes = sum((p0_dbm[cell] != today[0][cell]) | (alpha[cell] != today[1][cell]) for cell in range(len(tiny)))
    allowed, objective = changes <= (len(tiny) if max_changes is None else max_changes), 0
    for (iot_db, log_rate), before, weight in zip(
        _outcomes(tiny, p0_dbm, alpha), tiny.log_rates(*today), load, strict=True
    ):
        allowed = allowed & (iot_db <= limit_db) & (np.exp(log_rate - before) >= 1 - max_loss - 1e-12)
        objective = objective + weight * log_rate
    best = np.unravel_index(np.where(allowed, objective, -np.inf).argmax(), allowed.shape)
    return np.array([choice[pick] for choice, pick in zip(choices, best, strict=True)]).T
