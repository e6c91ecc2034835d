"""Tasks on a Dask cluster: the user's, or one started here that listens on loopback only."""

import logging
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from respgraph import UserError
from respgraph.app.batch.outcome import WAKE_S, Outcome, Task, Value, attempt, died, explain

log = logging.getLogger("respgraph")
CONNECT_S = 10
QUIET_S = 10
RESTART_S = 300
_LOOPBACK = "127.0.0.1"
_LOCAL_CONFIG = {
    # Dask always opens an HTTP port; without routes it serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 0,  # run_on_cluster does the retrying
    # By default, a worker that is not back 15 s after it died is given up, and the work then waits for ever.
    "distributed.deploy.lost-worker-timeout": "1000h",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
}


def run_on_cluster(
    work: Callable[[Task], Value], tasks: Sequence[Task], processes: int, scheduler: str | None
) -> Iterator[tuple[int, Outcome[Value]]]:
    from distributed import KilledWorker

    with _connect(scheduler) if scheduler is not None else local_client(processes) as client:
        submit = partial(client.submit, attempt, work, pure=False)
        suspects = []
        for index, result in _results(client, {submit(task): index for index, task in enumerate(tasks)}):
            if isinstance(result, KilledWorker):
                suspects.append(index)
            else:
                yield index, _as_outcome(result)
        # Dask blames every task that was queued on a worker when it died, so try each again alone.
        for suspect in sorted(suspects):
            for index, result in _results(client, {submit(tasks[suspect]): suspect}):
                yield index, died() if isinstance(result, KilledWorker) else _as_outcome(result)


@contextmanager
def local_client(processes: int) -> Iterator[Any]:
    import dask.config
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="respgraph-", ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set({**_LOCAL_CONFIG, "temporary-directory": scratch}))
        cluster = LocalCluster(
            n_workers=processes,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            preload=[__name__],
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker. Ctrl-C is the parent's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> Any:
    from distributed import Client

    for handler in logging.getLogger("distributed").handlers:
        handler.setLevel(logging.CRITICAL)  # it logs a traceback for each failure that we report ourselves
    try:
        if not address.strip():  # Dask would start a cluster of its own, dashboard and all
            raise ValueError("the address is empty")
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
        ) from None


def _results(client: Any, pending: dict[Any, int]) -> Iterator[tuple[int, object]]:
    """The result or exception of each future, as it ends."""
    ended: SimpleQueue[Any] = SimpleQueue()
    for future in pending:
        future.add_done_callback(ended.put)
    deserted_s = 0
    while pending:
        future, deadline = None, time.monotonic() + QUIET_S
        while future is None and time.monotonic() < deadline:
            with suppress(Empty):
                future = ended.get(timeout=min(WAKE_S, QUIET_S))
        if client.status != "running" or (future is not None and future.cancelled()):
            raise OSError("The Dask scheduler has gone or has cancelled the work. Run the command again.")
        if future is not None:
            yield pending.pop(future), _result(future)
        deserted_s = deserted_s + QUIET_S if future is None and not client.nthreads() else 0
        if client.cluster is None and deserted_s == QUIET_S:
            log.warning("The cluster has no workers. Waiting for one; Ctrl-C stops.")
        if client.cluster is not None and deserted_s >= RESTART_S:
            raise OSError("The worker processes died and do not start again. Try --jobs 1.")


def _result(future: Any) -> object:
    try:
        return future.result()
    except Exception as error:  # even a finished task can fail, if its worker dies holding the result
        return error


def _as_outcome(result: object) -> Outcome[Any]:
    if isinstance(result, BaseException):
        error, status = explain(result)
        return Outcome(error=f"{error} (Does every worker have this version of respgraph?)", status=status)
    assert isinstance(result, Outcome)
    return result
