"""The incremental parser that files and serial ports share: bytes in, samples out."""

import re
from copy import deepcopy

import numpy as np

from respgraph import UserError
from respgraph.io.channels import role_of
from respgraph.io.text.cells import LEAD_OFF, Flags, Rows, kind_of
from respgraph.io.text.columns import Plan, make_plan
from respgraph.io.text.exports import Stated
from respgraph.io.text.layout import READING, Layout, find_layout
from respgraph.io.text.lines import LineSplitter
from respgraph.io.text.pattern import Patterned
from respgraph.io.text.samples import Samples
from respgraph.io.tracks import Floats, ReadOptions

FILE_LINES_TO_LEARN = 2000
FILE_LINES_TO_PREVIEW = 10_000
"""Telling an ECG from a belt takes some seconds of each."""
LIVE_LINES_TO_LEARN = 40
MAX_HELD_CHARACTERS = 1 << 24
_CHARACTERS_TO_LEARN = 400_000
_LARGEST_READING = 1e30
_LEAD_OFF_END = re.compile(rf"(?:^|[\s,;>])(?:{LEAD_OFF})[\s\"]*$")


class TextParser:
    """Learns the layout from the first lines, then turns each piece into samples by port.

    Where the pieces are cut never changes the samples. With `live`, it learns from fewer lines and
    passes over any amount of noise; `UserError` then means that the user must say which column is which.
    """

    def __init__(self, options: ReadOptions, live: bool = False, sidecar: Stated | None = None) -> None:
        self.layout: Layout | None = None
        self.plan: Plan | None = None
        self.stated = Stated()
        self.first_line = ""
        """The line of the first sample, if the layout tells samples from what stands above them."""
        self.rows = 0
        self.skipped = 0
        self._options = options
        self._live, self._sidecar = live, sidecar
        self._patterned = Patterned(options.pattern) if options.pattern else None
        self._lines = LineSplitter(live)
        self._held: list[str] = []
        self._held_characters = 0
        self._telling: list[str] = []
        self._telling_characters = 0
        self._readings = self._to_learn = 0
        self._wanted: list[int] = []
        self._main_samples = 0
        self._latest: dict[int, float] = {}

    @property
    def waiting_with_lead_off(self) -> bool:
        """Whether the layout is unknown yet because the device prints only `!`."""
        return self.plan is None and bool(self._held) and _says_lead_off(self._held[-1])

    @property
    def description(self) -> str:
        assert self.layout
        return "every value on one line" if self._lines.on_one_line else self.layout.description

    def names(self, port: str) -> tuple[str, ...]:
        """The names of a port's channels, once `feed` has given samples."""
        assert self.layout and self.plan
        return tuple(self.layout.columns[i].name or f"column {i + 1}" for i in self.plan.ports[port])

    def units(self, port: str) -> list[str]:
        assert self.layout and self.plan
        return [self.layout.columns[i].unit for i in self.plan.ports[port]]

    def feed(self, data: bytes, final: bool = False) -> dict[str, Samples]:
        """The samples that `data` completes: `{}` while learning, and from then on every port each time."""
        text = self._lines.feed(data, final)
        if self.plan is None:
            text = self._learn(text, final)
        if self.layout is None or self.plan is None:
            return {}
        rows = self.layout.parse(text, self._wanted)
        self.rows += len(rows.values)
        self.skipped += rows.skipped
        return self._by_port(rows, self.plan)

    def _learn(self, text: str, final: bool) -> str:
        """Hold lines until there are enough to tell the layout; then return all from the first sample on."""
        lines = text.split("\n")
        for number, line in enumerate(lines):
            if self._hold(line) and self._decide():
                return "\n".join([*self._release(), *lines[number + 1 :]])
        if final and not self._decide(final=True):
            raise self._nothing_found()
        return "\n".join([*self._release(), ""]) if self.plan else ""

    def _hold(self, line: str) -> bool:
        """Keep a line, and tell whether there are now enough."""
        if not line.strip():
            return False
        self._held.append(line)
        self._held_characters += len(line) + 1
        if self._held_characters > MAX_HELD_CHARACTERS:
            if not self._live:
                raise self._nothing_found()
            self._forget()
        if not _says_lead_off(line):
            self._telling.append(line)
            self._telling_characters += len(line)
            self._readings += bool(READING.search(line))
        if self._live:
            return self._readings >= LIVE_LINES_TO_LEARN
        plenty = self._telling_characters > _CHARACTERS_TO_LEARN and self._readings >= LIVE_LINES_TO_LEARN
        if not self._to_learn and (plenty or self._readings >= FILE_LINES_TO_LEARN):
            self._to_learn = len(self._telling)
        enough = (
            self._readings >= FILE_LINES_TO_PREVIEW or self._telling_characters > 3 * _CHARACTERS_TO_LEARN
        )
        return enough and self._to_learn > 0

    def _forget(self) -> None:
        self.skipped += len(self._held)
        self._held, self._telling = [], []
        self._held_characters = self._telling_characters = self._readings = 0

    def _release(self) -> list[str]:
        held, self._held, self._telling = self._held, [], []
        assert self.layout
        preamble = set(self.layout.preamble)
        first = next((number for number, line in enumerate(held) if line not in preamble), 0)
        self.first_line = held[first]
        return held[first:]

    def _decide(self, final: bool = False) -> bool:
        lines = self._telling[: self._to_learn or None]
        layout = self._find_layout(lines) if self._readings else None
        if layout is None:
            if not (self._live or final):
                raise self._nothing_found()
            if not final:
                self._forget()
            return False
        plan = make_plan(
            layout, _values(layout, lines), self._options, lambda: _values(layout, self._telling)
        )
        if (
            self._live
            and not final
            and "ecg" not in plan.ports
            and not self._options.ecg
            and len(self._held) > len(lines)
        ):
            self._forget()  # the ECG's own lines will come when its leads are on
            return False
        self.layout, self.plan, self.stated = layout, plan, layout.stated
        signals = [index for columns in plan.ports.values() for index in columns]
        clock = [] if plan.time is None else [plan.time]
        self._wanted = list(dict.fromkeys([*clock, *signals, *plan.lead_off_flags]))
        return True

    def _find_layout(self, lines: list[str]) -> Layout | None:
        if self._patterned:
            return self._patterned if self._patterned.learn(lines) else None
        return find_layout(lines, self._sidecar, may_wrap=not (self._options.ecg or self._options.accel))

    def _nothing_found(self) -> UserError:
        if self._held and not self._readings and _says_lead_off(self._held[-1]):
            return UserError("every sample says that a lead is off. Check the electrodes and record again.")
        if not self._held:
            return UserError("it is empty.")
        example = self._held[len(self._held) // 2][:60]
        if self._patterned:
            return UserError(f"no line matches the pattern. One of them is {example!r}.")
        if sum(not letter.isprintable() or not letter.isascii() for letter in example) > len(example) / 5:
            return UserError(
                "it is neither text nor a known format (such as EDF, WFDB, WAV or xlsx). "
                "If a terminal saved it, check that its baud rate was the sketch's."
            )
        return UserError(
            f"found no samples in lines such as {example!r}. "
            "Describe the lines with a pattern, such as --set in.pattern='value is {ecg}'."
        )

    def _by_port(self, rows: Rows, plan: Plan) -> dict[str, Samples]:
        if plan.time is not None and np.isnan(rows.values[:, 0]).any():
            kept = rows.lead_off | ~np.isnan(rows.values).all(axis=1)  # the rest hold only a remark
            rows = Rows(rows.values[kept], rows.lead_off[kept], rows.skipped)
        cells = dict(zip(self._wanted, rows.values.T, strict=True))
        lead_off = rows.lead_off
        for flag in plan.lead_off_flags:
            lead_off = lead_off | (self._carry_forward(flag, cells[flag]) == 1)
        # A line with one axis or lead only is completed by the latest of the others.
        fed = {
            port: ~np.isnan(cells[columns[-1 if port == "accel" else 0]])
            for port, columns in plan.ports.items()
            if port in plan.own_rate
        }
        is_main = fed[plan.main] | rows.lead_off if plan.main in fed else None
        if plan.time is not None:
            stamps = self._carry_forward(plan.time, cells[plan.time])
            if rows.lead_off.any():
                stamps = np.where(rows.lead_off, cells[plan.time], stamps)
        else:
            counts = np.arange(len(lead_off)) if is_main is None else np.cumsum(is_main) - 1
            stamps = (self._main_samples + counts).astype(np.float64)
            self._main_samples += len(lead_off) if is_main is None else int(is_main.sum())
        samples = {}
        for port, columns in plan.ports.items():
            chosen = is_main if port == plan.main else fed.get(port)
            off = lead_off if port == "ecg" else np.zeros(len(lead_off), bool)
            if chosen is None:
                samples[port] = _checked(np.column_stack([cells[i] for i in columns]), stamps, off)
            else:
                values = np.column_stack([self._carry_forward(i, cells[i]) for i in columns])
                samples[port] = _checked(values[chosen], stamps[chosen], off[chosen])
        return samples

    def _carry_forward(self, column: int, cells: Floats) -> Floats:
        """Fill each absent cell with the one before it."""
        absent = np.isnan(cells)
        if absent.any():
            source = np.maximum.accumulate(np.where(absent, 0, np.arange(1, len(cells) + 1)))
            cells = np.concatenate([[self._latest.get(column, np.nan)], cells])[source]
        if len(cells):
            self._latest[column] = cells[-1]
        return cells


def _says_lead_off(line: str) -> bool:
    """As against a row of names that ends with a column called `lead_off`."""
    if line[-1].isdigit() or not (marker := _LEAD_OFF_END.search(line[-40:])):
        return False
    is_sentence = " " in marker[0].strip()
    cells = [cell.strip('" ') for cell in re.split(r"[,;\t]" if is_sentence else r"[,;\s]+", line.strip())]
    are_names = {kind_of(cell) for cell in cells} <= {"text", "lead off", "missing"} and not {*"!:"} & {*line}
    named = any(role_of(cell) in ("ecg", "time", "index") for cell in cells)
    return not (are_names and len(cells) > 1 and (named or not is_sentence))


def _values(layout: Layout, lines: list[str]) -> Floats:
    """Every column of some lines, read by a copy, since a layout keeps track of what it has read."""
    readable = [i for i, column in enumerate(layout.columns) if column.kind != "text"]
    rows = deepcopy(layout).parse("\n".join([*lines[len(layout.preamble) :], ""]), readable)
    values = np.full((len(rows.values), len(layout.columns)), np.nan)
    values[:, readable] = rows.values
    return values


def _checked(values: Floats, stamps: Floats, lead_off: Flags) -> Samples:
    if values.size and not -_LARGEST_READING < values.min() <= values.max() < _LARGEST_READING:
        values[~(np.abs(values) < _LARGEST_READING)] = np.nan
    if stamps.size and not -_LARGEST_READING < stamps.min() <= stamps.max() < _LARGEST_READING:
        stamps = np.where(np.abs(stamps) < _LARGEST_READING, stamps, np.nan)
    values[lead_off] = np.nan
    return Samples(values, stamps, lead_off)
