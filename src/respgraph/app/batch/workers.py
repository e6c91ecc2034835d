"""Spreading tasks over Dask workers or, on an install without Dask, over plain processes."""

import logging
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from importlib.util import find_spec

from respgraph import UserError
from respgraph.app.batch.outcome import Outcome, Task, Value, attempt
from respgraph.app.console import stop_on_signal

log = logging.getLogger("respgraph")


def run_tasks(
    work: Callable[[Task], Value],
    tasks: Sequence[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Outcome[Value]], None, None]:
    """Yield the index and outcome of each task as it ends. Closing the generator stops the workers.

    `jobs` is the number of local processes, one per core by default; with one, this process does the work.
    `scheduler` is the address of a Dask cluster. `work` must be a module-level function.
    """
    if scheduler is not None and jobs is not None:
        raise UserError("--jobs counts local processes, but --scheduler names a cluster. Give one of them.")
    with stop_on_signal(_interrupt):  # so that SIGTERM, like Ctrl-C, leaves no worker behind
        yield from _spread(work, tasks, min(jobs or _cores(), len(tasks)), scheduler)


def _spread(
    work: Callable[[Task], Value], tasks: Sequence[Task], processes: int, scheduler: str | None
) -> Iterator[tuple[int, Outcome[Value]]]:
    if not tasks or (scheduler is None and processes == 1):
        for index, task in enumerate(tasks):
            yield index, attempt(work, task)
    elif scheduler is not None or find_spec("distributed"):
        from respgraph.app.batch.cluster import run_on_cluster

        yield from run_on_cluster(work, tasks, processes, scheduler)
    else:
        from respgraph.app.batch.processes import run_in_processes

        log.info("Dask is not installed (it is the 'dask' extra): using %d plain processes.", processes)
        yield from run_in_processes(work, tasks, processes)


def _interrupt() -> None:
    raise KeyboardInterrupt


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
