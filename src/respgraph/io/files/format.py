"""The interface that every file format implements, and the list of those that are installed."""

import importlib
import logging
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path

from respgraph.engine.errors import UserError
from respgraph.io.files.container import Container
from respgraph.io.tracks import ReadOptions, Recording

ENTRY_POINTS = "respgraph.formats"


@dataclass(frozen=True)
class Format:
    """A kind of file. A package adds one by naming an instance in the entry point group `respgraph.formats`.

    `recognises(file)` says whether a file is of this kind, and `open(file, options)` returns a `Recording`
    with its `channels`. `file` has `path`, the lower-case `suffix`, and `head(size)` for its first bytes.
    Raise `UserError` for a damaged file; the message is shown after the file's name.

    `endings` mark a file as a recording when a folder is searched. `files(path)` gives the other files that
    `open` reads, which protects them from being overwritten. Formats are tried by rising `rank`.
    """

    name: str
    recognises: Callable[[Container], bool]
    open: Callable[[Container, ReadOptions], Recording]
    endings: tuple[str, ...] = ()
    files: Callable[[Path], Iterable[Path]] = lambda path: ()
    rank: int = 0


@cache
def formats() -> tuple[Format, ...]:
    """Every format in the order of trial. Ours are the instances that the modules of this package hold."""
    package = importlib.import_module(__package__)
    modules = [f"{__package__}.{module.name}" for module in pkgutil.iter_modules(package.__path__)]
    values = [value for name in modules for value in vars(importlib.import_module(name)).values()]
    ours = dict.fromkeys(value for value in values if isinstance(value, Format))
    # Those of other packages come first, so that one can claim a device's own layout of HDF5 or zip.
    return tuple(sorted([*_of_other_packages(), *ours], key=lambda one: one.rank))


def _of_other_packages() -> Iterator[Format]:
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            if not isinstance(found := entry.load(), Format):
                raise TypeError("it is no respgraph.Format")
            yield found
        except Exception as error:
            logging.getLogger("respgraph").warning("The format '%s' is left out: %s", entry.value, error)


def format_of(file: Container) -> Format:
    for one in formats():
        try:
            if one.recognises(file):
                return one
        except Exception as error:  # a fault in another package must not stop every file from being read
            logging.getLogger("respgraph").warning("The format '%s' is passed over: %s", one.name, error)
    raise AssertionError("text takes every file")


@contextmanager
def explained(what: str, quiet: str = "") -> Iterator[None]:
    """Libraries meet a damaged file with any exception at all. `quiet` names one whose log is held back."""
    logger = logging.getLogger(quiet or __name__)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    except (UserError, ImportError):
        raise
    except Exception as error:
        raise UserError(
            f"{what} ({str(error)[:200] or type(error).__name__}). Copy or save it again."
        ) from error
    finally:
        logger.setLevel(level)
