"""Compiling sketches and the virtual bench into the user's cache, once for each version of their source."""

import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from respgraph import UserError
from respgraph.io import output
from respgraph.rig.errors import RigError

DEVICE_SKETCH = Path(__file__).resolve().parents[1] / "firmware" / "device"
PLAYER_SKETCH = Path(__file__).resolve().parents[1] / "firmware" / "player"
EMULATOR_SOURCE = Path(__file__).parent / "virtual"

_SOURCE_SUFFIXES = {".ino", ".c", ".cpp", ".h", ".hpp", ".S"}
_DEBIAN_HARDWARE = ("/usr/share/arduino/hardware", "/usr/share/arduino-builder")
_TOOL_TIMEOUT_S = 600
_NO_COMPILER = (
    "No Arduino compiler was found. Install arduino-cli and run `arduino-cli core install arduino:avr`, "
    "or on Debian and Ubuntu install gcc-avr, avr-libc, arduino-core-avr and arduino-builder. "
    "With only the Arduino IDE, `respgraph flash --save-sketch FOLDER` gives you the sketch to open."
)
_NO_SIMAVR = (
    "The virtual bench needs Linux, a C compiler, pkg-config and libsimavr. "
    "On Debian and Ubuntu install gcc, libc6-dev, pkg-config, libsimavr-dev and libelf-dev."
)


@dataclass(frozen=True)
class Board:
    """What the compiler and the uploader need to know of a board, from the AVR core's boards.txt."""

    fqbn: str
    mcu: str
    bootloader_protocol: str
    bootloader_baud: int


BOARDS = {
    "uno": Board("arduino:avr:uno", "atmega328p", "arduino", 115_200),
    "nano": Board("arduino:avr:nano:cpu=atmega328", "atmega328p", "arduino", 115_200),
    "nano-old-bootloader": Board("arduino:avr:nano:cpu=atmega328old", "atmega328p", "arduino", 57_600),
    "mega": Board("arduino:avr:mega:cpu=atmega2560", "atmega2560", "wiring", 115_200),
}


def board_named(name: str) -> Board:
    if name not in BOARDS:
        raise UserError(
            f"respgraph cannot build for a board {name!r}. Choose from {', '.join(BOARDS)}. For any other, "
            "run `respgraph flash --save-sketch FOLDER` and open the sketch in the Arduino IDE."
        )
    return BOARDS[name]


@dataclass(frozen=True)
class Firmware:
    """A compiled program, as an Intel HEX file, and the name of the board that it is for."""

    name: str
    hex_file: Path
    board: str = "uno"

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.hex_file.read_bytes()).hexdigest()


def build_firmware(
    source: str | Path = DEVICE_SKETCH, defines: Sequence[str] = (), board: str = "uno"
) -> Firmware:
    """Compile a sketch (its folder or its .ino file) for one of `BOARDS`. A .hex file is taken as it is."""
    fqbn = board_named(board).fqbn
    path = Path(source).resolve()
    if path.suffix == ".hex" and path.is_file():
        return Firmware(path.stem, path, board)
    folder = path.parent if path.suffix == ".ino" else path
    if not (path.exists() and (folder / f"{folder.name}.ino").is_file()):
        raise UserError(f"{source} is not firmware. Give a .hex file, or a folder NAME that holds NAME.ino.")
    tool = shutil.which("arduino-cli") or shutil.which("arduino-builder")
    if tool is None:
        raise RigError(_NO_COMPILER)

    def compile_in(scratch: Path) -> Path:
        flags = [f"-D{define}" for define in defines]
        command = _compile_command(tool, fqbn, folder, scratch, flags)
        run_tool(command, f"{folder} does not compile")
        return scratch / f"{folder.name}.ino.hex"

    key = _fingerprint(folder, [tool, str(Path(tool).stat().st_mtime_ns), board, *defines])
    return Firmware(folder.name, _cached(f"{folder.name}-{key}.hex", compile_in), board)


def sketch_files(folder: Path) -> list[Path]:
    """The source of a shipped sketch, without any Wi-Fi password that a user has put beside it."""
    return sorted(
        file for file in folder.iterdir() if file.suffix in _SOURCE_SUFFIXES and file.name != "secrets.h"
    )


def save_sketch(sketch: Path, parent: Path, switched_on: Sequence[str] = (), force: bool = False) -> Path:
    """Copy a shipped sketch into `parent`, with these of its settings at 1, and return the copy's .ino file.

    A file there that differs, perhaps by the user's own changes, is replaced only with `force`.
    """
    folder = parent / sketch.name  # The IDE wants the folder named like the sketch.
    copies = {}
    for file in sketch_files(sketch):
        text = file.read_text(encoding="utf-8")
        for name in switched_on:
            text = text.replace(f"#define {name} 0", f"#define {name} 1")
        copies[folder / file.name] = text
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise output.cannot_write(folder, error) from error

    def unchanged(path: Path) -> bool:
        return path.read_text(encoding="utf-8") == copies[path]

    kind = output.Kind("the sketch", tuple(_SOURCE_SUFFIXES), unchanged)
    output.check([(path, kind) for path in copies], sketch_files(sketch), force)
    for path, text in copies.items():
        output.write_whole(path, text)
    return folder / f"{sketch.name}.ino"


def build_emulator() -> Path:
    """Compile the virtual bench against this machine's libsimavr, which is GPL and so is not shipped."""
    compiler = shutil.which("cc") or shutil.which("gcc")
    if compiler is None or shutil.which("pkg-config") is None:
        raise RigError(_NO_SIMAVR)
    flags = shlex.split(run_tool(["pkg-config", "--cflags", "--libs", "simavr"], _NO_SIMAVR))
    version = run_tool(["pkg-config", "--modversion", "simavr"], _NO_SIMAVR)

    def compile_in(scratch: Path) -> Path:
        sources = sorted(map(str, EMULATOR_SOURCE.glob("*.c")))
        program = scratch / "bench"
        run_tool([compiler, "-O2", *sources, "-o", str(program), *flags, "-lutil", "-lm"], _NO_SIMAVR)
        return program

    return _cached(f"bench-{_fingerprint(EMULATOR_SOURCE, [version, *flags])}", compile_in)


def run_tool(command: Sequence[str], failure: str) -> str:
    """Run a program and return what it printed; if it fails, raise `failure` with its last lines."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TOOL_TIMEOUT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RigError(f"{failure}\n{error}") from error
    if done.returncode:
        last_lines = (done.stdout + done.stderr).strip().splitlines()[-12:]
        raise RigError("\n".join([failure, *last_lines]))
    return done.stdout


def _compile_command(tool: str, fqbn: str, sketch: Path, scratch: Path, flags: list[str]) -> list[str]:
    if Path(tool).stem == "arduino-cli":
        options = ["--fqbn", fqbn, "--build-path", str(scratch)]
        extra = f"compiler.cpp.extra_flags={' '.join(flags)}"
        return [tool, "compile", *options, "--build-property", extra, str(sketch)]
    # Debian's core uses DECIMAL_DIG, which Debian's avr-gcc does not define for C++.
    extra = f"compiler.cpp.extra_flags={' '.join(['-DDECIMAL_DIG=__DECIMAL_DIG__', *flags])}"
    hardware = [word for folder in _DEBIAN_HARDWARE for word in ("-hardware", folder)]
    options = ["-fqbn", fqbn, *hardware, "-tools", "/usr/bin", "-prefs", extra, "-build-path", str(scratch)]
    return [tool, "-compile", *options, str(sketch / f"{sketch.name}.ino")]


def _fingerprint(folder: Path, extras: Iterable[str]) -> str:
    digest = hashlib.sha256("\0".join(extras).encode())
    for file in sorted(folder.rglob("*")):
        if file.suffix in _SOURCE_SUFFIXES and file.is_file():
            digest.update(b"\0".join([b"", os.fsencode(file.relative_to(folder)), file.read_bytes()]))
    return digest.hexdigest()[:16]


def _cached(name: str, compile_in: Callable[[Path], Path]) -> Path:
    """Each build has its own scratch folder and ends in one rename, so builds may run at the same time."""
    from platformdirs import user_cache_path

    target = Path(os.environ.get("RESPGRAPH_CACHE") or user_cache_path("respgraph")).resolve() / name
    if not target.is_file():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
                compile_in(Path(scratch)).replace(target)
        except OSError as error:
            raise RigError(f"Cannot build in {target.parent}: {error}. Set RESPGRAPH_CACHE.") from error
    return target
