"""What MRO says of the uplink, as sums by cell id that add up exactly across files."""

from typing import NamedTuple, TypeAlias

#: The middle of the bin of code 0 of `MR.LteScRIP`, per resource block. Real files fit it; no specification was seen.
RIP_OFFSET_DBM = -126.05
RIP_STEP_DB = 0.1
#: Code n of `MR.LteScPHR` covers n - 23 to n - 22 dB (TS 36.133, 9.1.8.4).
HEADROOM_CODES, ZERO_HEADROOM_CODE = 64, 23

#: The fields of `UplinkSums` or of `ConnectionSums`, as JSON keeps them.
SumsByCell: TypeAlias = dict[str, list[int]]


class UplinkSums(NamedTuple):
    rip_samples: int = 0
    rip_code_sum: int = 0
    rip_code_square_sum: int = 0
    headroom_reports: int = 0
    reports_without_headroom: int = 0

    @property
    def interference_dbm(self) -> float | None:
        """The mean of the dB values. Some equipment writes one code for ever, which measures nothing."""
        if self.rip_samples * self.rip_code_square_sum == self.rip_code_sum**2:
            return None
        return RIP_OFFSET_DBM + RIP_STEP_DB * self.rip_code_sum / self.rip_samples


def add_sums(total: SumsByCell, more: SumsByCell) -> SumsByCell:
    """Adds to `total`, and returns it. Its lists are replaced, not changed, so copies of it may share them."""
    for cell_id, sums in more.items():
        before = total.get(cell_id)
        total[cell_id] = sums if before is None else [ours + theirs for ours, theirs in zip(before, sums, strict=True)]
    return total


def share_without_headroom(by_cell: SumsByCell) -> float | None:
    """Of the reports that state their power headroom, those in which it is negative."""
    total = UplinkSums(*map(sum, zip(*by_cell.values(), strict=True)))
    return total.reports_without_headroom / total.headroom_reports if total.headroom_reports else None


def interference_dbm(by_cell: SumsByCell) -> dict[str, float]:
    """By cell id, where the samples vary."""
    levels = {cell_id: UplinkSums(*sums).interference_dbm for cell_id, sums in sorted(by_cell.items())}
    return {cell_id: level for cell_id, level in levels.items() if level is not None}
