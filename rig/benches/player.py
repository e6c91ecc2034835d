"""The host's end of the player's protocol: blocks out, credits and faults back."""

import struct
from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from respgraph.io.link.frames import Unpacker, pack
from respgraph.rig.benches.bench_file import Dac
from respgraph.rig.benches.driver import Driver
from respgraph.rig.errors import RigError
from respgraph.rig.signals.blocks import BLOCK_RATE_HZ

_REVISION = 1
_SETUP, _BLOCK, _READY, _REPORT = 0x20, 0x21, 0x30, 0x31
_REPORT_LAYOUT = struct.Struct("<BIHHH")
_FINISHED = 2
_SILENCE_LIMIT_S = 4.0  # An Uno's bootloader may take 3 s.
_SETUP_RETRY_S = 0.25


class Player:
    """Keeps the player's ring full, and turns every fault that it reports into a RigError."""

    def __init__(self, driver: Driver, dac: Dac) -> None:
        self.played_s = 0.0
        self.finished = False
        self._driver = driver
        self._dac = dac
        self._unpacker = Unpacker()
        self._blocks: Iterator[NDArray[np.void]] = iter(())
        self._sent = self._credit = self._capacity = 0
        self._heard_at = 0.0

    def prepare(self) -> None:
        """Stop whatever is playing, close the switches and set the DAC to its middle."""
        deadline = self._driver.now + _SILENCE_LIMIT_S
        setup = pack(_SETUP, bytes([self._dac.type == "mcp4725", self._dac.address]))
        while self._driver.now < deadline:
            self._driver.player.write(setup)
            for kind, payload in self._unpacker.feed(self._driver.wait(_SETUP_RETRY_S)[0]):
                if kind == _READY:
                    return self._accept(payload)
        raise RigError(
            "The player does not answer. Check that the bench file has the boards the right way round."
        )

    def start(self, blocks: Iterator[NDArray[np.void]]) -> None:
        """Begin to play `blocks`, of which the last must carry LAST_FLAG."""
        self.prepare()
        self._blocks = blocks
        self._sent, self._credit = 0, self._capacity
        self.played_s, self.finished, self._heard_at = 0.0, False, self._driver.now
        self.serve(b"")

    def serve(self, received: bytes) -> None:
        """Read the player's reports, and send a block for each that it has played."""
        for kind, payload in self._unpacker.feed(received):
            if kind == _REPORT:
                self._note(*_REPORT_LAYOUT.unpack_from(payload))
        if self._driver.now - self._heard_at > _SILENCE_LIMIT_S:
            raise RigError(f"The player fell silent after {self.played_s:.1f} s. Was it reset or unplugged?")
        due = enumerate(islice(self._blocks, self._credit - self._sent), self._sent)
        frames = [pack(_BLOCK, bytes([number % 256]) + block.tobytes()) for number, block in due]
        self._sent += len(frames)
        self._driver.player.write(b"".join(frames))

    def _accept(self, ready: bytes) -> None:
        revision, self._capacity, dac_answered = ready[:3]
        if revision != _REVISION:
            raise RigError(
                f"The player has firmware {revision}, not {_REVISION}. Run `respgraph flash --player`."
            )
        if not dac_answered:
            raise RigError(f"No MCP4725 answers at {self._dac.address:#x}. Check D8, D9 and [dac] address.")

    def _note(self, state: int, played: int, underruns: int, link_errors: int, dac_errors: int) -> None:
        self.played_s, self.finished = played / BLOCK_RATE_HZ, state == _FINISHED
        self._credit, self._heard_at = played + self._capacity, self._driver.now
        when = f"after {self.played_s:.1f} s"
        if link_errors:
            raise RigError(f"Blocks reached the player damaged {when}. Check its USB cable.")
        if underruns:
            raise RigError(f"Underrun: the player ran out of samples {when}. This computer was too busy.")
        if dac_errors:
            raise RigError(f"The DAC stopped answering {when}. Check its wiring.")
