"""All that a user can do in the monitor: choose an input, move about in it, and change and save the graph."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from respgraph import UserError
from respgraph.app.graph_text import dotted, save_params
from respgraph.app.monitor.intake import Intake, Stretch
from respgraph.app.monitor.scope import HELD_S
from respgraph.app.monitor.session import Session
from respgraph.app.monitor.setup import Loaded, Setup
from respgraph.inputs import protect
from respgraph.nodes.sinks.recorder import RECORDING

log = logging.getLogger("respgraph")
_MESSAGE_S = 10.0
_PATIENCE_S = 3.0
"""How long the window waits for the analysis, as for a session to let go of its port and its files."""


class LatestMessage(logging.Handler):
    """The first line of what was last logged, for a short while."""

    _text, _expires = "", 0.0

    def emit(self, record: logging.LogRecord) -> None:
        self._text, self._expires = record.getMessage().partition("\n")[0], time.monotonic() + _MESSAGE_S

    def clear(self) -> None:
        self._text = ""

    @property
    def text(self) -> str:
        return self._text if time.monotonic() < self._expires else ""


class Control:
    """Call it from one thread, and call `poll` a few times a second."""

    def __init__(self, setup: Setup, start: float = 0.0, duration: float | None = None) -> None:
        self.loaded = setup.load()
        self.session: Session | None = None
        self.speed, self.paused = 1.0, False
        self.cannot_start = self.file_refused = self.change_refused = ""
        self.message = LatestMessage()
        self._start, self._duration = start, duration or math.inf
        self._length_s: float | None = None
        self._edited_in_file: set[str] = set()
        self._stamps = _stamps(self.loaded.graph.files)
        self._offers: deque[tuple[Loaded, bool, Future[None]]] = deque()
        self._closing: list[Session] = []
        log.addHandler(self.message)

    @property
    def recording(self) -> bool:
        return bool(self.session and self.session.intake.recorder)

    @property
    def is_changing(self) -> bool:
        """Whether a changed graph is still being brought up to the present."""
        return bool(self._offers)

    @property
    def length_s(self) -> float | None:
        """Of an input in which one can seek. It stays known while a seek opens the file again."""
        if self.session and not (intake := self.session.intake).link:
            if length := intake.source.duration_s:
                self._length_s = min(length, intake.stretch.end)
            if intake.ended.is_set() and not intake.error:  # a text file's was only an estimate
                self._length_s = intake.now
        return self._length_s

    @property
    def hidden_edits(self) -> list[str]:
        """The parameters that were edited in the file in vain, since the command line sets them."""
        loaded = self.loaded
        keys = self._edited_in_file & set(loaded.given) & set(loaded.written) - set(loaded.setup.edits)
        return sorted(key for key in keys if loaded.written[key] != loaded.value(key))

    def connect(self, inputs: Iterable[str]) -> None:
        """Read an input from its beginning."""
        setup, inputs = self._wanted, tuple(inputs)
        if inputs != setup.inputs:
            setup = replace(setup, inputs=inputs, input_edits={})
        self.paused, self._length_s = False, None
        try:
            self.loaded = setup.load()
        except UserError as error:
            self._release()
            self.cannot_start = str(error)
            return
        start = self._start if setup.described in ((), inputs) else 0.0
        self._open(Stretch(start, start, start + self._duration))

    def seek(self, time_s: float) -> None:
        """Play on from another moment, without the sinks. The graph first gets the minutes before it."""
        if self.session and not self.session.intake.link and not self.recording:
            time_s = max(0.0, min(time_s, self.length_s or math.inf))
            self.loaded = self._offers[-1][0] if self._offers else self.loaded
            stretch = Stretch(max(0.0, time_s - HELD_S), time_s, self.session.intake.stretch.end)
            self._open(stretch, with_sinks=False)

    def play(self, speed: float, paused: bool) -> None:
        self.speed, self.paused = speed, paused
        if self.session and not self.session.intake.link:
            self.session.intake.speed, self.session.intake.paused = speed, paused

    def record(self, path: Path, force: bool = False) -> None:
        assert self.session
        try:
            protect(self.loaded.graph, [(path, RECORDING)], self.loaded.setup.plugin_files, force)
            self.session.intake.record(path, force)
        except (OSError, UserError) as error:
            self.session.intake.recording_failed(error)

    def change(self, key: str, value: Any, for_input: bool = False) -> None:
        """Set NODE.PARAM or a variable, at once. A value that is only `for_input` is not saved."""
        setup = self._wanted
        if for_input or key not in self.loaded.written:
            self._apply(replace(setup, input_edits={**setup.input_edits, key: value}))
        else:
            edits, others = {**setup.edits, key: value}, _without(setup.input_edits, [key])
            self._apply(replace(setup, edits=edits, input_edits=others))

    def revert(self) -> None:
        self._apply(replace(self._wanted, edits={}))

    def save(self, copy: Path | None = None, force: bool = False) -> None:
        """Write the changes into the graph's file, or into a `copy`, which then takes its place."""
        wait([outcome for *_, outcome in self._offers], _PATIENCE_S)
        self.poll()
        if self.is_changing:
            self.change_refused = "Not saved, since the last change is still being applied. Try again."
            return
        setup, graph = self.loaded.setup, self.loaded.graph
        target, values = copy or graph.files[0], {key: self.loaded.value(key) for key in setup.edits}
        try:
            if copy:
                protect(graph, [(copy, None)], setup.plugin_files, claims=None)
            save_params(graph.files[0], values, target, force)
            # Or the command line would hide what was just saved.
            flags = {name: v for name, v in setup.flags.items() if self.loaded.source_key(name) not in values}
            settings = _without(setup.settings, values)
            self.loaded = replace(setup, graph=str(target), edits={}, settings=settings, flags=flags).load()
        except (OSError, UserError) as error:
            self.change_refused = str(error)
            return
        self._stamps, self.change_refused = _stamps(self.loaded.graph.files), ""
        log.info("Saved %s.", target)

    def poll(self) -> None:
        """Reload a graph whose file was saved, and learn how the changes that were under way have ended."""
        if (stamps := _stamps(self._stamps)) != self._stamps:
            self._stamps = stamps
            self._apply(self._wanted, from_file=True)
        while self._offers and self._offers[0][2].done():
            loaded, from_file, outcome = self._offers.popleft()
            if not outcome.cancelled():
                self._settle(loaded, from_file, outcome.exception())

    def close(self) -> None:
        """Returns when the sinks have finished."""
        self._release()
        for session in self._closing:
            while not session.finished.wait(0.2):  # on Windows, Ctrl-C cannot end a wait without a limit
                pass
        log.removeHandler(self.message)

    @property
    def _wanted(self) -> Setup:
        return (self._offers[-1][0] if self._offers else self.loaded).setup

    def _apply(self, setup: Setup, from_file: bool = False) -> None:
        try:
            loaded = setup.load() if not from_file else self._reloaded(setup)
        except Exception as error:  # a plugin's `check` may raise anything
            return self._settle(self.loaded, from_file, error)
        old, new = self.loaded.graph.source, loaded.graph.source
        if not self.session:
            self._settle(loaded, from_file)
        elif from_file or old.params == new.params:
            if self._offers:
                self._offers[-1][2].cancel()
            self._offers.append((loaded, from_file, self.session.offer(loaded.graph)))
        elif self.recording:
            self.change_refused = "This would open the input again. Stop the recording first."
        else:
            self._offers.clear()
            self._settle(loaded, from_file)
            intake = self.session.intake
            if intake.link or intake.ended.is_set() or old.params.get("fs") != new.params.get("fs"):
                self.connect(setup.inputs)
            else:
                self.seek(intake.now)

    def _reloaded(self, setup: Setup) -> Loaded:
        """An edit in the file is newer than one made in the window, and so takes its place."""
        edited = self._edited(replace(setup, edits={}).load())
        return replace(setup, edits=_without(setup.edits, edited)).load()

    def _edited(self, loaded: Loaded) -> set[str]:
        before, after = self.loaded.written, loaded.written
        return {key for key in before if key not in after or after[key] != before[key]}

    def _settle(self, loaded: Loaded, from_file: bool, error: BaseException | None = None) -> None:
        if error:
            setattr(self, "file_refused" if from_file else "change_refused", str(error))
            return log.warning("%s", error)
        self._edited_in_file |= self._edited(loaded)
        self.loaded, self.file_refused, self.change_refused = loaded, "", ""
        # A file that was saved again while it was being read must still count as changed.
        self._stamps = {
            path: self._stamps.get(path, stamp) for path, stamp in _stamps(loaded.graph.files).items()
        }
        self.message.clear()
        if from_file:
            log.info("Reloaded %s.", loaded.graph.name)

    def _open(self, stretch: Stretch, with_sinks: bool = True) -> None:
        marks = self.session.intake.marks if self.session and not with_sinks else []
        self._release()
        intake = Intake(self.loaded.graph.source, stretch, self.speed, self.paused)
        intake.marks += marks
        self.session = Session(self.loaded.graph, intake, with_sinks)

    def _release(self) -> None:
        if session := self.session:
            session.stop()
            session.finished.wait(_PATIENCE_S)
            self._closing = [one for one in (*self._closing, session) if not one.finished.is_set()]
        self.session, self.cannot_start, self.change_refused = None, "", ""
        self._offers.clear()
        self.message.clear()


def _without(values: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    unwanted = set(keys)
    return {key: value for key, value in values.items() if dotted(key) not in unwanted}


def _stamps(files: Iterable[Path]) -> dict[Path, object]:
    """Polled rather than watched, since editors save by renaming another file onto the name."""
    stamps: dict[Path, object] = dict.fromkeys(files)
    for path in stamps:
        with suppress(OSError):
            status = path.stat()
            stamps[path] = status.st_mtime_ns, status.st_size, status.st_ino
    return stamps
