"""Reading a 24 h CSV recording: CPU time beside pandas.read_csv, and peak memory beside a 1 h file.

python benchmarks/read_csv.py [HOURS]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

RATE = 250
MEASURE = """
import sys, time
import pandas
from respgraph.nodes.sources.file import FileSource
path, began = sys.argv[1], time.process_time()
rows = {}
status = open("/proc/self/status").read()
print(rows, time.process_time() - began, int(status.split("VmHWM:")[1].split()[0]) / 1024)
"""
OURS = "sum(len(tick['ecg']) for tick in FileSource(path=path).read())"
PANDAS = "len(pandas.read_csv(path))"


def minute_of_lines(shape: str) -> str:
    """A minute of rows in which @ stands for the part of the time that changes from minute to minute."""
    ms = np.arange(60 * RATE) * 1000 // RATE
    noise = np.random.default_rng(0).normal(size=(len(ms), 4))
    ecg = np.rint(400 + 300 * (ms % 800 < 20) + 5 * noise[:, 0]).astype(int)
    if shape == "date-time,ecg":
        return "".join(f"2026-01-13 @:{t / 1000:06.3f},{v}\n" for t, v in zip(ms, ecg, strict=True))
    axes = [f",{1 + x:.3f},{y:.3f},{z:.3f}" * ("ax" in shape) for x, y, z in noise[:, 1:] / 100]
    return "".join(f"@{t % 10_000 / 1000:.3f},{v}{a}\n" for t, v, a in zip(ms, ecg, axes, strict=True))


def write(path: Path, shape: str, hours: float) -> None:
    lines = minute_of_lines(shape).splitlines(keepends=True)
    sixths = ["".join(lines[start : start + 10 * RATE]) for start in range(0, len(lines), 10 * RATE)]
    with path.open("w") as file:
        file.write(f"{shape}\n")
        for tens in range(round(hours * 360)):
            dated = f"{tens // 360 % 24:02}:{tens // 6 % 60:02}"
            file.write(sixths[tens % 6].replace("@", dated if "date" in shape else str(tens or "")))


def measure(expression: str, path: Path) -> tuple[float, ...]:
    """Rows, CPU seconds after the imports, and peak MiB, in a process of its own."""
    printed = subprocess.check_output([sys.executable, "-c", MEASURE.format(expression), path], text=True)
    return tuple(map(float, printed.split()))


def main(hours: float) -> None:
    print(f"{hours:g} h at {RATE} Hz{'':<10}  ours  pandas  ratio   MiB: ours (1 h)  pandas")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.csv"
        for shape in ("time,ecg", "time,ecg,ax,ay,az", "date-time,ecg"):
            write(path, shape, 1)
            short_mib = measure(OURS, path)[2]
            write(path, shape, hours)
            (rows, ours, mib), (expected, theirs, their_mib) = measure(OURS, path), measure(PANDAS, path)
            assert rows == expected
            times = f"{ours:6.1f}s {theirs:6.1f}s {ours / theirs:6.2f}"
            print(f"{shape:<23}{times} {mib:11.0f} ({short_mib:3.0f}) {their_mib:7.0f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 24)
