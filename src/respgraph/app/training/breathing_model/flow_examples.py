"""What the rhythm network and the mix make of people who were new to them, beside the truth."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from respgraph.app.evaluation.reference import FIRST_S
from respgraph.app.training.breathing_model.augmentation import augmented, with_leads
from respgraph.app.training.breathing_model.examples import SAMPLES, Example, Reference, scaled
from respgraph.app.training.breathing_model.fit_rhythm import SETTINGS
from respgraph.app.training.breathing_model.labels import Labels, samples_of
from respgraph.app.training.breathing_model.versions import Versions
from respgraph.engine.streams import Array
from respgraph.nodes.learned.breathing.coverage import coverage_of
from respgraph.nodes.learned.breathing.estimates import padded
from respgraph.nodes.learned.breathing.flow_network import WAVEFORM_DELAY_S, FlowInputs
from respgraph.nodes.learned.breathing.hindsight_network import ROWS_AHEAD
from respgraph.nodes.learned.breathing.layers import Weights
from respgraph.nodes.learned.breathing.mix import Mixer
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.rhythm import RhythmTracker
from respgraph.nodes.learned.breathing.ridge import seen_slots
from respgraph.nodes.learned.breathing.spectra import Mask

Halves = NDArray[np.float16]
_AUGMENTED = 45  # of a record of five minutes


class Targets(NamedTuple):
    """For each row, as `Labels` gives them."""

    paces: Halves
    paused: Halves
    rates: NDArray[np.float32]
    waveform: Halves
    seen: Mask
    """[row, without and with hindsight, slot], as are the next two."""
    known: Halves
    ready: Mask


class FlowExample(NamedTuple):
    halves: FlowInputs
    """In half precision, and so with the logarithms of the probabilities."""
    targets: Targets
    reference: Reference
    stillness: Array

    def inputs(self) -> FlowInputs:
        flows, mix, ridge, pace = (part.astype(np.float32) for part in self.halves)
        return FlowInputs(flows, mix, ridge, np.exp(pace))


class Recorded(NamedTuple):
    """The examples that one recording gives."""

    plain: list[FlowExample]
    """As it is, and then lead by lead."""
    augmented: list[FlowExample]
    composed: list[FlowExample]
    breathless: list[FlowExample]


def flow_example(rhythm: Weights, example: Example, reference: Array | None = None) -> FlowExample:
    """A `reference[window, time and rate]`, if given, takes the place of the marks for the rates."""
    example = example.filled()
    samples, labels = samples_of(example), Labels(example)
    pace, ridge = RhythmTracker(rhythm, SETTINGS)(samples)
    flows, mix = Mixer(SETTINGS, example.leads)(samples, pace, seen_slots(ridge, Past()))
    inputs, rates = FlowInputs(flows, mix, ridge, pace), labels.rates()
    if reference is not None:
        rates[(labels.times >= FIRST_S) & (rates > 0)] = np.nan
        listed = np.isin(labels.times, reference[:, 0])
        rates[listed] = reference[reference[:, 0].searchsorted(labels.times[listed]), 1]
    modes = [
        coverage_of(padded(inputs, ROWS_AHEAD * mode)[0], Past(), SETTINGS, mode) for mode in (False, True)
    ]
    seen, known, ready = (
        np.stack([part[-len(pace) :] for part in parts], axis=1)
        for parts in zip(*((one.seen, one.known_by_slot, one.ready) for one in modes), strict=True)
    )
    paces, paused, waveform, known = (
        part.astype(np.float16)
        for part in (labels.paces(), labels.paused(), labels.waveform(WAVEFORM_DELAY_S), known)
    )
    halves = (part.astype(np.float16, order="C") for part in inputs._replace(pace=np.log(pace + 1e-9)))
    targets = Targets(paces, paused, rates.astype(np.float32), waveform, seen, known, ready)
    return FlowExample(FlowInputs(*halves), targets, example.reference, labels.stillness)


def recorded_examples(rng: Generator, rhythm: Weights, record: Versions, effort: float) -> Recorded:
    whole = record.whole[0]
    singles = [whole._replace(traces=with_leads(whole.traces, [lead])) for lead in range(whole.leads)]
    plain = [flow_example(rhythm, one, record.rates) for one in [whole, *singles * (whole.leads > 1)]]
    count = scaled(_AUGMENTED * record.weight, effort) if record.weight and len(record.rates) else 0
    # The mix remembers more than five minutes, so a long record gives longer examples.
    samples = SAMPLES * (2 if len(whole.traces) > 4 * SAMPLES else 1)
    composed = [augmented(rng, one, one.leads) if rng.random() < 0.3 else one for one in record.composed]
    return Recorded(
        plain,
        [flow_example(rhythm, record.augmented(rng, whole.leads, samples)) for _ in range(count)],
        [flow_example(rhythm, one) for one in composed],
        [flow_example(rhythm, one) for one in record.breathless],
    )
