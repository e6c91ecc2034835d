"""Whether a row gets its rate, and with what quality."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.feature_names import CLUES, JUDGEMENTS, STRANDS
from respgraph.nodes.learned.breathing.flow_network import SECONDS, judge_flow
from respgraph.nodes.learned.breathing.model import Model
from respgraph.nodes.learned.breathing.network import Weights, chances_of
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SLOTS, evidence_for, read_rate
from respgraph.nodes.learned.breathing.rhythm import SEEN_ROWS, rhythm_odds
from respgraph.nodes.learned.breathing.spectra import Floats
from respgraph.nodes.learned.breathing.traces import RATE_HZ
from respgraph.nodes.learned.breathing.tracker import Tracked

START_QUALITY, CLEAR_ODDS, STOP_ODDS = 0.4, 2.3, -3.0
_AT_ONCE_ODDS, _TWICE_ODDS, _STEADY_ODDS = 5.0, 3.3, 0.7
"""A rate needs far better evidence to appear than to stay, or hours of noise would show one by chance."""
_SURELY_NEAR_ODDS = -4.2
"""Odds of being far off so low that they make up for a weak rhythm."""
_STEADY_ROWS, _STEADY_SHARE, _STEADY_FROM_BPM = 8, 0.06, 11
"""The rhythms of chance soon wander, unless they are so slow that these rows hold only a few cycles."""
_RHYTHM_ODDS, _HIGHEST_QUALITY = (STOP_ODDS, 3.0, 6.0), (0.2, 0.8, 1.0)
"""Nearly all the rhythms that chance makes are weak, so a weak one is not shown with confidence."""
_MOTION, _ECG, _KNOWN = CLUES.index("motion"), CLUES.index("ECG known"), STRANDS.index("known")
_MIRROR = [
    CLUES.index(name)
    for name in (
        "now: false baseline*",
        "now: true baseline*",
        "baseline level",
        "amplitude level",
        "now: lasting whitened tilt",
        "seen in two minutes",
    )
]
_LEAST_COUNT = 0.1  # of a slot without data, in the mean pace
_MOVEMENT_CAUTION = 2.7
"""High quality needs more evidence in movement, since only one moving person has a good reference."""
_RESTLESS, _WALKING = -0.1, 0.45
"""The motion feature at about 0.01 and 0.05 g, as the RMS change from one sample to the next."""
_FAR_OFF_ODDS = np.array([[0.5, -0.3], [-3.2, -0.5], [-3, -2.5], [-4.3, -3.5]])
"""The highest odds of being over 5 breaths/min off at which a rate appears, and at which it stays: at rest,
restless, without an ECG, and walking. Few recordings show the last three, so their odds count for less."""


class Judged(NamedTuple):
    rate: Array
    """Breaths per minute; NaN where there is too little breathing, or where it has stopped."""
    pace: Floats
    rhythm: Array
    """Log odds that there is any breathing."""
    far_off: Floats
    """Log odds that the rate is over 5 breaths/min off."""
    pause: Floats
    """[row, second]: log odds of lying in a pause."""
    judgements: Array
    """[row, JUDGEMENTS]"""


def judge(model: Model, tracked: Tracked, past: Past) -> Judged:
    """Put the rows of the pace network to the rhythm network, and to the flow network if there is one."""
    pace, seen, _, clues, flow = tracked
    rhythm = rhythm_odds(model.weights, clues.astype(np.float64))
    stretch, counts = None, np.ones(seen.shape, int)
    right, far_off, pause = (np.full((len(pace), *more), -9, np.float32) for more in ((), (), (SECONDS,)))
    if flow:
        odds, stretch, pause, right, far_off, second = judge_flow(model.weights, flow, clues, pace, past)
        pace, rhythm = chances_of(odds), (rhythm + second) / 2
        # Where the traces with the breathing are missing, stillness proves nothing.
        known = past.windows("known", flow.strands[:, :: round(RATE_HZ), _KNOWN], SLOTS)
        pause = np.where(known.reshape(pause.shape) > 0.3, pause, np.float32(-9))
        counts = known.mean(axis=-1) ** 2 + _LEAST_COUNT  # a short gap looks like a slow breath
    reading = read_rate(pace, seen, model.grid, stretch, counts=counts)
    evidence = evidence_for(reading, pace, seen, model.grid)
    movement = np.clip(clues[:, _MOTION] + 0.5, 0, 0.6)
    judgements = np.column_stack([evidence, right, far_off, np.clip(rhythm, -3, 6), movement])
    return Judged(np.where(reading.enough, reading.rate, np.nan), pace, rhythm, far_off, pause, judgements)


def quality_of(weights: Weights, judged: Judged) -> Array:
    """A cautious chance that each rate is within 2 breaths/min of the truth."""
    odds = (judged.judgements @ weights["quality"] + weights["quality_bias"])[:, 0]
    wary = odds - _MOVEMENT_CAUTION * judged.judgements[:, JUDGEMENTS.index("movement*")]
    odds = np.minimum(odds, np.maximum(wary, 1))
    return np.asarray(
        np.minimum(0.5 + 0.5 * np.tanh(odds / 2), np.interp(judged.rhythm, _RHYTHM_ODDS, _HIGHEST_QUALITY))
    )


def is_rhythm(judged: Judged, past: Past) -> NDArray[np.bool_]:
    """Whether there is enough evidence for a rate to appear. The weaker it is, the longer it must last."""
    rate, rhythm = judged.rate, judged.rhythm
    steady = np.ptp(past.windows("rate", rate, _STEADY_ROWS), axis=1) < _STEADY_SHARE * rate
    needed = np.where(steady & (rate > _STEADY_FROM_BPM), _STEADY_ODDS, _TWICE_ODDS)
    return np.asarray(
        (rhythm > _AT_ONCE_ODDS)
        | (past.windows("rhythm", rhythm, 2).min(axis=1) > needed)
        | ((rhythm > -1) & (judged.far_off < _SURELY_NEAR_ODDS))
    )


def far_off_limits(clues: Floats) -> Array:
    """[to appear and to stay, row]"""
    motion = clues[:, _MOTION]
    return np.asarray(
        _FAR_OFF_ODDS[np.select([motion > _WALKING, clues[:, _ECG] < 0.3, motion > _RESTLESS], [3, 2, 1])].T
    )


def is_mirrored(clues: Floats) -> NDArray[np.bool_]:
    """Whether the chosen pace is the image of breathing too fast for the beats to follow.

    The baseline then swings widely at that pace when it is read at the beats, and not at all between them.
    """
    false, true, baseline, amplitude, tilt, seen = clues[:, _MIRROR].T
    filled = 1 - 0.9 ** np.maximum(SEEN_ROWS * seen - 3, 1)  # how far the lasting means have built up
    return np.asarray(
        (false > 0.7 + 0.6 * np.log(filled)) & (true < -0.8) & (baseline > amplitude - 0.75) & (tilt < 0.5)
    )


def latch(on: NDArray[np.bool_], off: NDArray[np.bool_], before: bool) -> NDArray[np.bool_]:
    """True from each `on` until the next `off`."""
    decided = np.maximum.accumulate(np.where(on | off, np.arange(1, len(on) + 1), 0))
    return np.asarray(np.append(before, on)[decided])
