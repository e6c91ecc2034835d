"""Many cases from one recording's traces, so that the networks learn breathing and not the few people."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from respgraph.app.training.breathing_model.bodies import LENGTH_S, between, drift
from respgraph.app.training.breathing_model.cases import Case, with_dropouts
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.traces import GRID, HOP, INTERVAL, MUSCLE, PER_LEAD, RATE_HZ, WANDER

_SAMPLES = round(LENGTH_S * RATE_HZ)
_SLOWEST, _FASTEST = 0.55, 1.8


def with_leads(traces: Array, leads: Sequence[int]) -> Array:
    return np.hstack(
        [*(traces[:, lead * PER_LEAD : (lead + 1) * PER_LEAD] for lead in leads), traces[:, -3:]]
    )


def spliced(rng: Generator, whole: Array, breaths: Array) -> tuple[Array, Array]:
    """Stretches of the traces in random order, joined at breaths, and those breaths.

    Recordings seldom hold a sudden change of pace, and that is where most errors lie.
    """
    breaths = breaths[(breaths > 0) & (breaths < len(whole) / RATE_HZ - 1)]
    at = np.round(breaths * RATE_HZ).astype(int)
    if len(np.unique(at[:-2])) < 3:
        return whole, breaths
    pieces: list[Array] = []
    marks, length = [], 0
    while length < _FASTEST * _SAMPLES:
        first = rng.integers(len(at) - 2)
        stop = np.clip(at.searchsorted(at[first] + RATE_HZ * between(rng, 15, 120)), first + 2, len(at) - 1)
        piece = whole[at[first] : at[stop]].copy()
        if not len(piece):
            continue
        if pieces:
            jump, wander = pieces[-1][-1] - piece[0], slice(WANDER, -3, PER_LEAD)
            jump[wander] = pieces[-1][-5:, wander].mean(axis=0) - piece[:5, wander].mean(axis=0)
            jump[GRID:-3:PER_LEAD] = 0
            piece += np.nan_to_num(jump) * np.exp(-np.arange(len(piece)) / (12 * RATE_HZ))[:, None]
        pieces.append(piece)
        marks.append(breaths[first:stop] + (length - at[first]) / RATE_HZ)
        length += len(piece)
    return np.vstack(pieces), np.concatenate(marks)


def altered(rng: Generator, whole: Array, breaths: Array, leads: int) -> Case:
    """Five minutes of some leads: perhaps backwards or spliced, at another speed, and made harder."""
    if rng.random() < 0.3:
        whole, breaths = whole[::-1], ((len(whole) - 1) / RATE_HZ - breaths)[::-1]
    if rng.random() < 0.55:
        whole, breaths = spliced(rng, whole, breaths)
    speed = between(rng, _SLOWEST, _FASTEST) if rng.random() < 0.55 else between(rng, 0.85, 1.15)
    unsteady = (rng.random() < 0.3) * between(rng, 0.04, 0.2) * drift(rng, 2, 0.3, length=_SAMPLES)
    at = np.cumsum(speed * np.exp(unsteady))
    at += rng.uniform(0, max(len(whole) - at[-1], HOP))
    left, share = np.minimum(at.astype(int), len(whole) - 2), (at % 1)[:, None]
    traces = whole[left] * (1 - share) + whole[left + 1] * share
    traces[at > len(whole) - 1] = np.nan
    traces = with_leads(traces, rng.permutation(whole.shape[1] // PER_LEAD)[:leads].tolist())
    for first in range(0, traces.shape[1] - 3, PER_LEAD):
        traces[:, first + INTERVAL] -= np.log(speed)
        _disguise(rng, traces[:, first : first + PER_LEAD])
    if np.isfinite(traces[:, :-3]).any() and np.isfinite(traces[:, -3:]).any() and rng.random() < 0.5:
        traces[:, slice(0, -3) if rng.random() < 0.6 else slice(-3, None)] = np.nan
    inside = np.clip(breaths * RATE_HZ, at[0], at[-1])
    marks = np.interp(inside, at, np.arange(_SAMPLES)) + (breaths * RATE_HZ - inside) / speed
    return Case(with_dropouts(rng, traces), marks / RATE_HZ, None)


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
