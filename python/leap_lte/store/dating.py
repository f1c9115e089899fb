"""When reports were measured: the time inside their file, where it has one, and else the time of the file itself."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from ..errors import log, some_of
from ..measurements.counting import MemberRecord, Tally
from .periods import CLOCK_TOLERANCE_S, LAST_TIME_S, period_start
from .plans import iso_time

#: Local times are between 12 hours behind UTC and 14 ahead.
_MOST_BEHIND_S, _MOST_AHEAD_S = 12 * 3600, 14 * 3600
_DAY_S = 86_400

#: The positions of files within each source.
Files = dict[int, set[int]]


@dataclass(frozen=True)
class Dating:
    period_s: float
    stale_s: float
    #: Older reports are of no more use, and need no period of their own.
    kept_s: float
    #: Of times that state none.
    zone: tzinfo | None

    def _measured_at(self, member: MemberRecord, file_time: float) -> tuple[float, bool]:
        """The time, and whether a zone had to be assumed to find the reports fresh."""
        counters = member.counters
        if counters is None or counters.earliest_time_s is None or counters.latest_time_s is None:
            return file_time, False
        # The middle, so that one new report does not make a file of old ones fresh.
        inside = min(max((counters.earliest_time_s + counters.latest_time_s) / 2, 0), LAST_TIME_S)
        if not counters.time_lacks_zone:
            return inside, False
        only_a_date = counters.earliest_time_s == counters.latest_time_s and inside % _DAY_S == 0
        if self.zone is not None and not only_a_date:
            local = datetime.fromtimestamp(inside, UTC).replace(tzinfo=self.zone)
            # An hour comes twice when summer time ends.
            both = (local.replace(fold=fold).timestamp() for fold in (0, 1))
            return min(both, key=lambda seconds: abs(seconds - file_time)), False
        age_s = file_time - inside
        if -_MOST_AHEAD_S - CLOCK_TOLERANCE_S <= age_s <= _MOST_BEHIND_S + self.period_s + only_a_date * _DAY_S:
            return file_time, not only_a_date and not -CLOCK_TOLERANCE_S <= age_s <= self.stale_s
        return inside, False

    def batches(self, tallies: dict[int, Tally], file_time: float, now: float) -> list[tuple[dict[str, float], Files]]:
        """The counted files by period, each group with its `period_start` and `measured_at`."""
        groups: dict[float, list[tuple[float, int, int]]] = defaultdict(list)
        doubts: dict[str, list[str]] = defaultdict(list)
        for key, tally in tallies.items():
            for position, member in tally.members.items():
                if not member.counted:
                    continue
                seconds, assumed = self._measured_at(member, file_time)
                future, useless = seconds > now + CLOCK_TOLERANCE_S, seconds < file_time - self.kept_s
                # Each group is read again, so a bundle of many odd dates must not make as many groups.
                group = float("inf") if future else float("-inf") if useless else period_start(seconds, self.period_s)
                groups[group].append((seconds, key, position))
                if assumed:
                    doubts["have no time zone, so the file's time is used; set time_zone"].append(member.name)
                elif future or seconds < file_time - self.stale_s:
                    day = str(iso_time(seconds))[:10]
                    doubts[f"are dated {day}, which is {'in the future' if future else 'stale'}"].append(member.name)
        for doubt, names in doubts.items():
            log.warning(f"the reports in {some_of(names)} {doubt}")
        found = []
        for group, entries in sorted(groups.items()):
            seconds, files = (min if group == float("-inf") else max)(entries)[0], defaultdict(set)
            for _, key, position in entries:
                files[key].add(position)
            found.append(({"period_start": period_start(seconds, self.period_s), "measured_at": seconds}, dict(files)))
        return found
