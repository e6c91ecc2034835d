"""Whatever the bytes, the end is a result or a clear error, and where they are cut does not matter."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from respgraph import UserError
from respgraph.io.text import table
from respgraph.io.text.parser import TextParser
from respgraph.io.tracks import ReadOptions
from respgraph.nodes.sources.file import FileSource

seeded = settings(
    max_examples=120, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
SHAPES = [
    "{v}",
    "{t},{v}",
    "{s};{v},5",
    "{s}:{v}",
    "12:00:{s:06.3f} -> {v}",
    "2023-01-13 12:00:{s:06.3f}\t{v}",
    ">ecg:{v}\n>ax:1\n>ay:0\n>az:0",
    ">ecg:{t}:{v}\n>ax:{t}:1\n>ay:{t}:0\n>az:{t}:0",
    "t:{t} ecg:{v}",
    '"{t}","{v}"',
    "{t},{v},1,0,0",
]
HEADS = ["", "ecg\n", "time,ecg\n", "ms,ecg,ax,ay,az\n", "index,ecg\n", "fs = 250\n", "\ufeff"]
PIECES = [
    *"0123456789,;:.\t -+e!>\"'[]{}()#=|\n\r\0µ٣",
    "nan",
    "inf",
    "1e308",
    "9" * 30,
    "ecg",
    "PM",
    "\n\n",
    "->",
]
junk = st.one_of(
    st.binary(max_size=8), st.lists(st.sampled_from(PIECES), max_size=8).map(lambda p: "".join(p).encode())
)
options = st.sampled_from(
    [{}, {"fs": 250.0}, {"fs": 250.0, "ecg": "1"}, {"ecg": "2"}, {"time": "1"}, {"pattern": "{time},{ecg}"}]
)


@st.composite
def logs(draw):
    """A log of a common shape, with stretches of it replaced by junk."""
    shape, step = draw(st.sampled_from(SHAPES)), draw(st.sampled_from([4, 4, 4, 1, 0, -4, 10**9]))
    lines = (
        shape.format(t=step * i, s=step * i / 1000, v=500 + i * 7 % 11)
        for i in range(draw(st.integers(0, 120)))
    )
    content = (draw(st.sampled_from(HEADS)) + draw(st.sampled_from(["\n", "\r\n"])).join(lines)).encode()
    for place, length, new in draw(
        st.lists(st.tuples(st.floats(0, 1), st.integers(0, 20), junk), max_size=8)
    ):
        start = int(place * len(content))
        content = content[:start] + new + content[start + length :]
    return content


def parse(pieces, live, **given):
    parser = TextParser(ReadOptions(**given), live)
    try:
        fed = [parser.feed(piece) for piece in pieces] + [parser.feed(b"", final=True)]
    except UserError as error:
        return str(error)
    fed = [samples for samples in fed if samples]
    joined = {
        port: [np.concatenate(part) for part in zip(*(f[port] for f in fed), strict=True)] for port in fed[0]
    }
    return joined, parser.skipped


@seeded
@given(st.one_of(logs(), logs(), st.binary(), st.lists(junk, max_size=40).map(b"\n".join)), options)
@example(b"1,2\n3,4\n5,6\n", {})
def test_any_file_ends_in_samples_or_a_clear_error(tmp_path, monkeypatch, content, params):
    monkeypatch.setattr("respgraph.nodes.sources.file.check_given_rate", lambda recording: None)
    (tmp_path / "log").write_bytes(content)
    with suppress(UserError):
        for _, tick in zip(range(3), FileSource(path=str(tmp_path / "log"), **params).read(), strict=False):
            assert 0 < max(signal.rate for signal in tick.values()) <= 20_000
            assert not any(np.isinf(signal.data).any() for signal in tick.values())


@seeded
@given(logs(), st.booleans(), st.lists(st.floats(0, 1), max_size=30))
def test_where_the_bytes_are_cut_changes_nothing(content, live, cuts):
    edges = [0, *sorted(int(cut * len(content)) for cut in cuts), len(content)]
    np.testing.assert_equal(parse([content[a:b] for a, b in pairwise(edges)], live), parse([content], live))


@seeded
@given(logs())
def test_the_bulk_path_agrees_with_the_careful_one(monkeypatch, content):
    lines = content.splitlines(keepends=True)
    pieces = [b"".join(lines[start : start + 20]) for start in range(0, len(lines), 20)]
    careful = parse(pieces, live=True)
    with monkeypatch.context() as patch:
        patch.setattr(table, "PANDAS_FROM_CHARACTERS", 0)
        patch.setattr(table, "_BULK_CHARACTERS", 0)
        bulk = parse(pieces, live=True)
    if isinstance(careful, str):
        assert bulk == careful
    else:
        for ours, expected in zip(bulk[0]["ecg"], careful[0]["ecg"], strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-14)


def test_a_live_parser_outlasts_any_noise_and_byte_by_byte_arrival():
    parser = TextParser(ReadOptions(), live=True)
    noise = np.random.default_rng(0).integers(0, 256, 30_000, np.uint8).tobytes()
    assert parser.feed(noise + b"x" * 100_000 + b"\n\0\xff5") == {}
    assert parser.feed(b"\n!\r\n" * 5) == {}
    assert parser.waiting_with_lead_off
    fed = [parser.feed(bytes([byte])) for byte in b"512\r\n498\r\n" * 60]
    values = np.concatenate([samples["ecg"].values[:, 0] for samples in fed if samples])
    assert values[-80:].tolist() == [512, 498] * 40


@pytest.mark.parametrize(
    "unit", ["a", "1", "1 ", "a ", "a:", ":1", "(", "1.", '"', " ", "1,", "fs ", "a:1;", "-"]
)
@pytest.mark.parametrize("pattern", [None, "{},{},{},{} {} {ecg}x"])
def test_long_repetitive_lines_do_not_hang_the_parser(unit, pattern):
    content = ("x" + unit * (60_000 // len(unit)) + "1\n").encode() * 2 + b"1,2\n" * 3
    assert isinstance(parse([content], live=False, pattern=pattern), str | tuple)
