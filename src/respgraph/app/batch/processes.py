"""Local worker processes from the standard library.

Its own pools do not fit: one dead worker breaks a whole ProcessPoolExecutor, and hangs a Pool.
"""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from respgraph.app.batch.outcome import WAKE_S, Outcome, Task, Value, attempt, died

_MOST_ON_WINDOWS = 60  # it cannot wait for more pipes at once
_EXIT_S = 10.0


def run_in_processes(
    work: Callable[[Task], Value], tasks: Sequence[Task], count: int
) -> Iterator[tuple[int, Outcome[Value]]]:
    """A task whose process dies gets one more try, in a new process."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    waiting, retried = deque(range(len(tasks))), set()
    processes: dict[Any, Any] = {}  # by our end of the pipe to each
    busy: dict[Any, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                pipe = next((pipe for pipe in processes if pipe not in busy), None) or _start(work, processes)
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # a dead worker shows when its answer is read
                    pipe.send(tasks[busy[pipe]])
            for pipe in wait(list(busy), WAKE_S):
                index = busy.pop(pipe)
                if (outcome := _answer(pipe)) is None:
                    _stop(pipe, processes.pop(pipe))
                    if index not in retried:
                        retried.add(index)
                        waiting.append(index)
                        continue
                yield index, outcome or died()
    finally:
        for pipe, process in processes.items():
            _stop(pipe, process)


def _start(work: Callable[[Any], Any], processes: dict[Any, Any]) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(work, theirs), daemon=True)
    process.start()
    theirs.close()
    processes[ours] = process
    return ours


def _answer(pipe: Any) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        return None


def _stop(pipe: Any, process: Any) -> None:
    process.kill()
    process.join(_EXIT_S)
    pipe.close()


def _serve(work: Callable[[Any], Any], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send(attempt(work, pipe.recv()))
