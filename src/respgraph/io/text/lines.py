"""Bytes in any common encoding, cut anywhere, to whole lines."""

import codecs
import re

from respgraph import UserError
from respgraph.io.tracks import MAX_CHANNELS

MAX_LINE = 1 << 16
_BYTES_TO_TELL_ENCODING = 64
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2028": "\n", "\u2029": "\n", "\ufeff": ""}
_LOOKALIKES |= {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,:"}  # their full-width forms
_LOOKALIKES |= {chr(zero + digit): str(digit) for zero in (0x660, 0x6F0) for digit in range(10)}  # Arabic
_LOOKALIKES |= {"\u066b": ".", "\u061c": "", "\u200e": "", "\u200f": ""}
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,20}[A-Za-z]")
_RUN_PROBE = 1 << 14
_LONG_LINE = re.compile(rf"(?m)^.{{{2 * MAX_CHANNELS + 1},}}")
_NOT_IN_A_RUN = re.compile(r"[^-+\d.eE,; \t\[\]\"'!]")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("respgraph-legacy", _as_windows_text)


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    """Digits are the same in every legacy code page, so a wrong guess among those spoils only names."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd, most = head[0::2].count(0), head[1::2].count(0), len(head) // 4
    if encoding is None and min(even, odd) == 0 and max(even, odd) > most:
        encoding = "utf-16-be" if even else "utf-16-le"
    if encoding:
        return codecs.getincrementaldecoder(encoding)("replace")
    return codecs.getincrementaldecoder("utf-8")("respgraph-legacy")


class LineSplitter:
    """Gives text that ends with a whole line. A recording saved on one line becomes a value a line.

    A line over `MAX_LINE` characters is an error in a file, and is dropped as noise when `live`.
    """

    def __init__(self, live: bool = False) -> None:
        self._live = live
        self._decoder = _decoder(b"") if live else None
        self._head = b""
        self._partial = ""
        self._run: dict[int, str] | None = None
        self._run_ended = False
        self._seen = 0

    @property
    def on_one_line(self) -> bool:
        return self._run is not None

    def feed(self, data: bytes, final: bool = False) -> str:
        text = self._partial + _tidy(self._decode(data, final)) + "\n" * final
        lines = ""
        if self._run is None and not self._live and self._seen < MAX_LINE:
            lines, text = self._find_run(text)
        if self._run is not None:
            text = self._unroll(text, self._run)
        cut = text.rfind("\n") + 1
        self._partial = text[cut:][: MAX_LINE + 1]
        lines += text[:cut]
        if not self._live and (len(self._partial) > MAX_LINE or _has_long_line(lines)):
            raise UserError(
                f"a line is longer than the limit of {MAX_LINE} characters. Save one sample per line."
            )
        self._seen += len(lines)
        if self._live and _has_long_line(lines):
            lines = "".join(f"{line}\n" for line in lines[:-1].split("\n") if len(line) <= MAX_LINE)
        return _COLOUR.sub("", lines) if "\x1b" in lines else lines

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            self._head += data
            if len(self._head) < _BYTES_TO_TELL_ENCODING and not final:
                return ""
            data, self._decoder = self._head, _decoder(self._head[:_BYTES_TO_TELL_ENCODING])
        return self._decoder.decode(data, final)

    def _find_run(self, text: str) -> tuple[str, str]:
        """Split off what precedes a line of more values than any table has columns."""
        for line in _LONG_LINE.finditer(text, 0, 2 * MAX_LINE):
            position, start = line.start(), line[0][:_RUN_PROBE]
            whole = len(start) == _RUN_PROBE or text.startswith("\n", line.end())
            if whole and len(_NOT_IN_A_RUN.findall(start)) < len(start) / 50:
                decimal_commas = re.search(r"\d,\d", start) and re.search(r"\d[; \t]+[-\d]", start)
                run = str.maketrans(
                    dict.fromkeys(",; \t[]\"'", "\n") | ({",": "."} if decimal_commas else {})
                )
                if len(start.translate(run).split()) > MAX_CHANNELS:
                    self._run = run
                    return text[:position], text[position:]
        return "", text

    def _unroll(self, text: str, run: dict[int, str]) -> str:
        line, end, rest = ("", "\n", text) if self._run_ended else text.partition("\n")
        self._run_ended = bool(end)
        if re.search(r"(?m)^[-\d.\"]", rest):
            raise UserError(
                f"its rows have more than the limit of {MAX_CHANNELS} columns. "
                "Save one sample per row, with a column per channel."
            )
        return line.translate(run) + end


def _tidy(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for padding in "\0\x1a":
        if padding in text:
            text = text.replace(padding, "")
    if not text.isascii():
        text = re.sub("(?<=[0-9])[\xa0\u202f\u2009](?=[0-9]{3})", "", text)  # between thousands
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    return text


def _has_long_line(text: str) -> bool:
    position = 0
    while len(text) - position > MAX_LINE:
        position, before = text.rfind("\n", position, position + MAX_LINE + 1) + 1, position
        if position <= before:
            return True
    return False
