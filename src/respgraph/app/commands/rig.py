"""`respgraph rig`."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.rig.errors import DeviceFailure, MissingFeature, RigError

if TYPE_CHECKING:
    from respgraph.rig.benches.bench import Bench
    from respgraph.rig.benches.rig import Rig
    from respgraph.rig.signals.stimulus import Stimulus

command = typer.Typer(
    help="Play recordings through a DAC into the device. Never connect a person and the rig together."
    "\n\nExample: respgraph rig check",
    no_args_is_help=True,
    rich_markup_mode=None,
)

BenchPath = Annotated[
    Path | None, typer.Option("--bench", metavar="FILE", help="A bench file. Default: a virtual bench.")
]
FirmwarePath = Annotated[
    Path | None, typer.Option("--firmware", metavar="PATH", help="A sketch or .hex for the device.")
]
BoardOption = Annotated[
    str | None,
    typer.Option(
        "--board", metavar="NAME", help="The device: uno, mega or generic. Default: the bench file's."
    ),
]
Played = Annotated[str, typer.Argument(metavar="INPUT", help="A file, serial:PORT or sim.")]
NoScale = Annotated[bool, typer.Option("--no-scale", help="Refuse input that would clip; do not scale it.")]


@contextmanager
def reporting_rig_faults() -> Iterator[None]:
    try:
        yield
    except (RigError, DeviceFailure, MissingFeature) as error:
        typer.echo(f"{'device failure' if isinstance(error, DeviceFailure) else 'error'}: {error}", err=True)
        raise typer.Exit(1) from error


@contextmanager
def _running(bench: "Bench", firmware: Path | None) -> Iterator["Rig"]:
    from respgraph.rig.benches.build import DEVICE_SKETCH

    with reporting_rig_faults(), bench, bench.open(firmware or DEVICE_SKETCH) as rig:
        yield rig


def _stimulus(
    bench: "Bench", input_name: str, duration: float | None, no_scale: bool, **source_options: object
) -> "Stimulus":
    from respgraph.rig.signals.stimulus import Stimulus

    if input_name.startswith("serial:") and duration is None:
        raise UserError("The rig reads all of its input before it plays. Give --duration for a serial port.")
    stimulus = Stimulus.read(input_name, duration, **source_options).limited_to(bench.features)
    stimulus = stimulus.fitted(bench.mv_per_code, "refuse" if no_scale else "scale")
    for note in stimulus.notes:
        typer.echo(note, err=True)
    return stimulus


@command.command()
def check(bench_path: BenchPath = None, firmware: FirmwarePath = None, board: BoardOption = None) -> None:
    """Load both boards, find out what the device sends, and try each feature that it shares with the bench.

    Example: respgraph rig check --firmware my_sketch
    """
    from respgraph.rig.benches import calibration
    from respgraph.rig.benches.bench import Bench
    from respgraph.rig.benches.survey import WITHOUT

    with _running(Bench(bench_path, board=board), firmware) as rig:
        if {"reset", "frames"} <= rig.features:
            typer.echo("This check resets the device once, so expect a warning that says so.", err=True)
        measurements = list(calibration.check(rig))
    typer.echo(f"The device sends {rig.captures[0].link.format}, at {rig.baud} baud.")
    for measurement in measurements:
        typer.echo(f"{'ok  ' if measurement.passed else 'FAIL'}  {measurement}")
    for feature in sorted(rig.lacking - rig.features):
        typer.echo(f"--    missing feature {feature}: {WITHOUT[feature]}")
    raise typer.Exit(0 if all(measurement.passed for measurement in measurements) else 1)


@command.command()
def calibrate(bench_path: BenchPath = None, firmware: FirmwarePath = None, board: BoardOption = None) -> None:
    """Measure gain, offset, delay and clock error, and store them beside the bench file.

    Example: respgraph rig calibrate --bench desk.toml
    """
    from respgraph.rig.benches import calibration
    from respgraph.rig.benches.bench import Bench
    from respgraph.rig.benches.bench_file import write_calibration

    with _running(Bench(bench_path, calibrated=False, board=board), firmware) as rig:
        found = calibration.calibrate(rig)
    delay = "unknown without the lead_off feature" if found.delay_ms is None else f"{found.delay_ms:.1f} ms"
    typer.echo(f"gain         {found.gain:.4f}\noffset       {found.offset_mv:+.3f} mV")
    typer.echo(f"delay        {delay}\nclock error  {found.clock_error_percent:+.3f} %")
    if bench_path:
        typer.echo(f"Stored in {write_calibration(bench_path, found)}")


@command.command()
def play(
    input_name: Played,
    bench_path: BenchPath = None,
    firmware: FirmwarePath = None,
    board: BoardOption = None,
    graph: Annotated[
        str, typer.Option(metavar="GRAPH", help="The graph that judges both paths.")
    ] = "default",
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    duration: options.Duration = None,
    no_scale: NoScale = False,
) -> None:
    """Play an input into the device, and compare the rates through the rig with those from the input.

    Both rates go to standard output as CSV, one line every 5 s.

    Example: respgraph rig play sim:breath_bpm=20 --duration 90
    """
    from respgraph.app.evaluation.scores import match_beats
    from respgraph.engine.graph import load_graph
    from respgraph.rig.benches.bench import Bench
    from respgraph.rig.signals.analysis import analyse, rate_differences

    load_graph(graph)  # A mistyped name should not cost a whole playback.
    bench = Bench(bench_path, board=board)
    stimulus = _stimulus(bench, input_name, duration, no_scale, fs=fs, ecg=ecg, accel=accel)
    with _running(bench, firmware) as rig:
        rig.require(*bench.file.device.require & stimulus.features)
        if "accelerometer" in stimulus.features - rig.features:
            typer.echo("The device sends no accelerometer readings, so the ECG is judged alone.", err=True)
            stimulus = stimulus.limited_to(bench.features - {"accelerometer"})
        direct = analyse(graph, stimulus.source)
        typer.echo(f"Playing {stimulus.duration:g} s on the {bench.file.driver} bench.", err=True)
        capture = rig.play(stimulus)
        through = capture.analyse(graph, true_clock=True)

    typer.echo("time_s,rate_bpm,status,direct_rate_bpm,direct_status")
    rig_rows, direct_rows = through.rates, direct.rates
    for row in zip(
        rig_rows.times, rig_rows.rate, rig_rows.status, direct_rows.rate, direct_rows.status, strict=False
    ):
        typer.echo(",".join(cell if isinstance(cell, str) else _number(cell) for cell in row))
    apart = rate_differences(direct_rows, rig_rows)
    summary = [
        f"The device sampled at {capture.sample_rate_hz:.2f} Hz.",
        f"Rates agree within 0.5/min in {np.sum(apart <= 0.5)} of {len(apart)} windows with an estimate.",
    ]
    if len(direct.beats):
        beats = match_beats(through.beats, direct.beats)
        summary.append(f"{beats.hits} beats match, {beats.missed} are missed and {beats.extra} are extra.")
    typer.echo(" ".join(summary), err=True)


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.2f}"


@command.command()
def serve(
    input_name: Played = "sim",
    bench_path: BenchPath = None,
    firmware: FirmwarePath = None,
    board: BoardOption = None,
    speed: Annotated[
        float,
        typer.Option(metavar="TIMES", callback=options.positive, help="Of a virtual bench; 1 is real time."),
    ] = 1.0,
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    duration: options.Duration = None,
    no_scale: NoScale = False,
) -> None:
    """Play an input over and over until Ctrl-C, so that `respgraph monitor` can attach to the device.

    The device's INPUT, serial:PORT, goes to standard output.

    Example: respgraph rig serve sim:breath_bpm=12
    """
    from respgraph.rig.benches.bench import Bench
    from respgraph.rig.benches.serve import play_forever

    bench = Bench(bench_path, board=board)
    if speed != 1 and bench.file.driver == "physical":
        raise UserError("Real boards keep real time. Leave out --speed.")
    stimulus = _stimulus(bench, input_name, duration, no_scale, fs=fs, ecg=ecg, accel=accel)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _running(bench, firmware) as rig:
        device = f"serial:{rig.driver.device_port}"
        typer.echo(device)
        typer.echo(f"Playing until Ctrl-C. In another terminal: respgraph monitor {device}", err=True)
        play_forever(rig, stimulus, speed)
