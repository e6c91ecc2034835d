"""Keeping torn and damaged lines from the text parser, which would take `12` for a reading of `512`."""

import re

_LONGEST_LINE = 4096
_LINE_END = re.compile(rb"[\r\n]+")
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f\x7f]")
_NOT_PLAIN = re.compile(rb"[^\t\r\n -~]")
_DIGIT = re.compile(rb"\d")
_LABEL = re.compile(rb"[>A-Za-z][^\d:=]*[:=]")
_LINES_TO_COMPARE = 8


def looks_like_text(data: bytes) -> bool:
    return len(_NOT_PLAIN.findall(data)) <= 0.25 * len(data)


class WholeLines:
    def __init__(self) -> None:
        self._partial = b""
        self._opening: list[bytes] | None = []

    def interrupt(self) -> None:
        """Bytes were lost here, so what comes next may be the end of another line."""
        self._partial, self._opening = b"", []

    def pause(self) -> None:
        """Nothing came for a while. A line that was under way has been cut, as by a reset."""
        if self._partial:
            self._partial += b"\0"

    def feed(self, data: bytes) -> list[bytes | None]:
        """The lines that `data` completes, with None for each damaged one."""
        *lines, partial = _LINE_END.split(self._partial + data)
        self._partial = partial[: _LONGEST_LINE + 1]
        lines = [line for line in lines if line]
        if self._opening is not None:
            lines = self._opening = self._opening + lines
            if len(lines) < _LINES_TO_COMPARE:
                return []
            self._opening = None
            lines = lines[_is_torn(lines[0], lines[1:_LINES_TO_COMPARE]) :]
        return [line if _is_sound(line) else None for line in lines]


def _is_torn(first: bytes, others: list[bytes]) -> bool:
    """A port that opens in mid-line gives a first line that is shorter, and has no label of the others."""
    if (label := _LABEL.match(first)) and any(line.startswith(label[0]) for line in others):
        return False
    return bool(_DIGIT.search(first)) and len(first) < sorted(map(len, others[:3]))[1]


def _is_sound(line: bytes) -> bool:
    if len(line) > _LONGEST_LINE or _CONTROL.search(line):
        return False
    return line.isascii() or "\ufffd" not in line.decode(errors="replace")
