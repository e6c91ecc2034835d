"""The flow network's waveform as users get it: the right way up, to scale, and only where it is breathing."""

import numpy as np

from respgraph import Events, Node, Rates, Signal
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.estimates import COLUMNS, SAMPLE_NAMES
from respgraph.nodes.learned.breathing.flow_network import WAVEFORM_DELAY_S
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.rate_gate import latch
from respgraph.nodes.learned.breathing.rows import RowSamples, expect, expect_in_step
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.spectra import Floats, Mask
from respgraph.nodes.learned.breathing.traces import RATE_HZ, samples_behind
from respgraph.statuses import NO_PEAK, OK, PAUSE

_OUTLASTS_ROWS = 4  # a rate, since that goes before a pause is announced
_SIGN_ROWS, _USUAL_ROWS, _SIZE_ROWS = 8, 60, 3
_TURN = 0.7  # the mean logit that turns the waveform over once it has a sign
_SKEW = 60  # logits for each unit of the mean cube: the chest rests when it is empty, so tops are narrow
_SWING = 2.9  # of a breath, in its standard deviations


class UprightWaveform(Node, type="upright_waveform"):
    """Turns the `swings` of `flow_network` into a waveform that rises on breathing in.

    A swing of 1 is the usual breath of the last five minutes, and a pause is flat. It is NaN in gaps, from
    20 s after the last rate, and for the 5 s in which it is turned over.
    """

    example_inputs = {"rates": "gated"}

    def start(self, traces: Signal, rates: Rates, estimates: Rates, swings: Events) -> None:
        expect("estimates", estimates, COLUMNS, "flow_network")
        expect("swings", swings, SAMPLE_NAMES, "flow_network")
        self._samples = RowSamples(samples_behind(traces) + round(WAVEFORM_DELAY_S * RATE_HZ))
        self._past, self._upright, self._was_shown = Past(), True, False
        self._sign, self._usual = (RunningAverage(rows, from_zero=True) for rows in (_SIGN_ROWS, _USUAL_ROWS))

    def process(self, traces: Signal, rates: Rates, estimates: Rates, swings: Events) -> Signal:
        expect_in_step(rates, estimates, swings)
        if not len(rates):
            return self._samples([], rates.progress)
        given = rates.status == OK
        lately = self._past.windows("given", given | (rates.status == PAUSE), _OUTLASTS_ROWS + 1).any(axis=1)
        shown = lately & np.isin(estimates.status, (OK, NO_PEAK))
        upright = estimates.extra["upright_logit"] + _SKEW * np.nan_to_num(swings.values**3).mean(axis=1)
        gains = self._signs(upright, shown) / self._usual_swings(swings.values, given)
        return self._samples([swings.values * gains[:, None]], rates.progress)

    def _signs(self, logits: Array, shown: Mask) -> Array:
        """1 or -1 for each row; NaN where the waveform is not shown, or turns over."""
        mean = self._sign(logits.astype(np.float32))
        was_shown = np.append(self._was_shown, shown[:-1])
        upright = latch(mean > _TURN * was_shown, mean < -_TURN * was_shown, self._upright)
        turns = was_shown & (upright != np.append(self._upright, upright[:-1]))
        self._upright, self._was_shown = bool(upright[-1]), bool(shown[-1])
        return np.where(shown & ~turns, np.where(upright, 1, -1), np.nan)

    def _usual_swings(self, swings: Floats, given: Mask) -> Floats:
        """A mean over the rows with a rate, in which a sigh counts as no more than twice the usual."""
        recent = self._past.windows("swings", swings, _SIZE_ROWS).reshape(len(swings), -1).std(axis=1)
        counts = (given & (recent > 0)).astype(np.float32)
        sizes = np.minimum(_SWING * np.where(counts, recent, 0), 2)
        total, count = self._usual(np.column_stack([sizes, counts])).T
        # The network draws a usual breath as about 1, which counts as one row more.
        return np.asarray((total + 1 / _USUAL_ROWS) / (count + 1 / _USUAL_ROWS))
