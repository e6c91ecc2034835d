"""What was understood of a recording, in words."""

from collections import Counter
from collections.abc import Sequence

from respgraph.io.tracks import Recording, Track

SIGNAL_NAMES = {"ecg": "ECG", "accel": "accelerometer", "resp": "breathing belt"}


def length(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    if seconds < 7200:
        return f"{seconds / 60:.3g} min"
    return f"{seconds / 3600:.1f} h" if seconds < 72 * 3600 else f"{seconds / 86_400:.1f} days"


def printable(name: str) -> str:
    """A name from a file, unable to steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in name[:60])


def some_of(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more


def describe_track(track: Track) -> str:
    return f"{some_of(track.names, 12)} at {track.rate:.5g} Hz in {printable(track.unit)}"


def summary(recording: Recording) -> str:
    """One line: format, length and the signals that graphs use."""
    about = "" if recording.duration_is_exact else "about "
    span = f", {about}{length(recording.duration_s)}" if recording.duration_s else ""
    origin = "" if recording.rate_origin == "the header" else f" (rate from {recording.rate_origin})"
    signals = [
        f"{SIGNAL_NAMES[port]} from {describe_track(track)}" if track else f"no {SIGNAL_NAMES[port]}"
        for port, track in ((port, recording.tracks.get(port)) for port in ("ecg", "accel"))
    ]
    signals["ecg" not in recording.tracks] += origin
    return f"{recording.format}{span}; {'; '.join(signals)}."


def tally(repairs: Counter[str]) -> str:
    return ", ".join(f"{what}: {count}" for what, count in repairs.items())
