"""The mathematics of the default graph's nodes, and what they say to wrong wiring."""

import numpy as np
import pytest

import respgraph
from respgraph import Gap, Progress, Rates, Signal, UserError
from respgraph.engine.buffers import GapLog
from respgraph.nodes.edr.beat_series import bridge
from respgraph.nodes.learned.breathing.beat_shape import AFTER_S, BEFORE_S, MEASURES, measure_beats
from respgraph.nodes.learned.breathing.estimates import COLUMNS
from respgraph.nodes.learned.breathing.model import load_model
from respgraph.nodes.learned.breathing.odd_beats import COMPARED, without_odd_beats
from respgraph.nodes.learned.breathing.past import Past
from respgraph.nodes.learned.breathing.rate_gate import Gate, latch
from respgraph.nodes.learned.breathing.reading import read_rate
from respgraph.nodes.learned.breathing.running_average import RunningAverage
from respgraph.nodes.learned.breathing.traces import INTERVAL


def beat(rate, shift_s=0.0, hum=0.0):
    times = np.arange(-round(BEFORE_S * rate), round(AFTER_S * rate) + 1) / rate - shift_s
    waves = np.exp(-0.5 * (times / 0.012) ** 2) - 0.3 * np.exp(-0.5 * ((times - 0.03) / 0.012) ** 2)
    return waves + hum * np.sin(2 * np.pi * 50 * times + 1)


@pytest.mark.parametrize("rate", [125, 250, 1000])
def test_a_beat_measures_the_same_wherever_the_samples_fall(rate):
    shifts = np.linspace(-0.5, 0.5, 5) / rate
    values, centres = measure_beats(np.array([beat(rate, shift) for shift in shifts]), rate)
    assert np.ptp(values[:, : MEASURES.index("muscle")], axis=0).max() < 0.01
    assert np.ptp(centres - shifts) < 3e-4


def test_amplitude_follows_gain_and_not_hum():
    values, _ = measure_beats(np.array([beat(250), 1.1 * beat(250), beat(250, hum=0.1)]), 250)
    np.testing.assert_allclose(values[1:, 0] - values[0, 0], [np.log(1.1), 0], atol=0.015)


@pytest.mark.parametrize("every", [2, 3, 10])
def test_premature_beats_are_blanked_and_breathing_is_kept(every):
    values = 0.05 * np.sin(np.arange(100.0))[:, None] * np.ones(len(MEASURES))
    early = np.arange(100) % every == 0
    values[early, INTERVAL] -= 0.35
    values[np.roll(early, 1), INTERVAL] += 0.25
    kept = without_odd_beats(values)
    assert (np.isnan(kept[:, 0]) == early[COMPARED:]).all()
    assert np.isnan(kept[np.roll(early, 1)[COMPARED:], INTERVAL]).all()
    np.testing.assert_allclose(kept[~early[COMPARED:], 0], values[~early, 0][-(~early[COMPARED:]).sum() :])


def test_a_series_draws_lines_holds_briefly_and_stops_at_gaps():
    times, values = np.array([1.0, 2, 9, 10]), np.array([[0.0], [1], [5], [6]])
    at = np.array([0.5, 1.5, 4, 6, 9.2, 9.7])
    found = bridge(times, values, at, 1.5, 3, GapLog([Gap(9.5, 9.6)]))[:, 0]
    np.testing.assert_allclose(found, [np.nan, 0.5, 1, np.nan, 5.2, np.nan])


def one_node(node_type, source):
    nodes = {"in": {"type": "source"}, "it": {"type": node_type, "in": source}}
    return {"version": 1, "nodes": nodes, "outputs": {}}


@pytest.mark.parametrize("rate", [12, 50, 64, 333.3])
def test_downsample_keeps_breathing_in_time_and_folds_no_footfall_into_it(rate):
    times = np.arange(int(60 * rate)) / rate
    accel = Signal.of(np.sin(2 * np.pi * np.outer(times, [0.5, 4.6, 0]) + [0, 0, np.pi / 2]), rate)
    graph = one_node("downsample", "in.accel") | {"outputs": {"slow": "it"}}
    slow = respgraph.run(graph, accel=accel)["slow"].between(2, 58)
    np.testing.assert_allclose(slow.data[:, 0], np.sin(np.pi * slow.times), atol=0.01)
    assert np.abs(slow.data[:, 1]).max() < 0.03
    np.testing.assert_allclose(slow.data[:, 2], 1, atol=1e-9)


@pytest.mark.parametrize(
    ("slots", "expected"),
    [
        ([10] * 6 + [25] * 3, 15),
        ([0] * 4 + [12] * 5, 12),
        ([18] * 3 + [0] * 3 + [18] * 3, 12),
        ([18] * 6 + [0] * 3, np.nan),
        ([0] * 7 + [18] * 2, 18),
        ([0] * 8 + [18], np.nan),
    ],
)
def test_the_rate_is_the_mean_pace_from_the_first_breathing_to_the_last(slots, expected):
    settings = load_model().settings
    grid = settings.grid
    pace = np.exp(-30 * (np.append(0, grid.roots) - np.sqrt(slots)[:, None]) ** 2) + 1e-12
    pace /= pace.sum(axis=1, keepdims=True)
    reading = read_rate(pace[None], np.ones((1, 9)), np.ones((1, 9), bool), np.ones((1, 9)), settings)
    np.testing.assert_allclose(np.where(reading.enough, reading.rate, np.nan), [expected], atol=0.4)


@pytest.mark.parametrize(("from_zero", "expected"), [(False, [8, 6, 4.5]), (True, [2, 1.5, 1.125])])
def test_a_running_average_fades_alike_in_any_chunks(from_zero, expected):
    values = np.array([[8], [0], [0]], np.float32)
    whole, by_row = RunningAverage(4, from_zero)(values), RunningAverage(4, from_zero)
    assert whole[:, 0].tolist() == expected == [by_row(row[None])[0, 0] for row in values]


def test_a_running_average_can_forget_at_once():
    averages = RunningAverage(4)(np.array([[8], [8], [0]], np.float32), kept=np.array([1, 0.5, 0]))
    np.testing.assert_allclose(averages[:, 0], [8, 5, 0], atol=1e-6)


def test_the_past_gives_the_same_windows_in_any_chunks():
    values, past = np.arange(1, 6), Past()
    pieces = [past.windows("it", piece, 3) for piece in np.split(values, [1, 2])]
    assert np.vstack(pieces).tolist() == Past().windows("it", values, 3).tolist()
    assert np.vstack(pieces)[[0, 4]].tolist() == [[0, 0, 1], [3, 4, 5]]


def test_the_latch_holds_between_its_thresholds():
    quality = np.array([0.5, 0.8, 0.5, 0.2, 0.5])
    assert latch(quality > 0.7, quality < 0.3, False).tolist() == [False, True, True, False, False]
    assert latch(quality > 0.7, quality < 0.3, True)[0]


@pytest.mark.parametrize(
    ("node_type", "source", "fix"),
    [("pace_network", "in.accel", "stack_traces"), ("stack_traces", {"tilt": "in.accel"}, "downsample")],
)
def test_wrong_wiring_names_the_fix(person, node_type, source, fix):
    with pytest.raises(UserError, match=fix):
        respgraph.run(one_node(node_type, source), **person(duration_s=1.0))


@pytest.mark.parametrize(
    ("node_type", "wires", "message"),
    [
        ("rate_gate", "model.rates", "'estimates' must be the output of that name of a flow_network"),
        (
            "breath_mix",
            {"traces": "sense.traces", "pace": "model.pace", "ridge": "model.fit"},
            "'ridge' must be the output of that name of a rhythm_network",
        ),
        (
            "upright_waveform",
            {
                "traces": "sense.traces",
                "rates": "late.rates",
                "estimates": "model.estimates",
                "swings": "model.swings",
            },
            "the same flow_network",
        ),
    ],
)
def test_a_stream_from_the_wrong_stage_is_refused(person, node_type, wires, message):
    graph, model = one_node(node_type, wires), {"graph": "parts/breathing_model", "in": "sense.traces"}
    graph["nodes"] |= {"sense": {"graph": "parts/breathing_traces"}, "model": model}
    graph["nodes"]["late"] = model | {"params": {"hindsight": True}}
    with pytest.raises(UserError, match=message):
        respgraph.run(graph, **person(duration_s=1.0))


def rows_of(count=20, rate=(18,), **columns):
    extra = dict.fromkeys(COLUMNS, 0.0) | {"ecg_known": 1, "motion": -1, "alias_logit": -9} | columns
    extra = {name: np.resize(np.array(values, float), count) for name, values in extra.items()}
    rates = np.resize(np.array(rate, float), count)
    return Rates.of(5 * np.arange(1, count + 1), rates, np.full(count, 0.9), "ok", Progress(), extra)


LIMITS = {"at_once": 5, "twice": 3, "steady": 1, "surely_near": -9, "stop": -3, "start_quality": 0.4}
LIMITS |= {"waiting_rows": 0, "appears_at_rest": 0, "stays_at_rest": 1, "clear": 2, "alias": 0}


def gated(estimates):
    return Gate(load_model().thresholds[False].model_copy(update=LIMITS), 0.18)(estimates)


@pytest.mark.parametrize(
    ("logit", "bpm", "first_row"),
    [(6, [18], 0), (4, [18, 14], 1), (2, [18], 7), (2, [18, 14], None), (2, [8], None), (0, [18], None)],
)
def test_the_weaker_a_rhythm_the_longer_it_must_last(logit, bpm, first_row):
    rates = gated(rows_of(rate=bpm, breathing_logit=logit, far_off_logit=-2))
    assert next(iter(np.flatnonzero(rates.status == "ok")), None) == first_row


def test_the_first_row_with_enough_data_is_too_early_to_judge():
    limits = load_model().thresholds[False].model_copy(update=LIMITS | {"waiting_rows": 1})
    rates = Gate(limits, 0.18)(rows_of(3, breathing_logit=6, far_off_logit=-2))
    assert rates.status.tolist() == ["warming up", "ok", "ok"]


def test_a_rate_stays_on_weaker_evidence_than_it_appears_on():
    rates = gated(rows_of(5, breathing_logit=[0, 6, 0, -4, 0], far_off_logit=-2))
    assert rates.status.tolist() == ["no peak", "ok", "ok", "no peak", "no peak"]


def test_one_sign_of_an_alias_takes_the_next_rates_away_too():
    rates = gated(rows_of(7, breathing_logit=6, far_off_logit=-2, alias_logit=[-9, 1, *[-9] * 5]))
    assert rates.status.tolist() == ["ok", *["too fast"] * 4, "ok", "ok"]
