"""One input of a batch: naming its output, telling whether that is up to date, and making it."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from respgraph import UserError
from respgraph.app.batch.recipe import Recipe, digest, own_code
from respgraph.app.records import find_records
from respgraph.app.summary import RateSummary
from respgraph.engine.registry import Plugin
from respgraph.engine.scheduler import Scheduler
from respgraph.engine.streams import RATE_COLUMNS
from respgraph.inputs import source_for
from respgraph.io.claims import Claims
from respgraph.io.files.parts import files_of, stem_of
from respgraph.io.output import Kind, check, head, replacing
from respgraph.nodes.sinks.tables import CsvSink

STATE_FOLDER = ".respgraph"
STAMP_VERSION = 1


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    name: str
    """The input as the user gave it."""
    source: str | Path
    """An absolute path, or the text of a `sim` input."""
    output: Path

    @property
    def stamp_path(self) -> Path:
        return self.output.parent / STATE_FOLDER / f"{self.output.stem}.json"

    @property
    def files(self) -> list[Path]:
        return files_of(self.source) if isinstance(self.source, Path) else []

    def stamp(self) -> dict[str, object]:
        """What the output depends on."""
        if isinstance(self.source, str):
            content = hashlib.sha256(self.source.encode()).hexdigest()
        else:
            content = digest(path for path in self.files if path.is_file() and os.access(path, os.R_OK))
        return {
            "version": STAMP_VERSION,
            "code": own_code(),
            "graph": self.recipe.fingerprint,
            "input": content,
        }


def plan_jobs(recipe: Recipe, inputs: Sequence[str], folder: Path, force: bool = False) -> list[Job]:
    """A job per input. No output may replace another, an input, or a file that is not ours."""
    jobs: dict[str, Job] = {}
    for name, source in _sources(inputs, folder, recipe.plugins):
        job = Job(recipe, name, source, folder.absolute() / f"{_stem(source)}.csv")
        other = jobs.setdefault(job.output.name.casefold(), job)  # some file systems ignore letter case
        if _identity(other) != _identity(job):
            raise UserError(
                f"{other.name} and {name} would both be written to {folder / job.output.name}. "
                "Rename or leave out one, or run each folder with its own --out."
            )
    if folder.is_dir():
        read = [path for job in jobs.values() for path in job.files]
        check([(folder / job.output.name, RATES) for job in jobs.values()], read, force)
    return list(jobs.values())


def is_done(job: Job) -> bool:
    """Whether the output is there, untouched, and made from the same graph and input."""
    try:
        stored = json.loads(job.stamp_path.read_bytes())
        if stored["version"] <= STAMP_VERSION:
            return bool(stored == job.stamp() | {"output": digest([job.output])})
    except (OSError, ValueError, LookupError, TypeError):
        return False
    raise UserError(f"{job.stamp_path} is from a newer respgraph. Upgrade, or choose another --out.")


def run_job(job: Job) -> str:
    """Write the output, whole or not at all, and return a summary of it."""
    job.recipe.verify()
    if not job.stamp_path.parent.is_dir():
        raise UserError(f"the worker cannot see {job.output.parent}. A cluster needs a shared file system.")
    stamp, summary = job.stamp(), RateSummary()
    graph = job.recipe.load(job.source).without_sinks()
    table = CsvSink()
    with (
        closing(Claims()) as claims,
        replacing(job.output, job.stamp_path.parent) as file,
        Scheduler(graph) as scheduler,
    ):
        claims.add(job.output)
        for count, streams in enumerate(scheduler.ticks()):
            summary.add(rates := streams[graph.outputs["rates"]])
            if not count:
                table.start(rates)
            file.write(table.text(rates).encode())
            file.flush()
    with replacing(job.stamp_path, job.stamp_path.parent) as file:
        file.write(json.dumps(stamp | {"output": digest([job.output])}).encode())
    return str(summary)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the output folder, keep other batches out of it, and clear away what dead workers left."""
    from filelock import FileLock, Timeout

    state = folder / STATE_FOLDER
    with ExitStack() as stack:
        try:
            state.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(state / "lock", timeout=0))
        except Timeout:
            raise UserError(f"another batch is writing to {folder}. Wait, or choose another --out.") from None
        except OSError as error:
            raise UserError(f"cannot write to {folder}: {error.strerror}. Give --out a folder.") from None
        stack.callback(_remove_partial_files, state)
        yield


def _remove_partial_files(state: Path) -> None:
    for path in state.glob("*.partial"):
        with suppress(OSError):
            path.unlink()


def _sources(inputs: Sequence[str], out: Path, plugins: Sequence[Plugin]) -> Iterator[tuple[str, str | Path]]:
    for name in inputs:
        source, path = source_for(name, plugins), Path(name).expanduser()
        if source and source.is_live:
            raise UserError(f"{name}: a batch takes inputs that end. Use `respgraph run` for a port.")
        if source:
            yield name, name
        elif not os.path.isdir(path):  # noqa: PTH112 (never raises)
            yield name, path.absolute()
        else:
            for record in find_records(path):
                if record.path.parent.resolve() != out.resolve() or not _holds_rates(record.path):
                    yield str(record.path), record.path.absolute()


def _stem(source: str | Path) -> str:
    if isinstance(source, str):
        return re.sub(r"[^\w=.-]+", "_", source)[:200]
    is_bare = source.is_dir() or (not source.exists() and Path(f"{source}.hea").is_file())
    return source.name if is_bare else stem_of(source)


def _identity(job: Job) -> str | Path:
    """The same for a file given twice, and for the header and the signal file of a WFDB record."""
    return os.path.realpath(job.files[0]) if job.files else job.source


def _holds_rates(path: Path) -> bool:
    with suppress(OSError):
        return head(path, 100).startswith(",".join(RATE_COLUMNS).encode())
    return False


RATES = Kind("a table of rates", (".csv",), _holds_rates)
