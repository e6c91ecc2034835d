"""The Python interface as a notebook uses it."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import respgraph
from respgraph import Signal, UserError
from respgraph.testing import check_node, example_streams


@pytest.fixture(scope="module")
def sensed():
    return respgraph.read("sim:breath_bpm=18", duration=90)


def test_read_and_run_give_the_table_of_the_command(cli, tmp_path):
    assert cli("record", "sim", "--duration", 70, "--out", "a.edf").status == 0
    assert cli("run", "a.edf", "--out", "r.csv", "--tap", "sense.traces=t.csv").status == 0
    found = respgraph.run("default", **respgraph.read(tmp_path / "a.edf"), taps=["sense.traces"])
    assert found["rates"].rate[-1] == pytest.approx(15, abs=1)
    for stream, file in [("rates", "r.csv"), ("sense.traces", "t.csv")]:
        written = pd.read_csv(tmp_path / file)
        pd.testing.assert_frame_equal(found[stream].to_pandas(), written, atol=0.051, check_dtype=False)


def test_read_takes_a_span_and_the_options_of_the_source(sensed):
    part = respgraph.read("sim:breath_bpm=18,duration_s=90", start=70.5, duration=10)
    assert part["ecg"].times[[0, -1]] == pytest.approx([70.5, 80.5], abs=0.005)
    assert np.array_equal(part["ecg"].data, sensed["ecg"].between(70.5, 80.5).data)
    with pytest.raises(UserError, match="never ends"):
        respgraph.read("serial:no-such-port")


def test_plain_arrays_with_their_rates_are_input(sensed):
    ecg, accel = sensed["ecg"], sensed["accel"]
    bare = {"ecg": Signal.of(ecg.data, ecg.rate), "accel": Signal.of(accel.data, accel.rate)}
    expected = respgraph.run("quality_fusion", **bare)["rates"].rate
    assert np.isfinite(expected[-1])
    pairs = {"ecg": pd.Series(ecg.data[:, 0]), "accel": (accel.data.tolist(), accel.rate)}
    assert respgraph.run("quality_fusion", fs=ecg.rate, **pairs)["rates"].rate == pytest.approx(
        expected, nan_ok=True
    )
    with pytest.raises(UserError, match="needs its sampling rate"):
        respgraph.run("default", ecg=ecg.data)
    with pytest.raises(UserError, match="'accel' differs in length"):
        respgraph.run("default", ecg=ecg.data, accel=accel.data, fs=ecg.rate)


@pytest.mark.parametrize("name", ["ecg", "accel", "beats", "features", "spectra", "rates"])
def test_every_kind_of_stream_has_a_table_a_plot_and_a_short_repr(name):
    stream = example_streams(gaps=True)[name]
    for chunk in (stream, stream.take(0, 0)):
        table = chunk.to_pandas()
        assert (len(table), table.columns[0]) == (len(chunk), "time_s")
        assert len(repr(chunk)) < 160
        axes = chunk.plot(Figure().subplots())
        axes.figure.draw_without_rendering()
    axes = stream.plot(Figure().subplots())
    assert axes.lines or axes.collections
    assert axes.get_xlim()[1] > 120


def test_the_repr_says_what_a_stream_holds():
    signal = Signal.of([1, np.nan, 3, 4], 2, "mV", ["II"])
    assert repr(signal) == "<Signal: 0 to 2 s, 2 Hz, 1 channel (II) in mV, 1 gap>"


def test_the_plot_of_a_long_signal_is_thinned_but_keeps_its_peaks():
    samples = np.zeros(3_000_000)
    samples[1_234_567] = 7
    (line,) = Signal.of(samples, 250).plot(Figure().subplots()).lines
    assert len(line.get_ydata()) < 250_000
    assert line.get_ydata().max() == 7


@respgraph.estimator(window_s=30)
def crossings(samples, fs, level=0):
    """Counts upward crossings."""
    above = samples - samples.mean() > level
    return 60 * np.sum(above[1:] > above[:-1]) / (len(samples) / fs) or None


COUNTING = {"version": 1, "nodes": {"in": {"type": "source"}, "rate": {"type": "crossings", "in": "in.resp"}}}


def test_a_function_on_windows_becomes_an_estimator_that_keeps_the_contract():
    check_node(crossings)
    wave = np.sin(2 * np.pi * np.arange(1200) / 30 + 0.1)
    wave[600:610] = np.nan
    rates = respgraph.run(COUNTING, plugins=[crossings], resp=Signal.of(wave, 10, reason="loose"))["rates"]
    assert rates.status.tolist() == ["warming up"] * 5 + ["ok"] * 7 + ["loose"] * 6 + ["ok"] * 6
    assert rates.rate[rates.status == "ok"] == pytest.approx(19, abs=1.01)
    high = respgraph.run(COUNTING, {"rate.level": 2.5}, [crossings], resp=(wave, 10))["rates"]
    assert high.status[-1] == "no peak"


def test_a_function_in_a_plugin_file_runs_from_the_command_line(cli, tmp_path, write_graph):
    code = "import respgraph\n@respgraph.estimator\ndef crossings(x, fs):\n    return len(x) / fs, 0.9\n"
    (tmp_path / "mine.py").write_text(code)
    graph = write_graph(COUNTING["nodes"])
    done = cli("run", graph, "sim:duration_s=20", "--plugin=mine.py", "--set=rate.window_s=12", "--out=-")
    assert done.out.splitlines()[-1] == "20.0,12.0,0.9,,ok"


@pytest.mark.parametrize("result", [(12, 7), [1, 2, 3]])
def test_a_function_that_returns_something_else_is_told_what_to_return(result):
    def crossings(samples, fs):
        return result

    with pytest.raises(UserError, match="must return a rate"):
        respgraph.run(COUNTING, plugins=[respgraph.estimator(crossings)], resp=(np.zeros(600), 10))
