"""Rows of one port, as they pass from the parser to the clock."""

from typing import NamedTuple

import numpy as np

from respgraph.io.text.cells import Flags
from respgraph.io.tracks import Floats


class Samples(NamedTuple):
    values: Floats
    """`[sample, channel]` in the units of the text, NaN where a reading is missing."""
    stamps: Floats
    """The time column, NaN where a line has no time. Without that column, the number of the sample."""
    lead_off: Flags

    def take(self, which: slice | Flags) -> "Samples":
        return Samples(self.values[which], self.stamps[which], self.lead_off[which])


def join(*parts: Samples | None) -> Samples:
    given = [part for part in parts if part]
    filled = [part for part in given if len(part.stamps)] or given[:1]
    return filled[0] if len(filled) == 1 else Samples(*map(np.concatenate, zip(*filled, strict=True)))
