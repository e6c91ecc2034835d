import pytest

from respgraph.rig.analysis import largest_error
from respgraph.rig.stimulus import Stimulus


@pytest.mark.smoke
def test_a_breathing_subject_gives_its_rates(rig, measure):
    stimulus = Stimulus.read("sim", 70, breath_bpm=15, heart_bpm=72).limited_to(rig.features)
    capture = rig.play(stimulus)
    rows = capture.analyse().rates.between(59, 70)
    measure("breathing rate error", largest_error(rows.rate, 15), "/min", 0, 1)
    measure("heart rate error", largest_error(rows.extra["heart_rate_bpm"], 72), "/min", 0, 3)
    measure("lost samples", capture.link.lost_samples, "", 0, 0)
