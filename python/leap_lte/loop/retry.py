"""Giving up work, and when to try it again."""

#: Work that keeps failing takes at most a fifth of the time, and is tried at least every five minutes.
_PAUSE_PER_SECOND_SPENT, _LONGEST_PAUSE_S = 4, 300.0


class StoppedError(Exception):
    """Unwinds work in progress, which leaves no trace."""


def pause_s(spent_s: float) -> float:
    return min(_PAUSE_PER_SECOND_SPENT * spent_s, _LONGEST_PAUSE_S)
