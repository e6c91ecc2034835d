"""Keeping an input's raw samples, as a .rgr recording or as EDF+."""

import logging
from contextlib import closing
from pathlib import Path

from respgraph import Signal, UserError
from respgraph.app.runs import Run
from respgraph.engine.graph import Graph, load_graph
from respgraph.engine.scheduler import Streams
from respgraph.inputs import ONLY_SOURCE, parse_input, protect
from respgraph.io.files.edf_export import EdfExport
from respgraph.io.files.rgr import SUFFIX
from respgraph.io.output import Kind, replacing
from respgraph.io.tracks import Mark
from respgraph.nodes.sinks.recorder import RECORDING, Recorder
from respgraph.nodes.sources.file import FileSource

log = logging.getLogger("respgraph")
EDF = Kind("a recording", (".edf",))


def record(source: Graph, out: Path, duration: float | None = None, force: bool = False) -> bool:
    """Write what a graph of just a source gives. Returns False if Ctrl-C cut a file's conversion short."""
    if out.suffix.lower() not in (SUFFIX, ".edf"):
        raise UserError(f"--out {out}: end the name with {SUFFIX}, or with .edf for EDF+.")
    run, is_file = Run(source, duration=duration), source.source.type is FileSource
    edf = out if out.suffix.lower() == ".edf" else None
    # EDF+ can be written only at the end, so a live input goes to a recording first.
    rgr = out.with_suffix(SUFFIX) if run.source.is_live and edf else None if edf else out
    protect(source, [(rgr, RECORDING), (edf, EDF)], force=force)
    if rgr:
        _to_rgr(run, rgr, force, live=not is_file)
    if edf:
        if rgr:
            run, is_file = Run(load_graph(ONLY_SOURCE, source=parse_input(rgr))), True
        _to_edf(run, edf)
    if run.interrupted and is_file:
        log.warning("Interrupted: %s holds only the first %.1f s of the input.", out, run.scheduler.now)
        return False
    return True


def _signals(streams: Streams) -> dict[str, Signal]:
    return {name.port: chunk for name, chunk in streams.items()}


def _marks(run: Run) -> list[Mark]:
    """The input's marks, but for those in a part that was not read."""
    cut_short = run.interrupted or run.end_s != run.source.duration_s
    return [Mark(time, name) for time, name in run.source.marks if not cut_short or time <= run.scheduler.now]


def _check_not_empty(seconds: float) -> None:
    if not seconds:
        raise UserError("it was stopped before the first sample, so nothing was written.")


def _to_rgr(run: Run, path: Path, force: bool, live: bool) -> None:
    def add(streams: Streams) -> None:
        recorder.started = run.source.recorded_at
        recorder.add(_signals(streams))

    with closing(Recorder(path, force, live=live)) as recorder:
        run.watch([add])
        for mark in _marks(run):
            recorder.mark(*mark)
    _check_not_empty(recorder.seconds)
    log.info("%s: %.1f s recorded.", path, recorder.seconds)


def _to_edf(run: Run, path: Path) -> None:
    with replacing(path) as file, closing(EdfExport(path.absolute().parent)) as export:
        run.watch([lambda streams: export.add(_signals(streams))])
        _check_not_empty(export.seconds)
        try:
            for warning in export.write(file, run.source.recorded_at, _marks(run)):
                log.warning("%s: %s", path, warning)
        except KeyboardInterrupt:
            log.warning("Interrupted: %s was not written.", path)
            raise
    log.info("%s: %.1f s exported.", path, export.seconds)
