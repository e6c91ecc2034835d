"""Every word that can stand in a row's `status` or name a gap, with its one meaning and what to do about it.

The manual's table and the monitor's advice are made from this. Nodes of plugins may add words of their own.
"""

from typing import NamedTuple


class Explanation(NamedTuple):
    meaning: str
    advice: str


STATUSES: dict[str, Explanation] = {}


def _status(word: str, meaning: str, advice: str = "") -> str:
    STATUSES[word] = Explanation(meaning, advice)
    return word


OK = _status("ok", "The row has a rate.")
WARMING_UP = _status("warming up", "There is not yet enough signal, at the start or after a gap.", "Wait.")

PAUSE = _status("pause", "The person seems not to be breathing. This is not an alarm.")
NO_PEAK = _status(
    "no peak",
    "The signals are usable, but show no clear breathing. It may be weak, very uneven or disturbed.",
    "Check that the sensor is on the chest. Another lead or an accelerometer may show more.",
)
DISAGREEMENT = _status(
    "disagreement",
    "Each estimate has a rate, but they are too far apart.",
    "Tap the estimates to see which one strays.",
)
TOO_FAST = _status(
    "too fast",
    "Breathing seems too fast to be measured from these signals.",
    "An accelerometer can follow faster breathing than the heartbeats can.",
)
MOTION = _status("motion", "Movement hides the breathing.", "Keep still.")

LEAD_OFF = _status(
    "lead off",
    "The ECG is level, or the board reports a loose electrode.",
    "Press the electrodes on, or use fresh ones, and check their cable.",
)
NOISE = _status(
    "noise",
    "The ECG shows no clear heartbeat.",
    "Use fresh electrodes, and run the computer on its battery.",
)
CLIPPING = _status(
    "clipping",
    "The signal is at the limit of what the device can measure.",
    "Keep still, check the reference electrode, or move the electrodes closer together.",
)
NO_HEARTBEAT = _status(
    "no heartbeat", "The board's own estimate has found no beat for 3 s.", "Check the electrodes."
)

NOT_RECORDED = _status("not recorded", "The recording leaves this time out.")
MISSING_SAMPLES = _status("missing samples", "The file has a place for these samples, but no values.")
DAMAGED_FILE = _status("damaged file", "This part of the file cannot be read.", "Copy the file again.")
NO_SIGNAL = _status(
    "no signal",
    "No samples came, and nothing says why.",
    "Check that the sensor is on and still sends.",
)
LOST_DATA = _status(
    "lost data",
    "Samples were lost on the way from the sensor.",
    "Check the cable, or bring the sensor closer.",
)
BAD_DATA = _status(
    "bad data",
    "What the sensor sent is unreadable or impossible.",
    "Check the cable, and that no other program reads the port.",
)
BOARD_RESET = _status("board reset", "The board started again.", "Check its power.")
UNPLUGGED = _status(
    "unplugged",
    "The board's port has gone.",
    "Plug the board in again. The run and its recording then go on.",
)
DISCONNECTED = _status(
    "disconnected",
    "The strap or the stream has gone.",
    "Bring the strap closer, or start the stream's program again. The run and its recording then go on.",
)
WRONG_SAMPLE_RATE = _status(
    "wrong sample rate",
    "The board does not sample at the rate that it declares.",
    "Load its firmware with `respgraph flash`.",
)


def advice_on(status: str) -> str:
    """The meaning and the advice, as sentences. Empty for a word that is not ours."""
    return " ".join(STATUSES.get(status, ())).strip()
