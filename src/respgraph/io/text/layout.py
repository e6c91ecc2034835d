"""The ways in which lines hold samples, and telling them apart."""

import re
from collections.abc import Sequence
from typing import Protocol

from respgraph.io.channels import role_of
from respgraph.io.text.cells import Column, Rows
from respgraph.io.text.exports import Stated
from respgraph.io.text.labelled import Labelled, labelled_share
from respgraph.io.text.separators import find_separator
from respgraph.io.text.table import Table
from respgraph.io.text.wrapped import as_wrapped

READING = re.compile(r"[0-9]")


class Layout(Protocol):
    description: str
    columns: list[Column]
    sparse: bool
    """Whether a line holds only some of the columns, so that each may have a rate of its own."""
    preamble: list[str]
    """The lines above the first sample that `parse` must not be given."""
    stated: Stated

    def parse(self, text: str, wanted: Sequence[int]) -> Rows: ...


def find_layout(lines: Sequence[str], sidecar: Stated | None, may_wrap: bool) -> Layout | None:
    """The layout of a text that begins with these lines, or None if they hold no samples."""
    recent = [line for line in lines if READING.search(line)][-300:]
    separator, in_table = find_separator(recent, lines[0])
    labelled = labelled_share(recent)
    if max(labelled, in_table) < 0.3:
        return None
    if labelled >= 0.9 * in_table:
        layout = Labelled(lines)
        # Bare samples may have a labelled remark, such as `BPM: 72`, beside every one.
        roles = {role_of(column.name) for column in layout.columns if column.kind == "number"}
        if roles != {"other"} or in_table < 0.3 or separator.mark == ":":
            return layout if roles else None
    table = Table(lines, separator, sidecar)
    if not any(column.kind == "number" for column in table.columns):
        return None
    return (as_wrapped(table, lines) if may_wrap else None) or table
