"""The MQTT sink against a mosquitto that each test starts on loopback."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from urllib.parse import parse_qsl

import numpy as np
import pytest

from respgraph import Chunk, Progress, Rates, Signal, UserError
from respgraph.api import collect
from respgraph.engine.graph import load_graph
from respgraph.nodes.sinks import outbox
from respgraph.nodes.sinks.mqtt import PASSWORD_VARIABLE, USER_VARIABLE, MqttSink
from respgraph.testing import check_node

paho = pytest.importorskip("paho.mqtt.client")


class Broker:
    """It keeps its subscriber's session across a restart, so whatever it accepts is seen."""

    def __init__(self, folder, wait_until):
        self.folder, self.wait_until, self.process, self.messages = folder, wait_until, None, []
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if not self.program:
            pytest.skip("mosquitto is not installed")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.params = {"host": "127.0.0.1", "port": self.port}

    def start(self, *lines):
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"user {getpass.getuser()}",
            *(lines or ["allow_anonymous true"]),
        ]
        lines += ["persistence true", f"persistence_location {self.folder}/", "max_queued_messages 0"]
        (self.folder / "broker.conf").write_text("\n".join([*lines, ""]))
        command = [self.program, "-c", self.folder / "broker.conf"]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        assert any("running" in line for line in self.process.stderr), "mosquitto did not start"

    def stop(self):
        if self.process:
            self.process.terminate()
            (_, log), self.process = self.process.communicate(), None
            return log

    def collect(self, count, topic="respgraph/rates", read=json.loads):
        """Subscribe, and return the session's messages once there are `count`."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "reader", clean_session=False)
        subscribed = threading.Event()
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, message: self.messages.append(read(message.payload.decode()))
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, qos=1)
        self.wait_until(lambda: client.loop(0.01) or (subscribed.is_set() and len(self.messages) >= count))
        client.disconnect()
        return self.messages


@pytest.fixture
def broker(tmp_path, wait_until, monkeypatch):
    monkeypatch.delenv(USER_VARIABLE, raising=False)
    broker = Broker(tmp_path, wait_until)
    yield broker
    broker.stop()


def rows(first, stop):
    numbers = np.arange(first, stop, dtype=float)
    return Rates.of(
        5 * numbers + 5, np.where(numbers, numbers, np.nan), 0.5, "warming up", Progress(5 * stop)
    )


def publish(broker, count, **params):
    sink = MqttSink(**broker.params | params)
    sink.start(rows(0, 0))
    sink.process(rows(0, count))
    return sink


def test_keeps_the_contract(broker, wait_until):
    class Connected(MqttSink):
        """The client is made on the sending thread; if it appeared late, it would pass for growth."""

        def process(self, stream: Chunk) -> None:
            super().process(stream)
            if len(stream):
                wait_until(lambda: self._client is not None)

    broker.start()
    check_node(Connected, broker.params | {"max_rows": 1})


def test_every_row_arrives_in_order_as_json(broker):
    broker.start()
    broker.collect(0)
    publish(broker, 150).close()
    first, *rest = broker.collect(150)
    assert first.pop("time").endswith("+00:00")
    assert first == {
        "time_s": 5,
        "rate_bpm": None,
        "quality": 0,
        "heart_rate_bpm": None,
        "status": "warming up",
    }
    assert [message["rate_bpm"] for message in rest] == list(range(1, 150))


def test_a_graph_publishes_another_graphs_rates(broker):
    broker.start()
    broker.collect(0)
    nodes = {
        "method": {"graph": "rsa_counter"},
        "broker": {"type": "mqtt", "in": "method", "params": broker.params},
    }
    collect(load_graph({"version": 1, "nodes": nodes}, source=("sim", {"duration_s": 100})))
    assert broker.collect(20)[-1]["rate_bpm"] == pytest.approx(15, abs=1)


def beats_of_a_file(broker, write_graph, **params):
    nodes = {
        "method": {"graph": "rsa_counter"},
        "broker": {"type": "mqtt", "in": "method.beats", "params": broker.params | params},
    }
    return ["run", write_graph(nodes), "sim:duration_s=1500", "--beats", "beats.csv"]


def test_a_file_waits_for_the_broker(cli, broker, write_graph):
    broker.start()
    broker.collect(0)
    done = cli(*beats_of_a_file(broker, write_graph, max_rows=20))
    beats = np.loadtxt("beats.csv", delimiter=",", skiprows=1, usecols=0)
    assert done.status == 0 and "warning" not in done.err and len(beats) > 1700
    assert [message["time_s"] for message in broker.collect(len(beats))] == beats.tolist()


def test_a_file_does_not_wait_for_a_broker_that_is_never_there(cli, broker, write_graph):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        done = cli(*beats_of_a_file(broker, write_graph, max_rows=20, port=taken.getsockname()[1]))
    assert done.status == 1 and "cannot be reached" in done.err


@pytest.mark.parametrize("comes_back", [True, False])
def test_the_end_of_a_file_waits_out_a_short_outage_and_fails_in_a_long_one(broker, monkeypatch, comes_back):
    monkeypatch.setattr(outbox, "_PATIENCE_S", 60 if comes_back else 0.5)
    broker.start()
    broker.collect(0)
    sink = MqttSink(**broker.params)
    sink.input_is_live = False
    sink.start(rows(0, 0))
    sink.process(rows(0, 3))
    broker.collect(3)
    broker.stop()
    sink.process(rows(3, 9))
    if comes_back:
        (later := threading.Timer(1, broker.start)).start()
        sink.close()
        later.join()
        broker.wait_until(lambda: len({message["time_s"] for message in broker.collect(9)}) == 9)
    else:
        with pytest.raises(ConnectionError, match="of 9 rows were not delivered"):
            sink.close()


@pytest.mark.parametrize(
    "topic", ["a/+", "a/#", "a\tb", "a\n", "a\x7f", "a\uffff", "a\udc80", "$SYS/x", "$share/g/x"], ids=ascii
)
def test_an_invalid_topic_is_refused_at_the_start(cli, write_graph, topic):
    params = {"host": "127.0.0.1", "topic": topic}
    nodes = {"method": {"graph": "rsa_counter"}, "broker": {"type": "mqtt", "in": "method", "params": params}}
    done = cli("check", write_graph(nodes))
    assert done.status == 2 and "parameter 'topic'" in done.err


def test_rows_outlast_a_restart_of_the_broker(broker, wait_until, caplog):
    broker.start()
    broker.collect(0)
    sink = publish(broker, 3)
    broker.collect(3)
    broker.stop()
    sink.process(rows(3, 9))
    wait_until(lambda: "Rows are kept" in caplog.text)
    broker.start()
    sink.close()
    wait_until(lambda: len({message["time_s"] for message in broker.collect(9)}) == 9)


def test_the_login_comes_from_the_environment(broker, monkeypatch, caplog):
    passwords = broker.folder / "passwords"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "ann", "SECRET"], check=True)
    broker.start(f"password_file {passwords}")
    monkeypatch.setenv(USER_VARIABLE, "ann")
    monkeypatch.setenv(PASSWORD_VARIABLE, "WRONG SECRET")
    with pytest.raises(UserError, match="refused the login") as caught:
        publish(broker, 2).close()
    monkeypatch.setenv(PASSWORD_VARIABLE, "SECRET")
    publish(broker, 2).close()
    assert "SECRET" not in caplog.text + str(caught.value)
    assert "not delivered" not in caplog.text


def test_tls_checks_the_certificate(broker, monkeypatch):
    key, certificate = broker.folder / "key.pem", broker.folder / "certificate.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    broker.start("allow_anonymous true", f"certfile {certificate}", f"keyfile {key}")
    with pytest.raises(UserError, match="not trusted"):
        publish(broker, 2, tls=True).close()
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    publish(broker, 2, tls=True).close()


def test_a_broker_that_is_never_there_fails_the_run(broker):
    with socket.socket() as taken:  # bound but not listening, so nothing else can answer there
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no row reached"):
            publish(broker, 2, port=taken.getsockname()[1]).close()


def test_a_broker_that_wants_a_client_id_gets_one(broker):
    broker.start("allow_anonymous true", "allow_zero_length_clientid false")
    broker.collect(0)
    publish(broker, 2).close()
    assert len(broker.collect(2)) == 2


def test_thingspeaks_own_form(broker, wait_until, caplog):
    """Like ThingSpeak, this broker lets only one client id publish to the channel."""
    (rules := broker.folder / "rules").write_text(
        "pattern write channels/%c/publish\ntopic read channels/#\n"
    )
    broker.start("allow_anonymous true", f"acl_file {rules}", "queue_qos0_messages true", "log_type all")
    channel = {"topic": "channels/42/publish", "read": lambda text: dict(parse_qsl(text))}
    broker.collect(0, **channel)
    sink = publish(broker, 1, channel=42, client_id="42", interval_s=0.5)
    broker.collect(1, **channel)
    sink.process(rows(1, 4))
    sink.close()
    messages = broker.collect(2, **channel)
    assert all(message.pop("created_at").endswith("Z") for message in messages)
    assert messages == [
        {"field3": "0.0", "status": "warming up"},
        {"field1": "3.0", "field3": "0.5", "status": "ok"},
    ]
    assert "Received PUBLISH from 42 (d0, q0, r0" in broker.stop()
    assert "WARNING" not in caplog.text


def test_a_channel_needs_a_client_id_and_rates():
    with pytest.raises(UserError, match="needs 'client_id'"):
        MqttSink(host="127.0.0.1", channel=42)
    with pytest.raises(UserError, match="only rates"):
        MqttSink(host="127.0.0.1", channel=42, client_id="x").start(Signal.of([], 100))
