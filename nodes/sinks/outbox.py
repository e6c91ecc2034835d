"""What the network sinks share: a bounded queue with its own sending thread."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from respgraph import UserError
from respgraph.io.link.connection import join

log = logging.getLogger("respgraph")
Row = TypeVar("Row")
_LONGEST_WAIT_S = 300.0
_LAST_TRIES = 2
_PATIENCE_S = 60.0  # how long input that can wait does so for a server that has stopped working


class NotDelivered(Exception):
    """Worth another try. If the rows `may_have_arrived`, they are sent again without newer ones."""

    def __init__(self, reason: str, wait_s: float = 0.0, may_have_arrived: bool = False) -> None:
        super().__init__(reason)
        self.wait_s, self.may_have_arrived = wait_s, may_have_arrived


class Rejected(Exception):
    """The server will never take these rows."""


class Resend(Exception):
    """The server is well, and may take these rows at the next try, `at_most` at a time."""

    def __init__(self, at_most: int) -> None:
        self.at_most = at_most


class Outbox(Generic[Row]):
    """Sends batches at least `spacing_s` apart, and waits twice as long after each failure in a row.

    `send` raises NotDelivered, Rejected, Resend, or UserError for a wrong key or name. That ends the run
    only if nothing has been delivered yet, since later it is likelier to be the server's fault.
    """

    def __init__(
        self,
        name: str,
        send: Callable[[list[Row]], None],
        spacing_s: float,
        batch: int,
        capacity: int | None,
        live: bool,
    ) -> None:
        """Without a `capacity`, only the newest row matters, and passing over the others is no loss."""
        self._name, self._send, self._spacing_s, self._batch = name, send, spacing_s, batch
        self._capacity, self._may_drop = capacity or 1, live or capacity is None
        self._queue: deque[Row] = deque(maxlen=self._capacity if self._may_drop else None)
        self._newest_only = capacity is None
        self._in_hand: list[Row] = []
        self._changed = threading.Condition()
        self._offered = self._delivered = self._failures = 0
        self._trouble, self._failing_since = "", 0.0
        self._fatal: Exception | None = None
        self._closing, self._overflowed = False, self._newest_only
        self._thread = threading.Thread(target=self._run, name=f"send to {name}", daemon=True)
        self._thread.start()

    def put(self, rows: list[Row]) -> None:
        """If the queue is full, live input drops its oldest rows, and other input waits."""
        self._raise_fatal()
        if not rows:
            return
        with self._changed:
            if self._may_drop and len(self._queue) + len(rows) > self._capacity and not self._overflowed:
                self._overflowed = True
                log.warning("%s: the queue is full, so its oldest rows are dropped.", self._name)
            self._queue.extend(rows)
            self._offered += len(rows)
            self._changed.notify()
        while len(self._queue) > self._capacity and self._thread.is_alive():
            if self._failures >= _LAST_TRIES and not self._is_patient():
                raise ConnectionError(f"{self._name} takes no more rows: {self._trouble}.")
            time.sleep(0.01)

    def close(self) -> None:
        """Send what is left, as long as that works."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(1)
        if self._thread.is_alive():
            log.info("%s: sending the last rows. Ctrl-C gives them up.", self._name)
            join(self._thread)
        self._raise_fatal()
        if self._offered and not self._delivered and self._trouble:
            raise ConnectionError(f"no row reached {self._name}: {self._trouble}.")
        if (lost := self._offered - self._delivered) and not self._newest_only:
            message = f"{self._name}: {lost} of {self._offered} rows were not delivered."
            if not self._may_drop:
                raise ConnectionError(message)
            log.warning("%s", message)

    def _is_patient(self) -> bool:
        """Whether the run should wait for the end of an outage."""
        return (
            bool(self._delivered)
            and not self._may_drop
            and time.monotonic() - self._failing_since < _PATIENCE_S
        )

    def _raise_fatal(self) -> None:
        fatal, self._fatal = self._fatal, None
        if fatal:
            raise fatal

    def _run(self) -> None:
        def hurried() -> bool:
            return self._closing and not self._is_patient()

        allowed = wanted = 0.0
        last_tries = _LAST_TRIES
        while last_tries:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self._queue or self._in_hand)
                if not (self._queue or self._in_hand):
                    return
                # At the end of a run, back-off gives way; the server's own limit does not.
                while (left := (allowed if hurried() else wanted) - time.monotonic()) > 0:
                    self._changed.wait(left)
                count = 0 if self._in_hand else min(self._batch, len(self._queue))
                self._in_hand += [self._queue.popleft() for _ in range(count)]
            closing = hurried()
            try:
                asked_s = self._deliver()
            except Exception as error:
                self._fatal = error
                return
            backed_off_s = (
                max(self._spacing_s, 0.25) * 2 ** min(self._failures - 1, 12) * bool(self._failures)
            )
            allowed = time.monotonic() + max(self._spacing_s, min(asked_s, _LONGEST_WAIT_S))
            wanted = max(allowed, time.monotonic() + min(backed_off_s, _LONGEST_WAIT_S))
            last_tries = last_tries - closing if self._failures else _LAST_TRIES

    def _deliver(self) -> float:
        """Try the rows in hand once. Returns how long the server asked us to wait."""
        try:
            self._send(self._in_hand)
        except Resend as error:
            self._batch, self._failures = min(self._batch, error.at_most), 0
            self._put_back()
        except Rejected as error:
            self._note(f"{error}; those rows are left out")
        except (NotDelivered, UserError) as error:
            if isinstance(error, UserError) and not self._delivered:
                raise UserError(f"{self._name}: {error}") from None
            self._failing_since = self._failing_since if self._failures else time.monotonic()
            self._failures += 1
            self._note(str(error).rstrip("."), " Rows are kept, and sent when it works again.")
            if not getattr(error, "may_have_arrived", False):
                self._put_back()
            return getattr(error, "wait_s", 0.0)
        else:
            if self._failures:
                log.info("%s: sending again.", self._name)
            self._delivered += len(self._in_hand)
            self._failures, self._trouble = 0, ""
        self._in_hand = []
        return 0.0

    def _put_back(self) -> None:
        with self._changed:
            self._queue = deque([*self._in_hand, *self._queue], self._queue.maxlen)
            self._in_hand = []

    def _note(self, trouble: str, comfort: str = "") -> None:
        if trouble != self._trouble:
            log.warning("%s: %s.%s", self._name, trouble, comfort)
        self._trouble = trouble
