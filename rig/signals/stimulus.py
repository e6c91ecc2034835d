"""What the rig plays: an ECG, chest acceleration and timed faults, on the player's sample grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from respgraph import Signal, UserError
from respgraph.engine.errors import suggest
from respgraph.engine.streams import Array, runs
from respgraph.inputs import parse_input, read_input
from respgraph.rig.signals.blocks import (
    BLOCK,
    BLOCK_RATE_HZ,
    CODES_PER_BLOCK,
    COUNTS_PER_G,
    DAC_MIDDLE,
    DAC_RATE_HZ,
    FAULT_FLAGS,
)

MAX_DURATION_S = 4 * 3600.0
SIM_DURATION_S = 180.0
AMPLIFIER_LIMIT_MV = 1.4  # The AD8232 clips at 1.5 mV; the rest is room for hum and tolerances.
ACCEL_LIMIT_G = 32767 / COUNTS_PER_G
UNSCALED_PEAK_MV = 1.0

OnClip = Literal["scale", "refuse", "allow"]

_FEATURE_FOR_FAULT = {
    "lead_off": "lead_off",
    "lead_off_ra": "lead_off",
    "reset": "reset",
    "sensor_absent": "accelerometer",
    "bus_stuck": "accelerometer",
    "bus_jammed": "virtual",
    "stall": "virtual",
    "lcd_absent": "lcd",
}
_MV_PER_UNIT = {"mV": 1.0, "uV": 1e-3, "µV": 1e-3, "V": 1e3}
_AD8232_NUMERATOR = (13.9392, 6.6, 0.0)
_AD8232_DENOMINATOR = np.polymul((13.9392, 52.8, 100.0), (1.5e-5, 0.005, 1.0))


class Fault(NamedTuple):
    name: str
    start: float
    end: float


def front_end_response(hz: ArrayLike) -> NDArray[np.complex128]:
    """The response of the SparkFun AD8232 board, relative to its nominal gain."""
    s = 2j * np.pi * np.asarray(hz, dtype=np.float64)
    return np.asarray(np.polyval(_AD8232_NUMERATOR, s) / np.polyval(_AD8232_DENOMINATOR, s))


def through_front_end(ecg_mv: Array) -> Array:
    """Samples at the DAC's rate as that board would pass them, before clipping."""
    padded = len(ecg_mv) + 10 * DAC_RATE_HZ
    padded = 2 ** math.ceil(math.log2(padded))
    spectrum = np.fft.rfft(ecg_mv, padded) * front_end_response(np.fft.rfftfreq(padded, 1 / DAC_RATE_HZ))
    return np.fft.irfft(spectrum, padded)[: len(ecg_mv)]


@dataclass(frozen=True, eq=False)
class Stimulus:
    """`ecg_mv` at 500 Hz and `accel_g[n, 3]` at 50 Hz. `notes` tell the user what had to be changed.

    `source` holds the signals that it was made from, to compare the rig's path with the direct one.
    """

    ecg_mv: Array
    accel_g: Array | None = None
    faults: tuple[Fault, ...] = ()
    notes: tuple[str, ...] = ()
    source: Mapping[str, Signal] = field(default_factory=dict)

    def __post_init__(self) -> None:
        blocks, leftover = divmod(len(self.ecg_mv), CODES_PER_BLOCK)
        if not blocks or leftover or (self.accel_g is not None and self.accel_g.shape != (blocks, 3)):
            raise UserError("A stimulus needs 10 ECG samples, and one row of x, y, z if any, for each 20 ms.")
        if not all(np.isfinite(values).all() for values in (self.ecg_mv, self.accel_g) if values is not None):
            raise UserError(
                "A stimulus has values that are not finite. Stimulus.of() turns gaps into faults."
            )

    @classmethod
    def of(cls, ecg: Signal | None, accel: Signal | None = None) -> Self:
        """Resample the first lead and the three axes. Gaps in them are played as faults."""
        if ecg is not None:  # or the direct path would be judged on leads that the rig does not play
            ecg = ecg.with_data(ecg.data[:, :1], ecg.channels[:1])
        given = {port: signal for port, signal in {"ecg": ecg, "accel": accel}.items() if signal is not None}
        duration = max((len(signal) / signal.rate for signal in given.values()), default=0.0)
        if not 1 / BLOCK_RATE_HZ <= duration <= MAX_DURATION_S:
            raise UserError(
                f"The rig plays up to {MAX_DURATION_S:g} s of ECG or acceleration, and this input has "
                f"{duration:g} s. Use --duration for a long one."
            )
        blocks = int(duration * BLOCK_RATE_HZ + 1e-6)
        ecg_mv, accel_g, notes, faults = np.zeros(blocks * CODES_PER_BLOCK), None, [], []
        if ecg is not None:
            ecg_mv = _resampled(ecg, DAC_RATE_HZ, len(ecg_mv))[:, 0]
            ecg_mv -= np.median(ecg_mv)
            if ecg.unit in _MV_PER_UNIT:
                ecg_mv *= _MV_PER_UNIT[ecg.unit]
            elif peak := np.abs(ecg_mv).max():
                ecg_mv *= UNSCALED_PEAK_MV / peak
                notes.append(
                    f"The ECG is not in volts, so it was scaled to a peak of {UNSCALED_PEAK_MV:g} mV."
                )
            faults += _gaps(ecg, "lead_off")
        if accel is not None:
            if len(accel.channels) != 3:
                raise UserError(f"The rig plays three accelerometer axes, not {len(accel.channels)}.")
            accel_g = _resampled(accel, BLOCK_RATE_HZ, blocks)
            faults += _gaps(accel, "sensor_absent")
        if faults:
            notes.append(f"{len(faults)} gaps in the input are played as a loose lead or a missing sensor.")
        return cls(ecg_mv, accel_g, tuple(faults), tuple(notes), given)

    @classmethod
    def read(cls, source: str | Path, duration: float | None = None, **options: Any) -> Self:
        """Any INPUT that `respgraph run` reads, with its options. An endless one needs a duration."""
        if not duration and parse_input(source)[0] == "sim":
            options.setdefault("duration_s", SIM_DURATION_S)  # or it would last as long as the limit below
        signals = read_input(source, duration or MAX_DURATION_S + 1, **options)
        return cls.of(signals.get("ecg"), signals.get("accel"))

    @classmethod
    def sine(cls, hz: float, amplitude_mv: float, duration: float) -> Self:
        """A tone at the electrodes, lasting `duration` seconds."""
        times = np.arange(round(duration * BLOCK_RATE_HZ) * CODES_PER_BLOCK) / DAC_RATE_HZ
        return cls(amplitude_mv * np.sin(2 * np.pi * hz * times))

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.ecg_mv) / DAC_RATE_HZ

    @property
    def features(self) -> set[str]:
        """What a bench needs in order to play this."""
        needed = {_FEATURE_FOR_FAULT[fault.name] for fault in self.faults}
        return needed if self.accel_g is None else needed | {"accelerometer"}

    def with_fault(self, name: str, start: float, end: float) -> Self:
        """Add a fault from `start` to `end`, in seconds.

        Any bench with the wires for it plays lead_off (the LA lead), lead_off_ra, reset, sensor_absent and
        bus_stuck. A virtual one also plays bus_jammed, stall and lcd_absent, which begin up to 0.2 s late.
        """
        if name not in _FEATURE_FOR_FAULT:
            raise UserError(f"The rig has no fault '{name}'. {suggest(name, _FEATURE_FOR_FAULT)}")
        if not 0 <= start < end <= self.duration:
            raise UserError(f"A fault from {start:g} to {end:g} s does not lie within {self.duration:g} s.")
        return replace(self, faults=(*self.faults, Fault(name, start, end)))

    def limited_to(self, features: frozenset[str]) -> Self:
        """Without the parts that a bench with these features cannot play."""
        if not (lacking := self.features - features):
            return self
        return replace(
            self,
            accel_g=None if "accelerometer" in lacking else self.accel_g,
            source={
                port: s for port, s in self.source.items() if port == "ecg" or "accelerometer" in features
            },
            faults=tuple(fault for fault in self.faults if _FEATURE_FOR_FAULT[fault.name] in features),
            notes=(
                *self.notes,
                f"Left out, since the bench or the device lacks it: {', '.join(sorted(lacking))}.",
            ),
        )

    def fitted(self, mv_per_code: float, on_clip: OnClip) -> Self:
        """Scaled or refused if it would clip. "allow" lets the AD8232 clip, but never the DAC."""
        limits = [("the DAC", np.abs(self.ecg_mv).max(), (DAC_MIDDLE - 1) * mv_per_code)]
        if on_clip != "allow":
            limits.append(("the AD8232", np.abs(through_front_end(self.ecg_mv)).max(), AMPLIFIER_LIMIT_MV))
        part, peak, limit = max(limits, key=lambda row: row[1] / row[2])
        factor, notes = _shrink(f"The ECG peaks at {peak:.2f} mV", part, peak, limit, "mV", on_clip)
        fitted = replace(self, ecg_mv=self.ecg_mv * factor, notes=self.notes + notes)
        if self.accel_g is None:
            return fitted
        peak = np.abs(self.accel_g).max()
        what = f"The acceleration peaks at {peak:.2f} g"
        factor, notes = _shrink(what, "the sensor", peak, ACCEL_LIMIT_G, "g", on_clip)
        return replace(fitted, accel_g=self.accel_g * factor, notes=fitted.notes + notes)

    def padded(self, before_mv: Array, after_mv: Array) -> Self:
        """Between two stretches of ECG, each a whole number of blocks, during which the chest is still."""
        blocks = len(before_mv) // CODES_PER_BLOCK, len(after_mv) // CODES_PER_BLOCK
        shift = len(before_mv) / DAC_RATE_HZ
        return replace(
            self,
            ecg_mv=np.concatenate([before_mv, self.ecg_mv, after_mv]),
            accel_g=None if self.accel_g is None else np.pad(self.accel_g, (blocks, (0, 0)), "edge"),
            faults=tuple(Fault(name, start + shift, end + shift) for name, start, end in self.faults),
        )

    def blocks(self, mv_per_code: float) -> NDArray[np.void]:
        """The player's blocks. Without acceleration the sensor lies flat."""
        blocks = np.zeros(len(self.ecg_mv) // CODES_PER_BLOCK, BLOCK)
        codes = np.clip(np.rint(DAC_MIDDLE + self.ecg_mv / mv_per_code), 0, 2 * DAC_MIDDLE - 1)
        blocks["codes"] = codes.reshape(-1, CODES_PER_BLOCK)
        accel_g = np.array([0.0, 0.0, 1.0]) if self.accel_g is None else self.accel_g
        blocks["accel"] = np.rint(accel_g * COUNTS_PER_G)
        for name, start, end in self.faults:
            first = round(start * BLOCK_RATE_HZ)
            blocks["flags"][first : max(first + 1, round(end * BLOCK_RATE_HZ))] |= FAULT_FLAGS.get(name, 0)
        return blocks


def _shrink(
    what: str, part: str, peak: float, limit: float, unit: str, on_clip: OnClip
) -> tuple[float, tuple[str, ...]]:
    if peak <= limit * (1 + 1e-9):
        return 1.0, ()
    problem = f"{what} and {part} takes {limit:.2f} {unit}"
    if on_clip != "scale":
        raise UserError(f"{problem}, so it was refused. Make it smaller, or let the rig scale it.")
    return limit / peak, (f"{problem}, so it was scaled by {limit / peak:.3f}.",)


def _gaps(signal: Signal, fault: str) -> list[Fault]:
    return [Fault(fault, a / signal.rate, b / signal.rate) for a, b in runs(np.isnan(signal.data[:, 0]))]


def _resampled(signal: Signal, rate: int, count: int) -> Array:
    """Band-limited, since straight lines between samples would blunt the R peaks."""
    from scipy.signal import resample_poly

    ratio = Fraction(rate / signal.rate).limit_denominator(200)
    ratio = max(ratio, Fraction(1, 200))
    index = np.arange(len(signal))
    columns = []
    for column in signal.data.T:
        known = np.isfinite(column)
        filled = np.interp(index, index[known], column[known]) if known.any() else np.zeros(len(column))
        level = filled.mean()  # The filter's ripple would turn an offset into a tone.
        near = level + resample_poly(filled - level, ratio.numerator, ratio.denominator, padtype="edge")
        times = np.arange(len(near)) / float(signal.rate * ratio)
        columns.append(np.interp(np.arange(count) / rate, times, near))
    return np.column_stack(columns)
