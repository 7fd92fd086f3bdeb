"""Tells when a station on a live radio is short of time, and has to shed load."""

# Past this a radio has dropped samples or given up time, so there is no more to catch up on.
_LONGEST_S = 0.25


class Backlog:
    """How far the work has fallen behind the samples. A reply is late past `turnaround_s`.

    >>> backlog = Backlog(turnaround_s=0.016)
    >>> backlog.add(work_s=0.010, samples_s=0.004); backlog.is_short_of_time
    True
    >>> backlog.add(work_s=0.001, samples_s=0.004); backlog.is_short_of_time
    False
    """

    def __init__(self, turnaround_s: float) -> None:
        self._turnaround_s = turnaround_s
        self._behind_s = 0.0

    def add(self, work_s: float, samples_s: float) -> None:
        """Notes that it took `work_s` to deal with `samples_s` of samples."""
        longest_s = max(_LONGEST_S, self._turnaround_s)
        self._behind_s = min(max(self._behind_s + work_s - samples_s, 0.0), longest_s)

    @property
    def is_short_of_time(self) -> bool:
        return self._behind_s > self._turnaround_s / 4
