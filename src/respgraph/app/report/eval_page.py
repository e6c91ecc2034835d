"""The report of an evaluation."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from respgraph.app.evaluation import tables
from respgraph.app.evaluation.results import Evaluation
from respgraph.app.evaluation.scores import CLOSE_BPM
from respgraph.app.evaluation.waveform import RATE_HZ
from respgraph.app.report import page
from respgraph.engine.streams import Array

SPECTRUM_S = 32.0
MAX_SPECTRA = 1000
TILE_INCHES = (3.7, 2.9)
TIME_KEY = (
    "Orange is the estimate, black the reference, and purple a pause. Behind them is the spectrum of the "
    f"preceding {SPECTRUM_S:g} s, scaled to its peak."
)
RATE_KEY = (
    "Errors are in breaths/min, over the windows with an estimate; limits of agreement are bias ± limits. "
    "'Within 2' and P1 (within 5 %) are shares of all reference windows, so giving no estimate lowers them; "
    "P2 is the share of the estimates that are within 5 %. r is the correlation of a graph's breathing "
    "waveform with the belt. A graph that does not beat the constant guesses has shown nothing on these data."
)


def write_eval_page(path: Path, evaluation: Evaluation) -> None:
    rated = [graph for graph in evaluation.graphs if evaluation.pairs(graph)]
    parts = list(map(page.table, tables.pooled_tables(evaluation)))
    parts += [page.paragraph(RATE_KEY)] * bool(rated)
    parts += map(page.paragraph, tables.notes(evaluation))
    if failures := tables.failures(evaluation):
        parts += [page.heading("Failures"), *map(page.paragraph, failures)]
    if rated:
        parts += [page.heading("Bland-Altman plots"), _tiles(_bland_altman(evaluation, rated))]
        parts += [page.heading("Calibration"), _tiles(_calibration(evaluation, graph) for graph in rated)]
        parts += [page.heading("Errors"), _boxes(evaluation, rated)]
    for graph in rated:
        parts += [page.heading(f"Time and frequency: {graph}"), *_time_frequency(evaluation, graph)]
    if detectors := [graph for graph in evaluation.graphs if evaluation.beats(graph)]:
        parts += [page.heading("Beat detection"), _beat_boxes(evaluation, detectors)]
    parts += map(page.table, tables.record_tables(evaluation))
    page.write_page(path, f"Evaluation on {evaluation.folder}", parts)


def _tiles(figures: Iterable[str]) -> str:
    return f'<div class="tiles">{"".join(figures)}</div>'


def _bland_altman(evaluation: Evaluation, graphs: list[str]) -> Iterator[str]:
    pairs = {graph: evaluation.pooled_pair(graph) for graph in graphs}
    points = {graph: np.column_stack([(one + true) / 2, one - true]) for graph, (one, true) in pairs.items()}
    everything = np.concatenate(list(points.values()))
    for graph, own in points.items():
        plot, axes = page.figure(*TILE_INCHES)
        scores, opacity = evaluation.pooled(graph), float(np.clip(20 / math.sqrt(len(own)), 0.05, 0.7))
        axes.update_datalim(everything)  # the same scales for every graph
        axes.plot(*own.T, ".", color=page.BLUE, alpha=opacity, markersize=4)
        figures = "too few estimates"
        if math.isfinite(scores.limits):
            low, high = scores.bias - scores.limits, scores.bias + scores.limits
            for level, style in ((low, "--"), (scores.bias, "-"), (high, "--")):
                axes.axhline(level, color=page.ORANGE, linestyle=style, linewidth=1)
            figures = f"bias {scores.bias:+.2f}, limits {low:+.2f} to {high:+.2f}"
        axes.set(xlabel="mean of the two, breaths/min", ylabel="estimate - reference")
        caption = f"{graph}\n{figures}, {scores.coverage:.0f}% covered"
        yield page.image(plot, "The error against the mean of estimate and reference", caption)


def _calibration(evaluation: Evaluation, graph: str) -> str:
    plot, axes = page.figure(*TILE_INCHES)
    bands = [band for band in evaluation.calibration(graph) if band.estimates]
    middles = [(band.quality_from + band.quality_to) / 2 for band in bands]
    bars = axes.bar(middles, [band.within_2 for band in bands], 0.17, color=page.BLUE, alpha=0.7)
    axes.bar_label(bars, [f"of {band.estimates}" for band in bands], fontsize=8)
    axes.set(xlabel="quality", ylabel="estimates within 2, %", xlim=(0, 1), ylim=(0, 109))
    return page.image(plot, "How often the estimates in each band of quality are right", graph)


def _boxes(evaluation: Evaluation, graphs: list[str]) -> str:
    labels = [*graphs, *evaluation.guesses()]
    errors = [np.subtract(*evaluation.pooled_pair(label)) for label in labels]
    shares = [np.array([scores.within_2 for scores in evaluation.rates(label).values()]) for label in labels]
    colours = [page.BLUE if label in graphs else page.GREY for label in labels]
    plot, (left, right) = page.rows_figure(len(labels), 2)
    left.axvspan(-CLOSE_BPM, CLOSE_BPM, color=page.GREEN, alpha=0.12, linewidth=0)
    _draw_boxes(left, errors, colours)
    _draw_boxes(right, shares, colours)
    left.set_xlabel("error of each window, breaths/min (shaded: within 2)")
    right.set(xlabel="share within 2 of each record, %", xlim=(-2, 102))
    names = [tables.shown_label(evaluation, label) for label in labels]
    return page.named_rows(names, plot, "Box plots of the errors, and of each record's share within 2")


def _beat_boxes(evaluation: Evaluation, graphs: list[str]) -> str:
    plot, axes = page.rows_figure(len(graphs), 2)
    for one, measure in zip(axes, ("sensitivity", "positive_predictivity"), strict=True):
        counts = [evaluation.beats(graph).values() for graph in graphs]
        shares = [np.array([getattr(count, measure) for count in records]) for records in counts]
        _draw_boxes(one, shares, [page.BLUE] * len(graphs))
        one.set_xlabel(f"{measure.replace('_', ' ')} of each record, %")
    return page.named_rows(graphs, plot, "Box plots of each record's sensitivity and positive predictivity")


def _draw_boxes(axes: Any, groups: list[Array], colours: list[str]) -> None:
    drawn = axes.boxplot(
        [values[np.isfinite(values)] for values in groups],
        positions=range(len(groups)),
        orientation="horizontal",
        widths=0.6,
        patch_artist=True,
        manage_ticks=False,
        medianprops={"color": "black"},
        flierprops={"marker": ".", "markersize": 4, "alpha": 0.4},
    )
    for box, colour in zip(drawn["boxes"], colours, strict=True):
        box.set(facecolor=colour, alpha=0.55)


def _time_frequency(evaluation: Evaluation, graph: str) -> Iterator[str]:
    """The worst, the middle and the best record: the estimates over the spectra of the graph's waveform."""
    scores, pairs = evaluation.rates(graph), evaluation.pairs(graph)
    ranked = sorted(scores, key=lambda name: (scores[name].within_2, -np.nan_to_num(scores[name].mae)))
    yield page.paragraph(TIME_KEY)
    for name, rank in {ranked[-1]: "Best", ranked[len(ranked) // 2]: "Median", ranked[0]: "Worst"}.items():
        plot, axes = page.figure(height=2.2)
        result = evaluation.records[name]
        assert result.reference
        trial = result.trials[graph]
        waveforms = {key: wave for key, wave in trial.waveforms.items() if np.isfinite(wave).any()}
        source = next((key for key in (evaluation.best_waveform(graph), *waveforms) if key in waveforms), "")
        wave = waveforms[source] if source else result.belt
        behind = f"; spectra of {source or 'the belt'}" if _draw_spectra(axes, wave) else ""
        times, (estimate, true) = result.reference.times, pairs[name]
        size = 5 if len(times) < 400 else 2
        axes.plot(times, true, "_" if len(times) < 400 else ".", color="black", markersize=size)
        axes.plot(times, estimate, ".", color=page.ORANGE, markersize=size)
        for start, end in trial.pause_spans:
            axes.axvspan(start, end, color=page.PURPLE, alpha=0.3)
        top = 1.2 * max(30.0, np.nanmax([estimate, true]))
        axes.set(xlabel="seconds", ylabel="breaths/min", ylim=(0, top), xlim=(0, times[-1] + 5))
        which = f"{rank} record: " if len(ranked) > 1 else ""
        lost = "".join(f", {count / len(true):.0%} {why}" for why, count in trial.reasons.most_common(1))
        caption = f"{which}{name}, {scores[name].within_2:.0f}% within 2{lost}{behind}"
        yield page.image(plot, "Estimated and reference rate over a spectrogram", caption)


def _draw_spectra(axes: Any, wave: Array | None) -> bool:
    size = int(SPECTRUM_S * RATE_HZ)
    if wave is None or len(wave) <= size:
        return False
    hop = max(int(RATE_HZ), len(wave) // MAX_SPECTRA)
    windows = np.lib.stride_tricks.sliding_window_view(wave, size)[::hop]
    power = np.abs(np.fft.rfft(windows * np.hanning(size), 8 * size)) ** 2
    scaled = power / np.maximum(power.max(axis=1, keepdims=True), np.finfo(float).tiny)
    extent = SPECTRUM_S, SPECTRUM_S + len(windows) * hop / RATE_HZ, 0, 30 * RATE_HZ
    axes.imshow(scaled.T, origin="lower", aspect="auto", extent=extent, cmap="Blues", vmin=0, vmax=1.7)
    return True
