"""Streams of the Lab Streaming Layer as an input, through pylsl."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from respgraph import UserError
from respgraph.engine.streams import Array
from respgraph.io.channels import check_channel_count, choose_channels, role_of
from respgraph.io.link.connection import PIECE_S, Connection, Piece
from respgraph.io.link.stamped import Batch, Layout
from respgraph.io.tracks import MAX_RATE_HZ, ReadOptions
from respgraph.io.units import unit_in_name

log = logging.getLogger("respgraph")
_SEARCH_S = 1.0
"""How long to go on looking after a stream is found, in case there is another of that name."""
_OPEN_S = 3.0
_PULL_SAMPLES = 4096
_POWERS_OF_A_VOLT = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL writes units


class Stream(NamedTuple):
    """What a stream says about itself. It is the same stream after its program restarts."""

    name: str
    type: str
    host: str
    rate: float
    channels: int

    @staticmethod
    def of(info: Any) -> "Stream":
        return Stream(info.name(), info.type(), info.hostname(), info.nominal_srate(), info.channel_count())


class Inlets(Connection[list[Batch]]):
    """Reads the streams that have one of `names` as their name or source id, and hold a signal of ours.

    liblsl brings their stamps to this computer's clock. Its own recovery is off, since that hides the loss.
    """

    silent_s = 10.0

    def __init__(self, names: Sequence[str], options: ReadOptions) -> None:
        import pylsl

        self.nothing = []
        self._lsl, self._names, self._options = pylsl, names, options
        self._resolver: Any = None
        self._inlets: dict[Stream, Any] = {}
        self._described: dict[Stream, list[tuple[int, str, str]]] = {}
        self._source_ids: dict[Stream, str] = {}
        self._uses: dict[Stream, dict[Layout, list[int]]] = {}
        self._counted_s: dict[Stream, float] = {}
        self._news: list[Batch] = []
        super().__init__(f"lsl:{names[0]}")

    def _open(self) -> bool:
        if self._uses:
            self._find_again()
        else:
            self._find_first()
        return bool(self._uses) and next(iter(self._uses)) in self._inlets

    def _visible(self) -> list[Any]:
        # The names are compared here, since liblsl would read them as part of an XPath query.
        self._resolver = self._resolver or self._lsl.ContinuousResolver(forget_after=2.0)
        return list(self._resolver.results())

    def _find_first(self) -> None:
        seen = self._visible()
        missing = [name for name in self._names if not any(_is_called(info, name) for info in seen)]
        if missing:
            others = ", ".join(sorted({repr(info.name()) for info in seen})[:20])
            self.trouble = f"no stream is called {missing[0]!r}. " + (
                f"These were found: {others}." if others else "Start the program that sends it."
            )
            return
        self._closing.wait(_SEARCH_S)
        named = [info for info in self._visible() if any(_is_called(info, name) for name in self._names)]
        found = [info for info in named if info.channel_format() != self._lsl.cf_string]
        if named and not found:
            raise UserError("the stream holds text, not samples. Name the stream that has the ECG.")
        if len(set(map(Stream.of, found))) < len(found):
            raise _ambiguous(found)
        opened = {Stream.of(info): self._subscribe(info) for info in found}
        if found and all(opened.values()):
            self._choose({stream: pair[1] for stream, pair in opened.items() if pair})
            self._inlets = {stream: pair[0] for stream in self._uses if (pair := opened[stream])}
            self._resolver, self.trouble = None, ""

    def _choose(self, infos: dict[Stream, Any]) -> None:
        """Pick the channels from those of all streams together, as from the columns of one file."""
        channels = [(stream, *channel) for stream, info in infos.items() for channel in _channels(info)]
        names = [name for _, _, name, _ in channels]
        uses: dict[Stream, dict[Layout, list[int]]] = {}
        choice = choose_channels(names, self._options)
        if choice.doubt:
            log.warning("%s: %s", self.name, choice.doubt)
        for port, chosen in choice.by_port().items():
            streams, columns, labels, units = zip(*(channels[number] for number in chosen), strict=True)
            if len(set(streams)) > 1:
                raise _ambiguous([infos[stream] for stream in set(streams)])
            rate = (None if uses and streams[0].rate else self._options.fs) or streams[0].rate
            if not 1 <= rate <= MAX_RATE_HZ:
                raise UserError(
                    f"the stream declares a rate of {rate:g} Hz, and it must be 1 to {MAX_RATE_HZ:g} Hz. "
                    "Give the true one with --fs HZ."
                )
            uses.setdefault(streams[0], {})[Layout(port, labels, units, rate)] = list(columns)
        self._uses, self._described = uses, {stream: list(_channels(infos[stream])) for stream in uses}
        self._source_ids = {stream: infos[stream].source_id() for stream in uses}
        self._news = [Batch.empty(layout) for use in uses.values() for layout in use]

    def _find_again(self) -> None:
        for stream in self._uses.keys() - self._inlets.keys():
            alike = [info for info in self._visible() if Stream.of(info)[:3] == stream[:3]]
            # Many programs make up a new source id at each start, so that alone cannot be asked for.
            found = [info for info in alike if info.source_id() == self._source_ids[stream]] or [
                info for info in alike if len(alike) == 1 and stream.name in self._names
            ]
            for info in found:
                if pair := self._subscribe(info):
                    if Stream.of(info) != stream or list(_channels(pair[1])) != self._described[stream]:
                        raise UserError(
                            "the stream came back with another rate or other channels. Start again."
                        )
                    self._inlets[stream] = pair[0]
                    self._counted_s.pop(stream, None)
                    break
            else:
                self._resolver = None if found else self._resolver  # it remembers one that has gone
        if len(self._inlets) == len(self._uses):
            self._resolver = None

    def _subscribe(self, info: Any) -> tuple[Any, Any] | None:
        """An open inlet and the stream's full description."""
        check_channel_count(info.channel_count())
        inlet = self._lsl.StreamInlet(info, recover=False, processing_flags=self._lsl.proc_clocksync)
        try:
            described = inlet.info(_OPEN_S)
            inlet.time_correction(_OPEN_S)
            inlet.open_stream(_OPEN_S)
        except RuntimeError:  # all of pylsl's errors
            self.trouble = "the stream was found, but does not answer. Check the firewall of its computer."
            return None
        return inlet, described

    def _collect(self) -> Piece[list[Batch]]:
        self._closing.wait(PIECE_S)
        batches, self._news = self._news, []
        for stream, inlet in list(self._inlets.items()):
            try:
                while len(batches) < 100:
                    rows, stamps = inlet.pull_chunk(0.0, _PULL_SAMPLES)
                    if not stamps:
                        break
                    values, times = np.array(rows, np.float64), self._times(stream, stamps)
                    batches += [
                        Batch(kind, times, values[:, cols]) for kind, cols in self._uses[stream].items()
                    ]
            except RuntimeError:
                del self._inlets[stream]
        piece = Piece(time.monotonic(), batches, next(iter(self._uses)) in self._inlets)
        if piece.connected:
            self._find_again()
        return piece

    def _times(self, stream: Stream, stamps: list[float]) -> Array:
        if (self._options.time or "").lower() != "none":
            return np.array(stamps)
        rate = next(iter(self._uses[stream])).rate
        times = self._counted_s.get(stream, stamps[0]) + np.arange(len(stamps) + 1) / rate
        self._counted_s[stream] = times[-1]
        return times[:-1]

    def _drop(self) -> None:
        self._inlets = {}  # pylsl closes an inlet when it is forgotten
        if self._closing.is_set() or self._failure:
            self._resolver = None


def _is_called(info: Any, name: str) -> bool:
    return name in (info.name(), info.source_id())


def _ambiguous(infos: list[Any]) -> UserError:
    listed = ", ".join(sorted(f"{info.source_id()!r} ({info.type()} on {info.hostname()})" for info in infos))
    return UserError(f"several streams fit. Give the source id of one in place of the name: {listed}.")


def _channels(info: Any) -> Iterator[tuple[int, str, str]]:
    """Position, name and unit. A label that tells nothing gets the channel's type, or the stream's."""
    channel = info.desc().child("channels").child("channel")
    for number in range(info.channel_count()):
        label, kind, unit = (channel.child_value(key).strip() for key in ("label", "type", "unit"))
        telling = [word for word in (kind, info.type(), info.name()) if role_of(word) != "unknown"]
        if role_of(label) == "unknown" and telling:
            label = f"{telling[0]} {label or number + 1}"
        yield (
            number,
            label or f"channel {number + 1}",
            _POWERS_OF_A_VOLT.get(unit, unit) or unit_in_name(label),
        )
        channel = channel.next_sibling("channel")
