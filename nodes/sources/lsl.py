"""The `lsl_inlet` node: a stream of the Lab Streaming Layer."""

from respgraph import param
from respgraph.io.link.lsl import Inlets
from respgraph.io.link.stamped import StampedReceiver
from respgraph.nodes.sources.live import LiveSource


class LslSource(LiveSource, type="lsl_inlet", prefix="lsl"):
    """A stream of the Lab Streaming Layer, with the channels, units and rate that its description gives.

    Time comes from the stream's stamps. Missing samples become a gap, and a stream that ends is awaited.
    """

    name: str = param(..., "The stream's name or source id.", min_length=1)
    second_stream: str | None = param(
        None, "A further stream to read with it, such as that of the accelerometer.", min_length=1
    )

    input_param = "name"

    @property
    def place(self) -> str:
        return f"lsl:{self.name}"

    def connect(self) -> Inlets:
        return Inlets([self.name, *filter(None, [self.second_stream])], self.read_options())

    def make_receiver(self) -> StampedReceiver:
        return StampedReceiver(self.read_options(), self.health, settle_s=1.0)
