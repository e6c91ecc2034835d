"""The device's frames on a timeline. docs/reference/protocol.md says what counter and boot number mean."""

import logging
from collections import deque
from itertools import chain

from respgraph import UserError
from respgraph.engine.streams import samples_before
from respgraph.io.link import frames
from respgraph.io.link.health import LinkHealth
from respgraph.io.link.rate_check import RateCheck
from respgraph.io.link.timeline import MAX_JUMP_S, Lane, Timeline
from respgraph.io.tracks import MAX_RATE_HZ, ReadOptions
from respgraph.statuses import BOARD_RESET, LEAD_OFF, NO_SIGNAL, UNPLUGGED, WRONG_SAMPLE_RATE

log = logging.getLogger("respgraph")
_HELD_FRAMES = 250
_MOST_READINGS_IN_A_FRAME = 41
_TRUSTED_JUMP_S = 1.0


class FramedStream:
    """A frame that does not follow the last is believed only once the next one follows it."""

    def __init__(
        self, options: ReadOptions, timeline: Timeline, health: LinkHealth, check_rate: bool
    ) -> None:
        self._rate_check = RateCheck() if check_rate else None
        self._options, self._timeline, self._health = options, timeline, health
        self._greeting: frames.Greeting | None = None
        self._ungreeted: deque[frames.Samples] = deque(maxlen=_HELD_FRAMES)
        self._doubted: frames.Samples | None = None
        self._boot: int | None = None
        self._index = 0  # the counter that the next frame should have
        self._position = 0  # and its place on the timeline
        self._sensor = ""

    def feed(self, decoded: list[frames.Frame], arrived_s: float) -> None:
        ready: list[frames.Samples] = []
        for frame in decoded:
            if isinstance(frame, frames.Status):
                self._health.board = frame
            elif isinstance(frame, frames.Samples):
                greeted = self._greeting and self._greeting.boot == frame.boot
                (ready if greeted else self._ungreeted).append(frame)
            elif isinstance(frame, frames.Greeting) and frame != self._greeting:
                self._place(ready, arrived_s)
                self._greet(frame)
                ready = [held for held in self._ungreeted if held.boot == frame.boot]
                self._ungreeted.clear()
        self._place(ready, arrived_s)

    def _greet(self, greeting: frames.Greeting) -> None:
        before, self._greeting, lanes = self._greeting, greeting, self._timeline.lanes
        wanted = greeting.accel_rate_hz > 0 and [name.lower() for name in self._options.accel] != ["none"]
        sensor = greeting.accelerometer if wanted else "none"
        ecg_hz, accel_hz = greeting.ecg_rate_hz, greeting.accel_rate_hz * (sensor != "none")
        if max(ecg_hz, accel_hz) > MAX_RATE_HZ or accel_hz > _MOST_READINGS_IN_A_FRAME * ecg_hz:
            raise UserError(
                f"the board declares an ECG at {ecg_hz} Hz and an accelerometer at {accel_hz} Hz. "
                f"The limit is {MAX_RATE_HZ:.0f} Hz, and both must fit in a frame. Correct its greeting."
            )
        if self._rate_check and greeting.firmware_revision == 1 and before is None:
            log.warning(
                "The board has the firmware of respgraph 0.1.0, which sends about ten times too many samples "
                "on a real chip. Load the present one with `respgraph flash`."
            )
        if before is None:
            lanes["ecg"] = Lane(("ecg",), float(greeting.ecg_rate_hz), "mV")
            self._health.format = f"respgraph frames, ECG at {greeting.ecg_rate_hz} Hz"
            if sensor != "none":
                lanes["accel"] = Lane(("x", "y", "z"), float(greeting.accel_rate_hz), "g")
                self._health.format += f", {sensor.upper()} at {greeting.accel_rate_hz} Hz"
            if self._options.fs not in (None, greeting.ecg_rate_hz):
                log.warning("--fs is ignored: the board says that it samples at %d Hz.", greeting.ecg_rate_hz)
        elif (before.ecg_rate_hz, before.accel_rate_hz) != (greeting.ecg_rate_hz, greeting.accel_rate_hz):
            raise UserError("the board came back with other sampling rates. Start the run again.")
        elif sensor not in ("none", self._sensor) and "accel" not in lanes:
            log.warning("An accelerometer has appeared. Start the run again to use it.")
        self._sensor = sensor

    def _place(self, batch: list[frames.Samples], arrived_s: float) -> None:
        if not batch:
            return
        rate = self._timeline.lanes["ecg"].rate
        run: list[frames.Samples] = []
        for number, frame in enumerate(batch):
            doubted, self._doubted = self._doubted, None
            jump = frames.samples_between(self._index, frame.index)
            near = frame.boot == self._boot and abs(jump) <= _TRUSTED_JUMP_S * rate
            if near and jump < 0:
                continue  # sent twice
            if near and jump == 0:
                accepted = [frame]
            elif near or (doubted and _follows(doubted, frame, rate)):
                accepted = [frame] if near or not doubted else [doubted, frame]
                self._put(run, arrived_s)
                self._jump(accepted[0], [*accepted, *batch[number + 1 :]], arrived_s)
            else:
                self._doubted = frame
                continue
            for one in accepted:
                if skipped := frames.samples_between(self._index, one.index):
                    self._put(run, arrived_s)
                run.append(one)
                self._index, self._position = (
                    one.index + len(one.ecg),
                    self._position + skipped + len(one.ecg),
                )
        self._put(run, arrived_s)

    def _jump(self, frame: frames.Samples, arriving: list[frames.Samples], arrived_s: float) -> None:
        timeline, rate = self._timeline, self._timeline.lanes["ecg"].rate
        jump = frames.samples_between(self._index, frame.index)
        if frame.boot == self._boot and 0 <= jump <= MAX_JUMP_S * rate:
            self._position += jump
        elif self._boot is not None:
            self._health.resets += 1
            if self._rate_check:
                self._rate_check.restart()
            timeline.cause = UNPLUGGED if timeline.cause == UNPLUGGED else BOARD_RESET
            log.warning("The board was reset, %.0f s into the run.", self._position / rate)
            by_host = round(timeline.time_at(arrived_s) * rate)
            self._position = max(self._position + 1, by_host - sum(len(one.ecg) for one in arriving))
        self._boot, self._index = frame.boot, frame.index

    def _put(self, run: list[frames.Samples], arrived_s: float) -> None:
        """Move frames that adjoin, and end at the present position, from `run` to the timeline."""
        if not run:
            return
        assert self._greeting
        greeting, timeline = self._greeting, self._timeline
        ecg = greeting.ecg_mv(list(chain.from_iterable(frame.ecg for frame in run)))
        first = self._position - len(ecg)
        self._check_rate(arrived_s, len(ecg), greeting.ecg_rate_hz)
        if "accel" in timeline.lanes:
            index, readings = first, list[int]()
            start = samples_before(first / greeting.ecg_rate_hz, greeting.accel_rate_hz)
            for frame in run:  # a frame with too few readings must not shift those after it
                index += len(frame.ecg)
                due = 3 * (samples_before(index / greeting.ecg_rate_hz, greeting.accel_rate_hz) - start)
                readings += frame.accel[: due - len(readings)]
                readings += [frames.ACCEL_MISSING] * (due - len(readings))
            timeline.put("accel", start, greeting.accel_g(readings), NO_SIGNAL)
        timeline.put("ecg", first, ecg[:, None], LEAD_OFF)
        timeline.anchor(arrived_s, self._position / greeting.ecg_rate_hz)
        run.clear()

    def _check_rate(self, arrived_s: float, samples: int, declared_hz: int) -> None:
        if self._rate_check is None:
            return
        self._rate_check.add(arrived_s, self._position / declared_hz, samples)
        speed = self._rate_check.speed
        if speed and not self._timeline.withheld:
            log.warning(
                "Samples arrive at %.0f Hz, but the board declares %d Hz. Every rate would be wrong in that "
                "ratio, so none is given. Load the firmware again with `respgraph flash`, and check its "
                "--board. For an emulator or a replay that is off real time, give --set in.check_rate=false.",
                speed * declared_hz,
                declared_hz,
            )
        self._timeline.withheld = WRONG_SAMPLE_RATE if speed else ""


def _follows(first: frames.Samples, second: frames.Samples, rate: float) -> bool:
    jump = frames.samples_between(first.index + len(first.ecg), second.index)
    return first.boot == second.boot and 0 <= jump <= _TRUSTED_JUMP_S * rate
