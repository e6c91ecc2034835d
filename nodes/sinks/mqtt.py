"""The `mqtt` node."""

import json
import logging
import os
import secrets
import threading
import time
import unicodedata
from typing import Any, Literal
from urllib.parse import urlencode

from respgraph import Chunk, Node, Rates, UserError, param
from respgraph.nodes.sinks.clock import WallClock
from respgraph.nodes.sinks.outbox import NotDelivered, Outbox
from respgraph.nodes.sinks.tables import rows
from respgraph.nodes.sinks.thingspeak import updates_of

log = logging.getLogger("respgraph")
USER_VARIABLE, PASSWORD_VARIABLE = "RESPGRAPH_MQTT_USER", "RESPGRAPH_MQTT_PASSWORD"
_BATCH = 100
_TIMEOUT_S = 5.0


def _is_forbidden(character: str) -> bool:
    """Controls, surrogates and noncharacters (MQTT 3.1.1, section 1.5.3)."""
    code = ord(character)
    return (
        unicodedata.category(character) in ("Cc", "Cs") or 0xFDD0 <= code <= 0xFDEF or code & 0xFFFE == 0xFFFE
    )


class MqttSink(Node, type="mqtt"):
    """Publishes any stream to an MQTT broker, as one JSON object per item.

    A login comes from the variables RESPGRAPH_MQTT_USER and RESPGRAPH_MQTT_PASSWORD. With `channel`, it
    publishes rates in the form that ThingSpeak's broker takes, with the fields of the `thingspeak` node.
    """

    host: str = param(..., "The broker's name or address.", pattern=r"^[A-Za-z0-9_.:-]+$")
    port: int | None = param(None, "The broker's port; 1883, or 8883 with TLS.", ge=1, le=65_535)
    topic: str = param(
        "respgraph/rates", "The topic, without + or #.", pattern=r"^[^+#\x00]+$", max_length=1000
    )
    qos: Literal[0, 1, 2] = param(1, "Quality of service; with 0 the broker confirms nothing.")
    tls: bool = param(False, "Encrypt, and check the broker's certificate.")
    max_rows: int = param(20_000, "Rows held; then a file waits, and live rows are lost.", ge=1, le=1_000_000)
    client_id: str | None = param(
        None, "The client's id; else one is made up.", min_length=1, max_length=1000
    )
    channel: int | None = param(None, "A ThingSpeak channel's number. It sets the topic, and QoS 0.", ge=1)
    interval_s: float = param(
        15.0, "With `channel`: seconds between messages, each of the newest row.", gt=0, le=3600
    )

    def check(self) -> None:
        if self.topic.startswith(("$SYS/", "$share/")) or any(map(_is_forbidden, self.topic)):
            raise UserError(
                f"parameter 'topic' is {self.topic!a:.60}, which a broker would refuse. "
                "Leave out control characters, and do not begin with $SYS or $share."
            )
        if self.channel is not None and self.client_id is None:
            raise UserError(
                "parameter 'channel' needs 'client_id', as ThingSpeak gave it to your MQTT device."
            )

    def start(self, stream: Chunk) -> None:
        import paho.mqtt.client  # noqa: F401  (a missing extra is reported before the run)

        self._port = self.port or (8883 if self.tls else 1883)
        self._client: Any = None
        # Every broker must take an id of up to 23 letters and digits (MQTT 3.1.1, section 3.1.3.1).
        self._client_id = self.client_id or f"respgraph{secrets.token_hex(7)}"
        self._clock, broker = WallClock(self), f"{self.host}:{self._port}"
        self._outbox: Outbox[str]
        if self.channel is None:
            self._topic, self._qos = self.topic, self.qos
            self._outbox = Outbox(broker, self._publish, 0.0, _BATCH, self.max_rows, self.input_is_live)
        elif not isinstance(stream, Rates):
            raise UserError(
                "a ThingSpeak channel takes only rates. Wire it to those, or leave out 'channel'."
            )
        else:
            self._topic, self._qos = f"channels/{self.channel}/publish", 0
            self._outbox = Outbox(broker, self._publish, self.interval_s, 1, None, self.input_is_live)
            if not self.input_is_live:
                log.warning("With 'channel', most rows of a file are passed over. `thingspeak` sends all.")
        log.info("Publishing to %s at %s.", self._topic, broker)

    def process(self, stream: Chunk) -> None:
        self._clock.follow(stream.progress.now)
        self._outbox.put(self._messages(stream) if len(stream) else [])

    def close(self) -> None:
        try:
            self._outbox.close()
        finally:
            self._disconnect()

    def _messages(self, stream: Chunk) -> list[str]:
        if self.channel is not None:
            return [urlencode(update.members()) for update in updates_of(stream, self._clock)]
        names, messages = stream.column_names(), []
        for time_s, cells in zip(stream.columns()["time_s"].tolist(), rows(stream), strict=True):
            moment = self._clock.at(time_s)
            row = dict(zip(names, cells, strict=True))
            messages.append(json.dumps({**row, "time": moment.isoformat(timespec="milliseconds")}))
        return messages

    def _publish(self, messages: list[str]) -> None:
        if self._client is None or not self._client.is_connected():
            self._connect()
        receipts = [self._client.publish(self._topic, message, self._qos) for message in messages]
        deadline = time.monotonic() + _TIMEOUT_S
        try:
            for receipt in receipts:
                receipt.wait_for_publish(max(0.0, deadline - time.monotonic()))
            if all(receipt.is_published() for receipt in receipts):
                return
        except (RuntimeError, ValueError):
            pass  # paho's way of saying that the connection has gone
        self._disconnect()
        raise NotDelivered("the broker did not confirm a message")

    def _connect(self) -> None:
        """A new client each time, so that only the outbox holds unsent rows."""
        import ssl

        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self._disconnect()
        client, answers, answered = (
            Client(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False),
            [],
            threading.Event(),
        )

        def on_connect(client: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
            answers.append(reason)
            answered.set()

        client.on_connect, client.on_disconnect = on_connect, lambda *_: answered.set()
        if user := os.environ.get(USER_VARIABLE):
            client.username_pw_set(user, os.environ.get(PASSWORD_VARIABLE))
        if self.tls:
            client.tls_set()
        try:
            client.connect(self.host, self._port)
        except ssl.SSLCertVerificationError as error:
            raise UserError(
                f"its certificate is not trusted ({error.verify_message}). Set SSL_CERT_FILE."
            ) from None
        except (OSError, UnicodeError) as error:
            raise NotDelivered(f"the broker cannot be reached ({error})") from None
        self._client = client
        client.loop_start()
        answered.wait(_TIMEOUT_S)
        if answers and answers[0] in ("Not authorized", "Bad user name or password"):
            raise UserError(f"the broker refused the login. Set {USER_VARIABLE} and {PASSWORD_VARIABLE}.")
        if answers and answers[0] == "Client identifier not valid":
            raise UserError("the broker refused the client's id. Put the one that it expects in 'client_id'.")
        if not answers or answers[0].is_failure:
            raise NotDelivered("the broker did not accept the connection; check `port` and `tls`")

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.disconnect()
            client.loop_stop()
