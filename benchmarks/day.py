"""A day of ECG and accelerometer through `default`, beside NeuroKit2: python benchmarks/day.py DATA

The input is DATA/hexoskin/moving1.edf (256 Hz and 64 Hz), repeated. Each run is a whole process, from launch
to the written result. It also runs ten days, to show that memory stays flat, and a live stream in ticks of
0.1 s. It exits with 1 if a target is missed. Linux only; it needs 1 GB of disk.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

NEUROKIT = """
import sys, edfio, neurokit2 as nk, numpy as np
ecg = edfio.read_edf(sys.argv[1]).get_signal("ECG").data
peaks = nk.ecg_peaks(nk.ecg_clean(ecg, sampling_rate=256), sampling_rate=256)[1]["ECG_R_Peaks"]
heart = nk.signal_rate(peaks, sampling_rate=256, desired_length=len(ecg))
np.savetxt(sys.argv[2], nk.rsp_peaks(nk.ecg_rsp(heart, sampling_rate=256), sampling_rate=256)[1]["RSP_Peaks"])
"""
LIVE_S = 900


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    megabytes: float


def repeat_edf(source, target, seconds):
    content = source.read_bytes()
    header_size, count, record_s = int(content[184:192]), int(content[236:244]), float(content[244:252])
    body, wanted = content[header_size:], round(seconds / record_s)
    with target.open("wb") as file:
        file.write(content[:236] + f"{wanted:<8}".encode() + content[244:header_size])
        for done in range(0, wanted, count):
            file.write(body[: min(count, wanted - done) * (len(body) // count)])
    return target


def measure(*arguments):
    began = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            output.seek(0)
            sys.exit(output.read().decode())
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="runs of the day, of which the fastest counts")
    parser.add_argument("--days", type=float, default=10, help="length of the long run")
    options = parser.parse_args()
    # pip compiled NeuroKit2 when it installed it; give an editable respgraph the same start.
    for package in ("respgraph", "nodes", "app"):
        compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
    source = options.data / "hexoskin" / "moving1.edf"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def default(path, *more):
            (out := folder / "rates.csv").unlink(missing_ok=True)
            return measure("-m", "respgraph.app", "run", "default", path, "--out", out, *more)

        day = repeat_edf(source, folder / "day.edf", 86_400)
        runs = [
            (default(day), measure("-c", NEUROKIT, day, folder / "peaks.txt")) for _ in range(options.repeats)
        ]
        ours, theirs = (min(costs) for costs in zip(*runs, strict=True))
        long = default(repeat_edf(source, folder / "long.edf", options.days * 86_400))
        live = default(day, "--chunk", 26, "--duration", LIVE_S).cpu_s - default(day, "--duration", 1).cpu_s

    print("| | wall, s | CPU, s | memory, MB |\n|---|---|---|---|")
    rows = {"NeuroKit2, 24 h": theirs, "`default`, 24 h": ours, f"`default`, {options.days:g} days": long}
    for label, cost in rows.items():
        print(f"| {label} | {cost.wall_s:.1f} | {cost.cpu_s:.1f} | {cost.megabytes:.0f} |")
    checks = {
        "wall time against NeuroKit2": (ours.wall_s / theirs.wall_s, 0.5),
        "CPU time against NeuroKit2": (ours.cpu_s / theirs.cpu_s, 0.5),
        "memory, MB": (ours.megabytes, 300),
        "memory of the long run against a day": (long.megabytes / ours.megabytes, 1.1),
        "live, % of a core": (100 * live / LIVE_S, 5),
    }
    for label, (found, limit) in checks.items():
        print(f"{label}: {found:.2f} (at most {limit}){' MISSED' * (found > limit)}")
    return any(found > limit for found, limit in checks.values())


if __name__ == "__main__":
    sys.exit(main())
