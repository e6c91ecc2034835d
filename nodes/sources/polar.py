"""The `polar` node: a Polar H10 chest strap."""

from respgraph import UserError, param
from respgraph.io.link import pmd
from respgraph.io.link.stamped import StampedReceiver
from respgraph.io.link.strap import Strap
from respgraph.io.tracks import ReadOptions
from respgraph.nodes.sources.live import LiveSource


class PolarSource(LiveSource, type="polar", prefix="polar"):
    """A Polar H10 chest strap over Bluetooth: ECG at 130 Hz and an accelerometer at 50 Hz.

    Time comes from the strap's stamps. A lost packet or connection becomes a gap, and it connects again.
    """

    id: str | None = param(
        None, "The id printed on the sensor, or its address. Not needed if only one is near.", min_length=1
    )
    wait_s: float = param(45.0, "Seconds to look for the strap, and to wait for its first samples.", gt=0)

    input_param = "id"

    @property
    def place(self) -> str:
        return f"polar:{self.id}" if self.id else "polar"

    def connect(self) -> Strap:
        wanted = {pmd.ECG: self.ecg, pmd.ACCEL: self.accel}
        kinds = [kind for kind, names in wanted.items() if (names or "").strip().lower() != "none"]
        if not kinds:
            raise UserError("--ecg none and --accel none leave nothing to read. Leave one of them out.")
        self._strap = Strap(self.id, kinds, self.health)
        return self._strap

    def make_receiver(self) -> StampedReceiver:
        return StampedReceiver(
            ReadOptions(), self.health, settle_s=0.0
        )  # its rates and units are not in doubt

    def describe(self) -> str:
        return f"{self._strap.model}, {self.health.format}"
