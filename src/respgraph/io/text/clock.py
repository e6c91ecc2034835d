"""The sampling rate that stamps imply, and each sample's place on an even grid at that rate.

A host stamps a line when it happens to read it: never early, often late, and in bunches. So samples are
placed by counting, and the stamps are used through their lower envelope, which delays do not move. A step
in the envelope is lost data; a slope is a rate that drifts. Only a device's own uneven clock is taken
stamp by stamp.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from respgraph.io.text.cells import Flags
from respgraph.io.text.samples import Samples, join
from respgraph.io.tracks import Floats

PROBE_S = 60.0
"""The rate comes from this much of the start, so that the rest of the file cannot change earlier rows."""
LOOKAHEAD_S = 5.0
"""A delay that the stamps make up within this time is no pause."""
SETTLING_S = 2.0
"""A port that has just been opened first hands over what had piled up."""
SHORTEST_FOLLOWED_S = 20.0
ALLOWED_DRIFT_S = 0.05


@dataclass(frozen=True)
class Timing:
    rate: float
    tick_s: float = 0.0
    """The longer of the usual steps between distinct stamps."""
    lost_from_s: float = 0.0
    """The least step of the envelope that is lost data rather than jitter."""
    uneven: bool = False
    follows_drift: bool = True
    settled_rate: float = 0.0
    """The rate after the first seconds."""


def measure(stamps: Floats, from_device: bool, lead_off: Flags | None = None) -> Timing | None:
    """The timing of stamps in seconds, or None if they are too few or too coarse to tell.

    Rows with `lead_off` do not count: a `!` is shorter than a number, so a busy port sends more of them.
    """
    stamps = stamps - stamps[:1]
    steps = np.diff(stamps)
    # The last row of a bunch has waited least.
    ends = np.flatnonzero(steps > max(0, 0.5 * np.sort(steps)[:-5].sum() / max(1, len(steps))))
    if len(ends) < 3:
        return None
    grain = _grain(stamps[ends])
    period = _rough_period(stamps, ends, grain)
    if not period > 0:
        return None
    tick = float(np.percentile(steps[ends], 90, method="lower"))
    jitter = 1.5 * (tick - period) if tick > 1.001 * grain else 0.0
    lost_from = period / 2 + max(jitter, grain)
    excess = np.diff(_envelope(stamps - np.arange(len(stamps)) * period, *_spans(1 / period, tick)))
    lost = np.concatenate([[0], np.cumsum(np.where(excess > lost_from, np.round(excess / period), 0.0))])
    # From one bunch to the next: the time, the samples, and whether any were lost.
    seconds, samples, missing = np.diff(stamps[ends]), np.diff(ends), np.diff(lost[ends])
    countable = (missing * period < 0.25) & (tick < 1.5 * period + grain)
    usable = (missing == 0) | countable
    usable[:-1] &= usable[1:] | (samples[:-1] == 1)  # a pause cuts short the bunch before it
    if lead_off is not None and (attached := usable & (np.diff(np.cumsum(lead_off)[ends]) == 0)).sum() >= 3:
        usable = attached
    settled = usable & (stamps[ends[:-1]] >= SETTLING_S)

    def rate_over(chosen: Flags) -> float:
        span = seconds[chosen].sum()
        return _simplest(float((samples + missing)[chosen].sum() / span), lost_from / span) if span > 0 else 0

    settled_s = seconds[settled].sum()
    long_enough = settled_s + SETTLING_S >= SHORTEST_FOLLOWED_S
    rate = rate_over(settled if long_enough else usable)
    if not rate > 0:
        return None
    off_beat = np.abs(steps - np.maximum(np.round(steps * rate), 1) / rate) > 1.001 * max(grain, 0.25 / rate)
    uneven = from_device and off_beat.mean() > 0.02 and (steps < 0.25 / rate).mean() < 0.3 and steps.min() > 0
    settled_rate = rate_over(settled) if settled_s > SETTLING_S else rate
    return Timing(rate, tick, lost_from, bool(uneven), bool(long_enough), settled_rate)


def _grain(stamps: Floats) -> float:
    """The last decimal place that the stamps use."""
    steps = np.diff(stamps)
    fits = (
        g
        for g in (60, 1, 0.1, 0.01, 1e-3, 1e-4, 1e-5)
        if np.abs(steps - np.round(steps / g) * g).max() < 1e-6
    )
    return float(next(fits, 1e-6))


def _rough_period(stamps: Floats, ends: np.typing.NDArray[np.intp], grain: float) -> float:
    steps = np.diff(stamps)
    middle = float(np.median(steps))
    margin = 1.001 * max(0.1 * middle, grain)
    near = np.abs(steps - middle) <= margin
    take_most_time = steps[near].sum() > 0.5 * np.sort(steps)[:-5].sum()
    if take_most_time and middle > 0 and near.mean() > 0.8 and (steps < middle - margin).mean() < 0.005:
        return float(steps[near].mean())
    marks = ends[np.unique(np.searchsorted(ends, np.linspace(ends[0], ends[-1], 21).astype(int)))]
    return float(np.median(np.diff(stamps[marks]) / np.diff(marks)))


def _simplest(rate: float, tolerance: float) -> float:
    """A round rate or period within the relative `tolerance`, since those are what sketches set."""
    tolerance = min(tolerance, 0.002)
    round_ones = (round(rate), 1e3 / max(1, round(1e3 / rate)), 1e6 / max(1, round(1e6 / rate)))
    return float(next((one for one in round_ones if abs(one / rate - 1) <= tolerance), f"{rate:.7g}"))


def _spans(rate: float, tick_s: float) -> tuple[int, int]:
    """Rows in a block of about a second, and how many blocks to look ahead."""
    return int(np.clip(round(rate), 1, 1 << 15)), int(min(max(LOOKAHEAD_S, 3 * tick_s), 200))


def _envelope(lateness: Floats, block: int, ahead: int) -> Floats:
    """The least lateness from each row to the end of the `ahead` blocks after its own."""
    blocks = np.full((-(-len(lateness) // block) + ahead, block), np.inf)
    blocks.ravel()[: len(lateness)] = lateness
    later = sliding_window_view(blocks.min(axis=1)[1:], ahead).min(axis=1)
    within = np.minimum.accumulate(blocks[:-ahead, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.minimum(within, later[:, None]).ravel()[: len(lateness)])


def at_rate(timing: Timing, rate: float) -> Timing:
    """The timing once the stamps have been stretched to agree with `rate`."""
    stretch = timing.rate / rate
    return replace(
        timing, rate=rate, tick_s=timing.tick_s * stretch, lost_from_s=timing.lost_from_s * stretch
    )


def on_grid(batches: Iterator[Samples], timing: Timing, origin: float) -> Iterator[Samples]:
    """Replace stamps by positions, in samples from `origin`, which never decrease."""
    if timing.uneven:
        latest = -np.inf
        for batch in filter(lambda batch: len(batch.stamps), batches):
            positions = np.maximum.accumulate(np.maximum((batch.stamps - origin) * timing.rate, latest))
            latest = positions[-1]
            yield batch._replace(stamps=positions)
        return
    counter = _Counter(timing, origin)
    held: Samples | None = None
    for batch in batches:
        held = join(held, batch)
        ready = (len(held.stamps) // counter.block - counter.ahead) * counter.block
        if ready > 0:
            yield held.take(slice(ready))._replace(stamps=counter.place(held, ready))
            held = held.take(slice(ready, None))
    if held and len(held.stamps):
        yield held._replace(stamps=counter.place(held, len(held.stamps)))


class _Counter:
    """Places samples one after another, skipping for lost data and slipping to follow drift."""

    def __init__(self, timing: Timing, origin: float) -> None:
        self.block, self.ahead = _spans(timing.rate, timing.tick_s)
        self._rate, self._origin = timing.rate, origin
        self._lost_from = timing.lost_from_s * timing.rate
        self._slack = max(self._lost_from, ALLOWED_DRIFT_S * timing.rate) if timing.follows_drift else np.inf
        self._rows = 0
        self._start = self._baseline = self._envelope = 0.0
        self._lost = 0.0
        self._recent = np.zeros(self.ahead)
        self._slips = np.zeros(2)

    def place(self, samples: Samples, count: int) -> Floats:
        """Positions for the first `count` of `samples`: whole blocks, unless they are the last."""
        stamps = samples.stamps
        rows = np.arange(self._rows, self._rows + len(stamps), dtype=np.float64)
        lateness = (stamps - self._origin) * self._rate - rows
        if self._rows == 0:
            self._start = round(lateness[0])
            self._envelope = lateness[: self.block * (self.ahead + 1)].min()
            # Rows that come too fast at the start had piled up, unless they are the short lead-off lines.
            self._baseline = lateness[0] if samples.lead_off[0] else self._envelope
        self._rows += count
        lost: Floats | float = self._lost
        if lateness.max() - min(lateness.min(), self._envelope) > self._lost_from:
            envelope = _envelope(lateness, self.block, self.ahead)[:count]
            steps = np.diff(envelope, prepend=self._envelope)
            lost = lost + np.cumsum(np.where(steps > self._lost_from, np.round(steps), 0.0))
            self._lost = lost[-1]
        self._envelope = lateness[count - 1 : count + self.block * self.ahead].min()
        return rows[:count] + (self._start + lost + self._follow(lateness[:count] - (self._baseline + lost)))

    def _follow(self, drift: Floats) -> Floats | float:
        """Whole samples of slip for each row, from the blocks before its own."""
        lows = np.concatenate(
            [self._recent, np.minimum.reduceat(drift, np.arange(0, len(drift), self.block))]
        )
        self._recent = lows[-self.ahead :]
        lows = sliding_window_view(lows[1:], self.ahead).min(axis=1)
        if self._slips[0] == self._slips[1] and np.abs(lows - self._slips[1]).max() <= self._slack:
            return float(np.round(self._slips[1]))
        slips = list(self._slips)
        for low in lows:
            wanted = min(max(slips[-1], low - self._slack), low + self._slack)
            slips.append(min(max(wanted, slips[-1] - self.block), slips[-1] + self.block))
        self._slips = np.array(slips[-2:])
        return np.round(np.interp(np.arange(len(drift)), np.arange(len(slips)) * self.block, slips))
