"""Calling a function so that its failure and its warnings become values that can leave a worker."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from respgraph import NodeError, UserError

Task = TypeVar("Task")
Value = TypeVar("Value")

USER_FAULT, OTHER_FAULT = 2, 1  # as exit statuses
WAKE_S = 0.5  # the longest wait for an outcome: on Windows, Ctrl-C does not end a wait


@dataclass
class Outcome(Generic[Value]):
    """A value, or else an `error` and the exit `status` that it calls for."""

    value: Value | None = None
    error: str = ""
    status: int = 0
    warnings: list[str] = field(default_factory=list)


def attempt(work: Callable[[Task], Value], task: Task) -> Outcome[Value]:
    outcome: Outcome[Value] = Outcome()
    thread, log = threading.get_ident(), logging.getLogger("respgraph")

    def keep_warnings(record: logging.LogRecord) -> bool:
        if record.thread != thread:  # a cluster's worker may run several tasks at once
            return True
        if record.levelno >= logging.WARNING and record.getMessage() not in outcome.warnings:
            outcome.warnings.append(record.getMessage())
        return False

    log.addFilter(keep_warnings)
    try:
        outcome.value = work(task)
    except (Exception, SystemExit) as error:
        outcome.error, outcome.status = explain(error)
    finally:
        log.removeFilter(keep_warnings)
    return outcome


def explain(error: BaseException) -> tuple[str, int]:
    """A failure as one line and an exit status."""
    text = (
        str(error)
        if isinstance(error, UserError | NodeError | OSError)
        else f"{type(error).__name__}: {error}"
    )
    return " ".join(text.splitlines()), USER_FAULT if isinstance(error, UserError) else OTHER_FAULT


def worst_status(statuses: list[int]) -> int:
    return OTHER_FAULT if OTHER_FAULT in statuses else max(statuses, default=0)


def died() -> Outcome[Value]:
    return Outcome(error="the process died each time that it was tried: out of memory?", status=OTHER_FAULT)
