"""A Polar H10 over Bluetooth, through bleak."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from respgraph import UserError
from respgraph.io.link import pmd
from respgraph.io.link.connection import PIECE_S, Connection, Piece
from respgraph.io.link.health import LinkHealth
from respgraph.io.link.stamped import Batch, Layout

if TYPE_CHECKING:
    from bleak import BleakClient
    from bleak.backends.device import BLEDevice

SCAN_S = 4.0
NOT_FOUND = (
    "Moisten the strap and put it on, since it sleeps otherwise, and close any app that is connected to it."
)
_REPLY_S, _STOP_S = 5.0, 2.0
_LAYOUTS = {
    pmd.ECG: Layout("ecg", ("ecg",), ("uV",), float(pmd.RATE_HZ[pmd.ECG])),
    pmd.ACCEL: Layout("accel", ("x", "y", "z"), ("mg",) * 3, float(pmd.RATE_HZ[pmd.ACCEL])),
}


class Found(NamedTuple):
    """A strap calls itself "Polar H10", followed by the id that is printed on it."""

    name: str
    device: "BLEDevice"

    @property
    def id(self) -> str:
        return self.name.split()[-1]


async def scan(wanted: str | None = None) -> list[Found]:
    """The straps that are heard within SCAN_S, or just the one with the `wanted` id or address."""
    from bleak import BleakScanner
    from bleak.exc import BleakError

    found: dict[str, Found] = {}
    try:
        async with BleakScanner() as scanner:
            with suppress(TimeoutError):
                async with asyncio.timeout(SCAN_S):
                    async for device, advertised in scanner.advertisement_data():
                        strap = Found((advertised.local_name or device.name or "").strip() or "?", device)
                        if wanted is None and strap.name.startswith("Polar H10"):
                            found[device.address] = strap
                        elif wanted and wanted.casefold() in (strap.id.casefold(), device.address.casefold()):
                            return [strap]
    except (BleakError, OSError) as error:
        cause = str(error.args[0] if isinstance(error, BleakError) and error.args else error).rstrip(".")
        raise UserError(
            f"Bluetooth cannot be used ({cause}). Switch it on, and allow this program to use it."
        ) from error
    return sorted(found.values(), key=lambda strap: strap.name)


class Strap(Connection[list[Batch]]):
    """After the first connection it keeps to that strap, and no fault of the radio ends the run."""

    silent_s = 10.0

    def __init__(self, wanted: str | None, kinds: list[int], health: LinkHealth) -> None:
        self.nothing, self.model = [], ""
        self._wanted, self._kinds, self._health = wanted, kinds, health
        self._runner = asyncio.Runner()
        self._client: BleakClient | None = None
        self._streaming: set[int] = set()
        self._batches: list[Batch] = []
        self._arrived_s, self._lost = 0.0, False
        self._first_ns: int | None = None
        super().__init__(f"polar:{wanted or ''}")

    def _run(self) -> None:
        self.trouble = f"no strap was found. {NOT_FOUND}"
        with self._runner:
            super()._run()

    def _open(self) -> bool:
        try:
            return self._runner.run(self._unless_closing(self._connect()))
        except Exception as error:  # each system's Bluetooth stack has errors of its own
            if isinstance(error, UserError | ImportError) and not self.model:
                raise
            self.trouble = (
                f"the strap was found, but connecting failed ({str(error) or type(error).__name__}). "
                "Move closer, or pair it in the system's Bluetooth settings."
            )
            return False

    async def _unless_closing(self, work: Coroutine[Any, Any, bool]) -> bool:
        task = asyncio.create_task(work)
        while not (task.done() or self._closing.is_set()):
            await asyncio.wait([task], timeout=PIECE_S)
        task.cancel()
        await asyncio.wait([task])
        return not task.cancelled() and task.result()

    async def _connect(self) -> bool:
        from bleak import BleakClient

        found = await scan(self._wanted)
        if len(found) > 1:
            names = ", ".join(f"polar:{strap.id}" for strap in found)
            raise UserError(f"several straps are near. Give the id that is printed on yours: {names}.")
        if not found:
            return False
        self._replies: asyncio.Queue[bytes] = asyncio.Queue()
        self._client = client = BleakClient(found[0].device)
        await client.connect()
        known = client.services.get_characteristic(pmd.CONTROL)
        features = bytes(await client.read_gatt_char(pmd.CONTROL)) if known else b""
        kinds = [kind for kind in self._kinds if pmd.offers(features, kind)]
        if kinds[:1] != self._kinds[:1]:
            raise UserError(f"{found[0].name} does not offer the signals of a Polar H10.")
        self._batches = [Batch.empty(_LAYOUTS[kind]) for kind in kinds]
        await client.start_notify(pmd.CONTROL, self._on_control)
        await client.start_notify(pmd.DATA, self._on_data)
        for kind in kinds:
            await self._start(kind)
        self._lost, self.trouble = False, ""
        self.model, self._wanted = found[0].name, found[0].device.address
        return True

    async def _start(self, kind: int) -> None:
        self._streaming.add(kind)  # before asking, since the run may end before the reply
        status = await self._ask(pmd.start(kind))
        if status == pmd.ALREADY_SO:  # left running, maybe at another rate, by a program that was killed
            await self._ask(pmd.stop(kind))
            self._batches = [b for b in self._batches if b.layout != _LAYOUTS[kind] or not len(b.stamps)]
            status = await self._ask(pmd.start(kind))
        if status == pmd.MTU_TOO_SMALL:
            raise UserError(
                "the strap needs Bluetooth packets of 232 bytes. Use an adapter of version 4.2 or later."
            )
        if status != pmd.DONE:
            raise UserError(
                f"the strap refuses to send its {_LAYOUTS[kind].port} signal (error {status}). "
                "Close other apps that use it, or take the sensor off the strap for a minute."
            )

    async def _ask(self, command: bytes) -> int:
        assert self._client
        async with asyncio.timeout(_REPLY_S):
            await self._client.write_gatt_char(pmd.CONTROL, command, response=True)
            while (reply := await self._replies.get())[1:3] != command[:2]:
                pass
        return reply[3]

    def _on_control(self, _: object, message: bytearray) -> None:
        if len(message) > 3 and message[0] == pmd.REPLY:
            self._replies.put_nowait(bytes(message))
        elif message[:1] == bytes([pmd.STOPPED]):
            self._lost = True

    def _on_data(self, _: object, packet: bytearray) -> None:
        frame = pmd.parse(bytes(packet))
        if frame is None:
            self._health.bad_packets += 1
        elif frame.kind in self._streaming:
            layout = _LAYOUTS[frame.kind]
            self._first_ns = self._first_ns or frame.stamp_ns  # a float would not hold the nanoseconds
            stamps = (frame.stamp_ns - self._first_ns) / 1e9 + np.arange(
                1 - len(frame.values), 1
            ) / layout.rate
            self._batches.append(Batch(layout, stamps, frame.values.astype(np.float64)))
            self._arrived_s = time.monotonic()

    def _collect(self) -> Piece[list[Batch]]:
        assert self._client
        self._runner.get_loop().run_until_complete(asyncio.sleep(PIECE_S))
        batches, self._batches = self._batches, []
        arrived_s = self._arrived_s if any(len(batch.stamps) for batch in batches) else time.monotonic()
        return Piece(arrived_s, batches, self._client.is_connected and not self._lost)

    def _drop(self) -> None:
        if self._client:
            self._runner.run(self._hang_up(self._client))
            self._client = None

    async def _hang_up(self, client: "BleakClient") -> None:
        while self._streaming:
            kind = self._streaming.pop()
            with suppress(Exception):
                if client.is_connected:
                    await asyncio.wait_for(self._ask(pmd.stop(kind)), _STOP_S)
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), _STOP_S)
