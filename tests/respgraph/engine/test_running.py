import logging
import weakref

import numpy as np
import pytest

import respgraph
from respgraph import Chunk, GraphError, Node, NodeError, Pipeline, Signal, UserError, param
from respgraph.api import collect
from respgraph.engine.graph import load_graph
from respgraph.engine.scheduler import Scheduler
from respgraph.inputs import read_input


class Breaks(Node, type="breaks"):
    at_s: float = param(30.0, "When it fails.")

    def process(self, signal: Signal) -> Signal:
        if signal.progress.now > self.at_s:
            raise ZeroDivisionError("on purpose")
        return signal


class WritesOnClose(Node, type="writes_on_close"):
    closed = []
    fails: bool = param(False, "Whether closing fails.")

    def process(self, stream: Chunk) -> None:
        self.seen = stream.progress.now

    def close(self):
        self.closed.append(self.seen)
        if self.fails:
            raise OSError("disk full")


def graph(**nodes):
    return {"version": 1, "nodes": {"in": {"type": "sim", "params": {"duration_s": 60}}, **nodes}}


@pytest.fixture(scope="module")
def signals():
    return {port: signal for port, signal in read_input("sim", 90).items() if port != "resp"}


def test_a_failing_node_is_named_and_every_sink_is_closed():
    WritesOnClose.closed.clear()
    sinks = {
        name: {"type": "writes_on_close", "in": "in.ecg", "params": {"fails": name == "b"}} for name in "abc"
    }
    with pytest.raises(NodeError, match=r"node 'bad' \(breaks\) failed: ZeroDivisionError: on purpose"):
        respgraph.run(graph(bad={"type": "breaks", "in": "in.ecg"}, **sinks), plugins=[Breaks, WritesOnClose])
    assert WritesOnClose.closed == [30, 30, 30]


def test_a_sink_that_cannot_close_fails_the_run():
    sink = {"type": "writes_on_close", "in": "in.ecg", "params": {"fails": True}}
    with pytest.raises(NodeError, match="disk full"):
        respgraph.run(graph(log=sink), plugins=[WritesOnClose])


def test_cut_offs_above_nyquist_are_all_reported_before_a_sink_opens(tmp_path):
    kept = tmp_path / "kept.csv"
    kept.write_text("earlier result")
    nodes = {
        "log": {"type": "csv", "in": "in.ecg", "params": {"path": str(kept)}},
        "a": {"type": "bandpass", "in": "in.accel", "params": {"high_hz": 40}},
        "b": {"type": "notch", "in": "in.resp"},
    }
    with pytest.raises(GraphError) as raised:
        respgraph.run(graph(**nodes))
    first, second = raised.value.faults
    assert "node 'a'" in first and "Nyquist frequency, 25 Hz" in first and "node 'b'" in second
    assert kept.read_text() == "earlier result"


def test_an_optional_branch_drops_out_and_the_run_says_so(signals, caplog):
    with caplog.at_level(logging.INFO, "respgraph"):
        found = respgraph.run("quality_fusion", ecg=signals["ecg"])
    assert "accel" not in found and found["rates"].rate[-1] == pytest.approx(15, abs=0.5)
    assert "no accel signal: running without the branch from gravity" in caplog.text


def test_a_missing_signal_that_is_needed_is_an_error(signals):
    with pytest.raises(GraphError, match=r"node 'hum'.*needs the ecg signal.*only: accel"):
        respgraph.run(graph(hum={"type": "notch", "in": "in.ecg"}), accel=signals["accel"])
    with pytest.raises(GraphError, match="but the input has only: resp"):
        respgraph.run("quality_fusion", resp=signals["ecg"])


def test_pushing_chunks_gives_the_rows_of_a_whole_run(signals):
    ecg, accel = signals["ecg"].data, signals["accel"].data
    with Pipeline("quality_fusion") as pipeline:
        parts = [
            pipeline.push(
                ecg=Signal.of(ecg[5 * i : 5 * i + 185], 250, "mV"), accel=Signal.of(accel[i : i + 37], 50)
            )
            for i in range(0, len(accel), 37)
        ]
        parts.append(pipeline.finish())
    whole = respgraph.run("quality_fusion", **signals)["rates"]
    np.testing.assert_allclose(np.concatenate([part["rates"].rate for part in parts]), whole.rate)
    assert whole.times.tolist() == list(range(5, 95, 5)) and np.isfinite(whole.rate[-3:]).all()


def test_a_subgraph_reads_the_source_that_the_outer_graph_names():
    for wiring in ({}, {"ecg": "in.ecg"}):
        rates = respgraph.run(graph(q={"graph": "quality_fusion", "in": wiring}))["rates"]
        assert rates.rate[-1] == pytest.approx(15, abs=0.5)


def test_a_signal_that_ends_early_does_not_stall_the_others(signals):
    rates = respgraph.run("quality_fusion", ecg=signals["ecg"].between(0, 20), accel=signals["accel"])[
        "rates"
    ]
    assert rates.times[-1] == 90 and rates.rate[-1] == pytest.approx(15, abs=0.5)


def test_misuse_of_the_api_is_explained(signals):
    with pytest.raises(UserError, match=r"fs=RATE"):
        respgraph.run("quality_fusion", ecg=np.zeros(1000))
    with pytest.raises(UserError, match="Did you mean 'ecg'"):
        respgraph.run("quality_fusion", ekg=signals["ecg"])
    with pytest.raises(UserError, match="Transpose"):
        respgraph.run("quality_fusion", accel=Signal.of(np.zeros((3, 1000)), 50))
    with pytest.raises(UserError, match="needs an input"):
        respgraph.run("quality_fusion")
    with Pipeline("quality_fusion") as pipeline, pytest.raises(UserError, match="Nothing was pushed"):
        pipeline.finish()
    with Pipeline("quality_fusion") as pipeline:
        pipeline.push(ecg=Signal.of([0.0], 250))
        with pytest.raises(UserError, match="rates and channels of the first"):
            pipeline.push(ecg=Signal.of([0.0], 500))
        pipeline.finish()
        with pytest.raises(UserError, match="finished"):
            pipeline.push(ecg=Signal.of([0.0], 250))


def test_of_two_sources_the_shorter_continues_as_a_gap():
    document = graph(other={"type": "sim", "params": {"duration_s": 25}})
    found = respgraph.run(document | {"outputs": {"long": "in.ecg", "short": "other.ecg"}})
    assert len(found["long"]) == len(found["short"]) == 60 * 250
    assert found["short"].progress.gaps == ((25, 60, "no signal"),)
    np.testing.assert_array_equal(found["short"].data[: 25 * 250], found["long"].data[: 25 * 250])


def test_chunks_have_the_size_asked_for_and_stop_at_the_duration():
    loaded = load_graph(graph() | {"outputs": {"ecg": "in.ecg"}})
    with Scheduler(loaded) as scheduler:
        sizes = [len(streams["in.ecg"]) for streams in scheduler.ticks(chunk=7, duration=21)]
    assert set(filter(None, sizes)) == {7} and sum(sizes) == 21 * 250
    assert len(collect(loaded, chunk=100_000)["ecg"]) == 60 * 250


def test_chunks_cannot_be_changed_and_leave_the_callers_array_alone():
    samples = np.zeros(4)
    signal = Signal.of(samples, 10)
    samples[0] = 1
    with pytest.raises(ValueError, match="read-only"):
        signal.data[1] = 1
    assert not signal.data.any()


class Relay(Node, type="relay"):
    """Copies a signal, and counts how many of the copies are alive at once."""

    alive, most = weakref.WeakValueDictionary(), 0

    def process(self, signal: Signal) -> Signal:
        copy = signal.with_data(signal.data.copy())
        self.alive[id(copy.data)] = copy.data
        Relay.most = max(Relay.most, len(self.alive)) if len(signal) else Relay.most
        return copy


def test_a_chunk_is_freed_after_its_last_reader(signals):
    nodes = {"n0": {"type": "relay", "in": "in.ecg"}, "in": {"type": "source"}}
    nodes |= {f"n{i}": {"type": "relay", "in": f"n{i - 1}"} for i in range(1, 200)}
    nodes |= {f"unread{i}": {"type": "relay", "in": "n50"} for i in range(20)}
    graph = {"version": 1, "nodes": nodes, "outputs": {"last": "n199"}}
    found = respgraph.run(graph, plugins=[Relay], taps=["n7"], ecg=signals["ecg"])
    assert len(found["last"]) == len(found["n7"]) == len(signals["ecg"])
    assert Relay.most <= 10


class Tail(Node, type="tail"):
    """Keeps the end of each chunk as a view, which holds on to the whole."""

    held = {}

    def process(self, signal: Signal) -> Signal:
        self.held[id(self)] = max(self.held.get(id(self), 0), signal.data.nbytes)
        return signal


@pytest.mark.parametrize("from_file", [True, False])
def test_a_large_graph_gets_small_chunks(tmp_path, from_file):
    samples = np.random.default_rng(0).normal(size=200_000)
    np.save(tmp_path / "ecg.npy", samples)
    source = {"type": "file", "params": {"path": str(tmp_path / "ecg.npy"), "fs": 250, "ecg": "1"}}
    nodes = {f"n{i}": {"type": "tail", "in": f"n{i - 1}" if i else "in.ecg"} for i in range(1900)}
    graph = {"version": 1, "nodes": {"in": source} | nodes, "outputs": {"last": "n1899"}}
    Tail.held.clear()
    found = respgraph.run(graph, plugins=[Tail], **({} if from_file else {"ecg": (samples, 250)}))
    assert len(found["last"]) == len(samples) and sum(Tail.held.values()) < 150e6
