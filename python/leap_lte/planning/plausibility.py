"""Cells whose data cannot be right, or is not that of an LTE or NR cell."""

from dataclasses import dataclass

import numpy as np

from .._typing import Flags, Floats
from ..radio.technology import LTE, NR, by_technology
from .network import Network


@dataclass(frozen=True)
class PlausibilityOptions:
    #: Fewer reports than this say nothing either way. It is the default of `min_reports`.
    least_reports: int = 20
    #: Real reports name one to six neighbours each. Under this, neighbours are not being measured.
    least_neighbours_per_report: float = 0.05
    #: One cell is judged by that only if its carrier would have given it this many.
    least_expected_neighbours: int = 20
    #: Real losses spread over tens of dB. With this share in one bin of at most this width, the level is stuck.
    stuck_share: float = 0.95
    widest_stuck_bin_db: float = 2.0
    #: Per resource element, 30 dBm is 1 kW over 20 MHz: more is the cell's total power, entered by mistake.
    power_range_dbm: tuple[float, float] = (-30.0, 30.0)
    #: A reference power this far from the median of its kind and carrier looks wrong,
    odd_power_db: float = 20.0
    #: and so does one of exactly 0, which is what an unset field holds, this far from the median of the others.
    odd_zero_db: float = 6.0


OPTIONS = PlausibilityOptions()


def neighbours_named(network: Network) -> Floats:
    """By cell: how many usable neighbours its reports name in all."""
    statistics, histograms = network.statistics, network.statistics.histograms
    counts = np.bincount(histograms.pair_source, histograms.pair_hits.astype(np.float64), len(network.cells))
    return counts.astype(np.float64) / statistics.counts_per_report


def few_neighbours(network: Network) -> Flags:
    """A cell that is alone on its carrier has none to name."""
    reports, named = network.statistics.reports, neighbours_named(network)
    few: Flags = network.serves & (named < OPTIONS.least_neighbours_per_report * reports)
    for rows in (carrier.rows for carrier in network.carriers):
        per_report = named[rows].sum() / max(reports[rows].sum(), 1)
        if per_report < OPTIONS.least_neighbours_per_report:
            alone = (network.cells.carrier == network.cells.carrier[rows[0]]).sum() == 1
            few[rows] = network.serves[rows] & (reports[rows].sum() >= OPTIONS.least_reports and not alone)
        else:
            few[rows] &= per_report * reports[rows] >= OPTIONS.least_expected_neighbours
    return few


def constant_levels(network: Network) -> Flags:
    statistics, histograms, stuck = network.statistics, network.statistics.histograms, np.zeros_like(network.serves)
    if statistics.bin_db <= OPTIONS.widest_stuck_bin_db:
        first_bins = histograms.serving_start[:-1][network.serves].astype(np.intp)
        commonest = np.maximum.reduceat(histograms.serving_count, first_bins)
        stuck[network.serves] = commonest >= OPTIONS.stuck_share * histograms.totals[network.serves]
    return stuck & (statistics.reports >= OPTIONS.least_reports)


def odd_power(network: Network) -> Flags:
    power_dbm, group = network.cells.rs_power_dbm, 2 * network.cells.carrier + network.cells.is_pico
    odd: Flags = (power_dbm < OPTIONS.power_range_dbm[0]) | (power_dbm > OPTIONS.power_range_dbm[1])
    for alike in (group == value for value in np.unique(group[network.involved])):
        if (stated := alike & (power_dbm != 0)).any():
            median_dbm = np.median(power_dbm[stated])
            odd[stated] |= np.abs(power_dbm[stated] - median_dbm) > OPTIONS.odd_power_db
            odd[alike & ~stated] = abs(median_dbm) >= OPTIONS.odd_zero_db
    return odd & network.involved


def other_technology(network: Network) -> Flags:
    """Cells that are stated to be neither LTE nor NR, or whose channel or PCI their technology does not have."""
    cells = network.cells
    other: Flags = ~cells.texts("technology").str.to_lowercase().is_in([LTE.name, NR.name]).fill_null(True).to_numpy()
    other |= cells.channel > by_technology(cells.is_nr, lambda technology: technology.highest_channel)
    other |= cells.numbers("pci") > by_technology(cells.is_nr, lambda technology: technology.highest_pci)
    return network.involved & other
