"""What the core is asked to solve: settings and cell data in its terms, and warnings about that data."""

from functools import cached_property

import numpy as np

from .._typing import Flags, Floats
from ..cells.setting import settings_of
from ..errors import InputError, some_of
from ..measurements.readers.uplink_samples import interference_dbm
from ..radio.technology import DEFAULT_BANDWIDTH_MHZ, NR_ABSENT_ALPHA, p0_range_dbm
from . import plausibility
from .calibration import calibrate, comparable_iot_db
from .core_inputs import CellInputs, Multipliers, PowerControls, SolveLimits
from .network import Carrier, Network
from .traffic import assumed_utilisation
from .undeclared_loops import loop_warnings

#: A cell that is today this little over its limit is not pushed down, so that noise does not move settings.
IOT_TOLERANCE_DB = 0.5
#: Under load coupling every change is felt faintly everywhere, so the core lets a cell at its limit rise by this much.
_COUPLING_RESOLUTION_DB = 0.02
#: Report counts are very uneven if the 90th percentile is this many times the 10th.
_UNEVEN_RATIO = 20


class Problem:
    """With `scoring_only`, limits that only a plan would have to meet are not checked."""

    def __init__(self, network: Network, *, scoring_only: bool = False) -> None:
        self.network = network
        cells, settings, statistics = network.cells, network.settings, network.statistics
        self.has_traffic = settings.model == "throughput"
        self.cushion_db = settings.cushion_for(statistics.bin_db)
        self.iot_limit_db = cells.numbers("iot_cap_db", settings.iot_cap_db) - self.cushion_db
        self.known: Flags = network.known
        self.locked: Flags = network.serves & (cells.numbers("locked", 0) > 0) & (not scoring_only)
        self.thin: Flags = network.serves & (statistics.reports < (settings.guardrail("min_reports") or 0))
        self.tolerance_db = min(IOT_TOLERANCE_DB, self.cushion_db)
        self.few_neighbours = plausibility.few_neighbours(network)
        self.constant_levels = plausibility.constant_levels(network)
        self.odd_power, self.other_technology = plausibility.odd_power(network), plausibility.other_technology(network)
        #: The cells that the plan has a row for. One of another technology has only today's setting to offer.
        self.planned: Flags = network.serves & ~(self.other_technology & ~self.known)
        if not scoring_only:
            self._check()
        self.measured_iot_db = comparable_iot_db(network)
        #: The throughput model fits its noise floors in the core, together with its traffic.
        self.calibration = None if self.has_traffic else calibrate(network)

    def _check(self) -> None:
        cells, settings = self.network.cells, self.network.settings
        if settings.iot_cap_db <= self.cushion_db:
            raise InputError(
                f"an IoT cap of {settings.iot_cap_db:g} dB cannot be met by any cell: planning stays "
                f"{self.cushion_db:g} dB under it, and noise alone is 0 dB. "
                "Raise --iot-cap-db, or lower --cushion-db"
            )
        if not self.planned.any():
            raise InputError(
                f"{cells.name}: these cells are neither LTE nor NR by their technology, earfcn or pci: "
                f"{self.names(self.other_technology)}"
            )
        if (unset := self.locked & ~self.known).any():
            raise InputError(f"{cells.name}: no p0_dbm and alpha to keep for the locked cell(s) {self.names(unset)}")
        for name in ("max_step_db", "max_loss", "max_total_loss", "min_gain", "max_changes"):
            if getattr(settings, name) is not None and not self.known.any():
                raise InputError(
                    f"{cells.name}: has no present settings (p0_dbm and alpha), which {name} is measured from"
                )

    def cap_missed(self, iot_db: Floats, today_iot_db: Floats) -> bool:
        """A cell that is left within the tolerance, and no higher than today, does not count."""
        felt_db = _COUPLING_RESOLUTION_DB if self.has_traffic else 0
        tolerated_db = np.clip(
            np.nan_to_num(today_iot_db) + felt_db, self.iot_limit_db, self.iot_limit_db + self.tolerance_db
        )
        return bool((iot_db > tolerated_db + 1e-4).any())

    def names(self, where: Flags) -> str:
        return some_of(self.network.cells.ids.filter(where).to_list())

    def limits(self, carrier: Carrier) -> SolveLimits:
        settings = self.network.settings
        # Without a reference the total would count from today, and its default must not override a given max_loss.
        has_reference = not np.isnan(self.inputs.reference.p0_dbm[carrier.rows]).all()
        return SolveLimits(
            iot_limit_db=settings.iot_cap_db - self.cushion_db,
            cushion_db=self.cushion_db,
            iot_tolerance_db=self.tolerance_db,
            assumed_utilisation=assumed_utilisation(self.network, carrier) if self.has_traffic else None,
            time_limit_s=settings.time_limit_s,
            max_step_db=settings.guardrail("max_step_db"),
            max_loss=settings.guardrail("max_loss"),
            max_total_loss=settings.guardrail("max_total_loss") if has_reference else settings.max_total_loss,
            min_gain=settings.guardrail("min_gain"),
            max_changes=settings.max_changes,
        )

    def _bounds(self) -> tuple[PowerControls, PowerControls]:
        cells = self.network.cells
        held = cells.is_nr & self.network.settings.hold_nr_alpha

        def bound(end: str, p0_dbm: Floats, alpha: float) -> PowerControls:
            given_dbm, given = cells.numbers(f"p0_{end}_dbm"), cells.numbers(f"alpha_{end}", alpha).round(6)
            within_dbm = np.where(np.isnan(given_dbm), p0_dbm, given_dbm).clip(*p0_range_dbm(cells.is_nr))
            return PowerControls(within_dbm, np.where(held, cells.numbers("alpha", NR_ABSENT_ALPHA), given))

        lowest_dbm, highest_dbm = p0_range_dbm(cells.is_nr)
        return bound("min", lowest_dbm, 0), bound("max", highest_dbm, 1)

    @cached_property
    def inputs(self) -> CellInputs:
        """For a cold start."""
        network, cells, statistics = self.network, self.network.cells, self.network.statistics
        unset = np.full(len(cells), np.nan)
        implausible = (self.few_neighbours | self.constant_levels | self.odd_power) & self.network.settings.guardrails
        lowest, highest = self._bounds()
        return CellInputs(
            load=statistics.load,
            reports=statistics.reports,
            utilisation=cells.numbers("prb_utilisation"),
            uplink_mbps=cells.numbers("uplink_mbps"),
            measured_iot_db=self.measured_iot_db,
            bandwidth_mhz=cells.by_carrier("bandwidth_mhz", DEFAULT_BANDWIDTH_MHZ),
            uplink_share=cells.by_carrier("uplink_share", 1),
            noise_floor_db=self.calibration.noise_floor_db if self.calibration else np.zeros(len(cells)),
            iot_limit_db=self.iot_limit_db,
            lowest=lowest,
            highest=highest,
            held=self.locked
            | ((self.thin | self.other_technology | implausible | network.unmodelled_loops) & self.known),
            imputed=self.thin,
            # Cells are alike if they are of one kind and within one 6 dB band of reference power.
            peer_group=(2 * np.floor((cells.rs_power_dbm + 61) / 6) + cells.is_pico).astype(np.uint32),
            today=self.given(cells.numbers("p0_dbm"), cells.numbers("alpha"), network.running.targets_db),
            running=network.running,
            reference=self.given(*settings_of(cells, "reference_")),
            start=PowerControls(unset, unset),
            start_multipliers=Multipliers(unset, unset, unset, unset),
        )

    def given(self, p0_dbm: Floats, alpha: Floats, target_db: Floats) -> PowerControls:
        """Settings with gaps. That of a cell that steers is a gap if it has no target."""
        setting, gap = self.network.setting(p0_dbm, alpha, target_db), self.network.steers & np.isnan(target_db)
        return PowerControls(np.where(gap, np.nan, setting.p0_dbm), setting.alpha, setting.target_db)

    def warnings(self) -> list[str]:
        """Warnings about the data as a whole."""
        network, lines = self.network, []
        cells, reports = network.cells, network.statistics.reports[network.serves]
        few, many = np.percentile(reports, [10, 90])
        always_busy = not self.has_traffic and np.isnan(cells.numbers("prb_utilisation")[network.serves]).any()
        if many > _UNEVEN_RATIO * few and always_busy:
            lines.append(
                f"report counts are very uneven ({few:,.0f} to {many:,.0f} a cell) and prb_utilisation is missing, so "
                "quiet cells count as always busy; add it to the cell table"
            )
        if self.few_neighbours.any():
            named, heard = plausibility.neighbours_named(network), network.statistics.reports[self.few_neighbours].sum()
            lines.append(
                f"{named[self.few_neighbours].sum():,.0f} usable neighbour(s) in {heard:,.0f} reports: where almost no "
                "report names a usable neighbour, no interference is modelled and only the UE's power limits the plan"
            )
        elif not len(network.statistics.histograms.pair_source) and network.serves.sum() > 1:
            lines.append(
                "no report names a usable neighbour, so no interference is modelled and Pmax alone limits power"
            )
        if len(cells) > 1 and not cells.rs_power_dbm.any():
            lines.append("rs_power_dbm is 0 in every cell; if it was left unset, every path loss is wrong")
        if self.known.any() and (unknown := network.serves & ~self.known).any():
            lines.append(
                f"no present setting for {self.names(unknown)}: their steps are not limited, and max_loss is "
                "measured from the setting of similar cells"
            )
        measured = network.involved & ~np.isnan(cells.numbers("measured_iot_db")) & network.settings.calibrate
        if network.settings.calibrate and network.settings.calibrate_on_mro:
            sampled = len(interference_dbm(network.statistics.account.uplink_sums))
            lines.append(
                f"MR.LteScRIP of {sampled:,} cell(s) fills any gaps in measured_iot_db; its offset is unverified"
                if sampled
                else "calibrate_on_mro has no effect: no cell has samples of MR.LteScRIP that vary"
            )
        if (unused := measured & np.isnan(self.measured_iot_db)).any():
            lines.append(
                f"measured_iot_db is not used where an interferer has no present setting: {self.names(unused)}"
            )
        return lines + loop_warnings(network.statistics)
