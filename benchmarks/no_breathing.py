"""How often `default` gives a rate where nobody breathes: python benchmarks/no_breathing.py DATA

Each case lasts five minutes. The simulated ones share no code with the generator that the model was trained
on. The real ones are cut from DATA/mitdb, whose people the breathing model has never seen. It exits with 1 if
more rows get a false rate than in release 0.1.0.
"""

import argparse
import logging
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import wfdb
from results import publish, table

import respgraph
from respgraph import Signal
from respgraph.app.evaluation.marks import BEAT_SYMBOLS

SECONDS, ACCEL_HZ = 300, 50
MOST_FALSE = {"simulated": 0.028, "real beats": 1.13}
"""Rows with a rate in release 0.1.0, in %, as the mean of the kinds."""


def heartbeats(rng, noise=0.02, jitter=0.0, pressure_rhythm=0.0, hum=0.0, drift=0.0, heights=0.0):
    rate, interval = rng.choice([100, 125, 200, 250, 360, 500]), 60 / rng.uniform(50, 120)
    times, beats = np.arange(SECONDS * rate) / rate, [0.4]
    while beats[-1] < SECONDS + 1:
        swing = jitter * rng.normal() + pressure_rhythm * np.sin(2 * np.pi * 0.1 * beats[-1])
        beats.append(beats[-1] + interval * (1 + swing))
    nearest = np.searchsorted(beats, times - 0.65 * interval)
    since = times - np.array(beats)[nearest]
    ecg = np.interp(since, [-0.04, -0.025, 0, 0.025, 0.05], [0, -0.1, 1.1, -0.3, 0])
    ecg += 0.3 * np.exp(-(((since - 0.25 * interval**0.5) / 0.05) ** 2))
    if heights:
        ecg *= rng.normal(1, heights, len(beats))[nearest]
    ecg += hum * np.sin(2 * np.pi * rng.choice([50, 60]) * times) + rng.normal(0, noise, len(times))
    return {"ecg": Signal.of(ecg + drift * rng.normal(size=len(times)).cumsum() / rate**0.5, rate, "mV")}


def idle_sensor(rng):
    down, (noise, drift) = rng.normal(size=3), rng.normal(size=(2, SECONDS * ACCEL_HZ, 3))
    accel = down / np.linalg.norm(down) + rng.uniform(0.0005, 0.01) * noise
    accel += rng.choice([0, 1e-5, 1e-4]) * drift.cumsum(axis=0)
    count = rng.choice([1 / 16384, 0.001, 0.004])
    return {"accel": Signal.of(np.round(accel / count) * count, ACCEL_HZ, "g")}


KINDS = {
    "sensor on a table": idle_sensor,
    "even beats, clean": lambda rng: heartbeats(rng, noise=rng.choice([0, 0.002, 0.005])),
    "even beats, noise of 0.01 to 0.08 mV": lambda rng: heartbeats(rng, noise=rng.uniform(0.01, 0.08)),
    "intervals that scatter by 0.5 to 6 %": lambda rng: heartbeats(rng, jitter=rng.uniform(0.005, 0.06)),
    "hum of 0.02 to 0.2 mV": lambda rng: heartbeats(rng, jitter=0.01, hum=rng.uniform(0.02, 0.2)),
    "drifting baseline": lambda rng: heartbeats(rng, jitter=0.01, drift=rng.uniform(0.01, 0.1)),
    "intervals that swing by 1 to 4 % at 0.1 Hz": lambda rng: heartbeats(
        rng, jitter=0.01, pressure_rhythm=rng.uniform(0.01, 0.04)
    ),
    "heights that scatter by 1 to 10 %": lambda rng: heartbeats(
        rng, jitter=0.01, heights=rng.uniform(0.01, 0.1)
    ),
}


def real_beats(folder):
    """For every five minutes: the beats, cut 0.25 s before their marks and levelled; and the rate."""
    for header in sorted(folder.glob("*.hea")):
        record, marks = wfdb.rdrecord(stem := str(header.with_suffix(""))), wfdb.rdann(stem, "atr")
        ecg, length = record.p_signal[:, 0], SECONDS * record.fs
        cuts = marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] - record.fs // 4
        for start in range(0, len(ecg) - length, length):
            spans = pairwise(cuts[(cuts >= start) & (cuts < start + length)])
            yield [ecg[a:b] - np.linspace(ecg[a], ecg[b], b - a, endpoint=False) for a, b in spans], record.fs


def one_repeated(rng, beats):
    ecg = np.tile(sorted(beats, key=len)[len(beats) // 2], len(beats))
    return ecg + rng.normal(0, rng.uniform(0.005, 0.03), len(ecg))


ORDERS = {
    "one real beat repeated, with noise": one_repeated,
    "real beats, shuffled": lambda rng, beats: np.concatenate(
        [beats[i] for i in rng.permutation(len(beats))]
    ),
    "for comparison, the same beats in order": lambda rng, beats: np.concatenate(beats),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", type=int, default=200, help="of each simulated kind")
    parser.add_argument("--graph", default="default", help="or review")
    parser.add_argument("--model", default="", help="in place of the shipped one")
    parser.add_argument("--write", action="store_true", help="put the figures in docs/results.md")
    options = parser.parse_args()
    logging.getLogger("respgraph").setLevel(logging.ERROR)
    rows = []

    def measure(kind, cases):
        runs = [
            respgraph.run(options.graph, {"pace.model": options.model}, **signals)["rates"]
            for signals in cases
        ]
        found = [rates.quality[5:] for rates in runs]  # it is 0 where there is no rate
        quality, paused = np.concatenate(found), np.mean([(rates.status == "pause").any() for rates in runs])
        shares = (
            np.mean([case.any() for case in found]),
            np.mean(quality > 0),
            np.mean(quality >= 0.8),
            paused,
        )
        rows.append((kind, len(found), *(f"{100 * share:.2f}" for share in shares)))
        return 100 * shares[1]

    false = {"simulated": [], "real beats": []}
    for seed, (kind, make) in enumerate(KINDS.items()):
        rng = np.random.default_rng(seed)
        false["simulated"].append(measure(kind, (make(rng) for _ in range(options.cases))))
    for kind, order in ORDERS.items():
        rng, stretches = np.random.default_rng(0), real_beats(options.data / "mitdb")
        share = measure(
            kind, ({"ecg": Signal.of(order(rng, beats), rate, "mV")} for beats, rate in stretches)
        )
        false["real beats"] += [share] * ("comparison" not in kind)
    header = ["no breathing in", "cases", "cases with any rate, %", "rows with a rate, %"]
    publish(
        "no_breathing",
        "Each case lasts five minutes. The simulated ones are sampled at 100 to 500 Hz. The real beats are "
        "from 24 records of the MIT-BIH Arrhythmia Database, on which the breathing model was not fitted. "
        "Shuffled beats keep the shapes and intervals that breathing gave them and lose only their order. "
        "The last line shows the price of refusing them: these people do breathe, though they have no "
        "reference, and some of those rates are the rhythm of the tape.",
        table([*header, "rows with quality 0.8 or more, %", "cases with a pause, %"], rows),
        write=options.write,
    )
    for kind, shares in false.items():
        print(f"{kind}: {np.mean(shares):.3f} % of rows have a false rate (at most {MOST_FALSE[kind]})")
    return any(np.mean(shares) > MOST_FALSE[kind] for kind, shares in false.items())


if __name__ == "__main__":
    sys.exit(main())
