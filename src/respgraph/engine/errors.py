"""The ways a run fails: a fault in what the user gave, a file that cannot be written, or a broken node."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """A fault in a graph, an input or an option. The message names the place, the cause and the fix."""


class GraphError(UserError):
    """Every fault found in a graph, one per line."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*dict.fromkeys(faults))

    @property
    def faults(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        return "\n".join(self.faults)


class WriteError(OSError):
    """A file could not be written, as on a full disk. The message names it, the cause, and what is left."""


class NodeError(RuntimeError):
    """A node failed while running. The message names it, and `__cause__` is what it raised."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    if close := get_close_matches(name[:100].strip().lower(), names, n=1):
        return f"Did you mean '{close[0]}'?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:15])}{', ...' if len(names) > 15 else '.'}"
