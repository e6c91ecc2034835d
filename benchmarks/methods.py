"""The published methods in their papers' own terms: python benchmarks/methods.py DATA [--write]

Exits with 1 if qrs_slopes on bidmc, or accel_adaptive on esp32, falls below its floor.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import results

from respgraph import run
from respgraph.app.evaluation.marks import read_breath_marks
from respgraph.app.evaluation.reference import Reference, load_reference, mean_rate
from respgraph.app.evaluation.scores import estimates_at, score_rates
from respgraph.app.evaluation.waveform import breathing_band, waveform_correlation
from respgraph.app.records import Record, find_records
from respgraph.app.training.artifact_model.examples import BLOCK_S, add_noise, read_noise
from respgraph.app.training.artifacts import split_records
from respgraph.inputs import read_input

SETS = ("bidmc", "marsh", "esp32", "hexoskin")
PQRST_GROUPS = {"intervals": ["PP", "QQ", "RR", "SS", "TT"], "envelopes": list("PQRST"), "ECG mean": ["mean"]}
INTRODUCTION = """
Rates and errors are in breaths/min. The sets are patients in intensive care (bidmc, 27), young adults whose
paced breathing changes quickly (marsh, 15), one person on a hobby board (esp32) and one in a smart shirt
(hexoskin). Each ECG method gets the first lead, except `qrs_slopes`, which gets all. The graphs' settings
were chosen on these recordings, so expect somewhat worse on yours.
[The published methods](explanation/methods.md) gives the papers' own figures.
"""
METHODS = {
    "Fusion and its signals": """
`quality_fusion`, and each of its three signals alone. The MAEs use only the windows in which all of them give
a rate. The limits are those of agreement.
""",
    "Intervals and envelopes": """
The eleven signals of `pqrst`, with the paper's threshold and 60 s window and without `rhythm_gate`, on the
windows in which all give a rate. A cell is the RMSE of the rate, then the waveform's correlation with the
belt, averaged over the group. The correlation allows either sign and a shift of up to 5 s.
""",
    "Counting and the periodogram": """
The MAE of five ways to read `rsa_counter`'s waveform, without `rhythm_gate`, on the windows in which all give
a rate. The first column counts as `rsa_counter` does, and the fourth reads as `rsa_periodogram` does.
""",
    "QRS slopes": """
`qrs_slopes`. P1 is the share of all windows with a rate within 5 % of the reference, and P2 is that share of
the windows with a rate. Ranges are over records.
""",
    "The artifact detector": """
`qrs_slopes` with and without `artifact_svm`, on the subjects of bidmc and marsh and the minutes of noise that
its training held out. A cell is the MAE, at that coverage.
""",
    "The accelerometer alone": """
`accel_adaptive`. A segment is one of its 60 s counts, set beside the breath marks of the same minute, and r
is its waveform's correlation with the belt. For coverage and MAE each estimate holds for 60 s.
""",
}


class Case(NamedTuple):
    record: Record
    signals: dict
    reference: Reference

    def estimates(self, rates, hold_s=10):
        return estimates_at(rates.times, rates.rate, self.reference.times, hold_s)

    def correlation(self, waveform, column=0):
        if "resp" not in self.signals:
            return np.nan
        belt = self.signals["resp"]
        times = np.arange(0, len(belt) / belt.rate, 0.25)
        derived = np.interp(times, waveform.times, breathing_band(waveform.data[:, column], waveform.rate))
        return waveform_correlation(
            derived, np.interp(times, belt.times, breathing_band(belt.data[:, 0], belt.rate))
        )


def truth(cases):
    return np.concatenate([case.reference.rate for case in cases])


def pooled(cases, outputs, name="rates", hold_s=10):
    return np.concatenate(
        [case.estimates(found[name], hold_s) for case, found in zip(cases, outputs, strict=True)]
    )


def on_shared_windows(cases, outputs, names, hold_s=10):
    """Scores on the windows in which every output has an estimate, so that abstaining gains nothing."""
    estimates = np.array([pooled(cases, outputs, name, hold_s) for name in names])
    shared = np.isfinite(estimates).all(axis=0)
    return {
        name: score_rates(row[shared], truth(cases)[shared])
        for name, row in zip(names, estimates, strict=True)
    }


def table(title, header, rows):
    """The heading, the method and the figures of one comparison."""

    def text(cell):
        return f"{cell:.2f}".replace("nan", "-") if isinstance(cell, float) else cell

    return [f"### {title}", METHODS[title], results.table(header, [map(text, row) for row in rows])]


def fusion(sets):
    rows, found = [], {name: [run("quality_fusion", **case.signals) for case in sets[name]] for name in sets}
    for name, members in [*((name, [name]) for name in sets), ("all four", list(sets))]:
        cases, outputs = ([one for member in members for one in group[member]] for group in (sets, found))
        whole = score_rates(pooled(cases, outputs), truth(cases))
        scores = on_shared_windows(
            cases, outputs, [o for o in ("rates", "rsa", "qrsa", "accel") if o in outputs[0]]
        )
        maes = [scores[o].mae if o in scores else np.nan for o in ("rates", "rsa", "qrsa", "accel")]
        rows.append([name, f"{whole.bias:.1f} ± {whole.limits:.1f}", *maes])
    return table(
        "Fusion and its signals", ["set", "bias ± limits", "MAE fused", "rsa", "qrsa", "accel"], rows
    )


def slopes(sets):
    rows, scores = [], {}
    for name, cases in sets.items():
        outputs = [run("qrs_slopes", ecg=case.signals["ecg"]) for case in cases]
        whole = scores[name] = score_rates(pooled(cases, outputs), truth(cases))
        each = [
            score_rates(c.estimates(o["rates"]), c.reference.rate)
            for c, o in zip(cases, outputs, strict=True)
        ]
        shares = [
            f"{getattr(whole, p):.0f} ({np.nanmin(values):.0f}-{np.nanmax(values):.0f})"
            for p in ("p1", "p2")
            for values in [[getattr(one, p) for one in each]]
        ]
        rows.append([name, *shares, f"{whole.coverage:.0f}", whole.mae])
    text = table("QRS slopes", ["set", "P1 % (range)", "P2 % (range)", "coverage %", "MAE"], rows)
    return text, scores["bidmc"].mae <= 1.5 and scores["bidmc"].coverage >= 80


def artifacts(sets, data):
    cases = sets["bidmc"] + sets["marsh"]
    held_out = split_records([case.record for case in cases])[1]
    cases, noise = [case for case in cases if case.record in held_out], read_noise(data / "nstdb").test
    random, rows = np.random.default_rng(0), []
    ecgs = [case.signals["ecg"] for case in cases]
    minutes = [np.arange(len(ecg) / ecg.rate // BLOCK_S) for ecg in ecgs]
    noisy = [
        add_noise(random, e, noise, np.where(m % 4 >= 2, 0, 99)) for e, m in zip(ecgs, minutes, strict=True)
    ]
    for label, inputs in (("as recorded", ecgs), ("0 dB noise, half the time", noisy)):
        rows.append([label])
        for settings in ({}, {"usable.min_score": -100}):
            found = score_rates(
                pooled(cases, [run("qrs_slopes", settings, ecg=e) for e in inputs]), truth(cases)
            )
            rows[-1].append(f"{found.mae:.2f} at {found.coverage:.0f} %")
    return table(
        "The artifact detector", [f"ECG of {len(cases)} subjects", "MAE with the SVM", "without"], rows
    )


def pqrst(sets):
    names = [name for group in PQRST_GROUPS.values() for name in group]
    nodes = {"in": {"type": "source"}, "all": {"graph": "pqrst"}}
    for name in names:
        nodes[f"{name}_wave"] = {"type": "pick_channel", "in": "all.signals", "params": {"name": name}}
        nodes[f"{name}_peaks"] = {"type": "moving_mean_peaks", "in": f"{name}_wave"}
        nodes[name] = {"type": "breath_rate", "in": f"{name}_peaks"}
    graph = {
        "version": 1,
        "nodes": nodes,
        "outputs": {"signals": "all.signals", **{name: name for name in names}},
    }
    rows = []
    for label, cases in sets.items():
        outputs = [run(graph, ecg=case.signals["ecg"]) for case in cases]
        scores = on_shared_windows(cases, outputs, names)
        rows.append([label])
        for group in PQRST_GROUPS.values():
            r = np.array(
                [
                    case.correlation(found["signals"], found["signals"].channels.index(name))
                    for case, found in zip(cases, outputs, strict=True)
                    for name in group
                ]
            )
            text = f" / {np.nanmean(r):.2f}" if np.isfinite(r).any() else ""
            rows[-1].append(f"{np.mean([scores[name].rmse for name in group]):.2f}{text}")
        best = min(names, key=lambda name: scores[name].rmse)
        rows[-1] += [scores["RR"].rmse, scores["R"].rmse, f"{best} {scores[best].rmse:.2f}"]
    return table("Intervals and envelopes", ["set", *PQRST_GROUPS, "RR", "R", "best"], rows)


def accelerometer(sets):
    rows, scores = [], {}
    for name in ("esp32", "hexoskin"):
        cases, errors, r = sets[name], [], []
        outputs = [run("accel_adaptive", accel=case.signals["accel"]) for case in cases]
        for case, found in zip(cases, outputs, strict=True):
            marks, rates = (
                read_breath_marks(case.record.breaths_file, case.signals["ecg"].rate)[0],
                found["rates"],
            )
            errors += list(np.abs(rates.rate - mean_rate(marks, rates.times, 60))[rates.status == "ok"])
            r.append(case.correlation(found["waveform"]))
        whole = scores[name] = score_rates(pooled(cases, outputs, hold_s=60), truth(cases))
        close = f"{np.sum(np.array(errors) <= 1)} of {len(errors)}"
        rows.append([name, close, max(errors), float(np.mean(r)), f"{whole.coverage:.0f}", whole.mae])
    header = ["set", "segments within 1", "largest error", "r", "coverage %", "MAE"]
    return table("The accelerometer alone", header, rows), scores["esp32"].mae <= 1.0


def counting(sets):
    nodes = {"in": {"type": "source"}, "rsa": {"graph": "rsa_counter"}}
    counts = {"12 x 5 s": (5, 60), "3 x 20 s": (20, 60), "count, 20 s": (20, 20)}
    for number, (window_s, total_s) in enumerate(counts.values()):
        params = {"window_s": window_s, "total_s": total_s}
        nodes[f"count{number}"] = {"type": "breath_count", "in": "rsa.breaths", "params": params}
    for seconds in (20, 60):
        params = {"window_s": seconds, "segment_s": seconds, "step_s": 20 if seconds == 20 else 5}
        nodes[f"spectrum{seconds}"] = {"type": "welch", "in": "rsa.waveform", "params": params}
        nodes[f"peak{seconds}"] = {"type": "spectral_peak", "in": f"spectrum{seconds}"}
    names = ["count0", "count1", "count2", "peak20", "peak60"]
    graph, rows = {"version": 1, "nodes": nodes, "outputs": {name: name for name in names}}, []
    for label, cases in sets.items():
        outputs = [run(graph, ecg=case.signals["ecg"]) for case in cases]
        rows.append([label, *(score.mae for score in on_shared_windows(cases, outputs, names, 20).values())])
    return table(
        "Counting and the periodogram", ["set", *counts, "periodogram, 20 s", "periodogram, 60 s"], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help=f"folder that holds {', '.join(SETS)} and nstdb")
    parser.add_argument("--write", action="store_true", help="put the figures in docs/results.md")
    args = parser.parse_args()
    data = args.data
    sets = {
        name: [
            Case(record, read_input(record.path), load_reference(record))
            for record in find_records(data / name)
        ]
        for name in SETS
    }
    (slope_text, slopes_hold), (accel_text, accel_holds) = slopes(sets), accelerometer(sets)
    sections = [
        *fusion(sets),
        *pqrst(sets),
        *counting(sets),
        *slope_text,
        *artifacts(sets, data),
        *accel_text,
    ]
    results.publish("methods", INTRODUCTION, *sections, write=args.write)
    return 0 if slopes_hold and accel_holds else 1


if __name__ == "__main__":
    sys.exit(main())
