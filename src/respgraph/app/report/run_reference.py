"""The true rate for the report of a run: the simulator's own, or what `eval` would find for the file."""

import logging
from pathlib import Path

from respgraph import Source
from respgraph.app.batch.outcome import attempt
from respgraph.app.branches import sensor_branches
from respgraph.app.evaluation.reference import FIRST_S, Reference, load_reference, rates_from_marks
from respgraph.app.evaluation.tables import REFERENCE_NAMES
from respgraph.app.records import Record, record_at
from respgraph.engine.graph import Graph
from respgraph.nodes.sources.file import FileSource
from respgraph.sim.subject import Subject

log = logging.getLogger("respgraph")


def _record(graph: Graph) -> Record | None:
    spec = graph.source
    return record_at(Path(spec.params["path"]).expanduser()) if issubclass(spec.type, FileSource) else None


def reference_files(graph: Graph) -> list[Path]:
    return record.reference_files if (record := _record(graph)) else []


def find_reference(graph: Graph, source: Source, start: float, end: float) -> tuple[Reference | None, str]:
    """The reference from `start` to `end`, and where it comes from or why it cannot be used."""
    if isinstance(source, Subject):
        reference = Reference(*rates_from_marks([source.breath_times(end)], end), "marks")
        origin = "the simulator's true breaths"
    elif record := _record(graph):
        options = {name: value for name, value in graph.source.params.items() if name != "path"}
        outcome = attempt(lambda record: load_reference(record, **options), record)
        if outcome.error:
            log.warning("The report is made without a reference. %s", outcome.error)
        reads_belt = graph.source.stream("resp") in sensor_branches(graph)  # so it cannot judge itself
        if outcome.value is None or (outcome.value.kind == "belt" and reads_belt):
            return None, outcome.error
        reference, files = outcome.value, {"rates": record.rates_file, "marks": record.breaths_file}
        origin = file.name if (file := files.get(reference.kind)) else REFERENCE_NAMES["belt"]
    else:
        return None, ""
    # A run that begins late warms up again, so it gets the same grace as one from the first sample.
    inside = (reference.times >= start + FIRST_S * (start > 0)) & (reference.times <= end + 1e-6)
    if not inside.any():
        return None, ""
    return reference._replace(times=reference.times[inside], rate=reference.rate[inside]), origin
