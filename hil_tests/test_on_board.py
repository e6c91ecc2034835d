"""What the board does by itself: its own estimate, and the LCD."""

import numpy as np
import pytest

from respgraph.nodes.sources import frames
from respgraph.rig.analysis import largest_error
from respgraph.rig.stimulus import Stimulus


@pytest.mark.parametrize("breath_bpm", [8, 15, 24])
def test_on_board_estimate(rig, measure, breath_bpm):
    capture = rig.play(Stimulus.read("sim", 90, accel_fs=0, breath_bpm=breath_bpm, heart_bpm=80))
    early = [status.rate_bpm for status in capture.statuses_between(0, 50)]
    measure("estimates before a minute was counted", len(early) - early.count(None), "", 0, 0)
    late = np.array([(s.rate_bpm, s.heart_rate_bpm) for s in capture.statuses_between(75, 90)], dtype=float)
    measure("rate error", largest_error(late[:, 0], breath_bpm), "/min", 0, 1)  # It counts whole breaths.
    measure("heart rate error", largest_error(late[:, 1], 80), "/min", 0, 4)


def test_no_estimate_without_a_heartbeat(rig, measure):
    noise = np.random.default_rng(0).normal(0, 0.3, 80 * 500)
    statuses = rig.play(Stimulus(noise)).statuses_between(0, 80)
    measure("statuses", len(statuses), "", 78, 82)
    measure("rates claimed", sum(status.rate_bpm is not None for status in statuses), "", 0, 0)
    measure("heart rates claimed", sum(status.heart_rate_bpm is not None for status in statuses), "", 0, 0)


def test_the_lcd_shows_the_boards_estimate(rig):
    rig.require("lcd")
    capture = rig.play(Stimulus.read("sim", 85, accel_fs=0, breath_bpm=12).with_fault("lead_off", 80, 85))
    assert capture.lcd_at(30)[0].startswith("--.-/min  HR  7")
    assert capture.lcd_at(30)[1] == "warming up      "
    reported = {f"{status.rate_bpm}/min  HR  7" for status in capture.statuses_between(77, 80)}
    assert capture.lcd_at(79)[0][:-1] in reported
    assert capture.lcd_at(79)[1] == "on-board        "
    assert capture.lcd_at(81.5) == ("--.-/min  HR  --", "lead off        ")


def test_the_lcd_shows_the_hosts_estimate_while_it_is_fresh(rig):
    rig.require("lcd")
    send = {1: frames.show(7.25001, 104), 4: frames.show(None, 66, "motion"), 22: frames.show(31, 90)}
    capture = rig.play(Stimulus.sine(5, 0, 27).with_fault("lead_off", 24, 27), send=send)
    assert capture.lcd_at(3) == (" 7.3/min  HR 104", "ok              ")
    assert capture.lcd_at(6) == capture.lcd_at(18) == ("--.-/min  HR  66", "motion          ")
    assert capture.lcd_at(21) == ("--.-/min  HR  --", "no heartbeat    ")
    assert capture.lcd_at(23.8) == ("31.0/min  HR  90", "ok              ")
    assert capture.lcd_at(25.5) == ("--.-/min  HR  --", "lead off        ")
