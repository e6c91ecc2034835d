"""What a model file holds beside its weights: the settings that they were fitted with, and thresholds."""

from functools import cached_property

from pydantic import BaseModel, Field

from respgraph.engine.node import STRICT
from respgraph.nodes.learned.breathing.spectra import FASTEST_BPM, PaceGrid
from respgraph.nodes.learned.breathing.traces import GRID


class Settings(BaseModel):
    """The defaults are those that training uses."""

    model_config = STRICT

    paces: int = Field(default=36, ge=8, le=100)
    top_pace_bpm: float = Field(default=120.0, ge=FASTEST_BPM, le=150)
    whitened: int = Field(default=GRID, ge=1, le=GRID)
    """How many of a lead's traces are whitened together."""
    every_lead: bool = True
    finds_pauses: bool = True
    mix_memory: int = Field(default=30, ge=2, le=1000)
    """In steps of 10 s."""
    mix_ridge: float = Field(default=0.2, ge=0.001, le=100)
    mix_relearns: bool = True
    """Whether the mix forgets at a change of posture or lead."""
    fewest_slots: int = Field(default=3, ge=2, le=9)
    """With data, for a rate. All but one of so many must hold breathing."""
    least_probability: float = Field(default=1e-4, ge=1e-30, le=1)
    """Of a pace by the rhythm network, so that the flow network can overrule it."""
    median_weight: float = Field(default=0.3, ge=0.001, le=1e9)
    """Of a slot's median pace, against the mean of the paces near that."""
    gap_weight: float = Field(default=0.1, ge=0.001, le=1e9)
    """Of a slot without data, in the mean pace."""
    caps_quality: bool = False
    """Whether weak rhythms and movement limit the quality, for weights that were not calibrated on those."""

    @cached_property
    def grid(self) -> PaceGrid:
        return PaceGrid(self.paces, self.top_pace_bpm)


class Thresholds(BaseModel):
    """Where logits turn into decisions. Training fits them to the weights."""

    model_config = STRICT

    # A rate needs far better evidence to appear than to stay, or hours of noise would show one by chance.
    start_quality: float
    waiting_rows: int = Field(ge=0, le=1)
    """Rows with enough data for a rate that are still too early to judge the rhythm by."""
    at_once: float
    """Of breathing, for a rate to appear in this row."""
    twice: float
    """The same, if it holds in two rows."""
    steady: float
    """The same, if the rate has also been steady."""
    surely_near: float
    """Of being far off: so low that it makes up for a breathing logit as low as `faint`."""
    faint: float
    stop: float
    """Of breathing, under which a rate goes."""
    # Of being far off: the highest at which a rate appears, and at which it stays.
    appears_at_rest: float
    stays_at_rest: float
    appears_restless: float
    stays_restless: float
    appears_without_ecg: float
    stays_without_ecg: float
    appears_walking: float
    stays_walking: float
    appears_exercising: float
    stays_exercising: float

    clear: float
    """Of breathing, for it to count as seen even without a rate."""
    alias: float
    pause: float
    """Of a second that lies in a pause."""
    pause_begins: float
    """The mean of a new pause's clearest seconds."""
    pause_lasts: float
    """Of a second that does not end a pause."""
