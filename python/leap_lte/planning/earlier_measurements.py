"""Measurements that were made under earlier settings, carried over to today's.

IoT and utilisation depend on the settings. Fitted under today's, an old value would turn the effect of our own change
into external interference or traffic. So the model is fitted under the settings of the time, and the change that it
predicts since is added to the measurement (a delta-change correction):

    IoT today = measured IoT + model's IoT today - model's IoT then      in dB
    utilisation today = measured utilisation * model's today / model's then
"""

import dataclasses

import numpy as np

from .._typing import Floats
from ..cells.setting import SETTING, differ, or_else, settings_of, with_settings
from ..cells.table import Cells
from ..measurements.statistics import Statistics
from ..settings import Settings
from .calibration import calibrate, comparable_iot_db
from .network import Network
from .throughput import ThroughputModel

IOT, UTILISATION = MEASUREMENTS = ("measured_iot_db", "prb_utilisation")


def earlier_prefix(measurement: str) -> str:
    """The prefix of the columns in which a store gives the settings at the time of a measurement."""
    return f"{measurement}_at_"


def measured_earlier(cells: Cells) -> list[str]:
    return [name for name in MEASUREMENTS if earlier_prefix(name) + SETTING[0] in cells.table]


def _settings_then(cells: Cells, measurement: str) -> Floats:
    """Cells with a target today are taken to have had one then, as a new one was mostly just not stated before."""
    today = settings_of(cells)
    if measurement not in measured_earlier(cells):
        return today
    then = settings_of(cells, earlier_prefix(measurement))
    then[-1] = np.where(cells.has_target, or_else(then, today)[-1], np.nan)
    return then


def _carry(network: Network, iot_db: Floats, utilisation: Floats, then: Floats, now: Floats) -> tuple[Floats, Floats]:
    """IoT and utilisation under `now`, from their values under `then`."""
    if not differ(then, now).any():
        return iot_db, utilisation
    cells = with_settings(network.cells.with_columns(**{IOT: iot_db, UTILISATION: utilisation}), then)
    # MRO's samples come with the reports, so they are not of that time.
    settings = Settings.of(network.settings, calibrate_on_mro=False)
    network = Network(dataclasses.replace(network.statistics, cells=cells), settings, network.carriers)
    iot_db = comparable_iot_db(network)
    if network.settings.model != "throughput":
        floor_db, at = calibrate(network).noise_floor_db, ~np.isnan(iot_db)
        before_db, after_db = (network.iot_db(p0_dbm, alpha, floor_db, at=at) for p0_dbm, alpha, _ in (then, now))
        return iot_db + after_db - before_db, utilisation
    model = ThroughputModel(network, rough=True)
    stand_in = np.array([network.running.p0_dbm, network.running.alpha, network.running.targets_db])
    before, after = (model.predict(*or_else(each, stand_in)) for each in (then, now))
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.nan_to_num(after.utilisation / before.utilisation, nan=1, posinf=1)
    return iot_db + after.iot_db - before.iot_db, np.minimum(utilisation * growth, 1)


def carried_to_today(statistics: Statistics, settings: Settings) -> tuple[Statistics, list[str]]:
    """`statistics` with the measurements that today's settings would give, and the assumption that says so."""
    cells = statistics.cells
    if not measured_earlier(cells):
        return statistics, []
    network, today = Network(statistics, settings), settings_of(cells)
    used = {IOT: settings.calibrate, UTILISATION: network.settings.model == "throughput"}
    if not (old := [name for name in measured_earlier(cells) if used[name]]):
        return statistics, []
    iot_db, utilisation = map(cells.numbers, MEASUREMENTS)
    at_iot, at_utilisation = (_settings_then(cells, name) for name in MEASUREMENTS)
    if not used[IOT] or np.isnan(iot_db).all():
        at_iot = at_utilisation
    elif not used[UTILISATION] or np.isnan(utilisation).all():
        at_utilisation = at_iot
    # The utilisation of the IoT's time. Each fit needs the other measurement, so a second pass corrects the first.
    _, aligned = _carry(network, np.full(len(cells), np.nan), utilisation, at_utilisation, at_iot)
    other_iot_db, _ = _carry(network, iot_db, aligned, at_iot, at_utilisation)
    _, aligned = _carry(network, other_iot_db, utilisation, at_utilisation, at_iot)
    carried = dict(zip(MEASUREMENTS, _carry(network, iot_db, aligned, at_iot, today), strict=True))
    line = f"{' and '.join(old)}: not refreshed since the settings changed, so carried over to today's by the model"
    return dataclasses.replace(statistics, cells=cells.with_columns(**{name: carried[name] for name in old})), [line]
