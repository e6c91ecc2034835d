"""How well estimates agree with a reference. Shares are in per cent; a figure that has no value is NaN."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from respgraph.engine.streams import Array, Chunk, Events

HOLD_S = 10.0
CLOSE_BPM = 2.0
FAR_BPM = 5.0
QUALITY_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
ACCURATE_SHARE = 0.05
BEAT_TOLERANCE_S = 0.15


class RateScores(NamedTuple):
    """Errors are estimate minus reference, in breaths/min, over the windows that have an estimate.

    The limits of agreement are `bias` ± `limits`. `p1` and `p2` follow Lázaro et al., "Breathing rate
    estimation during daily life using a wearable armband": estimates that differ by less than 5 % from the
    reference, as a share of all reference windows and of those with an estimate. His reference is a Holter's
    estimate; an estimate at a time without a reference counts for nothing here.
    """

    windows: int
    coverage: float
    within_2: float
    mae: float
    rmse: float
    bias: float
    limits: float
    p1: float
    p2: float


class QualityBand(NamedTuple):
    """How right the estimates are whose quality lies from `quality_from` up to `quality_to`."""

    quality_from: float
    quality_to: float
    estimates: int
    within_2: float
    over_5: float
    mae: float


class PauseCounts(NamedTuple):
    """`true`, `found` and `false` are None without a reference of pauses."""

    hours: float
    pauses: int
    per_hour: float
    longest_s: float
    true: int | None
    found: int | None
    false: int | None

    @staticmethod
    def total(counts: Sequence["PauseCounts"]) -> "PauseCounts":
        hours, pauses = sum(one.hours for one in counts), sum(one.pauses for one in counts)
        longest = max((one.longest_s for one in counts if one.pauses), default=math.nan)
        judged = [one[-3:] for one in counts if one.true is not None]
        true, found, false = np.sum(np.array(judged), axis=0).tolist() if judged else (None, None, None)
        return PauseCounts(hours, pauses, pauses / hours, longest, true, found, false)


class BeatCounts(NamedTuple):
    hits: int = 0
    missed: int = 0
    extra: int = 0

    @property
    def sensitivity(self) -> float:
        return _share(self.hits, self.hits + self.missed)

    @property
    def positive_predictivity(self) -> float:
        return _share(self.hits, self.hits + self.extra)

    @property
    def f1(self) -> float:
        return _share(2 * self.hits, 2 * self.hits + self.missed + self.extra)

    @staticmethod
    def total(counts: Iterable["BeatCounts"]) -> "BeatCounts":
        return BeatCounts(*map(sum, zip(*counts, strict=True)))


def estimates_at(times: Array, values: Array, at: Array, hold_s: float = HOLD_S) -> Array:
    """The value of the newest row at or before each of `at`; NaN if there is none from the last `hold_s`."""
    if not len(times):
        return np.full(len(at), np.nan)
    newest = times.searchsorted(at + 1e-6, "right") - 1
    return np.where((newest >= 0) & (at - times[newest] <= hold_s), values[newest], np.nan)


def score_rates(estimate: Array, reference: Array) -> RateScores:
    """Score an estimate, NaN where there is none, against the reference at the same times."""
    given = np.isfinite(estimate)
    errors = estimate[given] - reference[given]
    windows, count = len(reference), len(errors)
    accurate = int((np.abs(errors) < ACCURATE_SHARE * reference[given]).sum())
    return RateScores(
        windows=windows,
        coverage=_share(count, windows),
        within_2=_share(int((np.abs(errors) <= CLOSE_BPM).sum()), windows),
        mae=float(np.abs(errors).mean()) if count else math.nan,
        rmse=math.sqrt(np.square(errors).mean()) if count else math.nan,
        bias=float(errors.mean()) if count else math.nan,
        limits=1.96 * float(errors.std(ddof=1)) if count > 1 else math.nan,
        p1=_share(accurate, windows),
        p2=_share(accurate, count),
    )


def calibration(estimate: Array, reference: Array, quality: Array) -> list[QualityBand]:
    """The errors of the estimates in each band of quality. An edge belongs to the band above it."""
    given = np.isfinite(estimate)
    sizes, band = np.abs(estimate - reference)[given], np.digitize(quality[given], QUALITY_EDGES[1:-1])
    bands = []
    for index, (low, high) in enumerate(pairwise(QUALITY_EDGES)):
        errors = sizes[band == index]
        close, far = (
            _share(int(some.sum()), len(errors)) for some in (errors <= CLOSE_BPM, errors > FAR_BPM)
        )
        mae = float(errors.mean()) if len(errors) else math.nan
        bands.append(QualityBand(low, high, len(errors), close, far, mae))
    return bands


def count_pauses(reported: Array, true: Array | None, seconds: float) -> PauseCounts:
    """Both have a row of start and end per pause. A true one is found if a reported one overlaps it."""
    longest = float(np.diff(reported).max()) if len(reported) else math.nan
    counted = seconds / 3600, len(reported), len(reported) * 3600 / seconds, longest
    if true is None:
        return PauseCounts(*counted, None, None, None)
    meets = (reported[:, :1] < true[:, 1]) & (reported[:, 1:] > true[:, 0])
    return PauseCounts(*counted, len(true), int(meets.any(axis=0).sum()), int((~meets.any(axis=1)).sum()))


def pause_spans(pauses: Chunk) -> Array | None:
    """A row of start and end per pause; None if the stream is not one of pauses."""
    if not isinstance(pauses, Events) or not {"start_s", "duration_s"} <= set(pauses.names):
        return None
    columns = pauses.columns()
    return np.column_stack([columns["start_s"], columns["start_s"] + columns["duration_s"]])


def match_beats(found: Array, true: Array, tolerance_s: float = BEAT_TOLERANCE_S) -> BeatCounts:
    """Pair as many found beats as possible with true ones, each at most once. Both are in rising order."""
    firsts = found.searchsorted(true - tolerance_s - 1e-9).tolist()
    stops = found.searchsorted(true + tolerance_s + 1e-9, "right").tolist()
    hits = unused = 0
    for first, stop in zip(firsts, stops, strict=True):
        if (candidate := max(first, unused)) < stop:
            hits, unused = hits + 1, candidate + 1
    return BeatCounts(hits, len(true) - hits, len(found) - hits)


def _share(part: int, whole: int) -> float:
    return 100 * part / whole if whole else math.nan
