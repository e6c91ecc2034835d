"""The review graph, which looks ahead."""

import numpy as np
import pytest

import respgraph
from respgraph.engine.registry import node_types
from respgraph.sim.subject import Subject
from respgraph.testing import check_node


def test_it_has_the_rows_and_outputs_of_default(person):
    default, review = (respgraph.run(graph, **person(duration_s=203.0)) for graph in ("default", "review"))
    assert {name: one.column_names() for name, one in review.items()} == {
        name: one.column_names() for name, one in default.items()
    }
    assert review["rates"].times.tolist() == default["rates"].times.tolist()
    np.testing.assert_array_equal(*(one["rates"].extra["heart_rate_bpm"] for one in (default, review)))
    assert len(review["waveform"]) == len(default["waveform"]) == 203 * 5


@pytest.mark.parametrize("bpm", [10, 15, 22])
def test_thirty_seconds_from_a_watch_get_a_rate(person, bpm):
    rates = respgraph.run("review", **person(duration_s=30.0, accel_fs=0, fs=512, breath_bpm=bpm))["rates"]
    assert rates.rate[-1] == pytest.approx(bpm, abs=1.5)
    assert not (np.abs(rates.rate - bpm) > 2).any()


def test_it_gives_rates_while_default_warms_up(person):
    np.testing.assert_allclose(respgraph.run("review", **person())["rates"].rate[1:], 15, atol=1.5)


def test_it_bridges_a_short_hole_and_names_a_long_one(person):
    signals = person(accel_fs=0, lead_off=[[70, 85], [150, 210]], duration_s=280.0)
    rates = respgraph.run("review", **signals)["rates"]
    np.testing.assert_allclose(rates.between(30, 150).rate, 15, atol=1.5)
    assert set(rates.between(160, 210).status) == {"lead off"}
    np.testing.assert_allclose(rates.between(225, 280).rate, 15, atol=1.5)


def test_it_follows_a_change_of_rate_more_closely_than_default(person):
    params = {"breath_bpm": [[0, 10], [80, 25], [160, 12]], "duration_s": 240.0}
    default, review = (
        respgraph.run(g, **person(**params))["rates"].between(55, 240) for g in ("default", "review")
    )
    errors = [np.abs(one.rate - Subject(**params).true_rate(one.times)).mean() for one in (default, review)]
    assert errors[1] < errors[0] < 1


def test_it_looks_no_more_than_two_minutes_ahead_in_any_chunks(cli):
    def written(*options):
        return cli(
            "run", "review", "sim:ectopic=0.05,duration_s=300", "--out", "-", *options
        ).out.splitlines()

    whole = written()
    assert len(whole) == 61 and written("--chunk", 211) == whole
    assert written("--duration", 200)[:17] == whole[:17]


def test_the_network_keeps_the_contract_with_hindsight():
    check_node(node_types()["flow_network"], {"hindsight": True})


def test_a_gap_of_hours_leaves_no_row_out(person):
    ecg = person(accel_fs=0, fs=100, duration_s=200.0)["ecg"].data[:, 0]
    signal = respgraph.Signal.of(np.concatenate([ecg, np.full(720_000, np.nan), ecg]), 100)
    rates = respgraph.run("review", ecg=signal)["rates"]
    assert rates.times.tolist() == list(range(5, 7605, 5))
    np.testing.assert_allclose([*rates.rate[5:39], *rates.rate[-32:]], 15, atol=1.5)
