"""WAV recordings, as a sound card or a Hexoskin shirt makes them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from respgraph import UserError
from respgraph.io.channels import role_of
from respgraph.io.files.container import Container
from respgraph.io.files.format import Format
from respgraph.io.files.parts import stem_of
from respgraph.io.tracks import Block, Channel, Column, ReadOptions, Recording

KEPT_RATE_HZ = 1000
"""Audio rates are averaged down to about this: an ECG has nothing above it."""


@contextmanager
def _opened(file: Container) -> Iterator[Any]:
    import soundfile

    try:
        with file.plain().open("rb") as stream, soundfile.SoundFile(stream.fileno(), closefd=False) as sound:
            yield sound
    except soundfile.LibsndfileError as error:
        raise UserError(f"the WAV file is damaged ({error.error_string}) Export it again.") from error


def open_wav(file: Container, options: ReadOptions) -> Recording:
    with _opened(file) as sound:
        rate, count, frames = sound.samplerate, sound.channels, sound.frames
        # Floating-point files hold physical values; integers are given as 16-bit counts.
        scale = 1.0 if sound.subtype in ("FLOAT", "DOUBLE") else 32768.0
        start = sound.read(min(10 * rate, (1 << 21) // count), always_2d=True)
    factor = max(1, int((options.fs or rate) // KEPT_RATE_HZ))
    if factor > 1000:
        raise UserError(f"its rate of {rate} Hz passes the limit of {KEPT_RATE_HZ} kHz for sound.")
    recording = Recording("WAV", duration_s=frames / rate)
    if int.from_bytes(file.head(8)[4:], "little") > (file.size or 0) and file.head(4) == b"RIFF":
        recording.warn(f"The file is cut short; using the {frames / rate:g} s that are there.")

    def read(wanted: tuple[int, ...]) -> Iterator[Block]:
        with _opened(file) as sound:
            for values in sound.blocks(factor * max(1, (1 << 18) // (factor * count)), always_2d=True):
                whole = values[: len(values) // factor * factor, list(wanted)]
                yield Block(whole.reshape(-1, factor, len(wanted)).mean(axis=1) * scale)

    # Mono sound is often saved twice, or beside a silent channel.
    unusable = [
        i for i in range(count) if (count > 1 and not start[:, i].any()) or _repeats_an_earlier_one(start, i)
    ]
    if options.fs:
        if abs(options.fs / rate - 1) > 0.01:
            recording.warn_of_fs(options.fs, f"the header, which says {rate} Hz")
        recording.rate_origin, recording.duration_s = "--fs", frames / options.fs
    name = stem_of(file.path) if count == 1 and role_of(stem_of(file.path)) == "accel" else ""
    recording.channels = [
        Channel(
            name,
            (options.fs or rate) / factor,
            "",
            Column(read, i, frames // factor),
            usable=i not in unusable,
        )
        for i in range(count)
    ]
    return recording


def _repeats_an_earlier_one(values: Any, channel: int) -> bool:
    return any(np.array_equal(values[:, channel], values[:, earlier]) for earlier in range(channel))


FORMAT = Format("WAV", lambda file: file.head(4) in (b"RIFF", b"RF64", b"RIFX"), open_wav, (".wav",))
