"""Reading the input on its own thread, at the chosen speed, and recording it."""

import logging
import math
import queue
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from respgraph import Source, UserError
from respgraph.engine.feed import split, tick_time, ticks_of
from respgraph.engine.graph import NodeSpec
from respgraph.engine.skipping import start_at
from respgraph.io.link.connection import PIECE_S
from respgraph.io.link.health import RECEIVING, LinkHealth
from respgraph.io.tracks import Mark
from respgraph.nodes.sinks.recorder import Recorder
from respgraph.nodes.sources.live import LiveSource

log = logging.getLogger("respgraph")
Tick = Mapping[str, Any]
_QUEUED_LIVE, _QUEUED_PLAYED = 3000, 25  # a sensor cannot wait for a slow graph, but a file can


class Stretch(NamedTuple):
    """The part of the input to read, in seconds. What lies before `play_from` is read at once."""

    start: float = 0.0
    play_from: float = 0.0
    end: float = math.inf


class Intake:
    """It outlives every reload of the graph, so that the port stays open and a recording has no hole."""

    def __init__(self, spec: NodeSpec, stretch: Stretch, speed: float = 1.0, paused: bool = False) -> None:
        source: Source = spec.make()
        self.spec, self.source, self.stretch = spec, source, stretch
        self.link = source.health if isinstance(source, LiveSource) else None
        if source.is_live and not self.link:
            self.link = LinkHealth(RECEIVING)  # a plugin's source tells of its faults by gaps alone
        self.speed, self.paused = 1.0 if self.link else speed, paused
        """Neither has any effect on a live input."""
        self.ticks: queue.Queue[Tick] = queue.Queue(_QUEUED_LIVE if self.link else _QUEUED_PLAYED)
        self.now = stretch.start
        self.resumed_s = -math.inf
        """When samples came again after the link was last down; infinite while it is."""
        self.held_at = -math.inf
        """The last moment, on the computer's clock, at which playing was paused."""
        self.opened, self.ended = threading.Event(), threading.Event()
        self.error: Exception | None = None
        self.recorder: Recorder | None = None
        self.recording_error = ""
        self.marks: list[Mark] = []
        self._due: float | None = None
        self._recording = threading.Lock()
        self._stopping = threading.Event()
        threading.Thread(target=self._run, name="intake", daemon=True).start()

    def record(self, path: Path, replace: bool = False) -> None:
        self.stop_recording()
        with self._recording:
            if self.ended.is_set():  # while the user was choosing a name
                raise UserError("the input has ended.")
            began = None if self.link else self.source.recorded_at
            started = began and began + timedelta(seconds=self.now)
            self.recorder = Recorder(path, replace, started, live=self.spec.type.type_name != "file")
            self.recording_error = ""

    def stop_recording(self) -> None:
        with self._recording:
            recorder, self.recorder = self.recorder, None
        if recorder:
            try:
                recorder.close()
                log.info("%s: %.1f s recorded.", recorder.path, recorder.seconds)
            except OSError as error:
                self.recording_failed(error)

    def recording_failed(self, error: Exception) -> None:
        self.recorder, self.recording_error = None, str(error)
        log.warning("Not recording: %s", error)

    def mark(self, name: str) -> None:
        """Name the present moment, in the recording too if there is one."""
        with self._recording:
            self.marks.append(mark := Mark(self.now, name))
            if not self.recorder:
                return log.warning("'%s' is only on the plots. Press Record to keep marks in a file.", name)
            try:
                self.recorder.mark(*mark)
                log.info("%s: marked '%s'.", self.recorder.path, name)
            except (OSError, UserError) as error:
                self.recording_failed(error)

    def close(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        try:
            with closing(self.source), closing(ticks_of(self.source)) as ticks:
                self._pass_on(start_at(ticks, self.stretch.start) if self.stretch.start else ticks)
        except Exception as error:
            self.error = error
        self.stop_recording()
        self.ended.set()
        self.opened.set()

    def _pass_on(self, ticks: Iterator[Tick]) -> None:
        for whole in ticks:
            if whole or self.link or not self.stretch.start:  # a file may yet end before the start
                self.opened.set()
            self._follow_link(whole)
            for tick in self._pieces(whole):
                self._await(tick_time(tick))
                if self._stopping.is_set() and not self.link:
                    return
                self._keep(tick)
                self._offer(tick)
            if self._stopping.is_set() or self.now >= self.stretch.end:
                return

    def _follow_link(self, tick: Tick) -> None:
        if self.link and self.link.state != RECEIVING and self.now > self.stretch.start:
            self.resumed_s = math.inf
        elif tick and self.resumed_s == math.inf:
            self.resumed_s = tick_time(tick)

    def _pieces(self, tick: Tick) -> Iterator[Tick]:
        """A sensor sets its own pace; a file or the simulator is cut up as if it did."""
        while tick and self.now < (end := min(tick_time(tick), self.stretch.end)):
            if self.now < self.stretch.play_from:
                end = min(end, self.stretch.play_from)
            elif not self.link:
                end = min(end, round(self.now + PIECE_S * self.speed, 9))
            head, tick = split(tick, end)
            yield head

    def _await(self, time_s: float) -> None:
        """Wait until this moment of a played input is due. Time lost to a slow graph is not made up."""
        if self.link or time_s <= self.stretch.play_from:
            return
        clock = time.monotonic()
        self._due = max(self._due or clock, clock - PIECE_S) + (time_s - self.now) / self.speed
        self._stopping.wait(self._due - clock)
        while self.paused and not self._stopping.wait(0.05):
            self._due = self.held_at = time.monotonic()

    def _keep(self, tick: Tick) -> None:
        with self._recording:
            self.now = tick_time(tick)
            try:
                if self.recorder:
                    self.recorder.add(tick)
            except (OSError, UserError) as error:
                self.recording_failed(error)

    def _offer(self, tick: Tick) -> None:
        while not self._stopping.is_set():
            with suppress(queue.Full):
                return self.ticks.put(tick, timeout=PIECE_S)
