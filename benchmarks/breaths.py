"""The waveform and single breaths against the belt, in people left out: python benchmarks/breaths.py DATA"""

import sys

import numpy as np
from results import publish, table
from scipy.signal import butter, filtfilt
from scoring import GRAPHS, parser_of, percent, recorded

import respgraph

SETS = ("bidmc", "marsh", "icu2015", "icumore", "fantasia", "drivedb", "hexoskin")
FROM_S, NEAR = 60, 0.3


def correlation(one, other):
    known = np.isfinite(one + other)
    return np.corrcoef(one[known], other[known])[0, 1] if known.sum() > 20 else np.nan


def partners(times, others, within_s):
    """For each of `times`, the index of the nearest of `others` if each is the other's nearest; else -1."""
    if not len(others) or not len(times):
        return np.full(len(times), -1)
    apart = np.abs(times[:, None] - others)
    nearest = apart.argmin(axis=1)
    mutual = apart.argmin(axis=0)[nearest] == np.arange(len(times))
    return np.where(mutual & (apart.min(axis=1) <= within_s), nearest, -1)


def at(values, index):
    return np.append(values, np.nan)[index]


def measure(case, belt, found):
    wave, ours, theirs = found["waveform"], found["breaths"].columns(), belt["breaths"].columns()
    chest = np.interp(wave.times, belt["waveform"].times, np.nan_to_num(belt["waveform"].data[:, 0]))
    chest = filtfilt(*butter(1, 0.05, "high", fs=wave.rate), chest)
    end, within_s = wave.times[-1] - 15, NEAR * np.median(np.diff(case.breaths))
    marks = case.breaths[(case.breaths > FROM_S) & (case.breaths < end)]
    own, on_belt = (partners(marks, one["time_s"], within_s) for one in (ours, theirs))
    times, count = at(ours["time_s"], own), ((ours["time_s"] > FROM_S) & (ours["time_s"] < end)).sum()
    return (
        correlation(wave.data[:, 0], chest),
        200 * (own >= 0).sum() / (len(marks) + count),
        np.nanmedian(np.abs(times - marks)),
        np.nanmedian(np.abs(at(ours["interval_s"], own)[1:] - np.diff(marks))),
        *(np.nanmedian(np.abs(at(ours[n], own) - at(theirs[n], on_belt))) for n in ("inhale_s", "depth")),
        correlation(at(ours["depth"], own), at(theirs["depth"], on_belt)),
    )


def main():
    options, rows = parser_of(__doc__).parse_args(), []
    for name in SETS:
        cases, cells = recorded(options, name), []
        belts = [respgraph.run("belt", resp=case.belt) for case in cases]
        for graph in GRAPHS:
            found = np.array([measure(c, belt, c.run(graph)) for c, belt in zip(cases, belts, strict=True)])
            r, f1, *others = np.nanmedian(found, axis=0)
            upright = percent(found[np.isfinite(found[:, 0]), 0] > 0)
            cells.append([f"{r:.2f}", f"{upright:.0f}", f"{f1:.0f}", *(f"{one:.2f}" for one in others)])
        rows.append((name, *(" / ".join(pair) for pair in zip(*cells, strict=True))))
    header = ["set", "waveform, r", "records the right way up, %", "breaths, F1, %", "time, s", "interval, s"]
    publish(
        "breaths",
        "Each cell is the median over a set's records, for `default` / `review`, by a model that was fitted "
        "without that person. r is the correlation with the belt or the chest's impedance above 0.05 Hz, "
        "wherever there is a waveform, with no shift in time and no change of sign. From the second minute "
        f"on, a breath counts as found if it lies within {NEAR} of a breath of its mark. The four errors are "
        "the median absolute ones of those breaths. Inhalation and depth are set against the `belt` graph's.",
        table([*header, "inhalation, s", "depth", "depth, r"], rows),
        write=options.write,
    )


if __name__ == "__main__":
    sys.exit(main())
