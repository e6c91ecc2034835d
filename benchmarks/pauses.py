"""The pauses of `default` and `review`, in people left out of fitting: python benchmarks/pauses.py DATA

It takes a few minutes, and exits with 1 if a figure is worse than its guard.
"""

import sys

import numpy as np
from no_breathing import SECONDS, real_beats
from results import publish, table
from scoring import GRAPHS, Checks, parser_of, percent, recorded

import respgraph
from respgraph import Signal
from respgraph.sim.subject import Subject

WITH_PAUSES = ("holds", "fantasia", "icupauses")
OTHERS = ("bidmc", "marsh", "icu2015", "icumore", "drivedb", "hexoskin", "patterns", "apnea", "sportdb")
REACHED = {"default: pauses found, real beats, one lead, %": 75}
DEEP_IN_S = 50
SENSORS = {
    "one ECG lead": {"accel_fs": 0},
    "three ECG leads": {"accel_fs": 0, "leads": 3},
    "accelerometer": {"leads": 0},
    "ECG and accelerometer": {},
}


def scripted(rng):
    """Someone who holds their breath for 10 to 40 s, and now and then for 3 to 7 s, which is no pause."""
    holds, start = [], rng.uniform(50, 80)
    while start < SECONDS - 55:
        length = rng.uniform(3, 7) if rng.random() < 0.25 else 10 * 4 ** rng.random()
        holds.append([start, start + length])
        start += length + rng.uniform(25, 70)
    bpm = rng.uniform(8, 28)
    params = {"seed": int(rng.integers(1000)), "duration_s": SECONDS, "apnea": holds, "breath_bpm": bpm}
    params |= {"heart_bpm": max(rng.uniform(55, 100), 2.5 * bpm), "irregularity": rng.uniform(0, 0.06)}
    usual = {"rsa": 0.05, "amplitude": 0.06, "axis_deg": 3, "baseline_mv": 0.04, "tilt_deg": 0.5}
    usual |= {"noise_mv": 0.012, "noise_g": 0.003}
    return params | {name: size * 2 ** rng.uniform(-1.3, 0.7) for name, size in usual.items()}


def simulated(sensors, count):
    rng = np.random.default_rng(list(SENSORS).index(sensors))
    for params in (scripted(rng) for _ in range(count)):
        signals = respgraph.read("sim", fs=125, **params, **SENSORS[sensors])
        yield {port: signal for port, signal in signals.items() if port != "resp"}, params["apnea"]


def on_real_beats(folder, count):
    """A person's own beats in random order, which takes their breathing out, and scripted breathing."""
    rng = np.random.default_rng(len(SENSORS))
    stretches = list(real_beats(folder))
    for beats, rate in stretches[:: max(1, len(stretches) // count)]:
        params = scripted(rng)
        params["breath_bpm"] = min(params["breath_bpm"], len(beats) * 60 / SECONDS / 3)
        ecg = np.concatenate([beats[index] for index in rng.permutation(len(beats))])
        times, size = np.arange(0, SECONDS, 0.1), np.median([np.ptp(beat) for beat in beats])
        chest = np.interp(np.arange(len(ecg)) / rate, times, Subject(**params).chest(times))
        ecg = ecg * (1 - rng.uniform(0.08, 0.16) * chest) + rng.uniform(0.04, 0.1) * size * chest
        yield {"ecg": Signal.of(ecg, rate, "mV")}, params["apnea"]


def overlaps(pauses, true):
    """[report, true pause]"""
    return (pauses.values[:, :1] < true[:, 1]) & (pauses.times[:, None] > true[:, 0])


def score(people, settings=None):
    """The numbers of pauses, of those found, of reports and of true ones; and the errors of length."""
    counts, errors = np.zeros(4, int), []
    for signals, holds in people:
        true = np.reshape([hold for hold in holds if hold[1] - hold[0] >= 10], (-1, 2))
        overlap = overlaps(reports := respgraph.run("default", settings, **signals)["pauses"], true)
        found = overlap.any(axis=0)
        counts += len(true), found.sum(), len(overlap), min(found.sum(), overlap.any(axis=1).sum())
        errors += list(np.abs(reports.values[:, 1] @ overlap - np.diff(true)[:, 0])[found])
    return counts, errors


def of_simulated(options, checks):
    people = {f"`sim`, {name}": simulated(name, options.people) for name in SENSORS}
    people["real beats, one lead"] = on_real_beats(options.data / "mitdb", options.people)
    scored = {name: score(own, {"pace.model": options.model}) for name, own in people.items()}
    scored["all"] = tuple(sum(parts[1:], parts[0]) for parts in zip(*scored.values(), strict=True))
    for name, ((true, found, reported, right), errors) in scored.items():
        shares = 100 * found / true, 100 * right / max(reported, 1)
        if not name.startswith("`sim`"):
            checks.add(f"default: pauses found, {name}, %", shares[0], 95)
            checks.add(f"default: pauses true, {name}, %", shares[1], 90)
        yield name, true, *(f"{share:.1f}" for share in shares), f"{np.median(errors):.1f}"


def tally(cases, graph):
    """Pauses found, other reports, those of them with a breath inside, and the qualities deep in a pause."""
    found, unlisted, false, qualities = 0, 0, 0, []
    for case in cases:
        outputs = case.run(graph)
        overlap, rates = overlaps(reports := outputs["pauses"], case.pauses), outputs["rates"]
        inside = (case.breaths > reports.values[:, :1] + 2) & (case.breaths < reports.times[:, None] - 2)
        alone = ~overlap.any(axis=1)
        found, unlisted = found + overlap.any(axis=0).sum(), unlisted + alone.sum()
        false += (alone & inside.any(axis=1)).sum()
        qualities += [q for start, end in case.pauses for q in rates.between(start + DEEP_IN_S, end).quality]
    return found, unlisted, false, np.array(qualities)


def of_recordings(options, checks):
    rows, deep, real = [], [], {graph: np.zeros(4) for graph in GRAPHS}
    for name in (*WITH_PAUSES, *OTHERS):
        cases = recorded(options, name)
        hours = sum(next(iter(case.signals.values())).progress.now for case in cases) / 3600
        listed, tallies = sum(len(case.pauses) for case in cases), [tally(cases, graph) for graph in GRAPHS]
        rows.append(
            (name, f"{hours:.1f}", listed, *("{} / {}".format(*(t[n] for t in tallies)) for n in range(3)))
        )
        for graph, (found, _, false, qualities) in zip(GRAPHS, tallies, strict=True):
            if name == "holds":
                deep.append(f"`{graph}` gives a rate in {(qualities > 0).sum()} of the {len(qualities)} rows")
                checks.add(f"{graph}: holds found, %", 100 * found / listed, 75)
                checks.add(
                    f"{graph}: rows deep in a hold with a rate, %", percent(qualities > 0), 10, at_most=True
                )
                checks.add(
                    f"{graph}: confident rows deep in a hold", (qualities >= 0.8).sum(), 0, at_most=True
                )
            elif name in WITH_PAUSES:
                real[graph] += found, listed, false, hours
            elif name in ("bidmc", "marsh"):
                checks.add(f"{graph}, {name}: false pauses an hour", false / hours, 0.99, at_most=True)
    for graph, (found, listed, false, hours) in real.items():
        checks.add(f"{graph}: real pauses found, %", 100 * found / listed, 70)
        checks.add(f"{graph}: false pauses an hour beside those", false / hours, 1, at_most=True)
    return rows, deep


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--model", default="", help="for the simulated pauses, in place of the shipped one")
    parser.add_argument("--people", type=int, default=48, help="of each simulated kind")
    options, checks = parser.parse_args(), Checks(REACHED)
    rows, deep = of_recordings(options, checks)
    publish(
        "pauses",
        "Each cell is for `default` / `review`, by a model that was fitted without that person. A pause is "
        "found if a report overlaps it. The lists hold only stretches of 10 s or more in which the belt is "
        "plainly flat, so a report that is not listed counts as false only if a marked breath lies more than "
        "2 s inside it. In apnea the events are obstructive, so none is a pause; it, icupauses and sportdb "
        "have no marked breaths.",
        table(["set", "hours", "pauses listed", "found", "other reports", "of those, false"], rows),
        f"From {DEEP_IN_S} s into a held breath, {' and '.join(deep)}.",
        "The next people are simulated, for five minutes each, and go through `default`. They breathe "
        "8 to 28 times a minute and hold their breath for 10 to 40 s, or for 3 to 7 s, which must not be "
        "reported. The real beats are those of the MIT-BIH Arrhythmia Database in random order, with "
        "breathing added to their height and baseline. The model was fitted on none of these people.",
        table(
            ["people", "pauses", "found, %", "reports that are true, %", "median error of length, s"],
            list(of_simulated(options, checks)),
        ),
        write=options.write,
    )
    return checks.failed()


if __name__ == "__main__":
    sys.exit(main())
