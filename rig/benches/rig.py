"""Both boards, running: playing a stimulus and capturing what the device makes of it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, get_args

from respgraph.io.link import frames
from respgraph.io.link.whole_lines import looks_like_text
from respgraph.rig.benches.bench_file import DeviceFeature, Feature
from respgraph.rig.benches.build import Firmware
from respgraph.rig.benches.driver import Driver, Line
from respgraph.rig.benches.player import Player
from respgraph.rig.errors import DeviceFailure, MissingFeature
from respgraph.rig.signals import align
from respgraph.rig.signals.blocks import FAULT_FLAGS, LAST_FLAG
from respgraph.rig.signals.capture import Capture, Tape
from respgraph.rig.signals.stimulus import OnClip, Stimulus

if TYPE_CHECKING:
    from respgraph.rig.benches.bench import Bench

STEP_S = 0.1  # The player's ring holds 0.8 s.
_BOOT_S = 2.5  # The bootloader, then the AD8232 settling.
_FIRST_BYTE_LIMIT_S = 6.0
_OTHER_BAUDS = (9600, 57_600, 38_400, 19_200, 230_400, 250_000, 500_000, 1_000_000, 2_000_000, 74_880, 4800)
_NEEDS_NO_WIRE = frozenset(get_args(DeviceFeature)) - frozenset(get_args(Feature))


class Rig:
    """`lacking` holds the features that the device did not show, and `captures` all that was played."""

    def __init__(
        self,
        bench: "Bench",
        driver: Driver,
        firmware: Mapping[str, Firmware],
        lacking: frozenset[str] = frozenset(),
    ) -> None:
        self.bench = bench
        self.driver = driver
        self.firmware = firmware
        self.lacking = lacking
        self.baud = bench.file.device.baud or frames.BAUD
        self.first_bytes = b""
        """What the device sent from its start until the first stimulus."""
        self.captures: list[Capture] = []
        self.player = Player(driver, bench.file.dac)
        self._excused = lacking - bench.file.device.require

    @property
    def features(self) -> frozenset[str]:
        """What a test may count on: what the bench can do, less what the device lacks and need not have."""
        return (self.bench.features | _NEEDS_NO_WIRE) - self._excused

    def require(self, *features: str) -> None:
        """End the test as a missing feature, or as a device failure if the bench file requires it."""
        self._require_of_bench(set(features) - _NEEDS_NO_WIRE)
        lacking = self.lacking.intersection(features)
        if required := lacking - self._excused:
            raise DeviceFailure(
                f"The device lacks what the bench file requires: {', '.join(sorted(required))}."
            )
        if lacking:
            raise MissingFeature(f"The device lacks: {', '.join(sorted(lacking))}.")

    def play(
        self, stimulus: Stimulus, on_clip: OnClip = "refuse", send: Mapping[float, bytes] | None = None
    ) -> Capture:
        """Play a stimulus and capture the device's answer. `send` writes to the device at stimulus times."""
        self._require_of_bench(stimulus.features)
        stimulus = stimulus.fitted(self.bench.mv_per_code, on_clip)
        blocks = stimulus.padded(align.lead_in(), align.lead_out()).blocks(self.bench.mv_per_code)
        blocks["flags"][-1] |= LAST_FLAG

        line = self.driver.device or self._attach_device()
        due: list[tuple[float, Callable[[], None]]] = [
            (time, partial(line.write, data)) for time, data in (send or {}).items()
        ]
        for name, start, end in stimulus.faults:
            if name not in FAULT_FLAGS:
                due.append((start, partial(self.driver.inject, name, end - start)))
        due.sort(key=lambda event: event[0])

        line.discard_unread()  # A real board kept sending while the host was analysing.
        tape = Tape()
        self.player.start(iter(blocks))
        while not self.player.finished:
            from_player, from_device = self.driver.wait(STEP_S)
            self.player.serve(from_player)
            position = self.player.played_s - align.LEAD_IN_S
            tape.pieces.append((self.driver.now, from_device))
            tape.positions.append(position)
            while due and due[0][0] <= position:
                due.pop(0)[1]()
            if "lcd" in self.bench.features:
                tape.note_lcd(position, self.driver.lcd())
        self.captures.append(Capture(stimulus, tape, self.bench.file.device.fs, self._excused))
        return self.captures[-1]

    def _require_of_bench(self, features: set[str]) -> None:
        if lacking := features - self.bench.features:
            raise MissingFeature(f"The bench '{self.bench.name}' lacks: {', '.join(sorted(lacking))}.")

    def _attach_device(self) -> Line:
        line = self.driver.attach_device(self.baud)
        self.first_bytes = self._listen(_BOOT_S) or self._listen(_FIRST_BYTE_LIMIT_S - _BOOT_S)
        if not self.first_bytes:
            self.player.prepare()  # If that is silent too, the bench is at fault.
            raise DeviceFailure(f"The device sent nothing in {_FIRST_BYTE_LIMIT_S:g} s.")
        if not self.bench.file.device.baud and not _readable(self.first_bytes):
            for self.baud in (*_OTHER_BAUDS, frames.BAUD):
                line.set_baud(self.baud)
                if _readable(self._listen(0.5)):
                    break
        return line

    def _listen(self, seconds: float) -> bytes:
        return b"".join(self.driver.wait(STEP_S)[1] for _ in range(round(seconds / STEP_S)))


def _readable(data: bytes) -> bool:
    return frames.SYNC in data or (bool(data) and looks_like_text(data))
