"""What the monitor says: the numbers that are still true, and the faults in plain words."""

import json
import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from respgraph import Rates, Signal
from respgraph.app.graph_text import dotted
from respgraph.app.monitor.control import Control
from respgraph.app.monitor.session import Session
from respgraph.dsp.ecg_faults import clipped_share, flat_share, measure_hum
from respgraph.io.link import health
from respgraph.statuses import CLIPPING, LEAD_OFF, NO_SIGNAL, OK, STATUSES, WARMING_UP, advice_on

STALE_S = 2.5
"""No number is shown when the input or its analysis is this far behind the clock."""
LOST_S = 0.5
"""A signal that is missing for this long withdraws the numbers made from it."""
AWAITED = "waiting for a new estimate"
_LOOK_BACK_S = 4.0
_HUM_SHARE, _CLIPPED_SHARE = 0.2, 0.004


class Alert(NamedTuple):
    title: str
    advice: str
    severe: bool = True


def _alert_on(status: str, severe: bool = True) -> Alert:
    return Alert(status.capitalize(), advice_on(status), severe)


@dataclass
class Readout:
    """A number is None unless it is current. `status` then says why."""

    status: str
    rate: float | None = None
    quality: float | None = None
    heart_rate: float | None = None
    pause_s: float | None = None
    """How long a pause in breathing has lasted, or 0."""
    alerts: list[Alert] = field(default_factory=list)


def read_out(control: Control) -> Readout:
    readout = _measured(control.session) if control.session else Readout("no input")
    readout.alerts = sorted([*_run_alerts(control), *readout.alerts], key=lambda alert: not alert.severe)
    return readout


def _measured(session: Session) -> Readout:
    if why := _why_not_current(session):
        return Readout(why)
    signals = {port: chunk for port, chunk in session.scope.raw().items() if isinstance(chunk, Signal)}
    alerts = ecg_alerts(signals["ecg"]) if "ecg" in signals else []
    if session.fault:
        return Readout("the graph is not running", alerts=alerts)
    if (rates := session.scope.stream(session.graph.outputs.get("rates", ""))) is None:
        return Readout("the graph gives no rate", alerts=alerts)
    read = {port: signal for port, signal in signals.items() if port in session.reads}
    readout = numbers(rates, read, session.intake.resumed_s)
    if readout.rate is not None and {"ecg", "accel"} <= set(read) and lost_now(read["ecg"]):
        alerts.append(
            Alert("Accelerometer only", "Until the ECG is back, the rate rests on it alone.", False)
        )
    readout.alerts = alerts
    return readout


def numbers(rates: Rates, signals: dict[str, Signal], resumed_s: float = -math.inf) -> Readout:
    """The newest estimate, unless the signals that the graph reads have failed since or are failing now.

    One from before `resumed_s`, when the link came back, says nothing about the present either.
    """
    failing = {port: why for port, signal in signals.items() if (why := lost_now(signal))}
    if failing and len(failing) == len(signals):
        return Readout(failing.get("ecg") or next(iter(failing.values())))
    if not len(rates):
        return Readout(WARMING_UP)
    row = {name: column[-1].item() for name, column in rates.columns().items()}
    made = row["time_s"]
    now = min((signal.progress.now for signal in signals.values()), default=made)
    if len(rates) > 1 and now - made > max(15.0, 2 * (made - rates.times[-2])):
        return Readout("no new estimate")
    since = {
        port: [gap for gap in signal.progress.gaps if gap.end > made and gap.end - gap.start >= LOST_S]
        for port, signal in signals.items()
    }
    if made <= resumed_s or (since and all(since.values())):
        return Readout(AWAITED)
    # An estimate that was made during a gap in the ECG rests on the other signals, and stands.
    if unforeseen := [gap for gap in since.get("ecg", ()) if gap.start >= made]:
        return Readout(unforeseen[-1].reason if "ecg" in failing else AWAITED)
    known = {name: value for name, value in row.items() if value == value}
    heart_rate = None if "ecg" in failing else known.get("heart_rate_bpm")
    quality = row["quality"] if row["status"] == OK else None
    return Readout(row["status"], known.get("rate_bpm"), quality, heart_rate, known.get("apnea_s"))


def lost_now(signal: Signal) -> str:
    """Why the newest samples are useless, or an empty string."""
    now = signal.progress.now
    recent = signal.between(now - LOST_S, now).data[:, 0]
    if len(recent) and np.isnan(recent).all():
        return (
            max(signal.progress.gaps, key=lambda gap: gap.end).reason if signal.progress.gaps else NO_SIGNAL
        )
    level = signal.between(now - 1.5, now).data[:, 0]
    # Only an ECG is sure to move; a sketch that ignores the lead-off pins prints a level line instead.
    is_ecg = signal.unit in ("mV", "counts") and now >= 1.5
    return LEAD_OFF if is_ecg and flat_share(level, signal.rate, 1.5) == 1 else ""


def ecg_alerts(ecg: Signal) -> list[Alert]:
    if why := lost_now(ecg):
        return [_alert_on(why) if why == LEAD_OFF else Alert("No ECG", f"Cause: {why}.")]
    recent, alerts = ecg.between(ecg.progress.now - _LOOK_BACK_S, math.inf).data[:, 0], []
    if len(recent) < ecg.rate * _LOOK_BACK_S / 2:
        return []
    if clipped_share(recent) > _CLIPPED_SHARE:
        alerts.append(_alert_on(CLIPPING, severe=False))
    if (hum := measure_hum(recent, ecg.rate)).share > _HUM_SHARE:
        advice = (
            "Run the computer on its battery, move away from power cables, and check the third electrode."
        )
        alerts.append(Alert(f"Mains hum, {hum.mains_hz:g} Hz", advice, severe=False))
    return alerts


def _why_not_current(session: Session) -> str:
    intake, scope = session.intake, session.scope
    if intake.ended.is_set():
        return "the input failed" if intake.error else "the input has ended"
    if intake.link and intake.link.state != health.RECEIVING:
        return intake.link.state
    if scope.now < intake.stretch.play_from - 1e-6:
        return "seeking"
    if scope.updated_at < 0:
        return "starting"
    idle_s = time.monotonic() - max(scope.updated_at, intake.held_at)
    if idle_s > STALE_S or intake.now - scope.now > STALE_S * intake.speed:
        return "catching up" if intake.now > scope.now else NO_SIGNAL
    return ""


def _run_alerts(control: Control) -> list[Alert]:
    alerts, loaded = [], control.loaded
    if control.cannot_start:
        alerts.append(Alert("Cannot start", control.cannot_start))
    if control.file_refused:
        alerts.append(Alert("Edit refused; the old graph stays", control.file_refused, severe=False))
    for key in control.hidden_edits:
        flag = "--set" if any(dotted(one) == key for one in loaded.setup.settings) else "The command line"
        advice = (
            f"The file now gives {key} as {json.dumps(loaded.written[key], default=str)}, but "
            f"{json.dumps(loaded.value(key))} stays in use. Click the node and change it there."
        )
        alerts.append(Alert(f"{flag} hides your edit", advice, severe=False))
    if not (session := control.session):
        return alerts
    intake, source = session.intake, loaded.graph.source
    if intake.error:
        alerts.append(Alert("The input failed", str(intake.error)))
    elif intake.link and intake.link.state in STATUSES and not intake.ended.is_set():
        alerts.append(_alert_on(intake.link.state))
    if (source.type, source.params) != (intake.spec.type, intake.spec.params):
        advice = f"The changes to node '{source.name}' apply when you press Connect."
        alerts.append(Alert("The input's settings have changed", advice, severe=False))
    if intake.recording_error:
        alerts.append(Alert("Not recording", intake.recording_error))
    if session.fault:
        alerts.append(Alert("The graph does not run", str(session.fault)))
    if session.sinks.error:
        alerts.append(Alert("An output stopped", str(session.sinks.error)))
    if not session.with_sinks and not all(spec.streams for spec in loaded.graph.nodes):
        advice = "After a seek they would have holes or repeats. Connect plays from the start with them."
        alerts.append(Alert("The graph's outputs are off", advice, severe=False))
    return alerts
