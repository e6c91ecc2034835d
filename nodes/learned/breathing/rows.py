"""Tables with a line for each row of rates, by which the breathing model's nodes pass on their features."""

from collections.abc import Iterator, Sequence

import numpy as np

from respgraph import Events, Progress, Rates, Signal, Spectra, UserError
from respgraph.engine.streams import TOLERANCE_S, Array, Chunk, samples_before
from respgraph.nodes.learned.breathing.reading import SLOT_NAMES, SLOTS
from respgraph.nodes.learned.breathing.spectra import Floats, PaceGrid
from respgraph.nodes.learned.breathing.traces import BATCH_ROWS, RATE_HZ, STEP_S
from respgraph.statuses import OK


class Rows(Events):
    """Events that arrive in step with rows of rates: one that is stamped `t` is due at `t`."""

    __slots__ = ()
    _MARGIN_S = TOLERANCE_S


def table(times: Array, parts: Sequence[Floats], names: tuple[str, ...], progress: Progress) -> Rows:
    """From the `parts[row, ...]` of consecutive batches, of which there may be none."""
    values = np.concatenate(parts) if parts else np.empty(0, np.float32)
    return Rows(times, values.reshape(len(times), len(names)), names, "", progress)  # type: ignore[arg-type]


def pace_spectra(times: Array, parts: Sequence[Floats], grid: PaceGrid, progress: Progress) -> Spectra:
    """From the probabilities `parts[row, slot]` of no breathing and of each pace."""
    pace = np.concatenate(parts) if parts else np.empty((0, SLOTS, 1 + grid.count), np.float32)
    return Spectra(times, pace, np.full(len(times), OK), grid.hertz, SLOT_NAMES, progress)  # type: ignore[arg-type]


def batches(rows: int) -> Iterator[slice]:
    return (slice(first, first + BATCH_ROWS) for first in range(0, rows, BATCH_ROWS))


def expect(
    port: str,
    stream: Events | Rates | Spectra,
    names: Sequence[str],
    maker: str,
    grid: PaceGrid | None = None,
) -> None:
    """Refuse a stream that does not carry these columns or channels, or the paces of this `grid`."""
    if isinstance(stream, Rates):
        fits = set(names) <= set(stream.extra)
    else:
        fits = tuple(names) == (stream.names if isinstance(stream, Events) else stream.channels)
    if not fits:
        raise UserError(f"'{port}' must be the output of that name of a {maker} node.")
    if grid and isinstance(stream, Spectra) and not np.array_equal(stream.frequencies, grid.hertz):
        raise UserError(f"'{port}' comes from another model. Give this node and the {maker} the same one.")


def expect_in_step(*streams: Chunk) -> None:
    if len({(len(stream), stream.progress.lag) for stream in streams}) > 1:
        raise UserError("its inputs have different rows. Take them all from the same flow_network.")


class RowSamples:
    """Joins the five seconds of each row into one signal. They end `behind` samples before its time."""

    def __init__(self, behind: int) -> None:
        self._behind, self._made, self._given = behind, -behind, 0

    def __call__(self, parts: Sequence[Floats], progress: Progress) -> Signal:
        """From the `parts[row, sample]` of consecutive batches."""
        data: Array = np.concatenate([np.empty(0), *(part.ravel() for part in parts)])
        self._made += len(data)
        data = data[len(data) - max(self._made - self._given, 0) :]
        if progress.final:
            missing = samples_before(progress.now, RATE_HZ) - self._given - len(data)
            data = np.append(data, np.full(max(missing, 0), np.nan))
        first, self._given = self._given, self._given + len(data)
        late = progress.delayed(self._behind / RATE_HZ + STEP_S)
        return Signal(data[:, None], RATE_HZ, first, ("breathing",), "", late)
