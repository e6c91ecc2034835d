"""Whether a sampling rate that the user gave makes the heart beat at a human pace."""

import numpy as np

from respgraph import Signal
from respgraph.api import run
from respgraph.io.tracks import Floats, Recording, peek

HEARTBEATS_GRAPH = {
    "version": 1,
    "nodes": {
        "in": {"type": "source"},
        "marks": {"type": "qrs", "in": "in.ecg"},
        "beats": {"type": "heartbeat_gate", "in": {"ecg": "in.ecg", "beats": "marks"}},
    },
    "outputs": {"beats": "beats"},
}
HUMAN_BPM = (35.0, 200.0)
_TRIAL_RATES_HZ = (62.5, 125.0, 250.0, 500.0, 1000.0)
_TRIAL_S = 20.0
_RESTING_BPM = (50.0, 110.0)


def samples_per_beat(ecg: Floats) -> float | None:
    """The length of a heartbeat in an ECG of unknown rate, or None if no regular one shows.

    A detector told the wrong rate misses beats or invents them, so it is run at several. Each rate that
    turns the ECG into a resting heart's gets a vote.
    """
    votes = []
    for rate in _TRIAL_RATES_HZ:
        beats = run(HEARTBEATS_GRAPH, ecg=Signal.of(ecg[: round(_TRIAL_S * rate)], rate))["beats"]
        intervals = np.diff(beats.times)
        if len(intervals) >= 5:
            usual = float(np.median(intervals))
            regular = (np.abs(intervals / usual - 1) < 0.2).mean() >= 0.8
            if regular and _RESTING_BPM[0] <= 60 / usual <= _RESTING_BPM[1]:
                votes.append(usual * rate)
    return min(votes, default=None)


def check_given_rate(recording: Recording) -> None:
    ecg = recording.tracks["ecg"]
    head, ecg.blocks = peek(ecg.blocks, wanted := round(_TRIAL_S * _TRIAL_RATES_HZ[-1]))
    if not head or not (beat := samples_per_beat(np.concatenate([b.values[:wanted, 0] for b in head]))):
        return
    if not HUMAN_BPM[0] <= (bpm := 60 * ecg.rate / beat) <= HUMAN_BPM[1]:
        recording.warn(
            f"At {ecg.rate:g} Hz the heart would beat {bpm:.0f} times a minute, so --fs is probably wrong. "
            f"A heart rate of 60 to 90 would mean {beat:.0f} to {1.5 * beat:.0f} Hz."
        )
