"""Damaged .rgr and EDF files give samples or a refusal, and nothing else. FUZZ_CASES=20000 runs longer."""

import gzip
import json
import os
import random
import re
import struct
import zlib
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from respgraph import Signal, UserError
from respgraph.io.files.edf_export import EdfExport
from respgraph.io.tracks import Mark
from respgraph.nodes.sinks.recorder import Recorder
from respgraph.nodes.sources.file import FileSource

CASES = int(os.environ.get("FUZZ_CASES", "250"))
NUMBERS = [
    "0",
    "-1",
    "1",
    "3",
    "99999999",
    "1e308",
    "-1e308",
    "1e-320",
    "1e-5",
    "1e99",
    "nan",
    "0.5",
    "",
    "x",
]
VALUES = [
    None,
    True,
    "",
    "accel",
    "\ud800",
    [],
    [[]],
    {},
    0,
    -1,
    1,
    3,
    2**64,
    1e-300,
    1e300,
    0.5,
    [0, 9, "x"],
]


def ticks():
    """Three signals, with a short gap and a long pause."""
    data = np.sin(np.arange(600)).reshape(200, 3)
    data[40:50] = np.nan
    shapes = {"ecg": (100, "mV", ["II", "V"]), "accel": (10, "g", [*"xyz"]), "resp": (10, "", ["belt"])}
    first = {
        port: Signal.of(data[: 2 * rate, : len(names)], rate, unit, names)
        for port, (rate, unit, names) in shapes.items()
    }
    pause = {port: chunk.silence(700, "not recorded") for port, chunk in first.items()}
    return first, pause, {port: chunk.shifted(700) for port, chunk in first.items()}


def with_odd_bytes(data, rng):
    at = rng.randrange(len(data) + 1)
    kept = rng.choice([0, 0, 1, 1, 8, 300, len(data)])
    return data[:at] + rng.randbytes(rng.choice([0, 1, kept % 301])) + data[at + kept :]


def with_odd_value(value, rng):
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = with_odd_value(value[key], rng)
        return value
    return json.loads(json.dumps(rng.choice(VALUES)))


def damaged_rgr(data, rng):
    """The CRC is made right again, or the damage would get no further."""
    first, header, body = data.split(b"\n", 2)
    blocks = body.split(b"\x89RGB")[1:]
    for _ in range(rng.randint(1, 3)):
        i = rng.randrange(len(blocks))
        fields, payload = list(struct.unpack_from("<BQI", blocks[i], 4)), blocks[i][21:]
        match rng.randrange(5):
            case 0:
                header = json.dumps(with_odd_value(json.loads(header), rng)).encode()
            case 1:
                bits = (8, 64, 32)[field := rng.randrange(3)]
                fields[field] = rng.choice([0, 1, 2, 2**bits - 1, rng.getrandbits(rng.randint(1, bits))])
            case 2:
                spans = json.dumps(with_odd_value([[0, 3, "a"], [4, 5, "b"]], rng)).encode()
                payload = zlib.compress(
                    spans + b"\n" + rng.choice([b"", rng.randbytes(rng.choice([800, 120, 40]))])
                )
            case 3:
                payload = json.dumps(with_odd_value({"time_s": 1, "name": "a"}, rng)).encode()
                fields[0] = 255
            case 4:
                payload = with_odd_bytes(payload, rng)
        checked = struct.pack("<BQII", *fields, len(payload)) + payload
        blocks[i] = struct.pack("<I", zlib.crc32(checked)) + checked
    return b"\n".join([first, header, b"\x89RGB".join([b"", *blocks])])


def damaged_edf(data, rng):
    for _ in range(rng.randint(1, 3)):
        count, text = 7, rng.choice(NUMBERS).encode()
        places = [168, 176, 184, 192, 236, 244, *range(256 + 96 * count, 256 + 136 * count, 8)]
        places += range(256 + 216 * count, 256 + 224 * count, 8)
        if rng.random() < 0.7:
            at, text = rng.choice(places), text.ljust(8)
        else:
            at = rng.choice([found.start() + 1 for found in re.finditer(rb"[+\x15]\d", data[2048:])]) + 2048
        data = data[:at] + text + data[at + len(text) :]
    return gzip.compress(data, 1) if rng.random() < 0.1 else data


@pytest.mark.parametrize(("name", "damage"), [("a.rgr", damaged_rgr), ("a.edf", damaged_edf)])
def test_the_only_outcomes_are_samples_or_a_refusal(tmp_path, name, damage):
    with closing(Recorder(tmp_path / "a.rgr")) as recorder, closing(EdfExport(tmp_path)) as export:
        for tick in ticks():
            recorder.add(tick), export.add(tick)
        recorder.mark(1, "cough")
        with (tmp_path / "a.edf").open("wb") as file:
            export.write(file, marks=[Mark(1, "cough")])
    whole, outcomes = (path := tmp_path / name).read_bytes(), set()
    for seed in range(CASES):
        rng = random.Random(seed)
        data = damage(whole, rng) if seed % 5 else whole
        path.write_bytes(with_odd_bytes(data, rng) if seed % 5 < 2 else data)
        try:
            for tick in islice(FileSource(path=str(path)).read(), 2000):
                assert all(chunk.data.shape == (len(chunk), len(chunk.channels)) for chunk in tick.values())
            outcomes.add("samples")
        except UserError as error:
            assert str(error).startswith(f"{path}: ")
            outcomes.add("refusal")
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert outcomes == {"samples", "refusal"}
