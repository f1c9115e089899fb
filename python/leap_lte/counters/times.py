"""The network's time zone, and the changes of its clock."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..errors import InputError, quoted


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"the time zone {quoted(name)} is unknown; give one like Europe/Berlin") from None


def is_shown_twice(time: datetime, zone: ZoneInfo | None) -> bool:
    """Whether clocks go back over this time. Without a zone: a Sunday night when some country's do."""
    if zone is None:
        week = (time.month, time.day > 24, time.day < 8)
        return time.weekday() == 6 and 1 <= time.hour <= 3 and week in ((10, 1, 0), (11, 0, 1), (4, 0, 1))
    return zone.utcoffset(time) > zone.utcoffset(time.replace(fold=1))  # type: ignore[operator]


def is_skipped(time: datetime, zone: ZoneInfo | None) -> bool:
    """Whether clocks go forward over this time."""
    return zone is not None and time.replace(tzinfo=zone).astimezone(UTC).astimezone(zone).replace(tzinfo=None) != time
