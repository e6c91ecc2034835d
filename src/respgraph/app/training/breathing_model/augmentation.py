"""Many examples from one recording's traces, so that the networks learn breathing and not the few people."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model.bodies import between, drift, make_body
from respgraph.app.training.breathing_model.examples import CHEST, SAMPLES, Example, truth_of
from respgraph.dsp.filters import moving_mean
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import (
    AMPLITUDE,
    GRID,
    HOP,
    INTERVAL,
    MUSCLE,
    PER_LEAD,
    RATE_HZ,
    WANDER,
)

_SLOWEST, _FASTEST = 0.55, 1.8
_DELAYS = np.arange(-3, 10, 2)  # samples by which a trace may trail the belt
_EXPLAINED = 0.4  # of the best trace's variance, or too much of the real breathing would stay behind


def with_leads(traces: Array, leads: Sequence[int]) -> Array:
    return np.hstack(
        [*(traces[:, lead * PER_LEAD : (lead + 1) * PER_LEAD] for lead in leads), traces[:, -3:]]
    )


def with_dropouts(rng: Generator, traces: Array) -> Array:
    for sensors in (slice(0, -3), slice(-3, None), slice(None), slice(0, PER_LEAD)):
        if rng.random() < 0.06:
            start = rng.integers(len(traces))
            traces[start : start + int(RATE_HZ * between(rng, 2, 100)), sensors] = np.nan
    return traces


def backwards(example: Example) -> Example:
    """No trace leads the chest, so this teaches rates and pauses but not the waveform."""
    truth = example.truth[::-1].copy()
    truth[:, CHEST] = np.nan
    breaths = ((len(truth) - 1) / RATE_HZ - example.breaths)[::-1]
    return example._replace(traces=example.traces[::-1], breaths=breaths, truth=truth)


def spliced(rng: Generator, example: Example, samples: int) -> Example:
    """Stretches in random order, joined at breaths.

    Recordings seldom hold a sudden change of pace, and that is where most errors lie.
    """
    breaths = example.breaths[(example.breaths > 0) & (example.breaths < len(example.traces) / RATE_HZ - 1)]
    at = np.round(breaths * RATE_HZ).astype(int)
    if len(np.unique(at[:-2])) < 3:
        return example
    pieces: list[Array] = []
    marks, truths, length = [], [], 0
    while length < _FASTEST * samples:
        first = rng.integers(len(at) - 2)
        stop = np.clip(at.searchsorted(at[first] + RATE_HZ * between(rng, 15, 120)), first + 2, len(at) - 1)
        piece = example.traces[at[first] : at[stop]].copy()
        if not len(piece):
            continue
        if pieces:
            jump, wander = pieces[-1][-1] - piece[0], slice(WANDER, -3, PER_LEAD)
            jump[wander] = pieces[-1][-5:, wander].mean(axis=0) - piece[:5, wander].mean(axis=0)
            jump[GRID:-3:PER_LEAD] = 0
            piece += np.nan_to_num(jump) * np.exp(-np.arange(len(piece)) / (12 * RATE_HZ))[:, None]
        pieces.append(piece)
        truths.append(example.truth[at[first] : at[stop]])
        marks.append(breaths[first:stop] + (length - at[first]) / RATE_HZ)
        length += len(piece)
    return example._replace(traces=np.vstack(pieces), breaths=np.concatenate(marks), truth=np.vstack(truths))


def warped(rng: Generator, example: Example, samples: int, speed: float) -> Example:
    """A stretch of so many samples, played at about this `speed`, which may itself drift."""
    whole = len(example.traces)
    unsteady = (rng.random() < 0.3) * between(rng, 0.04, 0.2) * drift(rng, 2, 0.3, length=samples)
    at = np.cumsum(speed * np.exp(unsteady))
    at += rng.uniform(0, max(whole - at[-1], HOP))
    left, share = np.minimum(at.astype(int), whole - 2), (at % 1)[:, None]
    traces, truth = (
        part[left] * (1 - share) + part[left + 1] * share for part in (example.traces, example.truth)
    )
    traces[at > whole - 1], truth[at > whole - 1] = np.nan, np.nan
    traces[:, INTERVAL:-3:PER_LEAD] -= np.log(speed)
    breaths = example.breaths * RATE_HZ
    inside = np.clip(breaths, at[0], at[-1])
    marks = np.interp(inside, at, np.arange(samples)) + (breaths - inside) / speed
    return example._replace(traces=traces, breaths=marks / RATE_HZ, truth=truth)


def transplanted(rng: Generator, example: Example) -> Example | None:
    """Five minutes in which made-up breathing moves each trace as the real breathing did.

    What the belt does not explain is kept, so the noise is a real body's, also during a pause. None if there
    is no belt, or it explains too little.
    """
    start = rng.integers(max(len(example.traces) - SAMPLES, 0) + 1)
    traces, chest = example.traces[start : start + SAMPLES], example.truth[start : start + SAMPLES, CHEST]
    if len(traces) < SAMPLES or not np.isfinite(chest).all() or not np.ptp(chest):
        return None

    def swings(values: Array) -> Array:
        bridged = np.nancumsum(np.diff(values, axis=0, prepend=np.nan), axis=0)
        return np.asarray(bridged - moving_mean(bridged, 30, 30))

    def delayed(values: Array) -> Array:
        return np.column_stack([np.roll(values, delay) for delay in _DELAYS])

    belt, moved = swings(chest[:, None])[:, 0], swings(traces)
    real = delayed(belt / (1.5 * np.median(np.abs(belt)) + 1e-30))
    gains = np.linalg.solve(real.T @ real + 0.02 * SAMPLES * np.eye(len(_DELAYS)), real.T @ moved)
    gains[:, GRID:-3:PER_LEAD] = 0
    if ((moved - real @ gains).var(axis=0) >= (1 - _EXPLAINED) * moved.var(axis=0)).all():
        return None
    body = make_body(rng, between(rng, 6, 24), pausing=0.6, uneven=rng.random() < 0.7)
    truth = truth_of(body)
    made_up = between(rng, 1.2, 2.5) * delayed(truth[:, CHEST])
    return Example(traces + (made_up - real) @ gains, body.breaths, truth)


def augmented(rng: Generator, example: Example, leads: int, samples: int = SAMPLES) -> Example:
    """A stretch of some leads: perhaps backwards or spliced, at another speed, and made harder."""
    if rng.random() < 0.2:
        example = backwards(example)
    if rng.random() < 0.45:
        example = spliced(rng, example, samples)
    speed = between(rng, _SLOWEST, _FASTEST) if rng.random() < 0.5 else between(rng, 0.85, 1.15)
    example = warped(rng, example, samples, speed)
    order = rng.permutation(example.leads).tolist()
    traces = with_leads(example.traces, order[:leads])
    if rng.random() < 0.08:
        _change_posture(rng, traces, with_leads(example.traces, order[::-1][:leads]))
    for first in range(0, traces.shape[1] - 3, PER_LEAD):
        _disguise(rng, traces[:, first : first + PER_LEAD])
    if np.isfinite(traces[:, :-3]).any() and np.isfinite(traces[:, -3:]).any() and rng.random() < 0.5:
        traces[:, slice(0, -3) if rng.random() < 0.6 else slice(-3, None)] = np.nan
    return example._replace(traces=with_dropouts(rng, traces))


def _change_posture(rng: Generator, traces: Array, others: Array) -> None:
    """From some moment on, in place: other leads, whose measures follow the breathing in other ways."""
    since = slice(rng.integers(len(traces) // 5, len(traces)), None)
    traces[since] = others[since]
    for first in range(0, traces.shape[1] - 3, PER_LEAD):
        shape = slice(first + 1, first + MUSCLE)
        traces[since, shape] = traces[since, shape][:, rng.permutation(MUSCLE - 1)]
        traces[since, first + AMPLITUDE] += rng.normal(0, 0.3)
    traces[since, -3:] = traces[since, -3:] @ np.linalg.qr(rng.normal(size=(3, 3)))[0]


def _disguise(rng: Generator, lead: Array) -> None:
    """Swap, drown or weaken the measures of one lead in place, so that none of them is relied on."""
    if rng.random() < 0.4:
        lead[:, 1:MUSCLE] = lead[:, 1 + rng.permutation(MUSCLE - 1)]
    weakened = rng.random() < 0.25
    for trace in range(INTERVAL + 1):
        drowned, noisy = trace in (MUSCLE, INTERVAL) and rng.random() < 0.12, rng.spawn(1)[0]
        if (weakened or drowned) and (known := lead[np.isfinite(lead[:, trace]), trace]).size > HOP:
            noise = np.convolve(drift(noisy, noisy.uniform(0, 0.7), 0.2, length=len(lead)), [0.4] * 4, "same")
            noise *= np.median(np.abs(known[5:] - known[:-5]))
            own = lead[:, trace]
            lead[:, trace] = (
                0 * own + known.mean() + noise if drowned else own + between(noisy, 0.4, 3) * noise
            )
