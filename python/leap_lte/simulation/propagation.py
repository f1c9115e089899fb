"""Coupling loss after TR 36.814, moved from 2 GHz to the carrier, with antenna patterns and correlated shadowing."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Singles: TypeAlias = NDArray[np.float32]

MACRO_GAIN_DBI, PICO_GAIN_DBI = 14.0, 5.0
MACRO_SHADOWING_DB, PICO_SHADOWING_DB = 8.0, 10.0
SITE_CORRELATION = 0.5
SHADOWING_DISTANCE_M = 50.0
DOWNTILT_DEG = 15.0
UE_HEIGHT_M = 1.5
INDOOR_SHARE = 0.8
INDOOR_LOSS_DB, INDOOR_SPREAD_DB = 20.0, 6.0

_TEXTURE_PIXELS, _PIXEL_M = 1024, 10.0


def _frequency_shift_db(frequency_mhz: float) -> float:
    """Losses grow by 21 log10 of the frequency ratio (TR 25.942)."""
    return 21 * float(np.log10(frequency_mhz / 2000))


def macro_loss_db(distance_m: Singles, off_axis_deg: Singles, height_m: Singles, frequency_mhz: float) -> Singles:
    distance_m = np.maximum(distance_m, 35)
    horizontal_db = np.minimum(12 * (off_axis_deg / 70) ** 2, 25)
    elevation_deg = np.degrees(np.arctan((height_m - UE_HEIGHT_M) / distance_m))
    vertical_db = np.minimum(12 * ((elevation_deg - DOWNTILT_DEG) / 10) ** 2, 20)
    pattern_db = np.minimum(horizontal_db + vertical_db, 25)
    at_1_km_db = 128.1 + _frequency_shift_db(frequency_mhz) - MACRO_GAIN_DBI
    loss_db: Singles = 37.6 * np.log10(distance_m / 1000) + pattern_db + at_1_km_db
    return loss_db


def pico_loss_db(distance_m: Singles, frequency_mhz: float) -> Singles:
    at_1_km_db = 140.7 + _frequency_shift_db(frequency_mhz) - PICO_GAIN_DBI
    loss_db = 36.7 * np.log10(np.maximum(distance_m, 10) / 1000) + at_1_km_db
    return loss_db.astype(np.float32, copy=False)


def indoor_loss_db(rng: np.random.Generator, ues: int) -> Singles:
    loss_db = np.maximum(rng.normal(INDOOR_LOSS_DB, INDOOR_SPREAD_DB, ues), 0) * (rng.random(ues) < INDOOR_SHARE)
    return loss_db.astype(np.float32)


class Shadowing:
    """Unit-variance fields with exponential correlation, one per site.

    All are windows on one periodic texture, so their cost does not grow with the area.
    """

    def __init__(self, rng: np.random.Generator, sites: int) -> None:
        wavenumber = 2 * np.pi * np.fft.fftfreq(_TEXTURE_PIXELS, _PIXEL_M)
        squared = wavenumber[:, None] ** 2 + wavenumber[: _TEXTURE_PIXELS // 2 + 1] ** 2
        amplitude = (1 + squared * SHADOWING_DISTANCE_M**2) ** -0.75
        texture = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((_TEXTURE_PIXELS,) * 2)) * amplitude)
        self._texture = ((texture - texture.mean()) / texture.std()).astype(np.float32).ravel()
        self._shift = rng.integers(self._texture.size, size=sites, dtype=np.int32)

    def at(self, position_m: NDArray[np.float64], site: NDArray[np.integer]) -> Singles:
        """For UE positions (n, 2) and their sites (n, k)."""
        east, north = (np.floor(position_m / _PIXEL_M).astype(np.int64) % _TEXTURE_PIXELS).astype(np.int32).T
        pixel = (north * _TEXTURE_PIXELS + east)[:, None]
        own = self._texture[(pixel + self._shift[site]) & (self._texture.size - 1)]
        field: Singles = SITE_CORRELATION**0.5 * self._texture[pixel] + (1 - SITE_CORRELATION) ** 0.5 * own
        return field
