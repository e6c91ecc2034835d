"""The timing and depth of each breath."""

import numpy as np

from respgraph import Events, Gap, History, Node, Progress, Signal
from respgraph.engine.streams import Array, runs

NAMES = ("interval_s", "inhale_s", "exhale_s", "depth")
_LONGEST_INHALE_S = 15.0
_USUAL_BREATHS = 100
_FOOT = 0.1  # of the swing
_BEFORE_FOOT = 0.258  # of the time from there to the top, where the rise is half a cosine


def measure_rises(before: Array) -> tuple[Array, Array]:
    """The length in samples and the height of each rise; NaN where it began before the samples do.

    `before[breath, sample]` ends at the top, and is NaN up to the top before it. After a rest the lowest
    sample can lie anywhere, so the rise is traced back from a tenth of its height, but not past that sample.
    """
    rows, last = np.arange(len(before)), before.shape[1] - 1
    known = np.maximum.accumulate(np.isnan(before)[:, ::-1], axis=1)[:, ::-1] == 0
    values = np.where(known, before, np.inf)
    lowest = values.argmin(axis=1)
    low = before[rows, lowest]
    heights = before[:, -1] - low
    level = low + _FOOT * heights
    under = np.minimum(last - (values <= level[:, None])[:, ::-1].argmax(axis=1), last - 1)
    step = before[rows, under + 1] - before[rows, under]
    foot = under + (level - before[rows, under]) / np.where(step > 0, step, np.nan)
    lengths = np.minimum((last - foot) * (1 + _BEFORE_FOOT), last - lowest + 0.5)
    whole = (heights > 0) & ((lowest == 0) | known[rows, lowest - 1])
    return np.where(whole, lengths, np.nan), np.where(whole, heights, np.nan)


class BreathMeasures(Node, type="breath_measures"):
    """Adds values to breaths that are marked at the tops of a waveform, which must rise on breathing in.

    `interval_s` is the time since the last top. It is the sum of `exhale_s`, which includes any rest, and
    `inhale_s`. `depth` is the rise as a share of the median of the last 100. A value that spans a gap is NaN.
    """

    def start(self, waveform: Signal, breaths: Events) -> None:
        self._waveform: History[Signal] = History()
        self._breaths: History[Events] = History()
        self._reach = max(2, round(_LONGEST_INHALE_S * waveform.rate))
        self._last_s, self._heights, self._trimmed_s = np.nan, np.full(_USUAL_BREATHS - 1, np.nan), 0.0

    def process(self, waveform: Signal, breaths: Events) -> Events:
        self._waveform.add(waveform)
        self._breaths.add(breaths)
        gaps, rate = self._waveform.gaps, waveform.rate
        missing = runs(np.isnan(waveform.data[:, 0])) if len(waveform) else []
        gaps.add(
            [Gap((waveform.start + first) / rate, (waveform.start + stop) / rate) for first, stop in missing]
        )
        lag = max(breaths.progress.lag, waveform.progress.lag + 1 / rate)
        progress = Progress.join(waveform, breaths)._replace(lag=lag, gaps=breaths.progress.gaps)
        times = self._breaths.pop_before(np.inf if progress.final else progress.until).times
        values = self._measure(times) if len(times) else np.empty((0, len(NAMES)))
        if progress.until > self._trimmed_s + _LONGEST_INHALE_S:
            self._last_s = np.nan if gaps.overlaps(self._last_s, progress.until) else self._last_s
            self._waveform.drop_before(progress.until - _LONGEST_INHALE_S - 2 / rate)
            self._breaths.gaps.drop_before(np.inf)
            self._trimmed_s = progress.until
        return Events(times, values, NAMES, "", progress)

    def _measure(self, times: Array) -> Array:
        held, earlier = self._waveform.held, np.append(self._last_s, times[:-1])
        tops = np.round(times * held.rate)
        index = tops.astype(int)[:, None] + np.arange(-self._reach, 1)
        samples = np.concatenate([[np.nan], held.data[:, 0], [np.nan]]).take(
            index - held.start + 1, mode="clip"
        )
        intervals = np.where(self._waveform.gaps.overlaps(earlier, times), np.nan, times - earlier)
        samples[index < ((times - intervals) * held.rate)[:, None] - 1] = np.nan
        lengths, heights = measure_rises(samples)
        inhale = (lengths - tops) / held.rate + times

        recent = np.append(self._heights, heights)
        ranked = np.sort(np.lib.stride_tricks.sliding_window_view(recent, _USUAL_BREATHS))
        usual = ranked[np.arange(len(times)), np.isfinite(ranked).sum(axis=1) // 2]
        self._last_s, self._heights = times[-1], recent[1 - _USUAL_BREATHS :].copy()
        return np.column_stack([intervals, inhale, intervals - inhale, heights / usual])
