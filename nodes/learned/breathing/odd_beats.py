"""Ectopic and misdetected beats swing far more than breathing does, so they are set aside."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from respgraph import Events, Node, UserError
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.beat_shape import MEASURES, leads_in

COMPARED = 24
_OUTLINE = [MEASURES.index(name) for name in ("amplitude", "steepness", "area", "width")]
_WIDTH, _BASELINE, _INTERVAL = map(MEASURES.index, ("width", "baseline", "interval"))
_TURNS = 12  # beats, of which five in six must alternate


def _counts(mask: NDArray[np.bool_], length: int) -> NDArray[np.int32]:
    """How many are true in each `length` consecutive rows."""
    totals = np.cumsum(mask, axis=0, dtype=np.int32)
    counts = totals[length - 1 :].copy()
    counts[1:] -= totals[:-length]
    return counts


def _mend_bigeminy(values: Array, kept: Array) -> None:
    """Where two shapes take turns, the odd one is not the rare one. Keep the later and narrower, in place.

    Its interval spans both beats, since that is how often the breathing is now sampled.
    """
    outline = np.moveaxis(values[-len(kept) - _TURNS - 1 :], -1, 0)[_OUTLINE]
    to_last, to_twin = (
        np.abs(outline[:, 2:] - other).max(axis=0) for other in (outline[:, 1:-1], outline[:, :-2])
    )
    turns = to_last > 2 * to_twin + 0.3
    if not turns.any():
        return
    count, known = _counts(turns, _TURNS), _counts(np.isfinite(to_twin), _TURNS)
    unbroken = (count >= 4) & (6 * count >= 5 * known)
    own, last = values[-len(kept) :], values[-len(kept) - 1 : -1]
    change = own - last
    normal = unbroken & turns[_TURNS - 1 :] & (change[..., _INTERVAL] > change[..., _WIDTH])
    kept[unbroken], kept[normal] = np.nan, own[normal]
    kept[normal, _INTERVAL] = np.logaddexp(own[normal, _INTERVAL], last[normal, _INTERVAL])


def _running_quantiles(values: Array, shares: tuple[float, ...]) -> list[NDArray[np.float32]]:
    """Of the known values in each COMPARED consecutive rows."""
    ranked = np.sort(sliding_window_view(values.T.astype(np.float32, order="C"), COMPARED, axis=-1), axis=-1)
    first = np.arange(0, ranked.size, COMPARED).reshape(ranked.shape[:-1]).T
    known = _counts(np.isfinite(values), COMPARED)
    last = np.maximum(np.arange(COMPARED + 1) - 1, 0)
    return [ranked.take(first + (last * share + 0.5).astype(int).take(known)) for share in shares]


def without_odd_beats(values: Array) -> Array:
    """`values[beat, ..., MEASURES]` with odd beats as NaN and strays pulled in, less the first COMPARED rows.

    Each beat is judged against the COMPARED beats that end with it. Rows before the first beat are NaN.
    """
    low, lower, median, upper, high = _running_quantiles(values, (0.2, 0.3, 0.5, 0.7, 0.8))
    own, spread = values[COMPARED - 1 :], high - low
    off = own - median
    # The nearer side still describes the normal beats when every third one is ectopic.
    nearer = np.minimum(upper - median, median - lower)
    odd = (np.abs(off) > np.minimum(3 * spread + 0.12, 10 * nearer + 0.3))[..., _OUTLINE].any(axis=-1)
    interval, before = own[..., _INTERVAL], values[COMPARED - 2 : -1, ..., _INTERVAL]
    odd |= off[..., _INTERVAL] < -1.5 * spread[..., _INTERVAL] - 0.1
    odd |= (interval < before - 0.25) & (interval < (low + high)[..., _INTERVAL] / 2 - 0.15)
    late = off[..., _INTERVAL] > 2 * spread[..., _INTERVAL] + 0.25

    kept = np.clip(own, low - 1.5 * spread - 0.01, high + 1.5 * spread + 0.01)[1:]
    kept[..., _BASELINE] = own[1:, ..., _BASELINE]  # it has a unit, so no fixed margin suits it
    kept[odd[1:]] = np.nan
    kept[late[1:] | odd[:-1], _INTERVAL] = np.nan
    _mend_bigeminy(values, kept)
    return np.asarray(kept)


class DropOddBeats(Node, type="drop_odd_beats"):
    """Blanks the measures of premature and misshapen beats from `beat_shape`, and the interval after each."""

    example_inputs = {"beats": "beat_shapes"}

    def start(self, beats: Events) -> None:
        if not leads_in(beats.names):
            raise UserError("its beats carry other values than it needs. Put a beat_shape node before it.")
        self._recent = np.full((COMPARED, len(beats.names)), np.nan)

    def process(self, beats: Events) -> Events:
        if not len(beats):
            return beats
        values = np.vstack([self._recent, beats.values])
        self._recent = values[-COMPARED:].copy()
        kept = without_odd_beats(values.reshape(len(values), -1, len(MEASURES)))
        return Events(beats.times, kept.reshape(len(beats), -1), beats.names, beats.unit, beats.progress)
