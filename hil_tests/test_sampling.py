"""The device's clock, and that every sample arrives."""

import numpy as np

from respgraph.nodes.sources import frames
from respgraph.rig.analysis import fit_tone
from respgraph.rig.stimulus import Stimulus


def test_sample_rate(rig, measure):
    capture = rig.play(Stimulus.sine(5, 0.5, 15))
    measure("sample rate", capture.sample_rate_hz, "Hz", 247.5, 252.5)


def test_no_sample_is_lost(rig, measure):
    """The counter shows the losses that the board knows of. A jump in a tone's phase shows the others."""
    hz, duration = 17, 30
    redraws = {
        float(t): frames.show(10 + t, 60 + t, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"[t % 2 :]) for t in range(duration)
    }
    capture = rig.play(Stimulus.sine(hz, 1.0, duration), send=redraws)
    # Two seconds at a time, since real clocks wander; the windows overlap, so none hides a jump at its edge.
    tones = [fit_tone(*capture.ecg_between(start, start + 2), hz) for start in range(1, duration - 2)]
    measure("lost samples", capture.link.lost_samples, "", 0, 0)
    measure("bad CRCs", capture.link.bad_crcs, "", 0, 0)
    measure("gap samples", np.isnan(capture.ecg_between(0, duration)[1]).sum(), "", 0, 0)
    measure("departure from the tone", np.max([tone.largest_residual for tone in tones]), "mV", 0, 0.1)


def test_a_timer_that_is_2_percent_slow_is_caught(failures_with_fault):
    line = "OCR1A = TIMER_COUNTS - 1;"
    assert failures_with_fault(test_sample_rate, "sampler.cpp", line, "OCR1A = TIMER_COUNTS * 1.02 - 1;") == {
        "sample rate"
    }


def test_a_timer_that_is_2_percent_fast_is_caught(failures_with_fault):
    line = "OCR1A = TIMER_COUNTS - 1;"
    assert failures_with_fault(test_sample_rate, "sampler.cpp", line, "OCR1A = TIMER_COUNTS * 0.98 - 1;") == {
        "sample rate"
    }


def test_one_sample_in_4096_dropped_silently_is_caught(failures_with_fault):
    broken = "static uint16_t seen; if (++seen % 4096) produced++;"
    failed = failures_with_fault(test_no_sample_is_lost, "sampler.cpp", "produced++;", broken)
    assert failed == {"departure from the tone"}


def test_dropped_frames_are_caught(failures_with_fault):
    line = "send(SAMPLES, &frame, sizeof frame);"
    failed = failures_with_fault(test_no_sample_is_lost, "host.cpp", line, f"if (frame.index % 5000) {line}")
    assert failed == {"lost samples", "gap samples"}
