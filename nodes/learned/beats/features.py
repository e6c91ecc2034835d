"""Candidate beats, and what the networks are told about each. No feature depends on gain or polarity.

Distances are in working samples of about 10 ms.
"""

import numpy as np

from respgraph.nodes.learned.beats.model import Network
from respgraph.nodes.learned.beats.waves import Floats, Indices, Waves, around

SHAPE_REACH = 36
MEMORY = 800
"""How far back a candidate is compared with others."""
FORESIGHT = 70
"""How far ahead."""
PLAUSIBLE = -4.0
"""Candidates whose shape has a lower logit than this are not considered further."""
_QRS_REACH = 10
_SHIFTS = 2


def _outline_matrix() -> Floats:
    """Turns slopes into a waveform: every sample of the QRS complex, and means of three outside it."""
    width = 2 * SHAPE_REACH + 1
    wave = np.triu(np.ones((width, width)))
    wave -= wave[:, SHAPE_REACH - 12 : SHAPE_REACH + 13].mean(axis=1, keepdims=True)
    side = SHAPE_REACH - 9
    before, after = (part.reshape(width, -1, 3).mean(axis=2) for part in (wave[:, :side], wave[:, -side:]))
    return np.hstack([before, wave[:, side:-side], after]) / 8


_OUTLINE = _outline_matrix()


def find_candidates(waves: Waves) -> Indices:
    """Peaks of the envelope that are the highest within 70 ms and not tiny beside their neighbours."""
    envelope, crest = waves.envelope, waves.crest
    at = np.flatnonzero((envelope == crest) & (envelope > 0))
    height = envelope[at]
    at = at[(height >= np.maximum(crest[at - 3], crest[at + 3])) & (height > envelope[at - 1])]
    tallest = around(crest, at, 3, 3, 9).T.copy().max(axis=0)  # numpy is slow along short rows
    return np.asarray(at[envelope[at] > 0.1 * tallest])


def shape_features(waves: Waves, at: Indices) -> Floats:
    """The waveform within 0.36 s, and the envelope from 1.6 s before to 0.4 s after, scaled by the peak."""
    height = np.maximum(waves.envelope[at], 1e-30)
    lean = around(waves.band, at, 4, 4)
    upright = np.where((lean * np.abs(lean)) @ np.ones(9) < 0, -1.0, 1.0)
    outline = around(waves.slope, at, SHAPE_REACH, SHAPE_REACH) @ _OUTLINE
    outline *= (upright / height)[:, None]
    outline /= 1 + 0.3 * np.abs(outline)
    surroundings = around(waves.crest, at, 18, 4, 9)
    surroundings /= surroundings + height[:, None]
    return np.hstack([outline, surroundings])


def unit_rows(rows: Floats) -> Floats:
    return np.asarray(rows / (np.sqrt(np.einsum("ij,ij->i", rows, rows)) + 1e-100)[:, None])


def sum_between(values: Floats, first: Indices, stop: Indices) -> Floats:
    """For each pair, the sum of the rows values[first:stop]."""
    totals = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=totals[1:])
    return np.asarray(totals[stop] - totals[first])


def likeness(wide: Floats, templates: Floats) -> Floats:
    """The best product of each row of `templates` with its longer row of `wide`, over all shifts."""
    width = templates.shape[1]
    shifts = range(wide.shape[1] - width + 1)
    products = [np.einsum("ij,ij->i", wide[:, shift : shift + width], templates) for shift in shifts]
    return np.asarray(np.max(products, axis=0))


def _likeness_features(waves: Waves, at: Indices, logits: Floats) -> Floats:
    """How each candidate compares in size and form with the likely beats around it. One row per feature."""
    probability = 1 / (1 + np.exp(-logits))
    weight = probability**2
    size = np.log(waves.envelope[at])
    wide = unit_rows(around(waves.band, at, _QRS_REACH + _SHIFTS, _QRS_REACH + _SHIFTS))
    stop = np.searchsorted(at, at + FORESIGHT, "right")
    first = np.searchsorted(at, at - MEMORY)

    forms = wide[:, _SHIFTS:-_SHIFTS] * weight[:, None]
    template = sum_between(forms, first, stop) - forms
    moments = np.column_stack([weight, weight * size, weight * size**2, probability * (1 - probability)])
    rows = []
    for start in (np.searchsorted(at, at - MEMORY // 4), first):
        total, sizes, squares, doubt = (sum_between(moments, start, stop) - moments).T
        # A small weight on the candidate itself keeps these defined when it stands alone.
        total = total + 0.05
        mean = (sizes + 0.05 * size) / total
        spread = np.sqrt(np.maximum((squares + 0.05 * size**2) / total - mean**2, 0) + 1e-3)
        rows += [np.clip(size - mean, -3, 3), np.minimum(spread, 2), np.log(total + 0.5), doubt / (total + 1)]
    agreement = np.sqrt(np.einsum("ij,ij->i", template, template)) + 1e-3
    return np.array([logits / 4, likeness(wide, template) / agreement, agreement / total, *rows])


def _context_features(waves: Waves, at: Indices, logits: Floats) -> Floats:
    """Each candidate's likeness to recent beats, its place in their rhythm, and its rivals nearby.

    `logits` are those that the shape network gave to the candidates `at`.
    """
    logits = np.minimum(logits, 12)
    own = _likeness_features(waves, at, logits)
    size = np.log(waves.envelope[at])
    far = 10 * MEMORY
    likely = np.concatenate([np.full(8, -far), at[logits > 0], [len(waves.envelope) + far]])
    last = np.searchsorted(likely, at - 20) - 1
    earlier = at[:, None] - likely[last[:, None] - np.arange(8)]
    intervals = np.sort(np.where(earlier[:, 1:] <= MEMORY, np.diff(earlier), far), axis=1)
    count = np.count_nonzero(intervals < far, axis=1)
    low, usual, high = (
        np.clip(intervals[np.arange(len(at)), count * quarter // 4], 20, 300) for quarter in (1, 2, 3)
    )
    ahead = likely[np.searchsorted(likely, at + 20)] - at
    since = np.minimum(earlier[:, :2].T, 400)
    rows = [np.log(usual / 80), np.log(high / low), *np.log(since / usual), np.log(since[0] / 80)]
    rows += [*(np.cos(2 * np.pi * since / usual) * (since < 400)), np.minimum(np.abs(rows[2]), 0.4) * 3]
    rows += [ahead <= FORESIGHT, np.where(ahead <= FORESIGHT, np.log(ahead / usual), 0)]
    index = np.arange(len(at))
    for step in (-2, -1, 1, 2):
        other = np.clip(index + step, 0, len(at) - 1)
        distance = np.abs(at[other] - at)
        near = (other == index + step) & (distance <= (FORESIGHT if step > 0 else 150))
        rival = [
            1 - distance / 150,
            np.exp(-distance / 20),
            (logits[other] - PLAUSIBLE) / 8,
            np.clip(size[other] - size, -3, 3),
            np.minimum(distance / usual, 2),
        ]
        rows += list(np.array(rival) * near)
    return np.vstack([own, np.array(rows)]).T


def plausible_in_context(waves: Waves, shape: Network) -> tuple[Indices, Floats]:
    """The candidates whose shape is plausible, and the inputs of the context network for each."""
    at = find_candidates(waves)
    hidden = shape.hidden(shape_features(waves, at))
    logits = shape.logits(hidden)
    keep = logits > PLAUSIBLE
    return at[keep], np.hstack([_context_features(waves, at[keep], logits[keep]), hidden[keep]])
