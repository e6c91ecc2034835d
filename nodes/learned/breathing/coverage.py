"""Which data each row has, and under what conditions it was taken."""

from typing import NamedTuple

import numpy as np

from respgraph.nodes.learned.breathing.feature_names import FLOWS
from respgraph.nodes.learned.breathing.flow_network import PER_ROW, FlowInputs
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.reading import SECONDS, SLOTS
from respgraph.nodes.learned.breathing.ridge import column, seen_slots
from respgraph.nodes.learned.breathing.settings import Settings
from respgraph.nodes.learned.breathing.spectra import Floats, Mask
from respgraph.nodes.learned.breathing.traces import HOP

CONDITION_COLUMNS = ("motion", "exertion", "ecg_known", "false_baseline", "sensor_lost")
_BRIDGED_SLOTS = 6  # of a hole that hindsight gives rates across
_KNOWN = FLOWS.index("known")


class Coverage(NamedTuple):
    seen: Mask
    """[row, slot]: whether a sensor gave data, or hindsight bridges the hole."""
    known: Floats
    """[row, second]: the share of the mix that gave data."""
    signal: Mask
    ready: Mask
    """Whether there is enough data for a rate."""
    conditions: Floats
    """[row, CONDITION_COLUMNS]"""

    @property
    def known_by_slot(self) -> Floats:
        return np.asarray(self.known.reshape(-1, SLOTS, PER_ROW).mean(axis=-1))


def coverage_of(inputs: FlowInputs, past: Past, settings: Settings, hindsight: bool) -> Coverage:
    """Of these rows, or with `hindsight` of those ROWS_AHEAD before them."""
    ridge, known = inputs.ridge, inputs.flows[:, :: HOP // PER_ROW, _KNOWN]
    lost = _is_lost(ridge, "ECG") | _is_lost(ridge, "tilt")
    names = "motion", "heart rate", "ECG known", "alias"
    conditions = np.column_stack([*(column(ridge, name) for name in names), lost])
    if hindsight:
        known = past.delayed("later known", known, ROWS_AHEAD)
        conditions = past.delayed("later conditions", conditions, ROWS_AHEAD)
        ready = signal = _bridged(column(ridge, "seen now") > 0, past)
        seen = past.windows("seen", ready, SLOTS)
    else:
        seen, signal = seen_slots(ridge, past), column(ridge, "signal now") > 0
        ready = signal & (seen.sum(axis=1) >= settings.fewest_slots)
    return Coverage(seen, past.windows("known", known, SLOTS).reshape(-1, SECONDS), signal, ready, conditions)


def _is_lost(ridge: Floats, sensor: str) -> Mask:
    """Whether it gave data in the last 24 s, and none in the last 5."""
    return np.asarray((column(ridge, f"{sensor} known") > 0) & (column(ridge, f"{sensor} known now") == 0))


def _bridged(seen: Mask, past: Past) -> Mask:
    """Whether the rows ROWS_AHEAD earlier have data, or lie in a short hole. The start counts as data."""
    reach = _BRIDGED_SLOTS + 1
    begun = past.windows("begun", np.ones_like(seen), reach + ROWS_AHEAD + 1)
    marks = past.windows("around", seen, reach + ROWS_AHEAD + 1) | ~begun
    marks[:, [0, 2 * reach]] = True  # ends the search
    since, until = marks[:, reach::-1].argmax(axis=1), marks[:, reach : 2 * reach + 1].argmax(axis=1)
    return np.asarray(begun[:, reach] & (since + until <= reach))
