"""Putting streams of samples that differ in start or rate on one grid, in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from respgraph.io.tracks import BLOCK_SAMPLES, Block, Track, check_paused, gap_blocks


def delayed(track: Track, seconds: float) -> Track:
    """The track after a gap of that length, to the nearest sample. Below 0, its start is cut off."""
    check_paused(abs(seconds), "Its signals start that far apart.")

    def blocks(samples: int) -> Iterator[Block]:
        yield from gap_blocks(samples, len(track.names))
        for block in track.blocks:
            yield block if samples >= 0 else block._replace(values=block.values[-samples:])
            samples += len(block.values)

    return replace(track, blocks=blocks(round(seconds * track.rate)))


def side_by_side(tracks: Sequence[Track]) -> Track:
    """The channels of all, at the rate of the first. One that has ended goes on as NaN."""
    first = tracks[0]
    if len(tracks) == 1:
        return first
    streams = [t.blocks if t.rate == first.rate else _resampled(t, t.rate / first.rate) for t in tracks]
    names = tuple(name for track in tracks for name in track.names)
    return Track(names, first.rate, first.unit, _joined(streams, [len(track.names) for track in tracks]))


def _resampled(track: Track, step: float) -> Iterator[Block]:
    """By straight lines, with a new sample every `step` of the old ones."""
    last, read, made = np.empty((0, len(track.names))), 0, 0
    for block in filter(lambda block: len(block.values), track.blocks):
        read += len(block.values)
        stop = math.floor((read - 1) / step) + 1
        if block.is_gap:
            yield from gap_blocks(stop - made, len(track.names), block.reason)
        else:
            values = np.concatenate([last, block.values])
            known = np.arange(read - len(values), read)
            for start in range(made, stop, BLOCK_SAMPLES):
                places = np.arange(start, min(stop, start + BLOCK_SAMPLES)) * step
                yield Block(
                    np.column_stack([np.interp(places, known, one) for one in values.T]), block.reason
                )
        last, made = block.values[-1:], stop


def _joined(streams: Sequence[Iterator[Block]], widths: Sequence[int]) -> Iterator[Block]:
    filled = [filter(lambda block: len(block.values), stream) for stream in streams]
    heads = [next(stream, None) for stream in filled]
    while present := [head for head in heads if head is not None]:
        size = min(len(head.values) for head in present)
        if all(head.is_gap for head in present):
            yield from gap_blocks(size, sum(widths), present[0].reason)
        else:
            parts = [
                head.values[:size] if head else np.full((size, width), np.nan)
                for head, width in zip(heads, widths, strict=True)
            ]
            yield Block(np.hstack(parts), present[0].reason)
        heads = [
            head._replace(values=head.values[size:])
            if head and len(head.values) > size
            else next(stream, None)
            for head, stream in zip(heads, filled, strict=True)
        ]
