"""Accuracy and speed of beat detection beside NeuroKit2: python benchmarks/beats.py DATA

DATA holds mitdb/, nstdb/ and the folders of EDF recordings. Each annotated record is run through
`default` with a model fitted on the other half of the subjects, and on a quarter as many
examples as the shipped one. Fitting the two models takes about 3 minutes; they are kept in --models.
"""

import argparse
import time
from pathlib import Path

import edfio
import neurokit2
import numpy as np
from results import publish, table

import respgraph
from respgraph.app.evaluation.scores import BeatCounts, match_beats
from respgraph.app.training.beat_model.examples import RATE, read_record
from respgraph.app.training.beats import EXAMPLES, read_training_data, train
from respgraph.nodes.sources.plausibility import HEARTBEATS_GRAPH


def subject_of(record):
    return {"202": "201"}.get(record[:3], record[:3])


def left_out_models(data, folder):
    """For each subject, the file of a model that was fitted without it."""
    records, noise = read_training_data(data)
    subjects = sorted({subject_of(record.name) for record in records})
    models = {}
    for half in (0, 1):
        left_out, path = subjects[half::2], folder / f"without-{'-'.join(subjects[half::2])}.json"
        if not path.exists():
            others = [record for record in records if subject_of(record.name) not in left_out]
            path.write_text(train(others, noise, EXAMPLES // 4).to_json())
        models |= dict.fromkeys(left_out, path)
    return models


def run_default(leads, model):
    settings = {f"sense.{name}.model": str(model) for name in ("qrs", "beats")}
    found = respgraph.run("default", settings, ecg=respgraph.Signal.of(leads, RATE))
    return found["beats"].times, found["rates"].to_pandas()


def peer_beats(ecg, rate):
    clean = neurokit2.ecg_clean(ecg, sampling_rate=rate)
    return neurokit2.ecg_findpeaks(clean, sampling_rate=rate)["ECG_R_Peaks"] / rate


def heart_rate_errors(rows, true):
    """Shown minus annotated rate, over the 10 s that each row from 15 s on covers."""
    rows = rows[rows["time_s"] >= 15]
    spans = [true[(true >= time - 12) & (true < time - 2)] for time in rows["time_s"]]
    errors = zip(rows["heart_rate_bpm"], spans, strict=True)
    return [shown - 60 / np.diff(beats).mean() for shown, beats in errors if len(beats) > 2]


def accuracy(data, models):
    beats, heart = [], []
    for name, label in (
        ("mitdb", "MIT-BIH Arrhythmia, 24 records"),
        ("nstdb", "Noise Stress Test, one subject"),
    ):
        counts, errors = {"first lead": [], "both leads": [], "NeuroKit2 0.3.0, first lead": []}, []
        for path in sorted((data / name).glob("*.atr")):
            record = read_record(path)
            model = models[subject_of(record.name)]
            found, rows = run_default(record.leads[:, 0], model)
            others = run_default(record.leads, model)[0], peer_beats(record.leads[:, 0], RATE)
            for own, marks in zip(counts.values(), (found, *others), strict=True):
                own.append(match_beats(marks, record.beats))
            errors += heart_rate_errors(rows, record.beats)
        totals = {who: BeatCounts.total(own) for who, own in counts.items()}
        beats += [(label, who, f"{total.f1:.2f}", total.missed, total.extra) for who, total in totals.items()]
        shown = np.abs(errors)[np.isfinite(errors)]
        heart.append((label, f"{100 * len(shown) / len(errors):.1f}", f"{100 * np.mean(shown <= 5):.1f}"))
    yield (
        "Beats are the `beats` output of `default` on whole records, matched within 150 ms. The flutter "
        "waves of record 207 count as false beats. Each record is scored by a model fitted on the other "
        "half of the subjects, with a quarter of the shipped model's examples."
    )
    yield table(["set", "detector", "gross F1, %", "missed", "false"], beats)
    yield table(
        ["heart rate from 15 s on", "rows that show one, %", "of those, within 5 beats/min, %"], heart
    )


def gated(ecg, rate):
    return respgraph.run(HEARTBEATS_GRAPH, ecg=respgraph.Signal.of(ecg, rate))["beats"]


def gate(data):
    rows = []
    for name in ("bidmc", "marsh", "esp32", "hexoskin"):
        closed_s = total_s = 0.0
        for path in sorted((data / name).glob("*.edf")):
            ecg = edfio.read_edf(path).get_signal("ECG")
            progress = gated(ecg.data, ecg.sampling_frequency).progress
            closed_s += sum(gap.end - gap.start for gap in progress.gaps if gap.reason != "warming up")
            total_s += progress.now
        rows.append((name, f"a fault {100 * closed_s / total_s:.2f} % of the time"))
    recorded = [read_record(data / "nstdb" / f"{name}.hea").leads for name in ("bw", "em", "ma")]
    passed = sum(len(gated(lead, RATE)) for lead in np.hstack(recorded).T)
    rows.append(("bw, em and ma (3 h; 54 % is training noise)", f"{passed} beats pass"))
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=8 * 3600 * 250))
    for colour, slope in (("white", 0), ("pink", 0.5), ("brown", 1)):
        noise = np.fft.irfft(spectrum / np.arange(1.0, len(spectrum) + 1) ** slope)
        rows.append((f"8 h of {colour} noise", f"{len(gated(noise, 250))} beats pass"))
    yield table(["heartbeat gate, with the shipped model", "result"], rows)


def speed(data):
    day = np.resize(edfio.read_edf(data / "hexoskin" / "moving1.edf").get_signal("ECG").data, 86_400 * 256)
    seconds = []
    for find in (gated, peer_beats):
        start = time.process_time()
        find(day, 256)
        seconds.append(time.process_time() - start)
    ours, peers = seconds
    yield f"On a day at 256 Hz, qrs and gate take {ours / peers:.2f} of NeuroKit2's CPU time for beats."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--models", type=Path, default=Path("build/beat-models"))
    parser.add_argument("--write", action="store_true", help="put the figures in docs/results.md")
    args = parser.parse_args()
    args.models.mkdir(parents=True, exist_ok=True)
    scored = accuracy(args.data, left_out_models(args.data, args.models.resolve()))
    publish("beats", *scored, *gate(args.data), *speed(args.data), write=args.write)
