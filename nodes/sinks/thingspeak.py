"""The `thingspeak` node, by MathWorks' "Bulk-Write JSON Data" API."""

import json
import logging
import os
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from respgraph import Chunk, Node, Rates, UserError, param
from respgraph.nodes.sinks.clock import WallClock
from respgraph.nodes.sinks.outbox import NotDelivered, Outbox, Rejected, Resend
from respgraph.nodes.sinks.tables import rows

log = logging.getLogger("respgraph")
KEY_VARIABLE = "THINGSPEAK_WRITE_KEY"
FIELDS = {"field1": "rate_bpm", "field2": "heart_rate_bpm", "field3": "quality", "status": "status"}
UPDATES_PER_CALL = 960
_TIMEOUT_S = 10.0
_RESTAMPS = 4
"""Rows are usually 5 s apart, so a free second is at most this many further on."""
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Update(NamedTuple):
    """One entry of a channel. Its stamp counts whole seconds."""

    moment: datetime
    fields: dict[str, Any]

    def members(self, later_s: int = 0) -> dict[str, Any]:
        return {"created_at": f"{self.moment + timedelta(seconds=later_s):%Y-%m-%dT%H:%M:%SZ}", **self.fields}


def updates_of(rates: Chunk, clock: WallClock) -> Iterator[Update]:
    for cells in rows(rates) if len(rates) else ():
        row: dict[str, Any] = dict(zip(rates.column_names(), cells, strict=True))
        fields = {field: row[name] for field, name in FIELDS.items() if row[name] is not None}
        yield Update(clock.at(row["time_s"]).replace(microsecond=0), fields)


class ThingSpeakSink(Node, type="thingspeak"):
    """Uploads rates to ThingSpeak: field 1 breathing rate, field 2 heart rate, field 3 quality, and status.

    It uploads nothing without `channel`. The write key comes from the variable THINGSPEAK_WRITE_KEY.
    """

    channel: int | None = param(None, "The channel's number.", ge=1)
    interval_s: float = param(15.0, "Seconds between uploads; ThingSpeak asks for 15 or more.", gt=0, le=3600)
    max_rows: int = param(20_000, "Rows held; then a file waits, and live rows are lost.", ge=1, le=1_000_000)
    url: str = param("https://api.thingspeak.com", "The server. It receives the key.")

    def check(self) -> None:
        try:
            parts = urlsplit(self.url)
            sound = (
                parts.hostname and parts.port != 0 and not (parts.username or parts.query or parts.fragment)
            )
        except ValueError:
            sound = False
        if not sound or parts.scheme not in ("https", "http" if parts.hostname in _LOOPBACK else ""):
            raise UserError("parameter 'url' must be https://HOST, or http:// for this computer only.")

    def start(self, rates: Rates) -> None:
        self._outbox: Outbox[Update] | None = None
        if self.channel is None:
            log.info(
                "Nothing is uploaded to ThingSpeak. To do so, set %s and give its node a channel.",
                KEY_VARIABLE,
            )
            return
        self._key = os.environ.get(KEY_VARIABLE, "").strip()
        if not self._key:
            raise UserError(f"the write key is missing. Put it in the environment variable {KEY_VARIABLE}.")
        log.info("Uploading to channel %d at %s.", self.channel, urlsplit(self.url).netloc)
        self._clock = WallClock(self)
        self._last_moment: datetime | None = None
        self._later_s = self._restamps = 0
        self._maybe_stored = False
        self._outbox = Outbox(
            "ThingSpeak", self._post, self.interval_s, UPDATES_PER_CALL, self.max_rows, self.input_is_live
        )

    def process(self, rates: Rates) -> None:
        if self._outbox is None:
            return
        self._clock.follow(rates.progress.now)
        updates = []
        for update in updates_of(rates, self._clock):
            if self._last_moment is None or update.moment > self._last_moment:  # stamps must be unique
                self._last_moment = update.moment
                updates.append(update)
        self._outbox.put(updates)

    def close(self) -> None:
        if self._outbox:
            self._outbox.close()

    def _post(self, updates: list[Update]) -> None:
        members = [update.members(self._later_s + self._restamps) for update in updates]
        body = json.dumps({"write_api_key": self._key, "updates": members}).encode()
        try:
            reply = _request(f"{self.url.rstrip('/')}/channels/{self.channel}/bulk_update.json", body)
            if reply[0] == 413 and len(updates) > 1:
                raise Resend(len(updates) // 2)
            if reply[0] == 409 and not self._maybe_stored and self._restamps < _RESTAMPS:
                self._restamps += 1
                raise Resend(UPDATES_PER_CALL)
            if not (reply[0] == 409 and self._maybe_stored):  # those would be the stamps of our own last try
                judge_reply(*reply)
        except NotDelivered as error:
            self._maybe_stored = error.may_have_arrived = self._maybe_stored or error.may_have_arrived
            raise
        except Rejected:
            self._restamps, self._maybe_stored = 0, False
            raise
        if self._restamps:
            log.info(
                "ThingSpeak: the channel has entries at these times, so ours are %d s later.", self._restamps
            )
        self._later_s, self._restamps, self._maybe_stored = self._later_s + self._restamps, 0, False


def judge_reply(status: int, body: bytes, retry_after: str = "") -> None:
    """Raise unless the rows were stored. The reply is never quoted, as it might repeat the key."""
    if status in (401, 403):
        raise UserError(f"the key was refused. Put this channel's write key in {KEY_VARIABLE}.")
    if status == 404:
        raise UserError("there is no such channel. Give the Channel ID from its page.")
    if status in (400, 409, 413, 422):
        raise Rejected(f"it rejects an upload (HTTP {status})")
    if not 200 <= status < 300:
        known = {402: "the account's message quota is used up", 429: "it asks for fewer uploads"}
        wait_s = float(retry_after) if retry_after.isdecimal() else 0.0
        raise NotDelivered(f"{known.get(status, 'it fails')} (HTTP {status})", wait_s, status >= 500)
    try:
        reply = json.loads(body)
    except (ValueError, RecursionError):
        raise NotDelivered("something else answers in its place, such as a network's login page") from None
    if not (
        reply.get("success") is True if isinstance(reply, dict) else isinstance(reply, int) and reply > 0
    ):
        raise NotDelivered("it did not store an upload, which usually means that it came too soon")


def _request(url: str, body: bytes) -> tuple[int, bytes, str]:
    """Status, body and Retry-After. Redirects are not followed, so the key goes nowhere else."""
    import http.client
    import urllib.error
    import urllib.request

    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.HTTPHandler())
    if url.startswith("https"):
        opener.add_handler(urllib.request.HTTPSHandler())
    if urlsplit(url).hostname not in _LOOPBACK:
        opener.add_handler(urllib.request.ProxyHandler())
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    try:
        with opener.open(request, timeout=_TIMEOUT_S) as reply:
            return reply.status, reply.read(4096), reply.headers.get("Retry-After", "")
    except urllib.error.URLError as error:
        raise NotDelivered(f"it cannot be reached ({error.reason})") from None
    except (OSError, http.client.HTTPException) as error:
        raise NotDelivered(f"it did not answer ({type(error).__name__})", may_have_arrived=True) from None
