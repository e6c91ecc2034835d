"""A simulated person with known truth."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from respgraph import Signal, Source, UserError, param
from respgraph.engine.streams import Array, samples_before
from respgraph.sim import body
from respgraph.sim.script import Spans, cycles, during, steps, value_at
from respgraph.statuses import LEAD_OFF

BLOCK_S = 10.0
BELT_HZ = 25.0
BreathRate = Annotated[float, Field(ge=0, le=120)]
HeartRate = Annotated[float, Field(ge=20, le=300)]


class Subject(Source):
    """A scripted person: their signals, and the breaths and beats that are truly in them."""

    seed: int = param(0, "Seed of all noise and variation.", ge=0)
    duration_s: float | None = param(180.0, "Length in seconds; null runs until stopped.", gt=0)
    breath_bpm: BreathRate | list[tuple[float, BreathRate]] = param(15.0, "Breaths per minute, or steps.")
    heart_bpm: HeartRate | list[tuple[float, HeartRate]] = param(72.0, "Beats per minute, or steps.")
    posture: body.Posture | list[tuple[float, body.Posture]] = param("upright", "Posture, or steps.")
    apnea: Spans = param([], "Spans in which the breath is held.")
    walking: Spans = param([], "Spans of walking.")
    lead_off: Spans = param([], "Spans in which an electrode is off.")
    fs: float = param(250.0, "ECG sampling rate in Hz.", ge=20, le=10_000)
    leads: Literal[0, 1, 3] = param(1, "Number of ECG leads.")
    accel_fs: float = param(50.0, "Accelerometer sampling rate in Hz; 0 for none.", ge=0, le=2000)
    qrs_mv: float = param(1.0, "Height of the R wave in mV; negative inverts it.")
    t_mv: float = param(0.25, "Height of the T wave in mV.")
    rsa: float = param(0.05, "Swing of the beat interval with breathing, as a share.", ge=0, le=0.3)
    amplitude: float = param(0.06, "Swing of the ECG's size with breathing, as a share.", ge=0, le=0.5)
    axis_deg: float = param(3.0, "Swing of the heart's axis with breathing, in degrees.", ge=0, le=30)
    baseline_mv: float = param(0.04, "Swing of the baseline with breathing, in mV.", ge=0)
    tilt_deg: float = param(0.5, "Swing of the chest's tilt with breathing, in degrees.", ge=0, le=10)
    irregularity: float = param(0.02, "Wander of the breathing phase, in breaths.", ge=0, le=0.3)
    ectopic: float = param(0.0, "Share of beats that are premature and ventricular.", ge=0, le=0.5)
    hum_mv: float = param(0.0, "Amplitude of mains hum in mV.", ge=0)
    hum_hz: float = param(50.0, "Mains frequency in Hz.", gt=0)
    noise_mv: float = param(0.008, "White noise on the ECG, in mV RMS.", ge=0)
    noise_g: float = param(0.002, "White noise on the accelerometer, in g RMS.", ge=0)

    def check(self) -> None:
        if [] in (self.breath_bpm, self.heart_bpm, self.posture):
            raise UserError("A list of steps is empty. Write, for example, [[0, 12], [60, 20]].")
        for start, end in (*self.apnea, *self.walking, *self.lead_off):
            if start >= end:
                raise UserError(f"The span [{start:g}, {end:g}] is empty. Write [start, end] in seconds.")

    def breath_phase(self, times: Array) -> Array:
        """Breaths taken so far; the chest is fullest at each half."""
        steady = cycles(self.breath_bpm, self.apnea, times)
        return steady + self.irregularity * body.wander(steady, 0.02, 0.3, (self.seed, 1))

    def chest(self, times: Array) -> Array:
        return np.asarray(-np.cos(2 * np.pi * self.breath_phase(times)))

    def breath_times(self, end: float) -> Array:
        """The true end of each inhalation."""
        times = np.arange(0, end, 0.05)
        phase = np.maximum.accumulate(self.breath_phase(times))
        return np.asarray(np.interp(np.arange(0.5, phase[-1]), phase, times))

    def true_rate(self, times: Array, window_s: float = 45.0) -> Array:
        """60 over the mean interval of the breaths in the window before each time; NaN below three."""
        breaths = self.breath_times(float(np.max(times, initial=1.0)) + 1)
        windows = [breaths[(breaths > time - window_s) & (breaths <= time)] for time in times]
        return np.array([60 / np.diff(marks).mean() if len(marks) > 2 else np.nan for marks in windows])

    def beat_times(self, end: float) -> Array:
        """The true R peaks."""
        return np.array([beat.time for beat in itertools.takewhile(lambda b: b.time < end, self._beats())])

    def read(self) -> Iterator[dict[str, Signal]]:
        upcoming = self._beats()
        beats = [next(upcoming)]
        for block in itertools.count():
            start, end = block * BLOCK_S, min((block + 1) * BLOCK_S, self.duration_s or np.inf)
            if end <= start:
                return
            beats = [beat for beat in beats[:-1] if beat.time > start - body.BEAT_REACH_S] + beats[-1:]
            while beats[-1].time < end + body.BEAT_REACH_S:
                beats.append(next(upcoming))
            tick = {}
            if self.leads:
                first, times = _grid(start, end, self.fs)
                names = list(body.LEADS)[: self.leads]
                tick["ecg"] = Signal.of(self._ecg(times, beats, block), self.fs, "mV", names, first, LEAD_OFF)
            if self.accel_fs:
                first, times = _grid(start, end, self.accel_fs)
                tick["accel"] = Signal.of(self._accel(times, block), self.accel_fs, "g", list("xyz"), first)
            first, times = _grid(start, end, BELT_HZ)
            yield tick | {"resp": Signal.of(self.chest(times), BELT_HZ, "", ["chest"], first)}

    def _beats(self) -> Iterator[body.Beat]:
        random = np.random.default_rng((self.seed, 2))
        time, grid, ectopic, owed = 0.35, np.zeros(1), False, 0.0
        while True:
            if time + 4 > grid[-1]:
                grid = time + np.arange(0, 60, 0.04)
                chest = self.chest(grid)
                drift = 0.008 * body.wander(grid, 0.005, 0.12, (self.seed, 3))
                intervals = 60 / value_at(self.heart_bpm, grid) * (1 - self.rsa * chest + drift)
            interval = float(np.interp(time, grid, intervals))
            yield body.Beat(time, interval, float(np.interp(time, grid, chest)), ectopic)
            ectopic = random.random() < self.ectopic and not ectopic
            early = 0.3 * interval * ectopic  # a compensatory pause gives it back
            time, owed = time + interval * (1 + 0.002 * random.normal()) - early + owed, early

    def _ecg(self, times: Array, beats: list[body.Beat], block: int) -> Array:
        random = np.random.default_rng((self.seed, 4, block))
        ecg = random.normal(0, self.noise_mv, (len(times), self.leads))
        for beat in beats:
            near = slice(
                *np.searchsorted(times, [beat.time - body.BEAT_REACH_S, beat.time + body.BEAT_REACH_S])
            )
            waves = body.beat_waves(beat, self.qrs_mv, self.t_mv)
            shape = body.draw_beat(times[near] - beat.time, waves, self.leads, -self.axis_deg * beat.chest)
            ecg[near] += shape * (1 - self.amplitude * beat.chest)
        common = self.baseline_mv * self.chest(times) + self.hum_mv * np.sin(2 * np.pi * self.hum_hz * times)
        if (walking := during(self.walking, times, 1.0)).any():
            common += walking * (
                0.3 * body.gait(times)[:, 1] + 0.04 * body.wander(times, 0.1, 8, (self.seed, 5))
            )
            ecg += walking[:, None] * np.random.default_rng((self.seed, 6, block)).normal(0, 0.02, ecg.shape)
        ecg += common[:, None]
        ecg[during(self.lead_off, times) > 0] = np.nan
        return ecg

    def _accel(self, times: Array, block: int) -> Array:
        script = self.posture if isinstance(self.posture, list) else [(0.0, self.posture)]
        starts, postures = steps(script)
        gravity = np.full((len(times), 3), body.GRAVITY[postures[0]])
        for start, posture in zip(starts[1:], postures[1:], strict=True):
            turned = np.clip((times - start) / 2, 0, 1)[:, None]  # turning over takes two seconds
            gravity += turned * (body.GRAVITY[posture] - gravity) + np.sin(np.pi * turned) * [0.2, 0.2, 0]
        gravity /= np.linalg.norm(gravity, axis=1, keepdims=True)
        accel = body.tilted(gravity, self.tilt_deg * self.chest(times))
        if (walking := during(self.walking, times, 1.0)).any():
            sway = np.column_stack([body.wander(times, 0.03, 1, (self.seed, 7 + axis)) for axis in range(3)])
            accel = accel + walking[:, None] * (body.gait(times) + 0.008 * sway)
        return accel + np.random.default_rng((self.seed, 10, block)).normal(0, self.noise_g, accel.shape)


def _grid(start: float, end: float, rate: float) -> tuple[int, Array]:
    first = samples_before(start, rate)
    return first, np.arange(first, samples_before(end, rate)) / rate
