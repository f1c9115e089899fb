"""The regression step of IoTC-CE: a maximum-likelihood fit of a bivariate normal to each pair's path losses.

With x the serving loss and y the cross loss in dB, the fit is E x, E y, and covariances such as E xy - E x E y.
"""

import numpy as np

from .. import _core
from .._typing import Floats
from ..measurements.histograms import Histograms


def fit_pairs(histograms: Histograms, threads: int = 0) -> Floats:
    """The maximum-likelihood bivariate normal of (serving loss, cross loss) in dB, one row per interfering pair.

    The columns are both means, the serving variance, the covariance and the cross variance. The model needs only the
    moment-generating function, which inverts nothing, so the singular fit of one or two samples is as safe as any.
    """
    x, y, xx, xy, yy = _core.power_sums(histograms, threads).reshape(-1, 5).T / histograms.pair_hits
    own_variance, cross_variance = np.maximum(xx - x * x, 0), np.maximum(yy - y * y, 0)
    limit = np.sqrt(own_variance * cross_variance)
    fits = np.column_stack([x, y, own_variance, np.clip(xy - x * y, -limit, limit), cross_variance])
    fits *= histograms.bin_db ** np.array([1, 1, 2, 2, 2])
    return fits
