"""`--start` and long gaps: the nodes are spared the time, and the rows keep their times and statuses."""

import itertools

import numpy as np
import pytest

import respgraph
from respgraph import Chunk, Events, Node, Progress, Signal, Source, UserError, param
from respgraph.engine import skipping
from respgraph.engine.graph import load_graph
from respgraph.engine.scheduler import Scheduler


class Paused(Source, type="paused"):
    """Breathing at 15/min for 100 s, a pause, and breathing at 20/min for 100 s."""

    outputs = {"resp": Signal}
    rate: float = param(10.0, "Hz.")
    pause_s: float = param(20_000.0, "Seconds.")

    def read(self):
        times = np.arange(round(100 * self.rate)) / self.rate
        chunk = Signal.of(np.sin(2 * np.pi * times / 4), self.rate)
        yield {"resp": chunk}
        for end in [*np.arange(1000, 100 + self.pause_s, 1000), 100 + self.pause_s]:
            yield {"resp": (chunk := chunk.silence(end, "paused"))}
        yield {"resp": Signal.of(np.sin(2 * np.pi * times / 3), self.rate, start=chunk.stop)}


class Counter(Node, type="counter"):
    lives = []

    def start(self, signal: Signal) -> None:
        self.samples = 0
        self.lives.append(self)

    def process(self, signal: Signal) -> Signal:
        assert signal.start == self.samples, "nodes begin at 0 and skip no sample"
        self.samples += len(signal)
        return signal


class Hold(Node, type="hold"):
    """Remembers for ever: it fills every gap with the highest value so far."""

    def start(self, signal: Signal) -> None:
        self.highest = np.nan

    def process(self, signal: Signal) -> Signal:
        held = np.fmax.accumulate(np.r_[self.highest, signal.data[:, 0]])
        self.highest = held[-1]
        return signal.with_data(held[1:])


def paused_graph(step_s=5.0, **params):
    nodes = {
        "in": {"type": "paused", "params": params},
        "seen": {"type": "counter", "in": "in.resp"},
        "band": {"type": "bandpass", "in": "seen", "params": {"high_hz": 1}},
        "breaths": {"type": "breath_peaks", "in": "band"},
        "rate": {"type": "breath_rate", "in": "breaths", "params": {"step_s": step_s}},
        "held": {"type": "hold", "in": "in.resp"},
    }
    outputs = {"rates": "rate", "breaths": "breaths", "band": "band", "held": "held"}
    return load_graph({"version": 1, "nodes": nodes, "outputs": outputs}, plugins=[Paused, Counter, Hold])


def run(graph, chunk=None, start=0.0):
    Counter.lives.clear()
    with Scheduler(graph, start=start) as scheduler:
        ticks = [{n: streams[s] for n, s in graph.outputs.items()} for streams in scheduler.ticks(chunk)]
    for before, after in itertools.pairwise(ticks):
        assert before["band"].stop == after["band"].start
    whole = {name: chunk.concat([tick[name] for tick in ticks]) for name, chunk in ticks[0].items()}
    return whole, sum(life.samples for life in Counter.lives)


@pytest.mark.parametrize("pause_s", [3600.5, 3700, 20_000])
@pytest.mark.parametrize(("rate", "step_s"), [(10, 5), (10.37, 5), (10, 7), (10, 0.7)])
def test_a_long_gap_gives_the_rows_that_going_through_it_gives(monkeypatch, rate, step_s, pause_s):
    graph = paused_graph(step_s, rate=rate, pause_s=pause_s)
    found, seen = run(graph)
    assert len(Counter.lives) == 2 and seen < 5000 * rate
    monkeypatch.setattr(skipping, "LONG_GAP_S", 1e9)
    expected, _ = run(graph)
    assert len(Counter.lives) == 1
    assert found["rates"].times == pytest.approx(expected["rates"].times)
    assert found["rates"].status.tolist() == expected["rates"].status.tolist()
    assert found["rates"].rate == pytest.approx(expected["rates"].rate, nan_ok=True, abs=0.01)
    assert found["rates"].rate[-1] == pytest.approx(20, abs=0.2)
    assert found["breaths"].times == pytest.approx(expected["breaths"].times, abs=1 / rate)
    assert np.allclose(found["band"].data, expected["band"].data, equal_nan=True)
    (gap,), (true,) = found["band"].progress.gaps, expected["band"].progress.gaps
    assert (gap.reason, gap[:2]) == (true.reason, pytest.approx(true[:2], abs=1 / rate))


@pytest.mark.parametrize("chunk", [None, 333, 50_000, 10**6])
def test_what_a_node_remembers_ends_after_an_hour_of_gap_however_it_is_chunked(chunk):
    found, _ = run(paused_graph(pause_s=9000), chunk)
    held = found["held"]
    assert (held.between(10, 3700).data == 1).all() and np.isnan(held.between(3700, 9100).data).all()
    assert held.between(9100, 9101).data[0, 0] == 0  # a new node's own first sample
    assert held.progress.gaps == ((100, 9100, "paused"),)
    assert found["rates"].times.tolist() == list(range(5, 9205, 5))


def test_an_input_may_end_in_a_long_gap():
    ecg = respgraph.read("sim", duration=60)["ecg"]
    gone = [ecg, first := ecg.silence(4000, "lead off"), first.silence(5000, "unplugged")]
    rates = respgraph.run("default", ecg=Signal.concat(gone))["rates"]
    assert rates.times.tolist() == list(range(5, 5005, 5)) and rates.progress.final
    assert set(rates.between(3000, 4000).status) == {"lead off"}
    assert set(rates.between(4000, 5000).status) == {"unplugged"}
    assert np.isnan(rates.rate[-1]) and rates.extra["apnea_s"][-1] == 0


def test_default_resumes_after_a_long_gap_with_one_signal_ahead_of_the_other():
    sensed = respgraph.read("sim:duration_s=150,apnea=[[70,100]]")
    long = {
        port: Signal.of(
            np.r_[
                signal.data,
                np.full((round(7050 * signal.rate), 3 if port == "accel" else 1), np.nan),
                signal.data,
            ],
            signal.rate,
        )
        for port, signal in sensed.items()
        if port != "resp"
    }
    with respgraph.Pipeline("default") as pipeline:
        parts = [
            pipeline.push(ecg=long["ecg"].between(t, t + 250), accel=long["accel"].between(t - 300, t - 50))
            for t in range(0, 7700, 250)
        ]
        parts.append(pipeline.finish())
    rates, pauses = (parts[0][name].concat([part[name] for part in parts]) for name in ("rates", "pauses"))
    assert rates.times.tolist() == list(range(5, 7355, 5))
    assert rates.rate[-1] == pytest.approx(rates.rate[29], abs=0.3)
    assert pauses.columns()["start_s"] == pytest.approx([70, 7270], abs=3)


def test_two_weeks_of_pause_cost_the_nodes_under_two_hours():
    found, seen = run(paused_graph(rate=2.5, pause_s=13 * 86_400))
    assert seen < 2.5 * 7200
    assert np.array_equal(found["rates"].times, 5.0 * np.arange(1, 13 * 17_280 + 41))


@pytest.mark.parametrize("start", [20_040.0, 20_103.3])
def test_a_late_start_keeps_the_times_of_rows_and_events(start):
    found, seen = run(paused_graph(), start=start)
    whole, _ = run(paused_graph())
    assert seen <= 10 * 160
    assert np.array_equal(found["rates"].times, whole["rates"].times[whole["rates"].times > start])
    assert found["rates"].rate[-1] == pytest.approx(whole["rates"].rate[-1], abs=0.05)
    assert found["band"].times[0] == pytest.approx(start)
    assert found["breaths"].times[-5:] == pytest.approx(whole["breaths"].times[-5:], abs=0.01)


def test_a_start_past_the_end_is_refused():
    with pytest.raises(UserError, match="--start 500: the input ends at 60 s"):
        respgraph.read("sim:duration_s=60", start=500)


def test_moments_among_an_events_values_move_with_it():
    pauses: Chunk = Events.of([72.0], Progress(80), start_s=[60.0], duration_s=[12.0])
    assert {name: list(values) for name, values in pauses.shifted(120).columns().items()} == {
        "time_s": [192],
        "start_s": [180],
        "duration_s": [12],
    }
