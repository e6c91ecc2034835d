"""Find the ECG, the accelerometer and the breathing belt among a file's channels."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from respgraph import UserError
from respgraph.io import content
from respgraph.io.channel_names import CARDIAC, LEAD_II, WITHOUT_GRAVITY, axis_of
from respgraph.io.channel_names import role_of as role_of
from respgraph.io.channel_names import words as words
from respgraph.io.content import Preview as Preview
from respgraph.io.tracks import MAX_CHANNELS, ReadOptions
from respgraph.io.units import G_PER_UNIT, is_foreign_unit, known_unit

_LISTED = 24


@dataclass(frozen=True)
class Choice:
    """The positions, from 0, of the channels that feed each port."""

    ecg: tuple[int, ...]
    accel: tuple[int, ...] = ()
    resp: tuple[int, ...] = ()
    doubt: str = ""
    """A warning for the user, if there is cause for one."""

    def by_port(self) -> dict[str, tuple[int, ...]]:
        ports = {"ecg": self.ecg, "accel": self.accel, "resp": self.resp}
        return {port: channels for port, channels in ports.items() if channels}


def list_channels(names: Sequence[str], hints: Sequence[str] = ()) -> str:
    """Numbered channels for a message, each followed by its hint."""
    shown = [
        f"{number}{f' {name[:40]!r}' if name else ''}{f' ({hints[number - 1]})' if hints else ''}"
        for number, name in enumerate(names[:_LISTED], 1)
    ]
    return ", ".join(shown) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def find_channel(wanted: str, names: Sequence[str], flag: str) -> int:
    """The position of the channel with this name, in any letter case, or this number, from 1."""
    for spelling in (str.strip, str.casefold, words, _in_brackets):
        found = [i for i, name in enumerate(names) if name and spelling(name) == spelling(wanted.strip())]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " or ".join(str(i + 1) for i in found)
            raise UserError(f"several channels are called {wanted!r}. Give {flag} a number: {numbers}.")
    if re.fullmatch(r"[0-9]{1,6}", wanted.strip()) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise UserError(
        f"there is no channel {wanted!r}. Give {flag} a name or a number from: {list_channels(names)}."
    )


def _in_brackets(name: str) -> str:
    """The input that a sensor is plugged into, as in `ECG (CH2)`."""
    return re.sub(r"^.*\(([A-Z]+[0-9]+)\)$", r"\1", name).casefold()


def check_channel_count(count: int) -> None:
    if count > MAX_CHANNELS:
        raise UserError(
            f"it has {count} channels or more, and the limit is {MAX_CHANNELS}. "
            "Save only the channels that you need, with one row per sample."
        )


def choose_channels(
    names: Sequence[str],
    options: ReadOptions,
    unusable: Collection[int] = (),
    preview: Callable[[int], Preview] | None = None,
) -> Choice:
    """Pick channels by the user's word, by name, or by content. Raises `UserError` rather than guess.

    `unusable` channels are never picked unasked. `preview` is called only where the names leave a doubt.
    """
    check_channel_count(len(names))
    named = {
        port: tuple(find_channel(one, names, flag) for one in wanted if one.casefold() != "none")
        for port, wanted, flag in (
            ("ecg", options.ecg, "--ecg"),
            ("accel", options.accel, "--accel"),
            ("resp", options.resp, "--set in.resp"),
        )
        if wanted
    }
    if len(named.get("accel", ())) > 3:
        raise UserError("--accel takes one to three channels, such as --accel X,Y,Z, or the word none.")
    judge = _Judge(names, {*unusable, *(i for channels in named.values() for i in channels)}, preview)
    accel = named["accel"] if "accel" in named else judge.accelerometer()
    ecg, doubt = (named["ecg"], "") if "ecg" in named else judge.ecg(accel)
    if ecg and len(accel) < 3 and "accel" not in named:
        accel = ()  # graphs that join the two signals need all three axes
    if not ecg and not accel:
        raise judge.question([])
    return Choice(ecg, accel, named.get("resp", judge.having("resp"))[:1], doubt)


class _Judge:
    """Weighs the names of channels against each other, and against their content."""

    def __init__(
        self, names: Sequence[str], taken: Collection[int], preview: Callable[[int], Preview] | None
    ) -> None:
        self._names, self._has_preview = names, preview is not None
        self._preview = cache(preview or (lambda _: Preview(np.empty(0))))
        self._roles = ["other" if i in taken else role_of(name) for i, name in enumerate(names)]
        spelled = [words(name) for name in names]
        for parts in ("wxyz", "xyzw", "ijk"):  # a quaternion
            for first in range(len(names)):
                if spelled[first : first + len(parts)] == list(parts):
                    self._roles[first : first + len(parts)] = ["other"] * len(parts)
        if "z" not in spelled:  # then a plot's axes, more likely
            plain = {i for i in self.having("accel") if len(names[i]) == 1}
            self._roles = ["unknown" if i in plain else role for i, role in enumerate(self._roles)]
        for i in self.having("unknown") if "ecg" not in self._roles or "accel" not in self._roles else ():
            unit = self._preview(i).unit
            if is_foreign_unit(unit) or known_unit(unit) in G_PER_UNIT:
                self._roles[i] = "other" if is_foreign_unit(unit) else "accel"

    def having(self, role: str) -> tuple[int, ...]:
        return tuple(i for i, own in enumerate(self._roles) if own == role)

    def _vectors(self, role: str) -> list[tuple[int, ...]]:
        """The channels whose names differ only in the axis, in the order x, y, z. Whole ones come first."""
        groups: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for i in self.having(role):
            axis, rest = axis_of(self._names[i])
            if axis:
                groups[rest].setdefault(axis, i)

        def rank(rest: str) -> tuple[int, bool, bool]:
            return -len(groups[rest]), rest in ("", "axis", "raw"), bool(WITHOUT_GRAVITY.search(rest))

        return [tuple(i for _, i in sorted(groups[rest].items())) for rest in sorted(groups, key=rank)]

    def _reads_gravity(self, axes: Sequence[int]) -> bool:
        return len(axes) == 3 and content.reads_gravity([self._preview(i) for i in axes])

    def _nameless_axes(self) -> tuple[int, ...]:
        unknown = self.having("unknown")
        return next(filter(self._reads_gravity, (unknown[i : i + 3] for i in range(len(unknown)))), ())

    def accelerometer(self) -> tuple[int, ...]:
        candidates, vectors = self.having("accel"), self._vectors("accel")
        if not candidates:
            return next(filter(self._reads_gravity, self._vectors("unknown")), ())
        if vectors and len(vectors[0]) == 3:
            return vectors[0]
        if len(candidates) <= 3:
            return tuple(sorted(candidates, key=lambda i: axis_of(self._names[i])[0]))
        return vectors[0] if vectors else ()

    def ecg(self, accel: Sequence[int]) -> tuple[tuple[int, ...], str]:
        """The leads, with lead II first, and a doubt about them."""
        if leads := self.having("ecg"):
            return tuple(sorted(leads, key=lambda i: not LEAD_II.fullmatch(words(self._names[i])))), ""
        axes = {i for vector in self._vectors("unknown") if len(vector) == 3 for i in vector}
        unknown = [i for i in self.having("unknown") if i not in accel]
        looks = {i: content.appearance(self._preview(i)) for i in unknown}
        possible = [
            i
            for i in unknown
            if looks[i] not in (content.SMOOTH, content.TOO_SLOW)
            and i not in axes
            and not (accel and content.is_length_of(self._preview(i), [self._preview(a) for a in accel]))
        ]
        unlikely = [i for i in possible if looks[i] == content.IRREGULAR]
        if len(possible) == 1 == len(unknown) and not (
            unlikely and CARDIAC.search(words(self._names[unlikely[0]]))
        ):
            doubt = "{} is taken for the ECG, but starts without heartbeats. If it is none, give --ecg none."
            return (possible[0],), doubt.format(self._listed(possible)) if unlikely and accel else ""
        if (
            len(possible) == 1
            and looks[possible[0]] == content.HEARTBEATS
            and possible[0] not in self._nameless_axes()
        ):
            return (possible[0],), ""
        if accel and possible == unlikely:
            doubt = (
                "No heartbeats show in {}, so only the accelerometer is read. If one is the ECG, give --ecg."
            )
            return (), doubt.format(self._listed(possible)) if possible else ""
        raise self.question(possible, bool(accel))

    def _listed(self, channels: Sequence[int]) -> str:
        return ", ".join(
            repr(self._names[i][:40]) if self._names[i] else f"column {i + 1}" for i in channels[:6]
        )

    def question(self, possible: Sequence[int], has_accel: bool = False) -> UserError:
        """Asks which channel is which, and offers the flags that the content makes likely."""
        shown = range(min(len(self._names), _LISTED))
        hints = (
            [content.hint(self._preview(i), self._roles[i] == "unknown") for i in shown]
            if self._has_preview
            else []
        )
        problem = (
            "which column is the ECG? Several could be" if possible[1:] else "no channel looks like an ECG"
        )
        if has_accel:
            accel = "--ecg none reads the accelerometer alone"
        elif axes := self._nameless_axes():
            numbers = ",".join(str(i + 1) for i in axes)
            accel = f"Columns {numbers} read like an accelerometer: if so, give --accel {numbers}"
        else:
            accel = "Name an accelerometer's one to three axes with --accel X,Y,Z"
        return UserError(
            f"{problem}. Name it with --ecg NAME or --ecg NUMBER, or several leads between commas: "
            f"{list_channels(self._names, hints)}. {accel}."
        )
