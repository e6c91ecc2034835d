"""A board's bytes to chunks."""

from collections.abc import Iterable

from respgraph import Signal, UserError
from respgraph.io.link import frames
from respgraph.io.link.framed import FramedStream
from respgraph.io.link.health import LinkHealth
from respgraph.io.link.receiving import BaseReceiver
from respgraph.io.link.text_stream import TextStream
from respgraph.io.link.whole_lines import looks_like_text
from respgraph.io.tracks import ReadOptions
from respgraph.statuses import BAD_DATA, LEAD_OFF, NO_SIGNAL, UNPLUGGED


class Receiver(BaseReceiver[bytes]):
    """Tells frames from text by itself. `check_rate` is for bytes that are fed as a real board sends them."""

    nothing, gone = b"", UNPLUGGED

    def __init__(
        self, options: ReadOptions | None = None, health: LinkHealth | None = None, check_rate: bool = False
    ) -> None:
        super().__init__(health)
        self.unreadable_pieces = 0
        """How many pieces in a row were neither frames nor text, before the first sample."""
        self._decoder = frames.Decoder()
        self._framed = FramedStream(options or ReadOptions(), self._timeline, self.health, check_rate)
        self._text = TextStream(options or ReadOptions(), self._timeline, self.health)

    @property
    def speaks_frames(self) -> bool:
        return self._decoder.frames > 0

    def feed(self, data: bytes, arrived_s: float, final: bool = False) -> None:
        super().feed(data, arrived_s, final)
        if self.started or self._sampled_s == arrived_s:
            self.unreadable_pieces = 0
            return
        if data:
            self.unreadable_pieces = 0 if looks_like_text(data) else self.unreadable_pieces + 1
        if self._text.parser.waiting_with_lead_off:
            self.health.state = LEAD_OFF

    def why_nothing(self) -> str:
        if self.speaks_frames:
            return "the board's frames lack a greeting or samples. Load the firmware with `respgraph flash`."
        if self._text.parser.waiting_with_lead_off:
            return "every line says that a lead is off. Press the electrodes on."
        if self._text.parser.plan:
            return (
                "its lines have no clock, and come too unevenly to measure their rate. Give it with --fs HZ."
            )
        if self._text.example and not self.unreadable_pieces:
            line = self._text.example[:60].decode(errors="replace")
            return (
                f"found too few samples in lines such as {line!r}. Print one sample a line, or describe "
                "the lines with a pattern, such as --set in.pattern='value is {ecg}'."
            )
        if self.unreadable_pieces:
            return (
                "its bytes are neither text nor respgraph's frames, so the baud rate is probably wrong. Give "
                "the number in the sketch's Serial.begin(), as in --set in.baud=9600."
            )
        if self._heard_s > -float("inf"):
            return "it sends text, but hardly any lines. End each sample with Serial.println()."
        return (
            "the board sends nothing. Check the port with `respgraph ports`, and that a sketch prints "
            "samples; `respgraph flash` loads ours."
        )

    def _decode(self, data: bytes, arrived_s: float, final: bool) -> bool:
        if self._text.parser.plan is None:
            try:
                decoded = self._decoder.feed(data, final)
            except frames.NewerProtocolError as error:
                raise UserError(f"{error}.") from None
            if self.speaks_frames:
                self.health.bad_crcs = self._decoder.bad_crcs
                self._framed.feed(decoded, arrived_s)
                return any(isinstance(frame, frames.Samples) for frame in decoded)
        return self._text.feed(data, arrived_s, final)

    def _interrupt(self) -> None:
        self._text.interrupt()

    def _why_quiet(self) -> str:
        return BAD_DATA if self._arrived_s - self._heard_s < self.quiet_s else NO_SIGNAL


def decode(
    pieces: Iterable[tuple[float, bytes]], options: ReadOptions | None = None
) -> tuple[dict[str, Signal], LinkHealth]:
    """Whole signals by port, none if there was no sample, from bytes with their times of arrival."""
    receiver = Receiver(options)
    for arrived_s, data in pieces:
        receiver.feed(data, arrived_s)
    ticks = list(receiver.ticks(final=True))
    ports = ticks[0] if ticks else {}
    return {port: Signal.concat([tick[port] for tick in ticks]) for port in ports}, receiver.health
