"""How often `default` gives a rate where nobody breathes: python benchmarks/no_breathing.py [CASES]

Each case is five simulated minutes. The generator shares no code with the one that the model was trained on.
"""

import sys

import numpy as np

import respgraph
from respgraph import Signal

SECONDS, ACCEL_HZ = 300, 50


def heartbeats(rng, noise=0.02, jitter=0.0, pressure_rhythm=0.0, hum=0.0, drift=0.0):
    rate, interval = rng.choice([100, 125, 200, 250, 360, 500]), 60 / rng.uniform(50, 120)
    times, beats = np.arange(SECONDS * rate) / rate, [0.4]
    while beats[-1] < SECONDS + 1:
        swing = jitter * rng.normal() + pressure_rhythm * np.sin(2 * np.pi * 0.1 * beats[-1])
        beats.append(beats[-1] + interval * (1 + swing))
    since = times - np.array(beats)[np.searchsorted(beats, times - 0.65 * interval)]
    ecg = np.interp(since, [-0.04, -0.025, 0, 0.025, 0.05], [0, -0.1, 1.1, -0.3, 0])
    ecg += 0.3 * np.exp(-(((since - 0.25 * interval**0.5) / 0.05) ** 2))
    ecg += hum * np.sin(2 * np.pi * rng.choice([50, 60]) * times) + rng.normal(0, noise, len(times))
    return {"ecg": Signal.of(ecg + drift * rng.normal(size=len(times)).cumsum() / rate**0.5, rate, "mV")}


def table(rng):
    down, (noise, drift) = rng.normal(size=3), rng.normal(size=(2, SECONDS * ACCEL_HZ, 3))
    accel = down / np.linalg.norm(down) + rng.uniform(0.0005, 0.01) * noise
    accel += rng.choice([0, 1e-5, 1e-4]) * drift.cumsum(axis=0)
    count = rng.choice([1 / 16384, 0.001, 0.004])
    return {"accel": Signal.of(np.round(accel / count) * count, ACCEL_HZ, "g")}


KINDS = {
    "sensor on a table": table,
    "even beats, clean": lambda rng: heartbeats(rng, noise=rng.choice([0, 0.002, 0.005])),
    "even beats, noise of 0.01 to 0.08 mV": lambda rng: heartbeats(rng, noise=rng.uniform(0.01, 0.08)),
    "intervals that scatter by 0.5 to 6 %": lambda rng: heartbeats(rng, jitter=rng.uniform(0.005, 0.06)),
    "hum of 0.02 to 0.2 mV": lambda rng: heartbeats(rng, jitter=0.01, hum=rng.uniform(0.02, 0.2)),
    "drifting baseline": lambda rng: heartbeats(rng, jitter=0.01, drift=rng.uniform(0.01, 0.1)),
    "intervals that swing by 1 to 4 % at 0.1 Hz": lambda rng: heartbeats(
        rng, jitter=0.01, pressure_rhythm=rng.uniform(0.01, 0.04)
    ),
}


def main(cases):
    print("| no breathing in | rows with a rate, % | cases with any, % |\n|---|---|---|")
    for seed, (kind, make) in enumerate(KINDS.items()):
        rng = np.random.default_rng(seed)
        given = np.isfinite([respgraph.run("default", **make(rng))["rates"].rate[5:] for _ in range(cases)])
        print(f"| {kind} | {100 * given.mean():.1f} | {100 * given.any(axis=1).mean():.0f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
