"""The `file` node: a recording in any format that we read."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from respgraph import Chunk, Signal, UserError, param
from respgraph.io.describe import summary, tally
from respgraph.io.files.detect import open_recording
from respgraph.io.files.ticks import ticks_of
from respgraph.io.tracks import Recording
from respgraph.nodes.sources.base import SensorSource
from respgraph.nodes.sources.plausibility import check_given_rate

log = logging.getLogger("respgraph")


class FileSource(SensorSource, type="file"):
    """A recording: a file in any format that respgraph reads, a folder, a zip, or several files.

    Several files are aligned by their clocks. `respgraph info FILE` shows what is understood.
    """

    path: str = param(..., "The file or folder to read.", path="read", min_length=1)
    parts: list[str] = param([], "Further files of the same recording.", path="read")

    def read(self) -> Iterator[Mapping[str, Chunk]]:
        recording = self.open()
        log.info("%s: %s", self._name, summary(recording))
        warned, ticks = 0, self.ticks(recording)
        while True:
            tick = next(ticks, None)
            for warning in recording.warnings[warned:]:
                log.warning("%s: %s", self._name, warning)
            warned = len(recording.warnings)
            if tick is None:
                break
            yield tick
        if recording.repairs:
            log.info("%s: %s.", self._name, tally(recording.repairs))

    def open(self) -> Recording:
        paths = [Path(name).expanduser() for name in (self.path, *self.parts)]
        with self._naming_the_file():
            recording = open_recording(paths, self.read_options())
            if "ecg" in recording.tracks and recording.rate_origin.startswith("--fs"):
                check_given_rate(recording)
        self.duration_s, self.recorded_at = recording.duration_s, recording.started
        self.marks = recording.marks
        return recording

    def ticks(self, recording: Recording) -> Iterator[dict[str, Signal]]:
        """A chunk per port, all of the same span. The recording is closed at the end."""
        with self._naming_the_file(), closing(recording):
            yield from ticks_of(recording)

    @property
    def _name(self) -> str:
        more = f" and {len(self.parts)} more" if self.parts else ""
        return self.path.encode(errors="backslashreplace").decode() + more

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            raise UserError(f"{self._name}: {error}") from error
        except OSError as error:
            raise UserError(f"{self._name}: it cannot be read: {error.strerror or error}.") from error
