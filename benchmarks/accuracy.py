"""Accuracy, quality and pauses of `default` on people left out of fitting: python benchmarks/accuracy.py DATA

Each recording is run with a model that was fitted without its subject. benchmarks/left_out holds those of the
training that made the shipped model; `respgraph train default --left-out FOLDER` makes others, for --models.
It takes a minute or two, and exits with 1 if a figure is worse than its guard. Where a target has not
been reached, the guard is the figure that has.
"""

import argparse
import json
import logging
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pauses
from results import publish, table

import respgraph
from respgraph.app.evaluation.marks import read_breath_marks
from respgraph.app.evaluation.reference import load_reference, mean_rate
from respgraph.app.evaluation.scores import estimates_at, match_beats, score_rates
from respgraph.app.records import find_records
from respgraph.sim.subject import Subject

SETS = ("bidmc", "marsh", "icu2015", "drivedb", "hexoskin", "esp32", "harlab", "cough")
WITHIN_2 = {"bidmc": 97, "marsh": 96, "icu2015": 90, "drivedb": 92, "hexoskin, moving": 92, "esp32": 99}
WITHIN_2 |= {"sim, rest": 95, "sim, walking": 95}
FIRST_LEAD = {
    "bidmc": 92.4,
    "marsh": 93.7,
    "icu2015": 71.3,
    "drivedb": 87.6,
    "hexoskin, moving": 86,
    "esp32": 99,
}
"""A point under release 0.1.0."""
REACHED = {
    "bidmc: within 2, %": 96.2,
    "drivedb: within 2, %": 89.6,
    "hexoskin, moving: within 2, %": 88.4,
    "esp32: within 2, %": 98.6,
    "esp32: within 2 with the first lead, %": 98.6,
    "pauses found, real beats, one lead, %": 75,
}
"""The guards of the figures that miss their targets."""
QUALITY_BANDS = ((0, 0.6), (0.6, 0.8), (0.8, 0.95), (0.95, 1))
NEUROKIT_METHODS = ("vangent2019", "soni2019", "charlton2016", "sarkar2015")
SWEEP_BPM, SWEEP_S = range(5, 56, 5), 180.0


class Case(NamedTuple):
    signals: dict
    times: np.ndarray
    rate: np.ndarray
    breaths: np.ndarray
    model: str = ""
    name: str = ""


class Checks(list):
    def add(self, name, found, target, at_most=False):
        guard, sign = REACHED.get(name, target), -1 if at_most else 1
        verdict = "met" if sign * (found - target) >= 0 else "missed, guard held"
        verdict = verdict if sign * (found - guard) >= 0 else "FAILED"
        self.append(
            (name, f"{found:.1f}", f"{'at most' if at_most else 'at least'} {target}", guard, verdict)
        )


def recorded(folder, models):
    index = json.loads((models / "index.json").read_text())["models"]
    for record in find_records(folder):
        reference, signals = load_reference(record), respgraph.read(record.path)
        signals.pop("resp", None)
        marks, model = (
            read_breath_marks(record.breaths_file)[0],
            models / index[f"{folder.name}/{record.name}"],
        )
        yield Case(signals, reference.times, reference.rate, marks, str(model), record.name)


def simulated(walking):
    """The heart keeps to at least 2.5 beats a breath, as a person's does."""
    for bpm in SWEEP_BPM:
        params = {"seed": bpm + walking, "breath_bpm": bpm, "duration_s": SWEEP_S}
        params |= {"heart_bpm": max(95 if walking else 66, 2.5 * bpm), "walking": [[0, SWEEP_S]] * walking}
        subject, times = Subject(**params), np.arange(60, SWEEP_S + 1, 5)
        signals = {port: signal for port, signal in respgraph.read("sim", **params).items() if port != "resp"}
        yield Case(signals, times, subject.true_rate(times), subject.breath_times(SWEEP_S))


def run(cases, pick=dict):
    """Error and quality at all the reference times, and each case's outputs. `pick` chooses the signals."""
    outputs = [respgraph.run("default", {"pace.model": case.model}, **pick(case.signals)) for case in cases]
    found = [
        [
            estimates_at(out["rates"].times, part, case.times)
            for part in (out["rates"].rate, out["rates"].quality)
        ]
        for out, case in zip(outputs, cases, strict=True)
    ]
    return *np.hstack(found), outputs


def first_lead(signals):
    ecg = signals["ecg"]
    return signals | {"ecg": respgraph.Signal.of(ecg.data[:, 0], ecg.rate, ecg.unit)}


def neurokit(cases, truth):
    """The scores of the ecg_rsp method that suits this set best. It sees the whole recording at once."""
    import neurokit2 as nk

    found = {method: [] for method in NEUROKIT_METHODS}
    for case in cases:
        ecg, fs = case.signals["ecg"].data[:, 0], round(case.signals["ecg"].rate)
        peaks = nk.ecg_peaks(nk.ecg_clean(ecg, sampling_rate=fs), sampling_rate=fs)[1]["ECG_R_Peaks"]
        heart = nk.signal_rate(peaks, sampling_rate=fs, desired_length=len(ecg))
        for method, rates in found.items():
            try:
                marks = nk.rsp_peaks(nk.ecg_rsp(heart, fs, method), sampling_rate=fs)[1]["RSP_Peaks"]
            except IndexError:  # it found no breath
                marks = np.empty(0)
            rates.append(mean_rate(np.asarray(marks) / fs, case.times))
    return max(
        (score_rates(np.concatenate(rates), truth) for rates in found.values()), key=lambda s: s.within_2
    )


def breath_f1(found, true):
    """Of breaths after the first minute, within 0.3 of a breath, once the record's best delay is removed."""
    period, last = np.median(np.diff(true)), true[-1] - 10
    found, true = (marks[(marks > 60) & (marks < last)] for marks in (found, true))
    delays = np.linspace(-0.5, 0.5, 11) * period
    return max(match_beats(found + delay, true, 0.3 * period).f1 for delay in delays)


def cell(scores):
    return f"{scores.within_2:.1f} / {scores.mae:.2f}" if np.isfinite(scores.mae) else "no estimate"


def percent(hits):
    return 100 * hits.sum() / max(len(hits), 1)


def accuracy_of(name, cases, rate, truth, checks, peers):
    has, scores = cases[0].signals, score_rates(rate, truth)
    cells, first = {"`default`": cell(scores)}, scores
    if any(len(case.signals["ecg"].channels) > 1 for case in cases):
        first = score_rates(run(cases, first_lead)[0], truth)
        cells["first lead alone"] = cell(first)
    for port, label in (("ecg", "ECG alone"), ("accel", "accelerometer alone")) if "accel" in has else ():
        cells[label] = cell(score_rates(run(cases, lambda all, port=port: {port: all[port]})[0], truth))
    if peers:
        cells["NeuroKit2"] = cell(neurokit(cases, truth))
    checks.add(f"{name}: within 2, %", scores.within_2, WITHIN_2[name])
    if name in FIRST_LEAD:
        checks.add(f"{name}: within 2 with the first lead, %", first.within_2, FIRST_LEAD[name])
    return cells | {"always 17": cell(score_rates(np.full(len(truth), 17.0), truth))}


def honesty_of(name, cases, error, quality, outputs, checks):
    given, sure = error[np.isfinite(error)], error[quality >= 0.8]
    if (sure > 2).sum() > 2:
        checks.add(f"{name}: right at quality 0.8, %", percent(sure <= 2), 95)
    checks.add(f"{name}: over 5 off, %", percent(given > 5), 3, at_most=True)
    f1 = [breath_f1(out["breaths"].times, case.breaths) for out, case in zip(outputs, cases, strict=True)]
    first_s = [out["rates"].times[np.isfinite(out["rates"].rate)].min(initial=np.inf) for out in outputs]
    shares = np.isfinite(error), given > 5, quality >= 0.8
    right = f"{(sure <= 2).sum()} of {len(sure)}"
    early = f"{sum(time <= 45 for time in first_s)} of {len(cases)}"
    return (
        name,
        len(error),
        *(f"{percent(hits):.1f}" for hits in shares),
        right,
        early,
        f"{np.median(f1):.0f}",
    )


def publish_pauses(options, outputs, checks):
    people = {f"`sim`, {name}": pauses.simulated(name, options.people) for name in pauses.SENSORS}
    people["real beats, one lead"] = pauses.on_real_beats(options.data / "mitdb", options.people)
    scored = {name: pauses.score(own, {"pace.model": options.model}) for name, own in people.items()}
    scored["all"] = tuple(sum(parts[1:], parts[0]) for parts in zip(*scored.values(), strict=True))
    rows, false = [], []
    for name, ((true, found, reported, right), errors) in scored.items():
        shares = 100 * found / true, 100 * right / max(reported, 1)
        rows.append((name, true, *(f"{share:.1f}" for share in shares), f"{np.median(errors):.1f}"))
        if not name.startswith("`sim`"):
            checks.add(f"pauses found, {name}, %", shares[0], 95)
            checks.add(f"pauses true, {name}, %", shares[1], 90)
    for name in SETS:
        hours = sum(out["rates"].times[-1] for _, out in outputs[name]) / 3600
        spans = [
            (c, *span)
            for c, out in outputs[name]
            for span in zip(out["pauses"].values[:, 0], out["pauses"].times, strict=True)
        ]
        wrong = sum(
            ((case.breaths > start + 2) & (case.breaths < end - 2)).any() for case, start, end in spans
        )
        false.append((name, f"{hours:.1f}", len(spans), wrong))
        if name in ("bidmc", "marsh"):
            checks.add(f"{name}: false pauses an hour", wrong / hours, 0.99, at_most=True)
    publish(
        "pauses",
        "No real set has marked pauses, so these people are simulated, for five minutes each. They breathe "
        "8 to 28 times a minute and hold their breath for 10 to 40 s, or for 3 to 7 s, which must not be "
        "reported. The real beats are those of the MIT-BIH Arrhythmia Database in random order, with "
        "breathing added to their height and baseline. A pause is found if a report overlaps it. The model "
        "was fitted on none of these people.",
        table(
            ["people", "pauses", "found, %", "reports that are true, %", "median error of length, s"], rows
        ),
        "On the recordings, a report is false if a reference breath lies more than 2 s inside it.",
        table(["set", "hours", "pauses reported", "false"], false),
        write=options.write,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--models", type=Path, default=Path(__file__).with_name("left_out"))
    parser.add_argument("--model", default="", help="for the simulated pauses, in place of the shipped one")
    parser.add_argument("--people", type=int, default=48, help="of each kind, for the pauses")
    parser.add_argument("--only-default", action="store_true", help="leave out NeuroKit2")
    parser.add_argument("--write", action="store_true", help="put the figures in docs/results.md")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # NeuroKit2 gives many
    logging.getLogger("respgraph").setLevel(logging.ERROR)
    sets = {name: list(recorded(options.data / name, options.models)) for name in SETS}
    sets["hexoskin, moving"] = [case for case in sets["hexoskin"] if "moving" in case.name]
    sets |= {"sim, rest": list(simulated(False)), "sim, walking": list(simulated(True))}
    checks, columns, honesty, judged, outputs = Checks(), {}, [], [], {}
    for name, cases in sets.items():
        rate, quality, found = run(cases)
        truth, outputs[name] = (
            np.concatenate([case.rate for case in cases]),
            list(zip(cases, found, strict=True)),
        )
        if name in WITHIN_2:
            columns[name] = accuracy_of(name, cases, rate, truth, checks, not options.only_default)
        if name in SETS:
            honesty.append(honesty_of(name, cases, np.abs(rate - truth), quality, found, checks))
            judged.append(np.column_stack([quality, np.abs(rate - truth) <= 2])[np.isfinite(rate)])
    labels = ("`default`", "first lead alone", "ECG alone", "accelerometer alone", "NeuroKit2", "always 17")
    quality, right = np.vstack(judged).T
    bands = [right[(quality >= low) & (quality < high + (high == 1))] for low, high in QUALITY_BANDS]
    header = ["set", "windows", "with a rate, %", "rates over 5 off, %", "quality 0.8 or more, %"]
    publish(
        "accuracy",
        "Each cell gives the share of reference windows with a rate within 2 breaths/min, in %, and then "
        "the mean absolute error. A window without a rate counts against the share only. Each recording is "
        "scored by a model that was fitted without its subject. NeuroKit2 0.3.0 sees the whole of the first "
        "lead at once, with the best of four methods for each set. [Accuracy](explanation/accuracy.md) "
        "describes the sets and the method.",
        table(
            ["", *columns],
            [(label, *(cells.get(label, "") for cells in columns.values())) for label in labels],
        ),
        "The next table shows how far a rate can be trusted. The references of harlab and cough are weak.",
        table([*header, "of those, within 2", "first rate by 45 s", "single breaths, median F1, %"], honesty),
        "Over all eight sets, quality sorts the rates like this.",
        table(
            ["quality", *(f"{low} to {high}" for low, high in QUALITY_BANDS)],
            [("rates", *map(len, bands)), ("within 2, %", *(f"{percent(band):.1f}" for band in bands))],
        ),
        write=options.write,
    )
    publish_pauses(options, outputs, checks)
    print(f"\n{table(['figure', 'found', 'target', 'guard', ''], checks)}")
    return any(verdict == "FAILED" for *_, verdict in checks)


if __name__ == "__main__":
    sys.exit(main())
