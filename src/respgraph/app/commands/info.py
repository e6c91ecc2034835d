"""`respgraph info`."""

import logging
from typing import Annotated

import typer

from respgraph import UserError
from respgraph.app import options
from respgraph.app.survey import survey
from respgraph.inputs import expand_wildcards, parse_input

log = logging.getLogger("respgraph")


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="A file, a folder, a zip, or several files of one recording."),
    ],
    fs: options.Fs = None,
    ecg: options.Ecg = None,
    accel: options.Accel = None,
    settings: options.Settings = None,
) -> None:
    """Say what is understood of a recording: columns, rate, units, gaps, hum, clipping, heart rate.

    Example: respgraph info night.edf
    """
    kind, params = parse_input(expand_wildcards(files), fs=fs, ecg=ecg, accel=accel)
    if kind != "file":
        live = files[0]
        raise UserError(f"{live} is not a file. Save it first with `respgraph record {live} --out FILE`.")
    found = survey(params, options.parse_settings(settings))
    for name, value in found.facts:
        print(f"{name + ':':<16}{value}")
    for warning in found.warnings:
        log.warning("%s", warning)
    for remark in found.remarks:
        log.info("%s", remark)
