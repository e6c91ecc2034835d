"""The rates of `default` and `review` on people left out of fitting: python benchmarks/accuracy.py DATA

Each recording is run with a model that was fitted without its subject. benchmarks/left_out holds those of the
training that made the shipped model; `respgraph train default --left-out FOLDER` makes others, for --models.
It takes a few minutes, and exits with 1 if a figure is worse than its guard.
"""

import sys

import numpy as np
from results import publish, table
from scoring import GRAPHS, Case, Checks, parser_of, percent, recorded

import respgraph
from respgraph.app.evaluation.reference import mean_rate
from respgraph.app.evaluation.scores import score_rates
from respgraph.sim.subject import Subject

SETS = ("bidmc", "marsh", "icu2015", "icumore", "fantasia", "drivedb", "hexoskin", "esp32", "patterns")
WEAK_SETS = ("sportdb", "harlab", "cough")
MOVING = "hexoskin, moving"
WITHIN_2 = {"bidmc": 98, "marsh": 96, "icu2015": 90, "icumore": 82, "fantasia": 80, "drivedb": 92}
WITHIN_2 |= {MOVING: 92, "esp32": 99, "patterns": 90, "sportdb": 15, "sim, rest": 95, "sim, walking": 95}
WITH_HINDSIGHT = {"fantasia": 84, "icu2015": 85, "drivedb": 90, MOVING: 90}
FIRST_LEAD = {"bidmc": 92.4, "marsh": 93.7, "icu2015": 71.3, "drivedb": 87.6, MOVING: 86, "esp32": 99}
"""A point under release 0.1.0."""
REACHED = {
    "default, bidmc: within 2, %": 96.2,
    "default, drivedb: within 2, %": 89.6,
    "default, hexoskin, moving: within 2, %": 88.4,
    "default, esp32: within 2, %": 98.6,
    "default, esp32: within 2 with the first lead, %": 98.6,
}
QUALITY_BANDS = ((0, 0.6), (0.6, 0.8), (0.8, 0.95), (0.95, 1))
NEUROKIT_METHODS = ("vangent2019", "soni2019", "charlton2016", "sarkar2015")
SWEEP_BPM, SWEEP_S = range(5, 56, 5), 180.0


def simulated(walking):
    """The heart keeps to at least 2.5 beats a breath, as a person's does."""
    for bpm in SWEEP_BPM:
        params = {"seed": bpm + walking, "breath_bpm": bpm, "duration_s": SWEEP_S}
        params |= {"heart_bpm": max(95 if walking else 66, 2.5 * bpm), "walking": [[0, SWEEP_S]] * walking}
        subject, times = Subject(**params), np.arange(60, SWEEP_S + 1, 5)
        signals = {port: signal for port, signal in respgraph.read("sim", **params).items() if port != "resp"}
        yield Case(signals, times, subject.true_rate(times), subject.breath_times(SWEEP_S))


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


class Run:
    """One graph on one set. `pick` chooses the signals."""

    def __init__(self, graph, cases, pick=dict):
        rows = [case.run(graph, pick)["rates"] for case in cases]
        self.rate, self.quality = np.hstack(
            [case.at_reference(r) for case, r in zip(cases, rows, strict=True)]
        )
        self.truth = np.concatenate([case.rate for case in cases])
        self.error, self.scores = np.abs(self.rate - self.truth), score_rates(self.rate, self.truth)
        self.first_s = np.array([own.times[np.isfinite(own.rate)].min(initial=np.inf) for own in rows])


def cell(scores):
    return f"{scores.within_2:.1f} / {scores.mae:.2f}" if np.isfinite(scores.mae) else "no estimate"


def accuracy_of(name, cases, runs, checks, peers):
    has, truth, first = cases[0].signals, runs["default"].truth, runs["default"]
    cells = {f"`{graph}`": cell(run.scores) for graph, run in runs.items()}
    if "ecg" in has and any(len(case.signals["ecg"].channels) > 1 for case in cases):
        first = Run("default", cases, first_lead)
        cells["first lead alone"] = cell(first.scores)
    for port, label in (("ecg", "ECG alone"), ("accel", "accelerometer alone")) if len(has) > 1 else ():
        cells[label] = cell(Run("default", cases, lambda all, port=port: {port: all[port]}).scores)
    if peers and "ecg" in has:
        cells["NeuroKit2"] = cell(neurokit(cases, truth))
    default, review = (round(runs[graph].scores.within_2, 1) for graph in GRAPHS)
    checks.add(f"default, {name}: within 2, %", default, WITHIN_2[name])
    checks.add(f"review, {name}: within 2, %", review, max(default, WITH_HINDSIGHT.get(name, 0)))
    if name in FIRST_LEAD:
        checks.add(
            f"default, {name}: within 2 with the first lead, %", first.scores.within_2, FIRST_LEAD[name]
        )
    return cells | {"always 17": cell(score_rates(np.full(len(truth), 17.0), truth))}


def honesty_of(name, runs, checks):
    """Each cell is for `default`, and then for `review`."""
    cells, near = [], 5 if name == "sportdb" else 2
    for graph, run in runs.items():
        given, sure = run.error[np.isfinite(run.error)], run.error[run.quality >= 0.8]
        if (sure > near).sum() > 2:
            checks.add(f"{graph}, {name}: right at quality 0.8, %", percent(sure <= near), 95)
        checks.add(
            f"{graph}, {name}: over 5 off, %", percent(given > 5), 10 if near == 5 else 3, at_most=True
        )
        shares = np.isfinite(run.error), given > 5, run.quality >= 0.8, sure <= near
        cells.append([f"{percent(hits):.1f}" if len(hits) else "-" for hits in shares])
    early = [percent(runs["default"].first_s <= seconds) for seconds in (25, 45)]
    if name == "bidmc":
        checks.add("default, bidmc: first rate by 25 s, %", early[0], 50)
        checks.add("default, bidmc: first rate by 45 s, %", early[1], 85)
    if name == MOVING:
        checks.add(f"default, {name}: quality 0.8 or more, %", percent(runs["default"].quality >= 0.8), 60)
    both = (" / ".join(pair) for pair in zip(*cells, strict=True))
    return name, len(runs["default"].error), *both, " / ".join(f"{share:.0f}" for share in early)


def main():
    parser = parser_of(__doc__)
    parser.add_argument("--only-default", action="store_true", help="leave out NeuroKit2")
    options = parser.parse_args()
    sets = {name: recorded(options, name) for name in (*SETS, *WEAK_SETS)}
    sets[MOVING] = [case for case in sets["hexoskin"] if "moving" in case.name]
    sets |= {"sim, rest": list(simulated(False)), "sim, walking": list(simulated(True))}
    checks, lines, honesty, judged = Checks(REACHED), {}, [], []
    for name, cases in sets.items():
        runs = {graph: Run(graph, cases) for graph in GRAPHS}
        if name in WITHIN_2:
            lines[name] = accuracy_of(name, cases, runs, checks, not options.only_default)
        if not name.startswith("sim"):
            honesty.append(honesty_of(name, runs, checks))
        if name in SETS:
            judged.append(
                np.column_stack([(run := runs["default"]).quality, run.error])[np.isfinite(run.rate)]
            )
    labels = [f"`{graph}`" for graph in GRAPHS]
    labels += ["first lead alone", "ECG alone", "accelerometer alone", "NeuroKit2", "always 17"]
    quality, error = np.vstack(judged).T
    bands = [error[(quality >= low) & (quality < high + (high == 1))] <= 2 for low, high in QUALITY_BANDS]
    header = ["set", "windows", "with a rate, %", "rates over 5 off, %", "quality 0.8 or more, %"]
    publish(
        "accuracy",
        "Each cell gives the share of reference windows with a rate within 2 breaths/min, in %, and then "
        "the mean absolute error. A window without a rate counts against the share only. Each recording is "
        "scored by a model that was fitted without its subject. The columns for single sensors are those of "
        "`default`. NeuroKit2 0.3.0 sees the whole of the first lead at once, with the best of four methods "
        "for each set. [Accuracy](explanation/accuracy.md) describes the sets and the method.",
        table(
            ["set", *labels], [(n, *(cells.get(label, "") for label in labels)) for n, cells in lines.items()]
        ),
        "The next table shows how far a rate can be trusted, for `default` / `review`. The references of "
        "sportdb, harlab and cough are weak, and in sportdb a rate within 5 counts as right. The last column "
        "is for `default` alone.",
        table([*header, "of those, right, %", "records with a rate by 25 s / 45 s, %"], honesty),
        "Over the sets with good references, quality sorts the rates of `default` like this.",
        table(
            ["quality", *(f"{low} to {high}" for low, high in QUALITY_BANDS)],
            [("rates", *map(len, bands)), ("within 2, %", *(f"{percent(band):.1f}" for band in bands))],
        ),
        write=options.write,
    )
    return checks.failed()


if __name__ == "__main__":
    sys.exit(main())
