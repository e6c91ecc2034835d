"""Limits on the rate and on the length of a pause. They are a bench aid, and no alarm."""

from typing import NamedTuple


class Limits(NamedTuple):
    """Rates are per minute. None is no limit."""

    low: float | None = None
    high: float | None = None
    pause_s: float | None = None

    def crossed(self, rate: float | None, pause_s: float | None) -> str:
        """Which limit is crossed, in words, or an empty string. What is not known crosses none."""
        if pause_s and self.pause_s is not None and pause_s >= self.pause_s:
            return f"Pause of {self.pause_s:g} s or more"
        if rate is not None and self.low is not None and round(rate, 1) < self.low:
            return f"Rate below {self.low:g}"
        if rate is not None and self.high is not None and round(rate, 1) > self.high:
            return f"Rate above {self.high:g}"
        return ""
