"""The report of one run: a summary, then linked plots that zoom. The scripts in assets/ draw them."""

import json
from pathlib import Path
from typing import Any

from respgraph import Events, Progress, Source
from respgraph.app import diagram
from respgraph.app.report import page, run_summary
from respgraph.app.report.packing import PackedRows
from respgraph.app.report.run_reference import find_reference
from respgraph.app.report.run_summary import Comparison, Place, clock, length, thinning
from respgraph.app.report.traces import RunTraces
from respgraph.engine.streams import merge_gaps

SCRIPTS = ("uplot/uPlot.iife.min.js", "streams.js", "panels.js", "view.js")


def write_run_page(path: Path, title: str, traces: RunTraces, source: Source) -> None:
    """`source` is the node that read the input. It knows the date and the marks."""
    start, end, rates, pauses = traces.start, traces.end, traces.rates, traces.pauses
    marks = [Place(time, time, f"Mark: {name}") for time, name, *_ in source.marks]
    marks = [mark for mark in marks if start <= mark.start <= end]
    covered = length(end - start) + (f", from {clock(start)} to {clock(end)}" if start else "")
    date = source.recorded_at
    facts = {
        "Input": f"{covered}." + (f" The first sample is from {date:%Y-%m-%d %H:%M:%S}." if date else "")
    }
    compared = None
    if rates is not None:
        facts |= run_summary.rate_facts(traces, rates)
        reference, origin = find_reference(traces.graph, source, start, end)
        compared = Comparison.of(rates, reference, origin) if reference else None
        if origin:
            facts["Error"] = run_summary.error_fact(compared) if compared else f"Not known. {origin}"
    if pauses is not None:
        facts["Pauses"] = run_summary.pause_fact(pauses)
    facts["Detail"] = run_summary.detail_fact(traces)
    data = {
        "start": start,
        "end": max(end, start + 1),
        "panels": _panels(traces),
        "pauses": [] if pauses is None else pauses.round(3).tolist(),
        "marks": [(mark.start, mark.what.removeprefix("Mark: ")) for mark in marks],
        "reference": compared and _reference(compared),
    }
    parts = [
        _summary(facts, *run_summary.places(traces, marks, compared)),
        page.asset("plots.html"),
        page.heading("Graph"),
        diagram.svg(traces.graph.without_sinks()),
        f"<!-- The plots are drawn with uPlot.\n{page.asset('uplot/LICENSE.txt')}\n-->",
        f"<style>{page.asset('uplot/uPlot.min.css')}</style>",
        '<script type="application/json" id="data">' + json.dumps(data).replace("<", "\\u003c") + "</script>",
        *(f"<script>{page.asset(name)}</script>" for name in SCRIPTS),
    ]
    page.write_page(path, title, parts)


def _summary(facts: dict[str, str], places: list[Place], left_out: int) -> str:
    listed = "".join(f"<dt>{name}</dt><dd>{page.text(fact)}</dd>" for name, fact in facts.items())
    buttons = [
        f'<button data-start="{start:.3f}" data-end="{end:.3f}"><time>{clock(start)}</time>'
        f"<span>{page.text(what)}</span><small>{length(end - start) if end > start else ''}</small></button>"
        for start, end, what in places
    ]
    buttons += [page.paragraph(f"The plots show {left_out} more.")] * bool(left_out)
    aside = f'<nav><b>Places to look at</b><div id="places">{"".join(buttons)}</div></nav>' if buttons else ""
    return f'<div class="summary"><dl>{listed}</dl>{aside}</div>'


def _panels(traces: RunTraces) -> list[dict[str, Any]]:
    """A plot for each stream. Beats go on the ECG and breaths on the waveform, unless also tapped."""
    graph = traces.graph
    gaps = {stream: spans.gaps for stream, spans in traces.spans.items()}
    panels: dict[str, dict[str, Any]] = {
        stream: {"title": title, "note": thinning(traces, stream), "stream": traces.packed[stream].as_json()}
        for stream, title in traces.titles.items()
    }
    tapped = {graph.outputs[tap] for tap in graph.taps}
    drawn_elsewhere: set[str] = {graph.outputs["pauses"]} if traces.pauses is not None else set()
    ecg = next((stream for stream, title in traces.sensors.items() if title == "ECG"), None)
    for name, host in (("beats", ecg), ("breaths", graph.outputs.get("waveform"))):
        stream = graph.outputs.get(name, "")
        if host in panels and stream in panels and panels[stream]["stream"]["kind"] == "events":
            panels[host]["events"] = {"name": name, "times": panels[stream]["stream"]["times"]}
            gaps[host] = merge_gaps([*gaps[host], *gaps[stream]])
            drawn_elsewhere.add(stream)
    for stream, panel in panels.items():
        inside = ((max(start, traces.start), min(end, traces.end), why) for start, end, why in gaps[stream])
        panel["gaps"] = [(round(start, 3), round(end, 3), why) for start, end, why in inside]
    return [panel for stream, panel in panels.items() if stream not in drawn_elsewhere - tapped]


def _reference(compared: Comparison) -> dict[str, Any]:
    times, rate, _ = compared.reference
    table = Events.of(times, Progress(), reference=rate, error=compared.errors)
    packed = PackedRows(table)
    packed.add(table)
    return packed.as_json()
