"""Bring an ECG to mV and an accelerometer to g."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from respgraph import UserError
from respgraph.io.tracks import Block, Floats, ReadOptions, Recording, Track, peek

STANDARD_GRAVITY = 9.80665
MV_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}
G_PER_UNIT = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / STANDARD_GRAVITY}
SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "days": 86_400.0}
GRAVITY_PROBE_S = 5.0

_SPELLINGS = {
    "V": "v volt volts",
    "mV": "mv millivolt millivolts мв 毫伏",
    "uV": "uv microvolt microvolts mikrovolt мкв 微伏",
    "nV": "nv",
    "g": "g",
    "mg": "mg millig",
    "m/s2": "m/s2 m/ss m/s/s m/sec2 ms-2 ms2 mps2",
    "s": "s sec secs second seconds",
    "ms": "ms msec millisec millis millisecond milliseconds",
    "us": "us usec microsec micros microsecond microseconds",
    "ns": "ns nanos nanoseconds",
    "min": "min minutes",
    "counts": "count counts adc adu lsb raw bits au a.u.",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_FOREIGN = re.compile(
    r"(°|deg|degrees?|rad|radians?)(/s(ec)?|c|f)?|dps|rps|rpm|[uμn]t|gauss|bpm|%|mmhg|cmh2o|[hk]?pa|lu?x|microsiemens"
)
_MID_SCALES = 2.0 ** np.arange(7, 17)
_MOST_WOBBLE_G = 0.03


def is_foreign_unit(text: str) -> bool:
    """Whether it is the unit of something other than a voltage or an acceleration."""
    return bool(_FOREIGN.fullmatch(unicodedata.normalize("NFKC", text).casefold().strip()))


def known_unit(text: str) -> str:
    """Our spelling of a unit, or an empty string. `æ` is how a DOS code page's µ arrives."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return _UNITS.get(re.sub(r"[\s^()\[\]*]", "", re.sub("[μæ]", "u", text)), "")


def unit_in_name(name: str) -> str:
    """The unit that a column's name ends with, as in `ECG [µV]`, `time_ms` or `millis`."""
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", name)
    tail = re.search(r"[ _,](m/s\S*)$|[ _,/.-]([^ _,/.-]+)$|[a-z](Ms|Us|Millis|Micros)$", name.strip())
    ending = tail[tail.lastindex or 0] if tail else name.strip("() ")
    # "V" and "ECG V" name a chest lead.
    if ending.casefold() == "v" and not re.search(r"[_/]v$", name, re.IGNORECASE):
        ending = ""
    return next(filter(None, map(known_unit, [*bracketed, ending])), "")


class Conversion(NamedTuple):
    unit: str
    factors: Floats
    zero: float = 0.0

    def apply(self, values: Floats) -> Floats:
        return values if self.zero == 0 and (self.factors == 1).all() else (values - self.zero) * self.factors


def add_track(
    recording: Recording, port: str, track: Track, units: Sequence[str], options: ReadOptions
) -> None:
    """Give a recording a track, converted from the `units` that the file states for its channels."""
    first, wanted = np.empty((0, len(track.names))), max(1, round(GRAVITY_PROBE_S * track.rate))
    if port == "accel":
        head, track.blocks = peek(track.blocks, 12 * wanted)
        first = np.concatenate([first, *(block.values[: 12 * wanted] for block in head)])[: 12 * wanted]
        first = first[np.isfinite(first).all(axis=1) & first.any(axis=1)][:wanted]
    if found := conversion(recording, port, units, first, options):
        track.unit = found.unit
        track.blocks = (b if b.is_gap else Block(found.apply(b.values), b.reason) for b in track.blocks)
        recording.tracks[port] = track


def conversion(
    notes: Recording, port: str, units: Sequence[str], first: Floats, options: ReadOptions
) -> Conversion | None:
    """From the stated `units`, or else the `first` readings. None, with a warning, if neither tells."""
    if port == "resp":
        return Conversion(units[0] or "counts", np.ones(1))
    units = [(options.ecg_unit if port == "ecg" else options.accel_unit) or known_unit(u) for u in units]
    if port == "ecg":
        factors = [MV_PER_UNIT.get(unit, 1.0) for unit in units] if units[0] in MV_PER_UNIT else [1.0]
        return Conversion("mV" if units[0] in MV_PER_UNIT else "counts", np.array(factors))
    try:
        return _to_g(units, first[np.isfinite(first).all(axis=1) & first.any(axis=1)], options, notes)
    except UserError as error:
        notes.warn(f"The accelerometer is left out: {error}")
        return None


def _to_g(units: Sequence[str], first: Floats, options: ReadOptions, notes: Recording) -> Conversion:
    """By the stated unit, or else by gravity."""
    zero = options.accel_zero or 0.0
    stated = [unit or max(units) for unit in units]  # a line may give it once, after the last axis
    if all(unit in G_PER_UNIT for unit in stated):
        return Conversion("g", np.array([G_PER_UNIT[unit] for unit in stated]), zero)
    if not len(first):
        raise UserError(
            "it has no readings in the first minute to tell its unit by. Give --set in.accel_unit=g."
        )
    if len(units) < 3:
        return Conversion("g", np.array([1 / _likely_per_g(first - zero, notes)]), zero)
    if options.accel_zero is None and (middle := _mid_scale(first)):
        gravity = float(np.median(np.linalg.norm(first - middle, axis=1)))
        if gravity > middle / 16:  # less is too near the middle to be chance
            notes.warn(
                f"The accelerometer is taken to read {middle:g} at 0 g, the middle of its converter's range. "
                "If that is wrong, give --set in.accel_zero=VALUE."
            )
        return Conversion("g", np.array([1 / gravity]), middle)
    axes = np.median(first - zero, axis=0)
    gravity = float(np.median(np.linalg.norm(first - zero, axis=1)))
    per_g = next((1 / g for g in G_PER_UNIT.values() if 0.85 < gravity * g < 1.15), None)
    if options.accel_zero is None and axes.min() > 0.6 * axes.max() and per_g in (None, 1000):
        raise UserError(
            f"its axes all read near {axes.mean():.4g}, like an analogue sensor whose zero is not 0. "
            "Give the reading at 0 g with --set in.accel_zero=VALUE."
        )
    if per_g is None and gravity < 2:
        raise UserError(
            f"it reads {gravity:.2g} where gravity should give 1 g. Give --set in.accel_unit=g if so."
        )
    if per_g is None or "counts" in units:
        per_g = gravity
    return Conversion("g", np.array([1 / per_g]), zero)


def _mid_scale(counts: Floats) -> float | None:
    """The power of two that unsigned counts lie around, such as a Zephyr BioHarness's 2048."""
    axes = np.median(counts, axis=0)
    middle = float(_MID_SCALES[np.abs(_MID_SCALES - axes.mean()).argmin()])
    gravity = np.linalg.norm(axes - middle)
    # Equal axes may as well be signed readings of a sensor that stands on its corner.
    fits = middle / 100 < gravity < middle / 4 and np.ptp(axes) > gravity / 3
    return middle if fits and not (counts % 1).any() else None


def _likely_per_g(first: Floats, notes: Recording) -> float:
    """One or two axes show only a part of gravity: take the least scale on which they suit a quiet chest."""
    level = np.median(np.linalg.norm(first, axis=1))
    wobble = np.median(np.abs(first - np.median(first, axis=0)), axis=0).max()
    least = max(level / 1.15, wobble / _MOST_WOBBLE_G)
    scales = {"g": 1.0, "m/s2": STANDARD_GRAVITY, "mg": 1000.0, "counts": max(16384.0, float(least))}
    unit = next(unit for unit, per_g in scales.items() if per_g >= least)
    notes.warn(
        f"Fewer than three axes do not show the accelerometer's unit; it is taken to be {unit}. "
        "If that is wrong, give --set in.accel_unit=g (or mg, m/s2)."
    )
    return scales[unit]
