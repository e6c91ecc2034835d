"""Keeping two runs from writing the same file."""

import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from respgraph.engine.errors import UserError


class Claims:
    """The outputs that one run may write, until `close`.

    Each is a lock on a hidden file beside the output, since that may not exist yet or be replaced at the end.
    The system lifts the lock of a process that dies.
    """

    def __init__(self) -> None:
        self._locks: dict[Path, Any] = {}
        weakref.finalize(self, _release, self._locks)

    def add(self, output: Path) -> None:
        from filelock import FileLock, Timeout

        target = output.resolve()
        if (path := target.with_name(f".{target.name}.lock")) in self._locks:
            return
        try:
            (lock := FileLock(path, timeout=0, thread_local=False)).acquire()
        except Timeout:
            raise UserError(
                f"another run is writing {output}. Wait for it, or choose another name."
            ) from None
        except (OSError, NotImplementedError):
            return  # a folder that takes no new file or no lock must not stop the run
        self._locks[path] = lock

    def close(self) -> None:
        _release(self._locks)


def _release(locks: dict[Path, Any]) -> None:
    while locks:
        path, lock = locks.popitem()
        with suppress(OSError):  # Windows keeps an open file; there, releasing removes it
            path.unlink()
        lock.release()


COMMAND = Claims()
"""Those of the running command."""
