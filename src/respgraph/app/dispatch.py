"""Running a command, and turning failures into messages and exit statuses."""

import errno
import io
import logging
import os
import sys
from typing import Annotated

import typer

from respgraph import NodeError, UserError, __version__
from respgraph.app import commands
from respgraph.app.command_group import command_group
from respgraph.app.tuning import tune_process
from respgraph.engine.errors import WriteError
from respgraph.io.claims import COMMAND

EXTRAS = {
    "PySide6": "monitor",
    "pyqtgraph": "monitor",
    "paho": "mqtt",
    "dask": "dask",
    "distributed": "dask",
    "sklearn": "train",
    "jax": "train",
    "pytest": "rig",
    "bleak": "polar",
    "pylsl": "lsl",
    "bioread": "formats",
    "pyxdf": "formats",
    "h5py": "formats",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"respgraph {__version__}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of a failure.")] = False,
) -> None:
    """Breathing rate from an ECG and a chest accelerometer. Not a medical device."""


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print("warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr)


def _failure(error: Exception) -> tuple[int, str]:
    missing = error.__cause__ if isinstance(error, NodeError) else error
    if isinstance(missing, ModuleNotFoundError) and (extra := EXTRAS.get((missing.name or "").split(".")[0])):
        return 2, f"this needs the '{extra}' extra. In respgraph's folder, run: pip install '.[{extra}]'"
    if isinstance(error, UserError):
        return 2, str(error)
    if isinstance(error, WriteError):
        return 1, str(error)
    text = str(error) if isinstance(error, NodeError | OSError) else f"{type(error).__name__}: {error}"
    return 1, f"{text} (--debug shows the traceback)"


def _interrupted(error: BaseException | None) -> bool:
    """Ctrl-C in the middle of an import can come out as any other error."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _interrupted(error.__context__))


def _reader_has_left(error: BaseException | None) -> bool:
    """Whether a program that reads our output, such as `head`, has seen enough. Windows says EINVAL."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None and not sys.stdout.isatty()
    return isinstance(error, BrokenPipeError)


def dispatch(given: list[str]) -> None:
    arguments = [argument for argument in given if argument != "--debug"]
    log = logging.getLogger("respgraph")
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    tune_process()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            # Windows would write a redirected table in its old code page. Some names suit no encoding.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        application = command_group(commands, _global_options.__doc__ or "", only="".join(arguments[:1]))
        application.callback()(_global_options)
        application(arguments, prog_name="respgraph")
    except Exception as error:
        if "--debug" in given:
            raise
        if _interrupted(error):
            raise KeyboardInterrupt from None
        if _reader_has_left(error.__cause__):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        status, message = _failure(error)
        print("\n".join(f"error: {line}" for line in message.splitlines()), file=sys.stderr)
        sys.exit(status)
    finally:
        COMMAND.close()
